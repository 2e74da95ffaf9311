"""What a player sees under `observation="channels"`, and which move each of its actions makes."""

import math
from typing import NamedTuple

import numpy as np

from lits_gym.envs.observe.channel_layout import (
    CHOSEN_CELLS,
    HEARD_CELLS,
    LEVEL_BITS,
    AccessChannel,
    AntennaChannel,
    BackhaulChannel,
    ChannelLayout,
)
from lits_gym.envs.observe.demand import Demand
from lits_gym.envs.observe.features import Turn, UserFeature
from lits_gym.envs.observe.headroom import present_spare_mbps
from lits_gym.envs.observe.layout import (
    BOUND,
    DROP,
    FIRST_LINK_UNIT,
    FIRST_USER_UNIT,
    PASS,
    RATE_UNIT,
    SHARED,
    Candidates,
    bounded,
    new_candidates,
)
from lits_gym.envs.observe.shortlist import Moves
from lits_gym.network.access import Access
from lits_gym.network.backhaul import NONE, Backhaul, coupling_per_w, received, spare_power_w
from lits_gym.network.formulas import vector_log2
from lits_gym.network.instance import Instance
from lits_gym.runtime.compiled import inline_kernel, large_kernel

_ACCESS_WIDTH, _BACKHAUL_WIDTH = len(AccessChannel), len(BackhaulChannel)
_SNR, _SIGNAL, _INTERFERENCE, _HOLDER_SNR = range(4)  # the rows of `levels`
_LOUDEST = 2.0 ** (LEVEL_BITS * BOUND) - 1.0
_ROUND_TRIP_UNIT_S = 0.01


@inline_kernel
def featured(view: "ChannelView", out: Candidates) -> Candidates:
    """The moves are judged for the mask, and no row of features is filled."""
    return view.no_actions


@large_kernel
def show_turn(
    view: "ChannelView",
    access: Access,
    backhaul: Backhaul,
    demand: Demand,
    moves: Moves,
    out: Candidates,
    turn: int,
    player: int,
) -> None:
    """Fill `out`, after the player's moves have been judged. The whole observation is its context."""
    seen = out.context[view.starts[0] :]
    for index in range(np.uint64(len(seen))):
        seen[index] = 0.0
    for action in range(np.uint64(len(out.moves))):
        out.moves[action] = NONE
    stay = PASS
    _offer(moves, out, int(PASS), int(PASS))  # which for a user is leaving
    if turn == Turn.USER.value:
        stay = _show_cells(view, access, moves, out, player)
    elif turn != NONE:
        _offer(moves, out, int(DROP), int(DROP))
        _show_antenna(view, access, backhaul, demand, out, turn == Turn.JOINT_ANTENNA.value, player)
        _show_satellites(view, access, backhaul, demand, moves, out, turn == Turn.JOINT_ANTENNA.value, player)
    for action, move in enumerate(out.moves):
        out.mask[action] = move != NONE
        out.gain[action] = 0.0 if move == NONE else access.utility.scale * moves.gain[move]
        out.added_overload_mbps[action] = 0.0 if move == NONE else moves.added_overload_mbps[move]
        out.rows[action, UserFeature.CURRENT.value] = action == stay  # for `best-response`, and not shown


class ChannelView(NamedTuple):
    """In `Buffers.sight`, where its static methods override the kernels of the same names."""

    layout: ChannelLayout
    starts: np.ndarray  # (4,) of the parts after the context
    cells: np.ndarray  # (J, 12) the loudest for each user, those that cover it first, then NONE
    levels: np.ndarray  # (4, units) work space
    no_actions: Candidates


ChannelView.featured, ChannelView.show_turn = staticmethod(featured), staticmethod(show_turn)  # type: ignore[attr-defined]


def new_channel_view(layout: ChannelLayout, instance: Instance) -> ChannelView:
    users = instance.users if layout.access_subchannels else 0
    loudness, covers = instance.access_snr[:, :users].sum(axis=2).T, instance.coverage[:, :users].T
    cells = np.full((users, HEARD_CELLS), NONE)
    cells[:, : instance.cells] = np.lexsort((-loudness, ~covers))[:, :HEARD_CELLS]
    units = max(HEARD_CELLS * layout.access_subchannels, layout.satellites * layout.backhaul_subchannels)
    starts = np.cumsum([math.prod(shape) for shape in layout.shapes[:-1]])
    return ChannelView(layout, starts, cells, np.zeros((4, units)), new_candidates(SHARED, 0))


@inline_kernel
def _offer(moves: Moves, out: Candidates, action: int, move: int) -> bool:
    out.moves[action] = move if moves.is_open[move] else NONE
    return moves.is_open[move] != 0


