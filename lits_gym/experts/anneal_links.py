"""Annealing moves on the links and their powers. Each is tried on a copy of the backhaul."""

import copy
import math
from typing import NamedTuple

import numpy as np

from lits_gym.experts.anneal_draws import below, least_gain, uniform
from lits_gym.network.backhaul import NONE, Backhaul, may_point, refresh_subchannel, spare_power_w
from lits_gym.network.formulas import equivalent_capacity_mbps, load_mbit
from lits_gym.network.objective import PAPERS, UtilityTable, is_tabulated, terminal_worth
from lits_gym.runtime.compiled import inline_kernel, kernel

_LEAST_POWER = 1e-9  # of P^T
# The chances of each kind of move, and of its variants.
_RETUNE, _DROP = 0.15, 0.02  # else the antenna takes another unit
_SAME_SATELLITE = 0.3
_OUST = 0.4  # the unit is free, but another link leaves its subchannel
_OTHER_DROPS, _OTHER_ROAMS = 0.05, 0.1  # else the link that makes way goes to the antenna's old subchannel
_NEW_POWER = 0.15


class Demand(NamedTuple):
    """What the LSCs ask of their terminals, when the links serve the joint objective."""

    rate_mbps: np.ndarray  # (S,) R_m; empty if the links are to maximise Σ C̃, or `utility`
    data_mbit: np.ndarray  # (S,) Σ D_j
    penalty: np.ndarray  # (S,) per Mbit/s of overload
    period_s: float
    headroom_mbps: float  # spare capacity loses its worth over about this much
    headroom_price: float  # the worth of the first spare Mbit/s
    utility: UtilityTable = PAPERS  # of the terminals' C̃, on the backhaul task
    tie_break: float = 0.0  # the worth of an Mbit/s beside it, which leads over its flat stretches


NO_DEMAND = Demand(np.zeros(0), np.zeros(0), np.zeros(0), 0.0, 0.0, 0.0)


class LinkSearch(NamedTuple):
    trial: Backhaul  # equal to the backhaul between moves, but for `interference`
    touched: np.ndarray  # (1 + Q,) how many subchannels the move touches, then those
    terminals: np.ndarray  # (1 + S,) likewise for the terminals whose rates it changes
    worth: np.ndarray  # (2, S) of each terminal's links: as they are, and on trial


def new_link_search(backhaul: Backhaul) -> LinkSearch:
    terminals, subchannels, _ = backhaul.snr_per_w.shape
    lists = np.zeros(1 + subchannels, int), np.zeros(1 + terminals, int)
    return LinkSearch(copy.deepcopy(backhaul), *lists, np.zeros((2, terminals)))


@kernel
def anneal_links(
    backhaul: Backhaul, search: LinkSearch, demand: Demand, stream: np.ndarray, moves: int, temperature: float
) -> None:
    """Try this many moves. The backhaul's `interference` is not kept up to date."""
    trial, terminals, worth = search.trial, search.terminals, search.worth
    for terminal in range(worth.shape[1]):
        worth[0, terminal] = links_worth(trial, demand, terminal)
    for _ in range(moves if trial.visible.size else 0):
        search.touched[0] = terminals[0] = 0
        gain = -math.inf
        if move_link(search, stream):
            gain = 0.0
            for terminal in terminals[1 : 1 + terminals[0]]:
                worth[1, terminal] = links_worth(trial, demand, terminal)
                gain += worth[1, terminal] - worth[0, terminal]
        if gain > least_gain(stream, temperature):
            copy_touched(search, trial, backhaul)
            for terminal in terminals[1 : 1 + terminals[0]]:
                worth[0, terminal] = worth[1, terminal]
        else:
            copy_touched(search, backhaul, trial)


