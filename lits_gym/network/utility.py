"""`Utility`, the objectives that have a name, and the table by which kernels follow one.

The table has 64 parabolas to an octave. It keeps steps exact and smooth functions to about 10⁻⁷, and rounds
off a corner by up to a thousandth of its rate. If u is over four times as large or as small as the rates, the
features and the baselines divide it by a power of 16, and the reward multiplies λ by that. Where u is
flat, the ranking and the baselines break ties by adding 0.02 for each Mbit/s; the reward does not. Each reset
tries the function at eight rates for each user, and makes the table anew if a worth has changed.
"""

import functools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from lits_gym.errors import InputError
from lits_gym.network.objective import JUMP, JUMP_AT, PIECE_BITS, UtilityTable
from lits_gym.runtime.references import name_of

_PIECES_PER_OCTAVE = 1 << (52 - PIECE_BITS)
_LEAST_BITS_PER_HZ, _MOST_BITS_PER_HZ = 2.0**-30, 64.0
_USUAL_BITS_PER_HZ = 0.5, 12.0  # the range that sets the scale, and in which a flat stretch stalls a search
_PLACES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])  # in a piece, at which u is sampled
_PROBES = 8  # rates for each user, by which a change of u is noticed
_SMOOTH = 1e-6  # the share of u's largest value by which a parabola may miss
_KEPT_TABLES = 6  # the last used; under a range of bandwidths each episode needs another
_MOST_UNLIKE_USERS = 5000  # each takes 0.1 MB in the table, and several times that while it is made
TIE_BREAK = 0.02  # above the 0.01 that the tight λ charges for an Mbit/s