@inline_kernel
def _to_levels(powers: np.ndarray, count: int) -> None:
    """In a loop of their own, logarithms vectorise."""
    for index in range(np.uint64(count)):
        powers[index] = vector_log2(1.0 + min(max(powers[index], 0.0), _LOUDEST)) / LEVEL_BITS


@inline_kernel
def _level(power: float) -> float:
    return bounded(math.log2(1.0 + max(power, 0.0)) / LEVEL_BITS)


@inline_kernel
def _squashed(access: Access, rate_mbps: float) -> float:
    return rate_mbps / (RATE_UNIT * access.width_mhz + abs(rate_mbps))


@inline_kernel
def _keep_within_reach(cells: np.ndarray, own_cell: int) -> None:
    """A given allocation may serve a user in a cell beyond its choice. It must be able to stay there."""
    place = 0
    while place < HEARD_CELLS - 1 and cells[place] != own_cell:
        place += 1
    if place >= CHOSEN_CELLS:
        cells[place], cells[CHOSEN_CELLS - 1] = cells[CHOSEN_CELLS - 1], own_cell


@inline_kernel
def _show_cells(view: ChannelView, access: Access, moves: Moves, out: Candidates, user: int) -> int:
    """Returns the action by which the user stays as it is."""
    own_cell, own_subchannel, cells, levels = (
        access.cell[user],
        access.subchannel[user],
        view.cells[user],
        view.levels,
    )
    heard, subchannels = min(HEARD_CELLS, len(access.cell_mbps)), len(access.busy_count)
    room, stay = view.layout.access_subchannels, 0
    if own_cell != NONE:
        _keep_within_reach(cells, own_cell)
    for place in range(heard):
        cell = np.uint64(cells[place])
        for subchannel in range(np.uint64(subchannels)):
            unit = np.uint64(place * subchannels) + subchannel
            levels[_SNR, unit] = access.snr[user, subchannel, cell]
            levels[_SIGNAL, unit] = access.signal[subchannel, cell]
            levels[_INTERFERENCE, unit] = access.interference[subchannel, cell]
        if own_cell != NONE:
            own = place * subchannels + own_subchannel
            levels[_SIGNAL if cells[place] == own_cell else _INTERFERENCE, own] -= levels[_SNR, own]
    for row in range(_HOLDER_SNR):
        _to_levels(levels[row], heard * subchannels)
    for place in range(heard):
        cell, option = cells[place], NONE
        for each in range(access.covering.shape[1] if place < CHOSEN_CELLS else 0):
            option = each if access.covering[user, each] == cell else option
        spare = _squashed(access, access.capacity_mbps[cell] - access.cell_mbps[cell])
        for subchannel in range(subchannels):
            unit, holder = np.uint64(place * subchannels + subchannel), access.holder[subchannel, cell]
            seen = out.context[view.starts[0] + (place * room + subchannel) * _ACCESS_WIDTH :]
            seen[AccessChannel.SNR.value] = levels[_SNR, unit]
            seen[AccessChannel.SIGNAL.value] = levels[_SIGNAL, unit]
            seen[AccessChannel.INTERFERENCE.value] = levels[_INTERFERENCE, unit]
            seen[AccessChannel.HELD.value] = (holder != NONE) & (holder != user)
            seen[AccessChannel.OWN.value] = holder == user
            seen[AccessChannel.SPARE.value] = spare
            seen[AccessChannel.IS_LSC.value] = cell >= len(access.fixed_capacity_mbps)
            if option != NONE:
                action = FIRST_USER_UNIT + place * room + subchannel
                move = FIRST_USER_UNIT + option * subchannels + subchannel
                seen[AccessChannel.OPEN.value] = _offer(moves, out, action, move)
                stay = action if holder == user else stay
    return stay


@inline_kernel
def _spare_and_demand(
    access: Access, backhaul: Backhaul, demand: Demand, has_users: bool, terminal: int
) -> tuple[float, float]:
    if not has_users:
        return 0.0, bounded(backhaul.weight[terminal])
    cell = len(access.fixed_capacity_mbps) + terminal
    spare_mbps = present_spare_mbps(access, cell, demand.user_mbit)
    return _squashed(access, spare_mbps), _squashed(access, demand.cell_mbps[cell])


