"""Algorithm 1: the propose-and-reject matching that is TUASA, and that gives SMPC its start.

Players (users, or terminals) are matched with units: a receiver (a cell, or a satellite) and a subchannel.
"""

import math
from typing import NamedTuple

import numpy as np

from lits_gym.network.backhaul import NONE
from lits_gym.network.formulas import radio_mbps
from lits_gym.network.objective import objective_of
from lits_gym.runtime.compiled import inline_kernel, kernel

_FAINTEST = 1e-30  # keeps the logarithm of a dead channel finite
_UNKNOWN = -2
_BLOCK = 64  # players


class Market(NamedTuple):
    """P players, K subchannels and R receivers."""

    snr: np.ndarray  # (P, K, R) before any antenna gain
    gain: np.ndarray  # (P, R, R) toward the last receiver while pointing at the first; empty if isotropic
    log_snr: np.ndarray  # (K, R, P)
    options: np.ndarray  # (P, C) the receivers open to each player, then NONE
    option_log_snr: np.ndarray  # (K, P, C) `log_snr` at those, side by side to spare the processor's cache
    width_mhz: float
    distortion: float
    player_value_mbps: float


class Preferences(NamedTuple):
    own_exponent: np.ndarray  # (R,) on the channel to the player's own receiver: ρ₁, scaled
    cross_exponent: float  # ρ₂, on its channel to the proposing unit
    receiver_weight: np.ndarray  # (R,) on a rate, in a subchannel's utility
    player_weight: np.ndarray  # (P,) likewise
    strikes_off: bool = False  # whether a subchannel strikes off a pair that would not raise its utility
    log_snr_per_gain: float = 0.0  # `own_exponent` applies to the log SNR less this


class Matching(NamedTuple):
    receiver: np.ndarray  # (P,) NONE if unmatched
    subchannel: np.ndarray  # (P,)
    holder: np.ndarray  # (K, R)
    signal: np.ndarray  # (K, R) from the holder
    interference: np.ndarray  # (K, R)
    rate_mbps: np.ndarray  # (K, R) the holder's
    struck: np.ndarray  # (K, P, R) bool: the pairs that each subchannel has struck off
    favourite: np.ndarray  # (K, R, 2) the player and receiver that a matched unit proposes
    offer: np.ndarray  # (K, 2) the player and receiver that a subchannel has picked this round
    offer_value: np.ndarray  # (K,) by which a player chooses among offers
    appeal: np.ndarray  # (P,) work space: the own-channel part of a preference
    target: np.ndarray  # (P,) work space: the receiver that gives it
    judged: np.ndarray  # (P,) work space: the receiver with which the subchannel last judged a player


def new_market(
    snr: np.ndarray,
    gain: np.ndarray | None,
    options: np.ndarray,
    width_mhz: float,
    distortion: float,
    player_value_mbps: float,
) -> Market:
    log_snr = np.array(snr.transpose(1, 2, 0), np.float32, order="C")
    np.log(np.maximum(log_snr, _FAINTEST, out=log_snr), out=log_snr)
    gain = np.empty((0, 0, 0)) if gain is None else gain
    option_log_snr = np.ascontiguousarray(log_snr[:, options, np.arange(len(options))[:, None]])
    return Market(snr, gain, log_snr, options, option_log_snr, width_mhz, distortion, player_value_mbps)


def match(market: Market, preferences: Preferences) -> tuple[Matching, int, int]:
    """The final matching, and how many rounds of the start and of the matching process changed anything.

    With `strikes_off` the process ends when no unit has a pair left to propose (Appendix A). Without it a
    unit keeps proposing a rejected pair, so the process ends with the first round that matches nobody.
    """
    players, subchannels, receivers = market.snr.shape
    matching = Matching(
        receiver=np.full(players, NONE),
        subchannel=np.full(players, NONE),
        holder=np.full((subchannels, receivers), NONE),
        signal=np.zeros((subchannels, receivers)),
        interference=np.zeros((subchannels, receivers)),
        rate_mbps=np.zeros((subchannels, receivers)),
        struck=np.zeros((subchannels, players, receivers), bool),
        favourite=np.full((subchannels, receivers, 2), _UNKNOWN),
        offer=np.full((subchannels, 2), NONE),
        offer_value=np.zeros(subchannels),
        appeal=np.zeros(players),
        target=np.zeros(players, int),
        judged=np.zeros(players, int),
    )
    return matching, *_run(market, preferences, matching)