class Utility:
    """An objective that is a sum over the served users: Σ u(rate), in place of Σ R + μ · users.

    Gains and features follow it, and so do `best-response`, `local-search` and `anneal`.
    On the backhaul task, which has no users, it is a sum over the terminals that have a link.

    Args:
        function: From an array of all the users' rates in Mbit/s, in their order, to an array of worths.
            A user's worth may rest on its own rate and index alone, as in `lambda r: weights * np.log1p(r)`.
        name: What tables and errors call it. Default: the function's.
    """

    def __init__(self, function: Callable[[np.ndarray], Any], name: str | None = None) -> None:
        if not callable(function) or isinstance(function, Utility):
            raise InputError(f"a Utility takes a function of an array of rates, not {function!r:.60}")
        self.function, self.__name__ = function, name or name_of(function)
        self._tables: dict[tuple[int, float], tuple[np.ndarray, UtilityTable]] = {}  # after their probes

    def __repr__(self) -> str:
        return f"Utility({self.__name__})"

    def __deepcopy__(self, _: Any) -> "Utility":
        return self  # so that copies of an environment share its tables

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tables": {}}

    def __call__(self, rates: Any) -> float:
        """Its value as a function of `Rates`."""
        return self.total(rates.user_mbps, rates.user_mbps > 0)

    def total(self, rates_mbps: np.ndarray, is_served: np.ndarray) -> float:
        """Σ u(rate) over those who are served, by the function itself."""
        if not is_served.any():
            return 0.0
        # The others' worth is not asked for, and at a rate of 0 it may not exist.
        return float(self.worths(np.where(is_served, rates_mbps, rates_mbps.max()))[is_served].sum())

    def table(self, users: int, width_mhz: float) -> UtilityTable:
        """For so many users, each on a subchannel of this width. Making it checks the function.

        It is made anew if the function has changed at a few rates, as when its weights were updated.
        """
        rates_mbps = width_mhz * np.linspace(*_USUAL_BITS_PER_HZ, _PROBES * users).reshape(_PROBES, users)
        probed, key = np.array([self.worths(each) for each in rates_mbps if users]), (users, width_mhz)
        tables = dict(self._tables)  # threads share it
        known = tables.pop(key, None)
        if known is None or not np.array_equal(known[0], probed):
            known = probed, self._tabulate(users, width_mhz)
        self._tables = dict([*tables.items(), (key, known)][-_KEPT_TABLES:])
        return known[1]

    def worths(self, rates_mbps: np.ndarray) -> np.ndarray:
        users = len(rates_mbps)
        try:
            with np.errstate(all="ignore"):
                given = self.function(rates_mbps.copy())
            worths = np.asarray(given)
        except Exception as error:  # whatever the user's code raises
            raise InputError(
                f"utility {self.__name__} raised {type(error).__name__} on an array of {users} rates: {error}"
            ) from error
        if worths.shape != (users,) or worths.dtype.kind not in "biuf":
            gave = (
                f"shape {worths.shape}" if worths.ndim and worths.dtype.kind in "biuf" else f"{given!r:.40}"
            )
            raise InputError(
                f"utility {self.__name__} must return {users} worths for {users} rates, and gave {gave}"
            )
        if not (is_finite := np.isfinite(worths)).all():
            user = is_finite.argmin()
            value = "NaN" if np.isnan(worths[user]) else worths[user]
            raise InputError(
                f"utility {self.__name__} returned {value} for a rate of {rates_mbps[user]:.3g} Mbit/s"
            )
        return worths.astype(float)

    def _sampled(self, rates_mbps: np.ndarray, users: int) -> np.ndarray:
        """(rates, J), or (rates, 1) if all the users are alike. Checking each call would cost most of it."""
        rows, worths = np.repeat(rates_mbps[:, None], users, axis=1), np.zeros(0)
        with suppress(Exception), np.errstate(all="ignore"):
            worths = np.array([np.array(self.function(row)) for row in rows.copy()])
        if worths.shape != rows.shape or worths.dtype.kind not in "biuf" or not np.isfinite(worths).all():
            worths = np.array([self.worths(row) for row in rows])  # which names the fault
        if (worths == worths[:, :1]).all():
            return worths[:, :1].astype(float)
        self._require_few(users)
        return worths.astype(float)

    def _require_few(self, users: int) -> None:
        if users > _MOST_UNLIKE_USERS:
            raise InputError(
                f"utility {self.__name__} differs between users, which is for at most "
                f"{_MOST_UNLIKE_USERS:,} of them, not {users:,}; give a function of Rates in its place"
            )

    def _tabulate(self, users: int, width_mhz: float) -> UtilityTable:
        """A parabola for each piece, after any jump in it is found and taken out."""
        lowest = 2.0 ** math.floor(math.log2(_LEAST_BITS_PER_HZ * width_mhz))
        first_piece = int(np.float64(lowest).view(np.int64)) >> PIECE_BITS
        count = _PIECES_PER_OCTAVE * math.ceil(math.log2(_MOST_BITS_PER_HZ * width_mhz / lowest))
        if not users:
            return UtilityTable(np.zeros((1, count, 5)), np.zeros(0, int), np.zeros(0), first_piece)
        starts = (first_piece + np.arange(count)) << PIECE_BITS
        # One step inside each end, as u may jump there
        offsets = (_PLACES * 2**PIECE_BITS).astype(int) + np.array([1, 0, 0, 0, -1])
        rates_mbps = (starts[:, None] + offsets).view(float)
        octaves = rates_mbps.reshape(count // _PIECES_PER_OCTAVE, -1)
        sampled = np.concatenate(np.broadcast_arrays(*(self._sampled(each, users) for each in octaves)))
        samples = sampled.reshape(count, -1, columns := sampled.shape[1])
        self._require_separable(rates_mbps.ravel(), np.broadcast_to(sampled, (len(sampled), users)))

        low, high = _USUAL_BITS_PER_HZ
        usual = samples[(rates_mbps[:, 0] >= low * width_mhz) & (rates_mbps[:, 0] <= high * width_mhz)]
        spread = usual.max(axis=(0, 1)).clip(min=0) - usual.min(axis=(0, 1)).clip(max=0)
        scale = scale_of(spread.mean() / (high * width_mhz) or 1.0)
        is_flat = bool(((usual[:, 0] == usual[:, -1]) & (spread > 0)).any())

        largest = np.abs(samples).max(axis=(0, 1))
        misses = np.abs(samples[:, 1] - 0.375 * samples[:, 0] - 0.75 * samples[:, 2] + 0.125 * samples[:, 4])
        misses += np.abs(samples[:, 3] - 0.375 * samples[:, 4] - 0.75 * samples[:, 2] + 0.125 * samples[:, 0])
        is_rough = misses > _SMOOTH * largest
        rough = np.flatnonzero(is_rough.any(axis=1))
        jumps = [is_rough[piece] * self._jump(starts[piece], samples[piece], users) for piece in rough]
        if any(np.ptp(each, axis=1).any() for each in jumps):  # which may differ between the samples
            self._require_few(users)
            columns, samples = users, np.repeat(samples, users // columns, axis=2)
        pieces = np.zeros((count, 5, columns))
        pieces[rough, JUMP_AT:] = np.reshape(jumps, (-1, 2, users))[..., :columns]
        samples -= pieces[:, None, JUMP] * (_PLACES[:, None] >= pieces[:, None, JUMP_AT])
        start, middle, end = samples[:, 0], samples[:, 2], samples[:, 4]
        pieces[:, :JUMP_AT] = np.stack(
            [start, 4 * middle - 3 * start - end, 2 * (start + end) - 4 * middle], 1
        )
        pieces[:, np.arange(5) != JUMP_AT] /= np.where(largest > 0, largest, 1.0)

        # Users whose functions differ by a factor share their pieces, which then stay in the cache.
        shapes: dict[bytes, int] = {}
        by_user = pieces.transpose(2, 0, 1)
        firsts = [
            shapes.setdefault((each.round(9) + 0.0).tobytes(), user) for user, each in enumerate(by_user)
        ]
        kept, shape = np.unique(firsts, return_inverse=True)
        pieces = np.ascontiguousarray(by_user[kept])
        shape, weight = np.resize(shape, users), np.resize(largest / scale, users)
        return UtilityTable(pieces, shape, weight, first_piece, scale, TIE_BREAK * is_flat)

    def _jump(self, start: int, samples: np.ndarray, users: int) -> np.ndarray:
        """(2, J): where in a piece u changes most abruptly, and by how much, by bisection."""
        low, high = np.full(users, 1), np.full(users, 2**PIECE_BITS - 1)
        at_low, at_high = samples[0], samples[-1]
        for _ in range(PIECE_BITS):
            middle = (low + high) // 2
            at_middle = self.worths((start + middle).view(float))
            is_left = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
            low, at_low = np.where(is_left, low, middle), np.where(is_left, at_low, at_middle)
            high, at_high = np.where(is_left, middle, high), np.where(is_left, at_middle, at_high)
        return np.array([high / 2**PIECE_BITS, at_high - at_low])

    def _require_separable(self, rates_mbps: np.ndarray, worths: np.ndarray) -> None:
        rng, users = np.random.default_rng(0), np.arange(worths.shape[1])
        for chosen in rng.integers(len(rates_mbps), size=(8, len(users))):
            if not np.allclose(self.worths(rates_mbps[chosen]), worths[chosen, users], rtol=1e-6, atol=1e-12):
                raise InputError(
                    f"utility {self.__name__}: a user's worth must rest on its own rate alone; "
                    "for any other objective, give a function of Rates in place of a Utility"
                )


def scale_of(ratio: float) -> float:
    """The nearest power of 16, which is 1 for an objective of about the size of the rates."""
    return 16.0 ** round(math.log(ratio, 16))


def _proportional_fair(rates_mbps: np.ndarray) -> np.ndarray:
    return 5.0 * np.log1p(rates_mbps)


def _least_rate(least_mbps: float, rates_mbps: np.ndarray) -> np.ndarray:
    return 10.0 * (rates_mbps >= least_mbps) + 0.1 * rates_mbps


NAMES = ("proportional-fair", "qos:4")


@functools.lru_cache(maxsize=16)
def named_utility(name: str) -> Utility | None:
    """`proportional-fair` is 5 ln(1 + r). `qos:x` is 10 for a rate r of at least x Mbit/s, plus 0.1 r."""
    family, _, least = name.lower().partition(":")
    if name.lower() == "proportional-fair":
        return Utility(_proportional_fair, family)
    is_function = least.isidentifier() and least not in ("nan", "inf")  # in a user's qos.py
    if family != "qos" or is_function:
        return None
    try:
        if 0 <= float(least) < math.inf:
            return Utility(functools.partial(_least_rate, float(least)), f"qos:{float(least):g}")
    except ValueError:
        pass
    raise InputError(f"objective {name}: give the least rate in Mbit/s, as in qos:4")
