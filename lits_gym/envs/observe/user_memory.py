"""What an episode knows of each user beyond the allocation, and work space for a user's turn."""

from typing import NamedTuple

import numpy as np

from lits_gym.envs.observe.layout import FIRST_USER_UNIT, STAY_OUT
from lits_gym.envs.observe.rules import Rules
from lits_gym.envs.observe.user_effects import LANES, new_victims
from lits_gym.network.access import Access
from lits_gym.network.backhaul import NONE
from lits_gym.runtime.compiled import inline_kernel

# Of `UserMemory.effects`, in Mbit/s. The first two are of the whole move.
OBJECTIVE_GAIN, SUM_RATE_GAIN, RATE, CELL_RATE, CAPACITY, HARM, HARM_WIRED, HARM_FULL, PARTNER_RATE = range(9)


class UserMemory(NamedTuple):
    rank: np.ndarray  # (J,) place in a sweep
    fallback_unit: np.ndarray  # (J,) the best free unit at the user's last turn, as cell · K + subchannel
    fallback: np.ndarray  # (J, 2) the gain of that unit and of the next best, over staying out
    effects: np.ndarray  # (moves, 9)
    idle_loss_mbps: np.ndarray  # (K, 2) on a free unit, at LSCs and at wired cells; NaN until needed
    victims: np.ndarray
    # For moves of two users
    first_pair: int
    option_snr: np.ndarray  # (J, C, K) at each user's covering cells, side by side to spare the cache
    harm: np.ndarray  # (J, K) what a user's signal on each subchannel cost the others, at its last turn
    worst_hit: np.ndarray  # (K,) the user who would lose most by the present one's signal, or NONE
    worst_loss: np.ndarray  # (K,)
    partner: np.ndarray  # (moves, 3) the other user, and the cell and subchannel that it goes to
    estimate: np.ndarray  # (moves,) by which the moves to work out are chosen
    tried: np.ndarray  # (J, moves of one user) how often each unit was worked out
    is_wired: np.ndarray  # (M,) as numbers
    cells: np.ndarray  # (2, M) work space for a move's effect on each cell
    free_units: (
        np.ndarray
    )  # (C · K + 1,) likewise: the units that a partner could take, as cell and subchannel
    offers: np.ndarray  # (3, C · K + LANES) and what it would get there


def new_user_memory(access: Access, order: np.ndarray, rules: Rules) -> UserMemory:
    (users, options), (subchannels, cells) = access.covering.shape, access.holder.shape
    rank = np.zeros(users, int)
    rank[order] = np.arange(len(order))
    paired = np.arange(users if rules.has_users else 0)
    first_pair = max(rules.first_pair, FIRST_USER_UNIT + options * subchannels)
    moves = first_pair + options * subchannels
    return UserMemory(
        rank=rank,
        fallback_unit=np.full(users, NONE),
        fallback=np.zeros((users, 2)),
        effects=np.zeros((moves, PARTNER_RATE + 1)),
        idle_loss_mbps=np.zeros((subchannels, 2)),
        victims=new_victims(cells),
        first_pair=first_pair,
        option_snr=np.array(access.snr[paired[:, None], :, access.covering[paired]], np.float32, order="C"),
        harm=np.zeros((len(paired), subchannels), np.float32),
        worst_hit=np.full(subchannels, NONE),
        worst_loss=np.zeros(subchannels),
        partner=np.full((moves, 3), NONE),
        estimate=np.zeros(moves),
        tried=np.zeros((len(paired), first_pair), np.float32),
        is_wired=1.0 * (np.arange(cells) < len(access.fixed_capacity_mbps)),
        cells=np.zeros((2, cells)),
        free_units=np.zeros(options * subchannels + 1, np.uint64),
        offers=np.zeros((3, options * subchannels + LANES)),
    )


@inline_kernel
def unit_of(access: Access, memory: UserMemory, user: int, move: int) -> tuple[int, int]:
    """The cell and the subchannel that a move takes, or NONE for both."""
    if move == STAY_OUT:
        return int(NONE), int(NONE)
    unit = move - (memory.first_pair if move >= memory.first_pair else FIRST_USER_UNIT)
    option, subchannel = divmod(unit, len(access.busy_count))
    return access.covering[user, option], subchannel


@inline_kernel
def fallback_gain(access: Access, memory: UserMemory, user: int) -> float:
    """What the best free unit other than its present one offered a served user, at its last turn."""
    unit = access.cell[user] * len(access.busy_count) + access.subchannel[user]
    return memory.fallback[user, int(memory.fallback_unit[user] == unit)]


@inline_kernel
def remember(memory: UserMemory, user: int, unit: int, gain: float) -> None:
    """A free unit's gain, as a fallback."""
    if gain > memory.fallback[user, 0]:
        memory.fallback[user, 1] = memory.fallback[user, 0]
        memory.fallback[user, 0], memory.fallback_unit[user] = gain, unit
    else:
        memory.fallback[user, 1] = max(memory.fallback[user, 1], gain)
