"""An upper bound on the total backhaul capacity Σ C̃ of any instance."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from lits_gym.experts.power_control import water_fill
from lits_gym.network.formulas import distortion_at
from lits_gym.network.instance import Instance
from lits_gym.runtime.compiled import kernel

_PRICE_UPDATES = 25
_POWER_MISMATCH = 0.01  # relative; the bound's excess is of second order in it


def backhaul_bound_mbps(instance: Instance) -> float:
    """No allocation that keeps (9e), (9f), (9g) and visibility has a larger Σ C̃.

    Dropping interference and (8) can only raise the optimum. So can replacing (9g) with a price ν_s ≥ 0 on
    each watt and a refund of ν_s P^T, since a terminal within its budget gets back at least what it pays.
    What is left is an assignment of antennas to units, each pair at its water-filling power, which is solved
    exactly. Any prices give a valid bound; they are tuned only to tighten it. Strong interference loosens it.

    Args:
        instance: The network.
    """
    own_gain = instance.antenna_gain.diagonal(axis1=1, axis2=2) * instance.visible
    units = instance.satellites * instance.backhaul_subchannels
    snr = (instance.backhaul_snr_per_w * own_gain[:, :, None]).reshape(instance.terminals, units)
    snr = instance.max_power_w * snr[snr.max(axis=1, initial=0.0) > 0.0]  # at full power
    if not snr.size:
        return 0.0
    antennas = min(instance.max_links, units)
    terminal_of = np.repeat(np.arange(len(snr)), antennas)
    distortion = distortion_at(instance.backhaul_max_bits_per_hz)
    # Powers are shares of P^T and rates are in nats. The first price is the slope at an equal split.
    signal = snr.max(axis=1) / antennas
    noise = 1.0 + distortion * signal
    price = antennas * signal / (noise * (noise + signal))
    share, profit = np.zeros(snr.shape), np.zeros(snr.shape)
    least_nats = math.inf
    for update in range(_PRICE_UPDATES):
        _water_fill_all(snr, distortion, price, share, profit)
        antenna, unit = linear_sum_assignment(profit[terminal_of], maximize=True)
        terminal = terminal_of[antenna]
        least_nats = min(least_nats, float(profit[terminal, unit].sum() + price.sum()))
        excess = np.bincount(terminal, share[terminal, unit], len(snr)) - 1.0
        if np.abs(excess).max() < _POWER_MISMATCH:
            break
        price *= np.exp(0.7 * 0.85**update * np.minimum(excess, 1.0))
    return instance.backhaul_mhz * least_nats / math.log(2.0)


@kernel
def _water_fill_all(
    snr: np.ndarray, distortion: float, price: np.ndarray, share: np.ndarray, profit: np.ndarray
) -> None:
    for terminal in range(snr.shape[0]):
        for unit in range(snr.shape[1]):
            best = water_fill(1.0, snr[terminal, unit], distortion, price[terminal])
            share[terminal, unit], profit[terminal, unit] = best
