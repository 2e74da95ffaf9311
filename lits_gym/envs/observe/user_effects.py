"""What one user's signal on a subchannel does to the other cells: the environments' innermost loop."""

import math
from typing import NamedTuple

import numpy as np

from lits_gym.network.access import Access, capacity_after_mbps
from lits_gym.network.backhaul import NONE
from lits_gym.network.formulas import radio_sinr, vector_log2
from lits_gym.network.multipliers import Multipliers, spare_value
from lits_gym.network.objective import is_tabulated, look_up, objective_of
from lits_gym.runtime.compiled import inline_kernel

# The rows of the victims' table
_SIGNAL, _INTERFERENCE, _RATE, _CELL, _CAPACITY, _WITHIN, _OVERLOADED, _IS_WIRED, _DATA = range(9)
_WORTH, _RELIEF, _COUNTS, _LOSS, _WORTH_LOSS, _SPARE_AFTER = range(9, 15)
LANES = 4


class Effect(NamedTuple):
    objective: float
    priced: float  # the change in Σ λ (C − R)
    overload_mbps: float
    harm_mbps: float  # rate lost by the cells that use the subchannel
    harm_wired_mbps: float
    harm_full_mbps: float  # weighted by the cube of R / C


class Cells(NamedTuple):
    """Some cells before a move, side by side."""

    rate_mbps: np.ndarray
    capacity_mbps: np.ndarray
    within: np.ndarray  # λ
    overloaded: np.ndarray
    is_wired: np.ndarray


@inline_kernel
def sum_over_cells(
    cells: Cells, losses_mbps: np.ndarray, spare_after_mbps: np.ndarray, places: range
) -> tuple[float, float, float, float, float]:
    """The fields of `Effect` after the first, if bystanders lost so much and left so much capacity spare."""
    priced, overload_mbps, harm_mbps, wired_mbps, full_mbps = 0.0, 0.0, 0.0, 0.0, 0.0
    for place in places:
        loss_mbps, after_mbps = losses_mbps[place], spare_after_mbps[place]
        before_mbps = cells.capacity_mbps[place] - cells.rate_mbps[place]
        added_mbps = max(-after_mbps, 0.0) - max(-before_mbps, 0.0)
        priced += cells.within[place] * (max(after_mbps, 0.0) - max(before_mbps, 0.0))
        priced -= cells.overloaded[place] * added_mbps
        fullness = min(cells.rate_mbps[place] / (cells.capacity_mbps[place] + 1e-9), 1.0)
        overload_mbps += added_mbps
        harm_mbps += loss_mbps
        wired_mbps += cells.is_wired[place] * loss_mbps
        full_mbps += fullness * fullness * fullness * loss_mbps
    return priced, overload_mbps, harm_mbps, wired_mbps, full_mbps


@inline_kernel
def cell_change(
    access: Access, multipliers: Multipliers, cell: int, rate_mbps: float, capacity_mbps: float
) -> tuple[float, float]:
    """The change in λ (C − R) and in overload if the cell had this rate and capacity."""
    before_mbps, after_mbps = access.capacity_mbps[cell] - access.cell_mbps[cell], capacity_mbps - rate_mbps
    priced = spare_value(multipliers, cell, after_mbps) - spare_value(multipliers, cell, before_mbps)
    return priced, max(-after_mbps, 0.0) - max(-before_mbps, 0.0)


@inline_kernel
def added_at(access: Access, user: int, subchannel: int, holder: int, cell: int) -> float:
    """What a cell would hear more, if the user sent in the place of `holder`, which may be NONE."""
    return (
        access.snr[user, subchannel, cell] - (holder != NONE) * access.snr[max(holder, 0), subchannel, cell]
    )


def new_victims(cells: int) -> np.ndarray:
    """Work space for the cells that use one subchannel: a column each, so that loops over them vectorise."""
    return np.zeros((_SPARE_AFTER + 1, cells + LANES))


@inline_kernel
def note_victims(
    access: Access, multipliers: Multipliers, victims: np.ndarray, user: int, subchannel: int
) -> None:
    """Before `effect_on_others`, for this user and subchannel."""
    busy, first_lsc = np.uint64(access.busy_count[subchannel]), np.uint64(len(access.fixed_capacity_mbps))
    cells, heard, index = access.busy_cells[subchannel], access.snr[user, subchannel], np.uint64(subchannel)
    for place in range(busy):  # In two loops, so that their arrays' addresses stay in registers
        cell = np.uint64(cells[place])
        victims[_SIGNAL, place] = access.signal[index, cell]
        victims[_INTERFERENCE, place] = access.interference[index, cell] + heard[cell]
        victims[_RATE, place], victims[_IS_WIRED, place] = access.rate_mbps[index, cell], cell < first_lsc
    for place in range(busy):
        cell = np.uint64(cells[place])
        victims[_CELL, place], victims[_CAPACITY, place] = access.cell_mbps[cell], access.capacity_mbps[cell]
        victims[_WITHIN, place] = multipliers.within[cell]
        victims[_OVERLOADED, place] = multipliers.overloaded[cell]
        victims[_DATA, place] = access.cell_data_mbit[cell]
    for place in range(busy if is_tabulated(access.utility) else np.uint64(0)):
        holder = access.holder[subchannel, np.uint64(access.busy_cells[subchannel, place])]
        victims[_WORTH, place] = look_up(access.utility, holder, victims[_RATE, place])
    for spare in range(np.uint64(LANES - 1)):  # no signal, so nothing to lose
        victims[_SIGNAL, busy + spare] = victims[_RATE, busy + spare] = victims[_DATA, busy + spare] = 0.0


