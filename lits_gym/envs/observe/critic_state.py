"""The state: a summary of the whole network for a critic, kept up to date move by move.

Sums are divided by the number of users (of cells, if that is larger), and rates by the rate unit.
"""

from typing import Any, NamedTuple

import numpy as np

from lits_gym.envs.observe.demand import Demand
from lits_gym.envs.observe.features import (
    CELL_SUMS,
    HINGES_BITS_PER_HZ,
    REGRET_CAPS_BITS_PER_HZ,
    ObjectiveFeature,
    StateFeature,
)
from lits_gym.envs.observe.headroom import (
    NEAR_REACH_WIDTHS,
    cell_reach_mbps,
    headroom_mbps,
    present_spare_mbps,
)
from lits_gym.envs.observe.layout import RATE_UNIT, Candidates, bounded
from lits_gym.envs.observe.shortlist import LEAST_GAIN, Moves, best_listed
from lits_gym.network.access import Access
from lits_gym.network.backhaul import NONE, Backhaul
from lits_gym.network.formulas import OVERLOAD_TOLERANCE_MBPS
from lits_gym.network.objective import is_tabulated, look_up
from lits_gym.runtime.compiled import inline_kernel, kernel, large_kernel

_FIRST_CELL_SUM, _SUMS = int(StateFeature.MACRO_RATE), len(CELL_SUMS)
_FIRST_PLAYED, _FIRST_WAITING = int(StateFeature.PLAYED_SERVED_LSC_0), int(StateFeature.WAITING_SERVED_LSC_0)
_PLAYED_REGRET, _WAITING_REGRET = int(StateFeature.PLAYED_REGRET_0), int(StateFeature.WAITING_REGRET_0)
_LINKS, _BACKHAUL = int(StateFeature.LINKS), int(StateFeature.BACKHAUL)
_HEADROOM, _NEAR_HEADROOM = int(StateFeature.HEADROOM), int(StateFeature.NEAR_HEADROOM)
_NEAR_SPARE_WIDTHS, _SPARE_WIDTHS = 4.0, 9.0
_LANES = 16


class Offers(NamedTuple):
    """What the free units offer the J users who play, by rank. A pair is a user and a covering cell."""

    pair_rank: np.ndarray  # (P,)
    pair_cell: np.ndarray  # (P,) ascending
    first_pair: np.ndarray  # (M + 1,) of each cell
    wired_pairs: int
    demand: Demand
    snr: np.ndarray  # (K, P), with room to spare
    sinr: np.ndarray  # (K, P) 0 on a held unit; the high half of a float32, which sorts alike
    best_sinr: np.ndarray  # (P,) likewise
    best: np.ndarray  # (P,) in bit/s/Hz
    quiet: np.ndarray  # (K, 3) Σ (1 + interference)^−¼ over the free units, by kind of cell
    by_cell: np.ndarray  # (M,) work space
    excess: np.ndarray  # (2, J) bit/s/Hz beyond the user's present rate: in an LSC, and in any cell
    is_served: np.ndarray  # (J,)
    regret: np.ndarray  # (J,) bit/s/Hz by which the user's last move fell short of its best response
    sums: np.ndarray  # (2, 2 · hinges · 2) over the users who have played, and over all
    played: np.ndarray  # (1,) how many users the first of those covers


def new_offers(access: Access, order: np.ndarray, demand: Demand) -> Offers:
    """For these users. Call `survey_offers` and `summarise_users` before reading it."""
    ranks, options = np.nonzero(access.covering[order] != NONE)
    cells = access.covering[order[ranks], options]
    by_cell = np.argsort(cells, kind="stable")
    ranks, cells = ranks[by_cell], cells[by_cell]
    snr = np.zeros((len(access.busy_count), len(cells) + _LANES), np.float32)
    snr[:, : len(cells)] = access.snr[order[ranks], :, cells].T
    return Offers(
        pair_rank=ranks.astype(np.uint32),
        pair_cell=cells.astype(np.uint32),
        first_pair=np.searchsorted(cells, np.arange(len(access.cell_mbps) + 1)).astype(np.uint32),
        wired_pairs=int(np.searchsorted(cells, len(access.fixed_capacity_mbps))),
        demand=demand,
        snr=snr,
        sinr=np.zeros(snr.shape, np.int16),
        best_sinr=np.zeros(len(cells), np.int16),
        best=np.zeros(len(cells) + _LANES, np.float32),
        quiet=np.zeros((len(snr), 3)),
        by_cell=np.zeros(len(access.cell_mbps), np.float32),
        excess=np.zeros((2, len(order)), np.float32),
        is_served=np.zeros(len(order), np.float32),
        regret=np.zeros(len(order), np.float32),
        sums=np.zeros((2, _FIRST_WAITING - _FIRST_PLAYED)),
        played=np.zeros(1, int),
    )


