"""Demand: the rate that the users would bring to each LSC, if its backhaul had room for them."""

from typing import NamedTuple

import numpy as np

from lits_gym.network.access import Access, user_rate_mbps, user_worth
from lits_gym.network.backhaul import NONE
from lits_gym.network.objective import is_tabulated
from lits_gym.runtime.compiled import inline_kernel, kernel, without_dispatch

_KEPT_SHARE = 0.6  # of a user's rate, once there is interference
_SECOND_CHOICE_SHARE = 0.5
# A cell's reach beyond its unmet demand, and all of it where demand is not followed, in subchannel widths
_LEAST_REACH_WIDTHS, _FIXED_REACH_WIDTHS = 8.0, 22.5


class Demand(NamedTuple):
    user_mbit: float  # the mean of D_j
    cell_mbps: np.ndarray  # (M,)
    least_reach_mbps: float


def new_demand(access: Access, is_followed: bool) -> Demand:
    """A cell's demand is the sum of its K best offers, as it has K subchannels."""
    users, cells = len(access.cell), len(access.cell_mbps)
    user_mbit = float(access.data_mbit.mean()) if users else 0.0
    if not is_followed:
        return Demand(user_mbit, np.zeros(cells), _FIXED_REACH_WIDTHS * access.width_mhz)
    offers = np.zeros((2, cells, users))
    _make_offers(access, offers[0], offers[1])
    rate_mbps, worth = np.sort(offers)[..., -len(access.busy_count) :].sum(axis=-1)
    # A utility has no unit, so it says only how the demand is shared among the cells.
    cell_mbps = worth * (rate_mbps.sum() / worth.sum()) if worth.any() else worth
    return Demand(user_mbit, cell_mbps, _LEAST_REACH_WIDTHS * access.width_mhz)


@without_dispatch
@kernel
def _make_offers(access: Access, offer_mbps: np.ndarray, worth: np.ndarray) -> None:
    """A user makes one to its strongest cell, and a smaller one to its strongest LSC if that is another."""
    for user in range(len(access.cell)):
        for is_first_choice in range(2):  # which comes last, and so counts if both are one cell
            first_cell = 0 if is_first_choice else len(access.fixed_capacity_mbps)
            cell, snr = _strongest(access, user, first_cell)
            if cell != NONE:
                share = 1.0 if is_first_choice else _SECOND_CHOICE_SHARE
                rate_mbps = _KEPT_SHARE * user_rate_mbps(access, snr, 0.0)
                value = user_worth(access, user, rate_mbps) if is_tabulated(access.utility) else rate_mbps
                offer_mbps[cell, user], worth[cell, user] = share * rate_mbps, share * max(value, 0.0)


@inline_kernel
def _strongest(access: Access, user: int, first_cell: int) -> tuple[int, float]:
    """From `first_cell` on, the covering cell with the best unit, or NONE; and that unit's SNR."""
    strongest, snr = NONE, 0.0
    for cell in access.covering[user]:
        for subchannel in range(len(access.busy_count) if cell >= first_cell else 0):
            if access.snr[user, subchannel, cell] > snr:
                strongest, snr = cell, access.snr[user, subchannel, cell]
    return strongest, snr