@inline_kernel
def _show_antenna(
    view: ChannelView,
    access: Access,
    backhaul: Backhaul,
    demand: Demand,
    out: Candidates,
    has_users: bool,
    antenna: int,
) -> None:
    """Its own part, and its dish's pattern."""
    seen, terminal = out.context[view.starts[1] :], antenna // backhaul.max_links
    satellite, subchannel = backhaul.satellite[antenna], backhaul.subchannel[antenna]
    if satellite != NONE:
        seen[AntennaChannel.LINKED.value] = 1.0
        seen[AntennaChannel.SIGNAL.value] = _level(received(backhaul, antenna, satellite))
        seen[AntennaChannel.INTERFERENCE.value] = _level(backhaul.interference[subchannel, satellite])
        seen[AntennaChannel.POWER.value] = backhaul.power_w[antenna] / backhaul.max_power_w
    seen[AntennaChannel.SPARE_POWER.value] = spare_power_w(backhaul, terminal) / backhaul.max_power_w
    load_mbps = access.cell_mbps[len(access.fixed_capacity_mbps) + terminal]
    seen[AntennaChannel.LOAD.value] = _squashed(access, load_mbps)
    seen[AntennaChannel.SPARE.value], seen[AntennaChannel.DEMAND.value] = _spare_and_demand(
        access, backhaul, demand, has_users, terminal
    )
    gain, satellites = backhaul.gain[terminal], backhaul.holder.shape[1]
    for target in range(satellites):
        seen = out.context[view.starts[2] + target * view.layout.satellites :]
        for receiver in range(satellites):
            ratio = gain[target, receiver] / gain[receiver, receiver]
            seen[receiver] = bounded(math.log2(ratio) / LEVEL_BITS)


@inline_kernel
def _show_satellites(
    view: ChannelView,
    access: Access,
    backhaul: Backhaul,
    demand: Demand,
    moves: Moves,
    out: Candidates,
    has_users: bool,
    antenna: int,
) -> None:
    (subchannels, satellites), levels = backhaul.holder.shape, view.levels
    terminal, room = antenna // backhaul.max_links, view.layout.backhaul_subchannels
    own_satellite, own_subchannel = backhaul.satellite[antenna], backhaul.subchannel[antenna]
    for satellite in range(satellites):
        for subchannel in range(subchannels):
            unit, holder = satellite * subchannels + subchannel, backhaul.holder[subchannel, satellite]
            is_others = holder not in (NONE, antenna)
            per_w = coupling_per_w(backhaul, terminal, satellite, subchannel, satellite)
            levels[_SNR, unit] = backhaul.max_power_w * per_w
            levels[_SIGNAL, unit] = received(backhaul, holder, satellite) if is_others else 0.0
            levels[_INTERFERENCE, unit] = backhaul.interference[subchannel, satellite]
            if subchannel == own_subchannel and satellite != own_satellite:
                levels[_INTERFERENCE, unit] -= received(backhaul, antenna, satellite)
            levels[_HOLDER_SNR, unit] = 0.0
            if is_others and own_satellite != NONE:
                other = holder // backhaul.max_links
                per_w = coupling_per_w(backhaul, other, own_satellite, own_subchannel, own_satellite)
                levels[_HOLDER_SNR, unit] = backhaul.max_power_w * per_w
    for row in range(len(levels)):
        _to_levels(levels[row], satellites * subchannels)
    for satellite in range(satellites):
        round_trip = bounded(backhaul.round_trip_s[satellite] / _ROUND_TRIP_UNIT_S)
        for subchannel in range(subchannels):
            unit, holder = satellite * subchannels + subchannel, backhaul.holder[subchannel, satellite]
            place = satellite * room + subchannel
            seen = out.context[view.starts[3] + place * _BACKHAUL_WIDTH :]
            seen[BackhaulChannel.SNR.value] = levels[_SNR, unit]
            seen[BackhaulChannel.SIGNAL.value] = levels[_SIGNAL, unit]
            seen[BackhaulChannel.INTERFERENCE.value] = levels[_INTERFERENCE, unit]
            seen[BackhaulChannel.OWN.value] = holder == antenna
            seen[BackhaulChannel.ROUND_TRIP.value] = round_trip
            is_open = _offer(moves, out, FIRST_LINK_UNIT + place, FIRST_LINK_UNIT + unit)
            seen[BackhaulChannel.OPEN.value] = is_open
            if holder not in (NONE, antenna):
                other = holder // backhaul.max_links
                seen[BackhaulChannel.HELD.value] = other != terminal
                seen[BackhaulChannel.SIBLING.value] = other == terminal
                seen[BackhaulChannel.HOLDER_SNR.value] = levels[_HOLDER_SNR, unit]
                seen[BackhaulChannel.HOLDER_POWER.value] = backhaul.power_w[holder] / backhaul.max_power_w
                seen[BackhaulChannel.HOLDER_SPARE.value], seen[BackhaulChannel.HOLDER_DEMAND.value] = (
                    _spare_and_demand(access, backhaul, demand, has_users, other)
                )
