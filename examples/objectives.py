"""Objectives that are no sum over the users, and a constraint as a penalty.

Name one as in `lits compare --set objective=examples/objectives.py:bits_per_joule`.
"""

import numpy as np

from lits_gym import Outcome, Rates

CIRCUITS_W, USER_W = 20.0, 0.2
CAP_MBPS = 400.0  # that one satellite can pass on to the ground


def bits_per_joule(rates: Rates) -> float:
    """In Mbit/J, of the cells' circuits and the served users' transmitters."""
    return rates.user_mbps.sum() / (CIRCUITS_W + USER_W * np.count_nonzero(rates.user_mbps))


def rate_times_fairness(rates: Rates) -> float:
    """The total rate times Jain's index."""
    total, squares = rates.user_mbps.sum(), rates.user_mbps @ rates.user_mbps
    return total**3 / (len(rates.user_mbps) * squares) if total else 0.0


def slower_half(rates: Rates) -> float:
    """The mean rate of the slower half of the users."""
    return np.sort(rates.user_mbps)[: len(rates.user_mbps) // 2].mean()


def max_min(rates: Rates) -> float:
    """The least rate. It is 0 unless the network has a unit for every user."""
    return rates.user_mbps.min()


def excess_mbps(rates: Rates | Outcome) -> float:
    """What the satellites carry beyond their caps. It also serves as a metric."""
    return np.maximum(rates.link_mbps.sum(axis=0) - CAP_MBPS, 0.0).sum()


def capped(rates: Rates) -> float:
    """The paper's objective, less a penalty that is far above what an Mbit/s could gain."""
    return rates.user_mbps.sum() + np.count_nonzero(rates.user_mbps) - 1000.0 * excess_mbps(rates)
