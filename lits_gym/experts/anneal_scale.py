"""What an Mbit/s is worth under a `Utility`, so that annealing's temperatures and penalties can follow it."""

import numpy as np

from lits_gym.network.objective import UtilityTable, is_tabulated, look_up
from lits_gym.runtime.compiled import kernel

_SHARES = np.geomspace(1 / 32, 1.0, 16)  # of a player's highest rate, at which its worth is sampled
_WIDEST_RATIO = 1e3


def worth_per_mbps(
    utility: UtilityTable, highest_mbps: np.ndarray, usual_share: float = 1.0
) -> tuple[float, float]:
    """Two slopes in the table's units, both 1 for the paper's objective.

    The coarse one is of being served at all, on average, and a search starts by it. The fine one is of a
    change in rate, for the players that count least, and a search ends by it. `highest_mbps` is each
    player's rate without interference, of which it gets about `usual_share`.
    """
    if not is_tabulated(utility):
        return 1.0, 1.0
    worths = np.zeros((len(highest_mbps), len(_SHARES)))
    _sample(utility, np.outer(highest_mbps, _SHARES), worths)
    worths = worths[highest_mbps > 0.0].clip(min=0.0)  # nobody need be served at a loss
    if not worths.any():
        return 1.0, 1.0
    coarse, changes = worths.max(axis=1).mean(), np.ptp(worths, axis=1)
    changes = changes[changes > coarse / _WIDEST_RATIO]
    fine = min(np.quantile(changes, 0.25), coarse) if changes.size else coarse
    mean_mbps = usual_share * highest_mbps[highest_mbps > 0.0].mean()
    return float(coarse / mean_mbps), float(fine / mean_mbps)


def doubling_mbps(width_mhz: float, best_snr: np.ndarray) -> float:
    """About what a player gains if its SNR doubles: the width, or less for signals below the noise."""
    heard = best_snr[best_snr > 0.0]
    return width_mhz * (float(np.mean(heard / (1.0 + heard))) if heard.size else 1.0)


@kernel
def _sample(utility: UtilityTable, rates_mbps: np.ndarray, worths: np.ndarray) -> None:
    for player in range(rates_mbps.shape[0]):
        for place in range(rates_mbps.shape[1]):
            worths[player, place] = look_up(utility, player, rates_mbps[player, place])