@inline_kernel
def move_link(search: LinkSearch, stream: np.ndarray) -> bool:
    """Make a random move on the trial backhaul. False if it is not allowed, and so is only half made."""
    trial = search.trial
    if not _propose(trial, search, stream):
        return False
    for subchannel in search.touched[1 : 1 + search.touched[0]]:
        refresh_subchannel(trial, subchannel)
        for antenna in trial.holder[subchannel]:
            if antenna != NONE:
                _enlist(search.terminals, antenna // trial.max_links)
    return True


@inline_kernel
def _antennas(backhaul: Backhaul, terminal: int) -> range:
    return range(terminal * backhaul.max_links, (terminal + 1) * backhaul.max_links)


@inline_kernel
def links_worth(backhaul: Backhaul, demand: Demand, terminal: int) -> float:
    """C̃ or its utility. With a demand, a penalty on overload, or a worth of headroom that levels off."""
    if not len(demand.rate_mbps):
        total_mbps = 0.0
        for antenna in _antennas(backhaul, terminal):
            total_mbps += backhaul.link_mbps[antenna]
        if is_tabulated(demand.utility):
            return terminal_worth(demand.utility, terminal, total_mbps) + demand.tie_break * total_mbps
        return total_mbps
    links = slice(terminal * backhaul.max_links, (terminal + 1) * backhaul.max_links)
    load = load_mbit(demand.rate_mbps[terminal], demand.data_mbit[terminal], demand.period_s)
    capacity_mbps = equivalent_capacity_mbps(
        load, backhaul.link_mbps[links], backhaul.link_round_trip_s[links]
    )
    spare_mbps = capacity_mbps - demand.rate_mbps[terminal]
    if spare_mbps < 0.0:
        return demand.penalty[terminal] * spare_mbps
    return demand.headroom_price * spare_mbps / (1.0 + spare_mbps / demand.headroom_mbps)


@inline_kernel
def _enlist(counted: np.ndarray, value: int) -> None:
    """Add the value to a list whose first entry is its length, unless it is there."""
    for place in range(1, 1 + counted[0]):
        if counted[place] == value:
            return
    counted[0] += 1
    counted[counted[0]] = value


@inline_kernel
def copy_touched(search: LinkSearch, source: Backhaul, target: Backhaul) -> None:
    for subchannel in search.touched[1 : 1 + search.touched[0]]:
        for satellite in range(source.holder.shape[1]):
            target.holder[subchannel, satellite] = source.holder[subchannel, satellite]
    for terminal in search.terminals[1 : 1 + search.terminals[0]]:
        for antenna in _antennas(source, terminal):
            target.satellite[antenna] = source.satellite[antenna]
            target.subchannel[antenna] = source.subchannel[antenna]
            target.power_w[antenna] = source.power_w[antenna]
            target.link_mbps[antenna] = source.link_mbps[antenna]
            target.link_round_trip_s[antenna] = source.link_round_trip_s[antenna]


@inline_kernel
def _lift(trial: Backhaul, search: LinkSearch, antenna: int) -> None:
    """Take the antenna off its unit. It keeps its power for now."""
    _enlist(search.terminals, antenna // trial.max_links)
    if trial.satellite[antenna] != NONE:
        _enlist(search.touched, trial.subchannel[antenna])
        trial.holder[trial.subchannel[antenna], trial.satellite[antenna]] = NONE
        trial.satellite[antenna] = trial.subchannel[antenna] = NONE
        trial.link_mbps[antenna] = trial.link_round_trip_s[antenna] = 0.0


@inline_kernel
def _land(trial: Backhaul, search: LinkSearch, antenna: int, satellite: int, subchannel: int) -> bool:
    """Put a lifted antenna on a unit, if that is free and allowed."""
    if trial.holder[subchannel, satellite] != NONE or not may_point(trial, antenna, satellite, subchannel):
        return False
    _enlist(search.touched, subchannel)
    trial.holder[subchannel, satellite] = antenna
    trial.satellite[antenna], trial.subchannel[antenna] = satellite, subchannel
    trial.link_round_trip_s[antenna] = trial.round_trip_s[satellite]
    return True


@kernel
def _set_power(trial: Backhaul, search: LinkSearch, antenna: int, power_w: float, hand_over: bool) -> None:
    """The terminal's other links give way if they must and, with `hand_over`, take up what is released."""
    terminal, others_w = antenna // trial.max_links, 0.0
    _enlist(search.terminals, terminal)
    for other in _antennas(trial, terminal):
        if other != antenna:
            others_w += trial.power_w[other]
    power_w = min(power_w, trial.max_power_w * (1.0 - _LEAST_POWER * (others_w > 0.0)))
    released_w = max(trial.power_w[antenna] - power_w, 0.0) if hand_over else 0.0
    left_w = min(others_w + released_w, trial.max_power_w - power_w)
    for other in _antennas(trial, terminal):
        if other == antenna or (left_w != others_w and others_w > 0.0):
            trial.power_w[other] = power_w if other == antenna else trial.power_w[other] * left_w / others_w
            if trial.subchannel[other] != NONE:
                _enlist(search.touched, trial.subchannel[other])


@inline_kernel
def _fresh_power_w(trial: Backhaul, stream: np.ndarray, antenna: int) -> float:
    """All that the antenna has to hand, an equal share if that is more, or at times a part of it."""
    at_hand_w = trial.power_w[antenna] + spare_power_w(trial, antenna // trial.max_links)
    power_w = max(at_hand_w, trial.max_power_w / trial.max_links)
    return power_w if uniform(stream) < 0.6 else power_w * math.exp(-4.0 * uniform(stream) ** 2)


@kernel
def _propose(trial: Backhaul, search: LinkSearch, stream: np.ndarray) -> bool:
    """Change a power, drop a link or move it, on the trial backhaul. False if the move is not allowed."""
    subchannels, satellites = trial.holder.shape
    antenna, kind = below(stream, len(trial.satellite)), uniform(stream)
    old_satellite, old_subchannel = trial.satellite[antenna], trial.subchannel[antenna]
    is_linked = old_satellite != NONE
    if is_linked and kind < _RETUNE:
        power_w = trial.power_w[antenna] * math.exp(1.5 * (2.0 * uniform(stream) - 1.0) ** 3)
        _set_power(trial, search, antenna, power_w, uniform(stream) < 0.5)
        return power_w > _LEAST_POWER * trial.max_power_w
    _lift(trial, search, antenna)
    if is_linked and kind < _RETUNE + _DROP:
        _set_power(trial, search, antenna, 0.0, uniform(stream) < 0.7)
        return True
    satellite, subchannel = below(stream, satellites), below(stream, subchannels)
    if is_linked and uniform(stream) < _SAME_SATELLITE:
        satellite = old_satellite
    other = trial.holder[subchannel, satellite]
    if other == NONE and uniform(stream) < _OUST:
        other = trial.holder[subchannel, below(stream, satellites)]
    other_satellite = NONE
    if other != NONE:
        other_satellite = trial.satellite[other]
        _lift(trial, search, other)
    if not _land(trial, search, antenna, satellite, subchannel):
        return False
    if other != NONE:
        way, other_subchannel = uniform(stream), old_subchannel
        if not is_linked or way > 1.0 - _OTHER_ROAMS:
            other_satellite, other_subchannel = below(stream, satellites), below(stream, subchannels)
        elif trial.holder[old_subchannel, other_satellite] != NONE or uniform(stream) < 0.5:
            other_satellite = old_satellite
        if way < _OTHER_DROPS or not _land(trial, search, other, other_satellite, other_subchannel):
            _set_power(trial, search, other, 0.0, uniform(stream) < 0.7)
        elif uniform(stream) < _NEW_POWER:
            _set_power(trial, search, other, _fresh_power_w(trial, stream, other), uniform(stream) < 0.5)
    if not is_linked or uniform(stream) < _NEW_POWER:
        _set_power(trial, search, antenna, _fresh_power_w(trial, stream, antenna), uniform(stream) < 0.5)
    return True
