"""What is maximised: Σ u(rate) over the served users. The paper's u(r) = r + μ gives Σ R + μ · users, (9).

All else asks here what a rate is worth. Kernels follow any other u through a table, which `utility` makes.
"""

from typing import NamedTuple

import numpy as np

from lits_gym.runtime.compiled import inline_kernel

# A table's pieces are equally wide within an octave, so the leading bits of a rate are its piece's index.
PIECE_BITS = 46
CONSTANT, LINEAR, SQUARE, JUMP_AT, JUMP = range(5)  # a piece, as a function of the place in it from 0 to 1


class UtilityTable(NamedTuple):
    """u / `scale` for J users, piece by piece. Without pieces it stands for the paper's objective."""

    pieces: np.ndarray  # (shapes, pieces, 5)
    shape: np.ndarray  # (J,) each user's row of `pieces`
    weight: np.ndarray  # (J,) and its factor on that
    first_piece: int  # the leading bits of the lowest rate
    scale: float = 1.0  # a power of 16, by which a unit of the table is worth about 1 Mbit/s, as λ assumes
    tie_break: float = 0.0  # what a search credits an Mbit/s with, if u has flat stretches
    coarseness: int = 0  # a piece is 2 to this power times as wide as usual


PAPERS = UtilityTable(np.zeros((0, 0, 5)), np.zeros(0, int), np.zeros(0), 0)


@inline_kernel
def objective_of(user_value_mbps: float, sum_rate_mbps: float, users: int) -> float:
    """Σ R + μ · users. As it is linear, it also turns changes in the two into the objective's change."""
    return sum_rate_mbps + user_value_mbps * users


@inline_kernel
def is_tabulated(utility: UtilityTable) -> bool:
    return utility.pieces.shape[0] > 0


@inline_kernel
def look_up(utility: UtilityTable, user: int, rate_mbps: float) -> float:
    """u(rate) / scale. Rates beyond the table count as its ends."""
    piece_bits = PIECE_BITS + utility.coarseness
    last = (utility.pieces.shape[1] << piece_bits) - 1
    bits = int(np.float64(max(rate_mbps, 0.0)).view(np.int64)) & 0x7FFFFFFFFFFFFFFF
    bits = min(max(bits - (utility.first_piece << piece_bits), 0), last) >> utility.coarseness
    piece = utility.pieces[np.uint64(utility.shape[user]), np.uint64(bits >> PIECE_BITS)]
    place = (bits & ((1 << PIECE_BITS) - 1)) * 2.0**-PIECE_BITS
    smooth = piece[CONSTANT] + place * (piece[LINEAR] + place * piece[SQUARE])
    return utility.weight[user] * (smooth + piece[JUMP] * (place >= piece[JUMP_AT]))


@inline_kernel
def terminal_worth(utility: UtilityTable, terminal: int, capacity_mbps: float) -> float:
    """On the backhaul task a table is of the terminals' C̃, and one without a link is worth nothing."""
    return look_up(utility, terminal, capacity_mbps) if capacity_mbps > 0.0 else 0.0


@inline_kernel
def worth(utility: UtilityTable, user_value_mbps: float, user: int, rate_mbps: float) -> float:
    """What it is worth to serve the user at this rate, over the table's scale."""
    if is_tabulated(utility):
        return look_up(utility, user, rate_mbps)
    return objective_of(user_value_mbps, rate_mbps, 1)
