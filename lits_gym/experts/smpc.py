"""SMPC (Algorithm 2): swap matching with power control, which maximises Σ λ C̃."""

from typing import NamedTuple

import numpy as np

from lits_gym.experts.power_control import Terms, new_terms
from lits_gym.experts.proposals import Preferences, match, new_market
from lits_gym.experts.swap_gains import (
    best_powers,
    gain_ceiling_mbps,
    gain_mbps,
    survey_units,
    take_unit,
    write_terms,
)
from lits_gym.experts.swaps import FORBIDDEN, Swap, gradient, plan_swap
from lits_gym.experts.tuasa import DEFAULT_ATTITUDE, Attitude
from lits_gym.network.allocation import Link
from lits_gym.network.backhaul import (
    NONE,
    Backhaul,
    connect,
    links_of,
    new_backhaul,
    spare_power_w,
    weighted_capacity_mbps,
)
from lits_gym.network.formulas import POWER_TOLERANCE
from lits_gym.network.instance import Instance
from lits_gym.runtime.compiled import inline_kernel, kernel, large_kernel

APPROVAL_THRESHOLD = 1e-6  # the least gain, relative to Σ λ C̃


class SwapCounts(NamedTuple):
    attempted: int  # feasible swaps that passed the pruning rules, if those are on
    executed: int
    sweeps: int  # the last, which approves none, included


class SmpcResult(NamedTuple):
    links: tuple[Link, ...]
    counts: SwapCounts


def smpc(
    instance: Instance,
    weights: float | np.ndarray = 1.0,
    *,
    prune: bool = False,
    attitude: Attitude = DEFAULT_ATTITUDE,
) -> SmpcResult:
    """Run SMPC from its initial matching.

    Args:
        instance: The network.
        weights: λ, for all terminals or for each.
        prune: Apply the paper's pruning rules. They save little, and can leave an approved swap unmade.
        attitude: The preference of the initial matching.
    """
    backhaul = new_backhaul(instance, weights)
    match_initially(backhaul, attitude)
    counts = swap_until_stable(backhaul, prune)
    return SmpcResult(links_of(backhaul), counts)


def match_initially(backhaul: Backhaul, attitude: Attitude = DEFAULT_ATTITUDE) -> None:
    """Give idle terminals at most one link each, at P/N_r, by Algorithm 1 with the preference w.

    It strikes off no pair: the swaps that follow try every unit, and episodes start from this.
    """
    terminals, _, satellites = backhaul.snr_per_w.shape
    power_w = backhaul.max_power_w / backhaul.max_links
    visible_first = np.argsort(~backhaul.visible, axis=1, kind="stable")
    options = np.where(np.take_along_axis(backhaul.visible, visible_first, axis=1), visible_first, NONE)
    snr = power_w * backhaul.snr_per_w
    market = new_market(snr, backhaul.gain, options, backhaul.width_mhz, backhaul.distortion, 0.0)
    exponent = np.full(satellites, float(attitude.rho1))
    matching, _, _ = match(
        market, Preferences(exponent, float(attitude.rho2), np.ones(satellites), backhaul.weight)
    )
    for terminal in range(terminals):
        satellite, subchannel = matching.receiver[terminal], matching.subchannel[terminal]
        if satellite != NONE:
            connect(backhaul, terminal * backhaul.max_links, satellite, subchannel, power_w)


def swap_until_stable(backhaul: Backhaul, prune: bool = False) -> SwapCounts:
    """Let each antenna in turn make its best approved swap, until a sweep approves none."""
    terms = new_terms(*backhaul.holder.shape)
    attempted = executed = sweeps = 0
    while True:
        tried, made = _sweep(backhaul, terms, prune)
        attempted, executed, sweeps = attempted + tried, executed + made, sweeps + 1
        if not made:
            return SwapCounts(attempted, executed, sweeps)


@kernel
def _sweep(backhaul: Backhaul, terms: Terms, prune: bool) -> tuple[int, int]:
    attempted, executed = 0, 0
    for antenna in range(len(backhaul.satellite)):
        satellite, subchannel, tried = best_swap(backhaul, terms, antenna, prune)
        attempted += tried
        if satellite != NONE:
            take_unit(backhaul, terms, antenna, satellite, subchannel, bool(0))
            executed += 1
    return attempted, executed


@large_kernel
def best_swap(backhaul: Backhaul, terms: Terms, antenna: int, prune: bool) -> tuple[int, int, int]:
    """The satellite and subchannel of the antenna's best approved swap, or NONE, and how many it tried."""
    best_satellite, best_subchannel, attempted = NONE, NONE, 0
    best_mbps = APPROVAL_THRESHOLD * weighted_capacity_mbps(backhaul)
    survey_units(backhaul, terms.units)
    own_gradient = 0.0
    if backhaul.satellite[antenna] != NONE:
        own_gradient = gradient(backhaul, antenna, backhaul.satellite[antenna], backhaul.subchannel[antenna])
    for subchannel in range(backhaul.holder.shape[0]):
        for satellite in range(backhaul.holder.shape[1]):
            swap = plan_swap(backhaul, antenna, satellite, subchannel)
            if swap.kind == FORBIDDEN or (prune and _is_pruned(backhaul, swap, own_gradient)):
                continue
            attempted += 1
            present_mbps = write_terms(backhaul, swap, terms)
            if gain_ceiling_mbps(backhaul, swap, terms) > best_mbps:
                gain = gain_mbps(backhaul, terms, present_mbps, best_powers(swap, terms))
                if gain > best_mbps:
                    best_satellite, best_subchannel, best_mbps = satellite, subchannel, gain
    return best_satellite, best_subchannel, attempted


@inline_kernel
def _is_pruned(backhaul: Backhaul, swap: Swap, own_gradient: float) -> bool:
    """The pruning rules of Section V-B. A negative gradient means that more power would help."""
    first, second = swap.first, swap.second
    if swap.kind == 2:
        spare_w = spare_power_w(backhaul, first.antenna // backhaul.max_links)
        return own_gradient <= 0.0 and spare_w <= POWER_TOLERANCE * backhaul.max_power_w
    if swap.kind == 5:
        return False
    if swap.kind == 3 and swap.shared:
        return gradient(backhaul, second.antenna, second.satellite, second.subchannel) == own_gradient
    new_gradient = gradient(backhaul, first.antenna, first.satellite, first.subchannel)
    if swap.kind == 1:
        return new_gradient >= 0.0
    if swap.kind == 3:
        return new_gradient >= min(0.0, own_gradient)
    return (
        new_gradient > 0.0 and gradient(backhaul, second.antenna, second.satellite, second.subchannel) > 0.0
    )