@inline_kernel
def _rough_log2(value: np.float32) -> np.float32:
    """Within 0.005, for a value from 1 up: the exponent, and a parabola for the mantissa."""
    bits = np.float32(value).view(np.int32)
    fraction = np.float32(np.int32(bits & 0x7FFFFF)) * np.float32(2.0**-23)
    bulge = np.float32(0.3466) * fraction * (np.float32(1.0) - fraction)
    return np.float32(np.int32((bits >> 23) - 127)) + fraction + bulge


@inline_kernel
def _kind_ends(access: Access) -> tuple[int, int, int, int]:
    return int(0), int(1), len(access.fixed_capacity_mbps), len(access.cell_mbps)  # noqa: RUF046, UP018


@large_kernel
def survey_offers(access: Access, offers: Offers, subchannel: int) -> None:
    """After a user has come to the subchannel or left it."""
    ends, openness, one = _kind_ends(access), offers.by_cell, np.float32(1.0)
    holder, interference = access.holder[subchannel], access.interference[subchannel]
    for cell in range(np.uint64(len(openness))):
        openness[cell] = np.float32(holder[cell] == NONE) / (one + abs(np.float32(interference[cell])))
    for kind in range(3):
        quiet = np.float32(0.0)
        for cell in range(np.uint64(ends[kind]), np.uint64(ends[kind + 1])):
            quiet += np.sqrt(np.sqrt(openness[cell]))
        offers.quiet[subchannel, kind] = quiet
    snr, sinr = offers.snr[subchannel], offers.sinr[subchannel]
    spread = offers.best  # free until the users are summarised
    for cell in range(len(openness)):
        # Whole vectors, which beat a gather. The next cell overwrites the excess.
        share = openness[cell]
        for first in range(offers.first_pair[cell], offers.first_pair[cell + 1], _LANES):
            for lane in range(_LANES):
                spread[np.uint64(first + lane)] = share
    for pair in range(np.uint64(len(offers.pair_cell))):
        sinr[pair] = np.float32(snr[pair] * spread[pair]).view(np.int32) >> 16


