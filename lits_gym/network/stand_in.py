"""A `Utility` that stands in for any function of `Rates` near one allocation, so that kernels can follow it.

With all others held fixed, a player's effect on the function rests on its own rate. The players are the
users, or on the backhaul task the terminals. The stand-in tabulates that effect at a few imagined rates.
It only guides a search: the function itself judges.
"""

import math

import numpy as np

from lits_gym.network.objective import CONSTANT, LINEAR, PIECE_BITS, UtilityTable
from lits_gym.network.rates import Objective, trial_values
from lits_gym.network.snapshots import Rates, Sheet, repeated, rows_of
from lits_gym.network.utility import TIE_BREAK, scale_of

_COARSENESS, _PIECES = 4, 48  # four straight pieces to an octave, over the twelve below the highest rate
# The pieces' ends at which the function is tried
FEW_PROBES = (0, 18, 28, 34, 38, 41, 44, 48)
MANY_PROBES = (0, 7, 14, 20, 24, 28, 31, 33, 35, 37, 39, 41, 43, 45, 48)
_SERVING_WEIGHT = 4.0  # a slow user costs others more than its own rate, and must still be served
_ROUNDING = 1e-12  # of the function's value
_LEAST_SCALE = 16.0**-8  # if nothing tells the function's size, λ must not outweigh it however small


class StandIn:
    """`table` is changed in place, and keeps the scale that it first got."""

    def __init__(self, function: Objective, rates: Rates, has_users: bool, probes: tuple[int, ...]) -> None:
        self.function, self._has_users, instance = function, has_users, rates.instance
        if has_users:
            snr = instance.access_snr.max(axis=2) * instance.coverage
            self._best_cell, width_mhz = snr.argmax(axis=0), instance.access_mhz
        else:
            snr = instance.max_power_w * instance.backhaul_snr_per_w * instance.antenna_gain.max(initial=0.0)
            width_mhz = instance.backhaul_mhz * instance.max_links
        highest_mbps = width_mhz * math.log2(1.0 + snr.max(initial=0.0)) or width_mhz
        bits, players = PIECE_BITS + _COARSENESS, len(self._own_mbps(rates))
        first_piece = (int(np.float64(highest_mbps).view(np.int64)) >> bits) + 1 - _PIECES
        ends_mbps = ((first_piece + np.arange(_PIECES + 1)) << bits).view(float)
        self._probes_mbps = ends_mbps[list(probes)]
        self._to_ends = np.array(
            [np.interp(ends_mbps, self._probes_mbps, each) for each in np.eye(len(probes))]
        )
        self._worths = self._probe(rates)
        pieces, scale = np.zeros((max(players, 1), _PIECES, 5)), self._scale(rates, highest_mbps)
        is_flat = bool((np.diff(self._worths[:, -3:]) == 0).any())
        self.table = UtilityTable(
            pieces, np.arange(players), np.ones(players), first_piece, scale, TIE_BREAK * is_flat, _COARSENESS
        )
        self._fill()

    def refresh(self, rates: Rates, kept_share: float = 0.0) -> None:
        """Tabulate near this allocation, and keep a share of what was known."""
        self._worths = kept_share * self._worths + (1.0 - kept_share) * self._probe(rates)
        self._fill()

    def _fill(self) -> None:
        ends, pieces = self._worths @ self._to_ends / self.table.scale, self.table.pieces[: len(self._worths)]
        pieces[..., CONSTANT], pieces[..., LINEAR] = ends[:, :-1], np.diff(ends)

    def _scale(self, rates: Rates, highest_mbps: float) -> float:
        """By the players' effects. If they have none, by the function's value beside the total rate."""
        if self._worths.any():
            spread = self._worths.max(axis=1).clip(min=0) - self._worths.min(axis=1).clip(max=0)
            return scale_of(spread.mean() / highest_mbps)
        value, total_mbps = abs(*trial_values(self.function, [rates])), self._own_mbps(rates).sum()
        return scale_of(value / total_mbps) if 0 < value < math.inf and total_mbps else _LEAST_SCALE

    def _own_mbps(self, rates: Rates) -> np.ndarray:
        return rates.user_mbps if self._has_users else rates.terminal_mbps

    def _probe(self, rates: Rates) -> np.ndarray:
        """(players, probes).

        A player may have no effect, as under max-min while others are not served. It then gets the effect
        that it would have if nobody were below the median rate, and more of that if everybody had some rate.
        """
        own_mbps = self._own_mbps(rates)
        worths = self._effects(rates, np.arange(len(own_mbps)))
        if len(idle := np.flatnonzero(~worths.any(axis=1))) and own_mbps.any():
            usual, least = (
                self._effects(self._lifted(rates, least_mbps), idle)
                for least_mbps in (np.median(own_mbps[own_mbps > 0]), self._probes_mbps[0])
            )
            worths[idle] = usual + _SERVING_WEIGHT * np.abs(usual).max() * least / (
                np.abs(least).max() or 1.0
            )
        return worths

    def _lifted(self, rates: Rates, least_mbps: float) -> Rates:
        sheet, own_mbps = repeated(rates, 1), self._own_mbps(rates)
        self._imagine(sheet, np.arange(len(own_mbps)), own_mbps.clip(min=least_mbps)[None])
        return next(rows_of(sheet, rates.instance))

    def _effects(self, rates: Rates, players: np.ndarray) -> np.ndarray:
        tried_mbps = np.append(0.0, self._probes_mbps)[:, None]
        values = np.zeros((len(players), len(tried_mbps)))
        for place in range(len(players)):
            sheet = repeated(rates, len(tried_mbps))
            self._imagine(sheet, players[place : place + 1], tried_mbps)
            values[place] = trial_values(self.function, rows_of(sheet, rates.instance))
        is_defined = np.isfinite(values)
        worst = values.min(axis=1, keepdims=True, where=is_defined, initial=np.finfo(float).max)
        values = np.where(is_defined, values, worst)
        effects = values[:, 1:] - values[:, :1]
        return effects * (np.abs(effects) > _ROUNDING * np.abs(values[:, :1]))

    def _imagine(self, sheet: Sheet, players: np.ndarray, own_mbps: np.ndarray) -> None:
        """Give these players a rate in each row, with the sums that follow. Nobody else is affected."""
        if self._has_users:
            cells, subchannels = sheet.user_cell[0, players], sheet.user_subchannel[0, players]
            cells = np.where(cells < 0, self._best_cell[players], cells)
            np.add.at(sheet.cell_mbps.T, cells, (own_mbps - sheet.user_mbps[:, players]).T)
            sheet.cell_mbps.clip(min=0.0, out=sheet.cell_mbps)
            sheet.user_mbps[:, players], sheet.user_cell[:, players] = own_mbps, np.where(own_mbps, cells, -1)
            sheet.user_subchannel[:, players] = np.where(own_mbps, subchannels.clip(min=0), -1)
        else:
            before_mbps = sheet.terminal_mbps[:, players]
            sheet.link_mbps[:, players] *= (own_mbps / np.where(before_mbps, before_mbps, 1.0))[..., None]
            sheet.terminal_mbps[:, players] = own_mbps