@inline_kernel
def effect_on_others(access: Access, victims: np.ndarray, subchannel: int, holder: int) -> Effect:
    """The effect of the user sending on the subchannel, in place of `holder` if that is not NONE."""
    busy, has_holder = np.uint64(access.busy_count[subchannel]), holder != NONE
    relief, own_cell = access.snr[max(holder, 0), subchannel], access.cell[max(holder, 0)]
    for place in range(busy):
        cell = access.busy_cells[np.uint64(subchannel), place]
        victims[_RELIEF, place] = has_holder * relief[np.uint64(cell)]
        victims[_COUNTS, place] = not (has_holder & (cell == own_cell))
    lanes, is_load_cut = range(np.uint64(-(-np.int64(busy) // LANES) * LANES)), False
    for place in lanes:
        signal = victims[_SIGNAL, place]
        interference = victims[_INTERFERENCE, place] - victims[_RELIEF, place]
        rate_mbps = access.width_mhz * vector_log2(1.0 + radio_sinr(access.distortion, signal, interference))
        victims[_LOSS, place] = victims[_COUNTS, place] * (victims[_RATE, place] - rate_mbps)
    for place in lanes:
        cell_mbps = victims[_CELL, place] - victims[_LOSS, place]
        victims[_SPARE_AFTER, place] = victims[_CAPACITY, place] - cell_mbps
        is_short = min(cell_mbps, victims[_CELL, place]) * access.period_s < victims[_DATA, place]
        is_load_cut |= is_short & (victims[_IS_WIRED, place] == 0.0)
    if is_load_cut:  # mostly the users' data sets an LSC's load, and its C_m stays
        for place in range(busy):
            cell_mbps = victims[_CELL, place] - victims[_LOSS, place]
            cell = access.busy_cells[subchannel, place]
            victims[_SPARE_AFTER, place] = capacity_after_mbps(access, cell, cell_mbps) - cell_mbps
    priced, overload_mbps, harm_mbps, wired_mbps, full_mbps = sum_over_cells(
        Cells(victims[_CELL], victims[_CAPACITY], victims[_WITHIN], victims[_OVERLOADED], victims[_IS_WIRED]),
        victims[_LOSS],
        victims[_SPARE_AFTER],
        lanes,
    )
    objective = objective_of(access.user_value_mbps, -harm_mbps, 0)
    if is_tabulated(access.utility):
        objective = 0.0
        for place in range(busy):
            user = access.holder[subchannel, np.uint64(access.busy_cells[subchannel, place])]
            after = look_up(access.utility, user, victims[_RATE, place] - victims[_LOSS, place])
            victims[_WORTH_LOSS, place] = victims[_COUNTS, place] * (victims[_WORTH, place] - after)
            objective -= victims[_WORTH_LOSS, place]
    return Effect(objective, priced, overload_mbps, harm_mbps, wired_mbps, full_mbps)


@inline_kernel
def worst_hit(access: Access, victims: np.ndarray, subchannel: int) -> tuple[int, float]:
    """After `effect_on_others`: the user who would lose most, or NONE, and what it would lose."""
    losses, worst, most = victims[_WORTH_LOSS if is_tabulated(access.utility) else _LOSS], NONE, 0.0
    for place in range(access.busy_count[subchannel]):
        loss = losses[place] + access.utility.tie_break * victims[_LOSS, place]
        if loss > most:
            worst, most = place, loss
    return NONE if worst == NONE else access.holder[subchannel, access.busy_cells[subchannel, worst]], most


@inline_kernel
def idle_loss_mbps(access: Access, user: int, subchannel: int, holder: int, first: int, end: int) -> float:
    """The rate that a strong user would lose in each of these cells that does not use the subchannel yet."""
    product = 1.0  # of the rises in noise, so that one logarithm serves all the cells
    for cell in range(np.uint64(first), np.uint64(end)):  # unsigned indices let the loop vectorise
        rise = added_at(access, user, subchannel, holder, cell) / (
            1.0 + abs(access.interference[subchannel, cell])
        )
        product *= max(1.0 + (access.holder[subchannel, cell] == NONE) * rise, 1e-12)
    return access.width_mhz * math.log2(min(product, 1e300) if product > 1e-300 else 1e-300)