@large_kernel
def summarise_users(access: Access, offers: Offers, order: np.ndarray, context: np.ndarray) -> None:
    """After `survey_offers`, or after the capacities have changed."""
    top = offers.best_sinr
    best = offers.best
    excess = offers.excess
    pairs = range(np.uint64(len(offers.pair_cell)))
    one, distortion, per_mbps = np.float32(1.0), np.float32(access.distortion), 1.0 / access.width_mhz
    for pair in pairs:
        top[pair] = 0
    for subchannel in range(len(offers.sinr)):
        sinr = offers.sinr[subchannel]
        for pair in pairs:
            top[pair] = max(top[pair], sinr[pair])
    for pair in pairs:
        ratio = np.int32(np.int32(top[pair]) << 16).view(np.float32)
        best[pair] = _rough_log2(one + ratio / (one + distortion * ratio))
    spare = offers.by_cell
    for cell in range(np.uint64(len(spare))):
        spare[cell] = (access.capacity_mbps[cell] - access.cell_mbps[cell]) * per_mbps
    in_lsc, anywhere = excess[0], excess[1]
    for rank in range(np.uint64(len(order))):
        in_lsc[rank] = anywhere[rank] = 0.0
    for pair in range(np.uint64(offers.wired_pairs)):
        rank = offers.pair_rank[pair]
        anywhere[rank] = max(anywhere[rank], min(best[pair], spare[offers.pair_cell[pair]]))
    for pair in range(np.uint64(offers.wired_pairs), np.uint64(len(offers.pair_cell))):
        rank = offers.pair_rank[pair]
        in_lsc[rank] = max(in_lsc[rank], best[pair])
    for rank in range(np.uint64(len(order))):
        # Without a branch, which would be taken at random
        cell, subchannel = access.cell[np.uint64(order[rank])], access.subchannel[np.uint64(order[rank])]
        rate_mbps = access.rate_mbps[np.uint64(max(subchannel, 0)), np.uint64(max(cell, 0))]
        offers.is_served[rank] = (-1.0 if cell == NONE else rate_mbps) * per_mbps
    for rank in range(len(order) if is_tabulated(access.utility) else 0):
        user = order[rank]
        present = _worth(access, user, offers.is_served[rank])
        offers.is_served[rank], best_in_lsc = offers.is_served[rank] >= 0, _worth(access, user, in_lsc[rank])
        best_anywhere = _worth(access, user, anywhere[rank]) if anywhere[rank] > in_lsc[rank] else best_in_lsc
        anywhere[rank], in_lsc[rank] = best_anywhere - present, best_in_lsc - present
    for rank in range(np.uint64(0 if is_tabulated(access.utility) else len(order))):
        rate = max(offers.is_served[rank], np.float32(0.0))
        offers.is_served[rank] = offers.is_served[rank] >= 0
        anywhere[rank], in_lsc[rank] = max(anywhere[rank], in_lsc[rank]) - rate, in_lsc[rank] - rate
    for index in range(offers.sums.shape[1]):
        offers.sums[0, index] = offers.sums[1, index] = 0.0
    offers.played[0] = 0
    _add_hinges(offers, 0, len(order), offers.sums[1])
    _summarise_cells(access, offers, context)


@inline_kernel
def _worth(access: Access, user: int, bits_per_hz: float) -> float:
    """Under a `Utility`, this takes the place of a rate, in the same unit."""
    return (
        look_up(access.utility, user, bits_per_hz * access.width_mhz) / access.width_mhz
        if bits_per_hz > 0
        else 0.0
    )


@inline_kernel
def _add_hinges(offers: Offers, first: int, end: int, sums: np.ndarray) -> None:
    for where in range(2):
        excess = offers.excess[where]
        for place in range(len(HINGES_BITS_PER_HZ)):
            hinge, total, served = np.float32(HINGES_BITS_PER_HZ[place]), np.float32(0.0), np.float32(0.0)
            for rank in range(np.uint64(first), np.uint64(end)):
                beyond = max(excess[rank] - hinge, np.float32(0.0))
                total += beyond
                served += beyond * offers.is_served[rank]
            index = 2 * (where * len(HINGES_BITS_PER_HZ) + place)
            sums[index] += served
            sums[index + 1] += total - served


@inline_kernel
def _per_user(access: Access) -> float:
    return 1.0 / max(len(access.cell), len(access.cell_mbps))


@inline_kernel
def _summarise_cells(access: Access, offers: Offers, context: np.ndarray) -> None:
    ends, per_user, width_mhz = _kind_ends(access), _per_user(access), access.width_mhz
    per_mbps = per_user / (RATE_UNIT * width_mhz)
    for kind in range(3):
        rate_mbps = overload_mbps = near_mbps = spare_mbps = quiet = 0.0
        users = overloaded = 0
        for cell in range(np.uint64(ends[kind]), np.uint64(ends[kind + 1])):
            spare = access.capacity_mbps[cell] - access.cell_mbps[cell]
            rate_mbps += access.cell_mbps[cell]
            users += access.cell_users[cell]
            overload_mbps += max(-spare, 0.0)
            overloaded += spare < -OVERLOAD_TOLERANCE_MBPS
            near_mbps += min(max(spare, 0.0), _NEAR_SPARE_WIDTHS * width_mhz)
            spare_mbps += min(max(spare, 0.0), _SPARE_WIDTHS * width_mhz)
        for subchannel in range(len(offers.quiet)):
            quiet += offers.quiet[subchannel, kind]
        sums = (  # in the order of CELL_SUMS
            rate_mbps * per_mbps,
            users * per_user,
            overload_mbps * per_mbps,
            overloaded * per_user,
            near_mbps * per_mbps,
            spare_mbps * per_mbps,
            quiet / (len(access.cell_mbps) * len(offers.quiet)),
        )
        for index in range(_SUMS):
            context[_FIRST_CELL_SUM + kind * _SUMS + index] = bounded(sums[index])
    far_mbps, near_mbps = 0.0, 0.0
    for cell in range(ends[2], ends[3]):
        spare = present_spare_mbps(access, cell, offers.demand.user_mbit)
        far_mbps += headroom_mbps(spare, cell_reach_mbps(access, offers.demand, cell))
        near_mbps += headroom_mbps(spare, NEAR_REACH_WIDTHS * width_mhz)
    context[_HEADROOM], context[_NEAR_HEADROOM] = bounded(far_mbps * per_mbps), bounded(near_mbps * per_mbps)