@inline_kernel
def _heard(market: Market, player: int, target: int, subchannel: int, receiver: int) -> float:
    snr = market.snr[player, subchannel, receiver]
    return snr * market.gain[player, target, receiver] if len(market.gain) else snr


@inline_kernel
def _rate_mbps(market: Market, signal: float, interference: float) -> float:
    return radio_mbps(market.width_mhz, market.distortion, signal, interference)


@inline_kernel
def _is_open(matching: Matching, player: int, receiver: int, subchannel: int) -> bool:
    return matching.holder[subchannel, receiver] == NONE and not matching.struck[subchannel, player, receiver]


@kernel
def _run(market: Market, preferences: Preferences, matching: Matching) -> tuple[int, int]:
    start_rounds, rounds = 0, 0
    while True:
        for subchannel in range(len(matching.offer)):
            _offer_strongest(market, matching, subchannel)
        if not _players_choose(market, matching):
            break
        start_rounds += 1
    while True:
        has_proposals = False
        for subchannel in range(len(matching.offer)):
            _units_propose(market, preferences, matching, subchannel)
            has_proposals |= _offer_best_proposal(market, preferences, matching, subchannel)
        if not (_players_choose(market, matching) or (preferences.strikes_off and has_proposals)):
            return start_rounds, rounds
        rounds += 1


@kernel
def _offer_strongest(market: Market, matching: Matching, subchannel: int) -> None:
    """An unused subchannel offers itself to the strongest pair of a free player and a receiver."""
    matching.offer[subchannel, 0], matching.offer_value[subchannel] = NONE, 0.0
    for holder in matching.holder[subchannel]:
        if holder != NONE:
            return
    for player in range(len(matching.receiver)):
        for receiver in market.options[player]:
            if receiver != NONE and matching.receiver[player] == NONE:
                snr = _heard(market, player, receiver, subchannel, receiver)
                if snr > matching.offer_value[subchannel]:
                    matching.offer[subchannel, 0], matching.offer[subchannel, 1] = player, receiver
                    matching.offer_value[subchannel] = snr


@kernel
def _rank_players(
    market: Market, preferences: Preferences, matching: Matching, subchannel: int, unit: int
) -> None:
    """For each free player, its best open receiver in the eyes of the unit at receiver `unit`.

    With isotropic players the answer is the same for every unit. Ties go to the stronger channel.
    """
    for player in range(len(matching.receiver)):
        appeal, target, strongest = -math.inf, NONE, -math.inf
        for option in range(market.options.shape[1] if matching.receiver[player] == NONE else 0):
            receiver = market.options[player, option]
            if receiver == NONE:
                break
            if _is_open(matching, player, receiver, subchannel):
                log_own, log_cross = float(market.option_log_snr[subchannel, player, option]), 0.0
                if len(market.gain):
                    log_own += math.log(max(market.gain[player, receiver, receiver], _FAINTEST))
                    log_cross = math.log(max(market.gain[player, receiver, unit], _FAINTEST))
                log_gain = log_own - preferences.log_snr_per_gain
                value = preferences.own_exponent[receiver] * log_gain - preferences.cross_exponent * log_cross
                if value > appeal or (value == appeal and log_own > strongest):
                    appeal, target, strongest = value, receiver, log_own
        matching.appeal[player], matching.target[player] = appeal, target


@inline_kernel
def _most_preferred(appeal: np.ndarray, cross_exponent: float, log_cross: np.ndarray) -> int:
    """The first player with the highest log preference, or NONE.

    A search does not vectorise but a count does, so only blocks that hold a better player are searched.
    """
    best, highest = np.int64(NONE), -math.inf
    for first in range(0, len(appeal), _BLOCK):
        block, better = range(np.uint64(first), np.uint64(min(first + _BLOCK, len(appeal)))), 0
        for player in block:
            better += appeal[player] - cross_exponent * log_cross[player] > highest
        if better:
            for player in block:
                if appeal[player] - cross_exponent * log_cross[player] > highest:
                    best, highest = np.int64(player), appeal[player] - cross_exponent * log_cross[player]
    return int(best)


