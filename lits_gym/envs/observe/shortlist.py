"""All of a player's moves, and which of them are on offer as actions."""

from typing import NamedTuple

import numpy as np

from lits_gym.envs.observe.layout import Candidates
from lits_gym.network.backhaul import NONE
from lits_gym.network.formulas import OVERLOAD_TOLERANCE_MBPS
from lits_gym.runtime.compiled import inline_kernel, kernel

# A shortlist's actions. The ranked ones go by turns to the next best by priority and by gain. Moves of two
# users, the best first, are set between those at 3, 5, 7 and so on.
STAY, BEST_RESPONSE, LEAVE, FIRST_RANKED = 0, 1, 2, 3
DEFAULT_SHORTLIST = 12
LEAST_GAIN = 1e-7  # anything less is rounding


class Moves(NamedTuple):
    """The full list, of which the first `used[0]` entries and those in `pairs` hold for the player."""

    used: np.ndarray  # (1,)
    is_open: np.ndarray  # int8; −1 keeps an open move off the list
    gain: np.ndarray  # in the Lagrangian, with a `Utility` over its scale and with its tie-break
    added_overload_mbps: np.ndarray
    priority: np.ndarray  # what the move may be worth beyond its gain, for ranking
    ranks: np.ndarray  # (2, moves) work space
    offer: np.ndarray  # (1,) a move that is to have the last action whatever its rank, or NONE
    pairs: np.ndarray  # how many moves of two users are open, then those by falling gain


def new_moves(count: int) -> Moves:
    gain, overload_mbps, priority = (np.zeros(count) for _ in range(3))
    ranks = np.zeros((2, count), int)
    is_open, offer = np.zeros(count, np.int8), np.full(1, NONE)
    return Moves(
        np.zeros(1, int), is_open, gain, overload_mbps, priority, ranks, offer, np.zeros(1 + count, int)
    )


@inline_kernel
def add_pair(moves: Moves, pair: int) -> None:
    """Open a move of two users, at its place by gain."""
    place = moves.pairs[0] = moves.pairs[0] + 1
    while place > 1 and moves.gain[moves.pairs[place - 1]] < moves.gain[pair]:
        moves.pairs[place], place = moves.pairs[place - 1], place - 1
    moves.pairs[place] = pair


@inline_kernel
def best_response(is_open: np.ndarray, gain: np.ndarray, added_overload_mbps: np.ndarray) -> int:
    """The entry that gains most among those that add no overload, or NONE if none of them gains."""
    best, best_gain = NONE, LEAST_GAIN
    for index in range(len(is_open)):
        if (
            gain[index] > best_gain
            and is_open[index] > 0
            and added_overload_mbps[index] <= OVERLOAD_TOLERANCE_MBPS
        ):
            best, best_gain = index, gain[index]
    return best


@inline_kernel
def best_listed(moves: Moves, out: Candidates, values: np.ndarray, end: int, least: float) -> int:
    """Likewise among the actions, for the moves before `end`, and by `values`: gains or priorities."""
    best = NONE
    for action, move in enumerate(out.moves):
        if (
            0 <= move < end
            and values[move] > least
            and moves.added_overload_mbps[move] <= OVERLOAD_TOLERANCE_MBPS
        ):
            best, least = action, values[move]
    return best


@inline_kernel
def _sort_key(value: float, move: int) -> int:
    """An integer in the order of `value`, whose low bits tell the move. Integers' maxima vectorise."""
    bits = np.int64(np.float32(value + 0.0).view(np.int32))
    return int(((bits ^ ((bits >> 31) & 0x7FFFFFFF)) << 32) - move)


@kernel
def shortlist(moves: Moves, stay: int, leave: int, listed: np.ndarray) -> None:
    """Fill `listed` with a move for each action, or NONE. No move stands twice."""
    count, taken = moves.used[0], -(2**63)
    for move in range(count):
        is_open = moves.is_open[move] > 0
        moves.ranks[0, move] = _sort_key(moves.priority[move], move) if is_open else taken
        moves.ranks[1, move] = _sort_key(moves.gain[move], move) if is_open else taken
    for action in range(len(listed)):
        if action == STAY:
            move = stay
        elif action == BEST_RESPONSE:
            move = best_response(moves.is_open[:count], moves.gain, moves.added_overload_mbps)
        elif action == LEAVE:
            move = leave
        else:
            ranks, top = moves.ranks[(action - FIRST_RANKED) % 2], taken
            for index in range(np.uint64(count)):
                top = max(top, ranks[index])
            move = NONE if top == taken else -top & 0xFFFFFFFF
        listed[action] = NONE if move == NONE or moves.ranks[0, move] == taken else move
        if move != NONE:
            moves.ranks[0, move] = moves.ranks[1, move] = taken


@kernel
def offer_moves(moves: Moves, out: Candidates, is_shortlist: bool, stay: int, leave: int) -> None:
    """Give `out` its actions with their gains, and rows that are empty but for the mask."""
    if is_shortlist:
        pairs = min(moves.pairs[0], (len(out.moves) - FIRST_RANKED + 1) // 2)
        shortlist(moves, stay, leave, out.moves[: len(out.moves) - pairs])
        for rank in range(len(out.moves) - FIRST_RANKED - 1 if pairs else -1, -1, -1):
            is_pair, earlier = rank % 2 == 0 and rank < 2 * pairs, min((rank + 1) // 2, pairs)
            out.moves[FIRST_RANKED + rank] = (
                moves.pairs[1 + rank // 2] if is_pair else out.moves[FIRST_RANKED + rank - earlier]
            )
        if moves.offer[0] != NONE:
            out.moves[-1] = moves.offer[0]
    else:
        for action in range(len(out.mask)):
            out.moves[action] = action if action < moves.used[0] and moves.is_open[action] > 0 else NONE
        for move in moves.pairs[1 : 1 + moves.pairs[0]]:
            out.moves[move] = move
    for action in range(len(out.mask)):
        move, row = out.moves[action], out.rows[action]
        if out.mask[action]:
            for column in range(len(row)):
                row[column] = 0.0
        out.mask[action] = row[0] = move != NONE
        out.gain[action] = 0.0 if move == NONE else moves.gain[move]
        out.added_overload_mbps[action] = 0.0 if move == NONE else moves.added_overload_mbps[move]