@kernel
def summarise_links(backhaul: Backhaul, context: np.ndarray) -> None:
    antennas, links, total_mbps = max(len(backhaul.satellite), 1), 0, 0.0
    for antenna in range(len(backhaul.satellite)):
        links += backhaul.satellite[antenna] != NONE
        total_mbps += backhaul.link_mbps[antenna]
    context[_LINKS] = links / antennas
    context[_BACKHAUL] = bounded(total_mbps / (antennas * RATE_UNIT * backhaul.width_mhz))


@inline_kernel
def summarise_value(
    access: Access,
    backhaul: Backhaul,
    has_users: bool,
    value: np.ndarray,
    own_lead: float,
    context: np.ndarray,
) -> None:
    """The entries of `ObjectiveFeature`, from the parts of the value and what a `Utility` adds to them."""
    priced, per_mbps = value[2], _per_user(access) / (RATE_UNIT * access.width_mhz)
    if not has_users:
        priced, per_mbps = 0.0, 1.0 / (max(len(backhaul.satellite), 1) * RATE_UNIT * backhaul.width_mhz)
    objective = value[0] + value[1] + value[2] - priced + is_tabulated(access.utility) * own_lead
    context[ObjectiveFeature.OBJECTIVE.value] = bounded(objective * per_mbps / access.utility.scale)
    context[ObjectiveFeature.PRICED.value] = bounded(priced * per_mbps / access.utility.scale)


@inline_kernel
def summarise_task(task: Any, backhaul: Backhaul, context: np.ndarray) -> None:
    """After the links have changed. A task with entries of its own overrides this."""


@kernel
def split_users(access: Access, offers: Offers, played: int, context: np.ndarray) -> None:
    """On every turn: part the users into the first `played`, who have had their turn, and the rest."""
    before, scale = offers.sums[0], _per_user(access) / RATE_UNIT
    if played < offers.played[0]:
        offers.played[0] = 0
        for index in range(len(before)):
            before[index] = 0.0
    _add_hinges(offers, offers.played[0], played, before)
    offers.played[0] = played
    for index in range(len(before)):
        context[_FIRST_PLAYED + index] = bounded(scale * before[index])
        context[_FIRST_WAITING + index] = bounded(scale * (offers.sums[1, index] - before[index]))
    for place in range(len(REGRET_CAPS_BITS_PER_HZ)):
        cap = np.float32(REGRET_CAPS_BITS_PER_HZ[place])
        context[_PLAYED_REGRET + place] = scale * _capped_sum(offers.regret[:played], cap)
        context[_WAITING_REGRET + place] = scale * _capped_sum(offers.regret[played:], cap)


@inline_kernel
def _capped_sum(values: np.ndarray, cap: np.float32) -> np.float32:
    total = np.float32(0.0)
    for index in range(np.uint64(len(values))):
        total += min(values[index], cap)
    return total


@inline_kernel
def note_regret(
    offers: Offers, rank: int, moves: Moves, out: Candidates, action: int, width_mhz: float
) -> None:
    """A losing move can mostly be undone at the next turn. Without this, a critic takes the loss for good."""
    best, move = best_listed(moves, out, moves.gain, len(moves.gain), LEAST_GAIN), out.moves[action]
    best_gain = 0.0 if best == NONE else moves.gain[out.moves[best]]
    offers.regret[rank] = max(best_gain - (0.0 if move == NONE else moves.gain[move]), 0.0) / width_mhz