@kernel
def _units_propose(market: Market, preferences: Preferences, matching: Matching, subchannel: int) -> None:
    """Each matched unit names its favourite among the pairs that are free and not struck off."""
    is_ranked = False
    for unit in range(matching.holder.shape[1]):
        favourite = matching.favourite[subchannel, unit]
        if matching.holder[subchannel, unit] == NONE or favourite[0] == NONE:
            continue
        # The choice only shrinks, so a favourite stays so for as long as it is open.
        if (
            favourite[0] == _UNKNOWN
            or matching.receiver[favourite[0]] != NONE
            or not _is_open(matching, favourite[0], favourite[1], subchannel)
        ):
            if len(market.gain) or not is_ranked:
                _rank_players(market, preferences, matching, subchannel, unit)
                is_ranked = True
            favourite[0] = _most_preferred(
                matching.appeal, preferences.cross_exponent, market.log_snr[subchannel, unit]
            )
            if favourite[0] != NONE:
                favourite[1] = matching.target[favourite[0]]


@kernel
def _offer_best_proposal(
    market: Market, preferences: Preferences, matching: Matching, subchannel: int
) -> bool:
    """The subchannel keeps the proposal that adds most, if any does. Returns whether it had a proposal."""
    matching.offer[subchannel, 0] = NONE
    best_gain_mbps, has_proposals = 0.0, False
    for player in range(len(matching.judged)):
        matching.judged[player] = NONE
    for unit in range(matching.holder.shape[1]):
        player, receiver = matching.favourite[subchannel, unit, 0], matching.favourite[subchannel, unit, 1]
        if player >= 0 and matching.judged[player] != receiver:  # many units propose the same pair
            matching.judged[player], has_proposals = receiver, True
            own_mbps, harm_mbps = _effect_mbps(market, preferences, matching, player, receiver, subchannel)
            gain_mbps = objective_of(market.player_value_mbps, own_mbps - harm_mbps, 1)
            if gain_mbps > best_gain_mbps:
                best_gain_mbps = gain_mbps
                matching.offer[subchannel, 0], matching.offer[subchannel, 1] = player, receiver
                matching.offer_value[subchannel] = own_mbps
            elif preferences.strikes_off and not gain_mbps > 0.0:
                matching.struck[subchannel, player, receiver] = True
    return has_proposals


@kernel
def _effect_mbps(
    market: Market, preferences: Preferences, matching: Matching, player: int, target: int, subchannel: int
) -> tuple[float, float]:
    """The weighted rate that a new pair would get, and what it would take from the subchannel's others."""
    own_mbps, harm_mbps = 0.0, 0.0
    for receiver in range(matching.holder.shape[1]):
        holder = player if receiver == target else matching.holder[subchannel, receiver]
        if holder != NONE:
            weight = preferences.receiver_weight[receiver] * preferences.player_weight[holder]
            heard = _heard(market, player, target, subchannel, receiver)
            interference = matching.interference[subchannel, receiver]
            if receiver == target:
                own_mbps = weight * _rate_mbps(market, heard, interference)
            else:
                signal = matching.signal[subchannel, receiver]
                rate_mbps = _rate_mbps(market, signal, interference + heard)
                harm_mbps += weight * (matching.rate_mbps[subchannel, receiver] - rate_mbps)
    return own_mbps, harm_mbps


@kernel
def _players_choose(market: Market, matching: Matching) -> bool:
    """Each player with offers takes its best. Returns whether anybody was matched."""
    anybody = False
    for subchannel in range(len(matching.offer)):
        player, target = matching.offer[subchannel, 0], matching.offer[subchannel, 1]
        is_best = player != NONE and matching.receiver[player] == NONE
        for rival in range(len(matching.offer)):
            if (
                matching.offer[rival, 0] == player
                and matching.offer_value[rival] > matching.offer_value[subchannel]
            ):
                is_best = False
        if is_best:
            anybody = True
            _pair(market, matching, player, target, subchannel)
    return anybody


@inline_kernel
def _pair(market: Market, matching: Matching, player: int, target: int, subchannel: int) -> None:
    matching.receiver[player], matching.subchannel[player] = target, subchannel
    matching.holder[subchannel, target] = player
    signal, interference = matching.signal[subchannel], matching.interference[subchannel]
    for receiver in range(len(signal)):
        heard = _heard(market, player, target, subchannel, receiver)
        if receiver == target:
            signal[receiver] = heard
        else:
            interference[receiver] += heard
        if matching.holder[subchannel, receiver] != NONE:
            rate_mbps = _rate_mbps(market, signal[receiver], interference[receiver])
            matching.rate_mbps[subchannel, receiver] = rate_mbps
