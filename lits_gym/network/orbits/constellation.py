"""A set of satellites ready to propagate: how one is named, and loaded once in each process."""

import dataclasses
import functools
import itertools
import math
import os
import statistics
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from sgp4.api import SatrecArray

from lits_gym.errors import InputError, unknown_name
from lits_gym.network.orbits.element_file import read_elements
from lits_gym.network.orbits.elements import ElementSet, has_decayed
from lits_gym.network.orbits.times import iso_text, sgp4_days, utc_time
from lits_gym.network.orbits.walker import BUILT_IN, Walker
from lits_gym.runtime.file_versions import until_file_changes
from lits_gym.runtime.storage import user_path

STALE_DAYS = 7.0
# Two sets from about one time that are farther apart than this cannot be fits of one orbit.
_SAME_TIME = timedelta(minutes=10)
_SAME_PLACE_KM = 50.0
_SAME_FIT_KM = 0.1  # if they have one epoch and two names


class Constellation:
    """Element sets, each known by its row. One satellite may have several, from different epochs."""

    def __init__(self, elements: Sequence[ElementSet], ages: bool = True, notes: Sequence[str] = ()) -> None:
        """`ages` is false for an ideal pattern, which is as good at one date as at another."""
        self.elements = tuple(elements)
        self.ages = ages
        self._given_notes = tuple(notes)
        self.notes = list(notes)  # what a user should know of how the elements were read
        self.median_epoch = statistics.median_low(each.epoch for each in self.elements)
        self._models = [each.propagator() for each in self.elements]
        self._all_models = SatrecArray(self._models)
        self._epoch_days = np.array([sgp4_days(each.epoch) for each in self.elements])
        self._satellite = self._tell_apart()
        self._satellites = len(np.unique(self._satellite))

    def __len__(self) -> int:
        """The number of distinct satellites."""
        return self._satellites

    def __reduce__(self) -> tuple[Any, ...]:
        return Constellation, (self.elements, self.ages, self._given_notes)  # sgp4's models cannot be pickled

    def rows_at(self, time: datetime) -> np.ndarray:
        """One row for each satellite: that whose epoch is nearest `time`, and of equals the last."""
        rows = np.arange(len(self.elements))
        if len(self) == len(rows):
            return rows
        best_first = np.lexsort((-rows, self._age_days(time)))
        return best_first[np.unique(self._satellite[best_first], return_index=True)[1]]

    def models(self, rows: np.ndarray) -> SatrecArray:
        """The SGP4 models of these rows."""
        if np.array_equal(rows, np.arange(len(self.elements))):
            return self._all_models
        return SatrecArray([self._models[row] for row in rows])

    def decayed(self, rows: Iterable[int], time: datetime) -> np.ndarray:
        """For each of these rows, whether its satellite is out of orbit at `time`."""
        return np.array([has_decayed(self.elements[row], self._models[row], time) for row in rows], bool)

    def count_decayed(self, time: datetime) -> int:
        """How many satellites are left out of the sky at `time`."""
        time = utc_time(time)
        return int(self.decayed(self.rows_at(time), time).sum())

    def age_warning(self, time: datetime) -> str | None:
        """A sentence if `time` is far from the epochs of most satellites."""
        time = utc_time(time)
        days = float(np.median(self._age_days(time)[self.rows_at(time)]))
        if not self.ages or days <= STALE_DAYS:
            return None
        middle = iso_text(self.median_epoch - timedelta(microseconds=self.median_epoch.microsecond))
        return (
            f"the time is {days:.0f} days from the elements' epochs (median {middle}), "
            "so satellites may be far from where they are shown"
        )

    def _age_days(self, time: datetime) -> np.ndarray:
        return np.abs(self._epoch_days - sgp4_days(time))

    def _tell_apart(self) -> np.ndarray:
        """For each row, the first row of its satellite. Simulators may give many satellites one number."""
        satellite = np.arange(len(self.elements))
        shared, renamed = [], []
        for rows in self._grouped(range(len(satellite)), lambda each: each.identity):
            by_name, groups = self._grouped(rows, lambda each: each.name), [rows]
            if self._are_in_two_places(rows):
                shared.append(self.elements[rows[0]])
                groups = []
                for named in by_name:
                    is_one = not self._are_in_two_places(named)
                    groups += [named] if is_one else self._grouped(named, lambda each: each)
            elif len(names := [self.elements[named[0]].name for named in by_name]) > 1:
                renamed.append(names)
            for group in groups:
                satellite[group] = group[0]
        if shared:
            self.notes.append(
                f"satellites in different places share a number ({shared[0].norad_id}); they are kept apart"
            )
        if renamed:
            self.notes.append(
                f"names that share a number, such as {renamed[0][0]!r:.40} and {renamed[0][1]!r:.40}, "
                "are taken for one satellite; if they are not, give each a number of its own"
            )
        return satellite

    def _grouped(self, rows: Iterable[int], key: Callable[[ElementSet], Hashable]) -> list[list[int]]:
        groups: dict[Hashable, list[int]] = {}
        for row in rows:
            groups.setdefault(key(self.elements[row]), []).append(row)
        return list(groups.values())

    def _are_in_two_places(self, rows: list[int]) -> bool:
        for early, late in itertools.pairwise(sorted(rows, key=self._epoch_days.__getitem__)):
            gap = self.elements[late].epoch - self.elements[early].epoch
            if gap <= _SAME_TIME:
                _, here_km, _ = self._models[early].sgp4_tsince(gap / timedelta(minutes=1))
                _, there_km, _ = self._models[late].sgp4_tsince(0.0)
                are_twins = not gap and self.elements[early].name != self.elements[late].name
                if math.dist(here_km, there_km) > (_SAME_FIT_KM if are_twins else _SAME_PLACE_KM):
                    return True
        return False


def checked_constellation(value: object, folder: Path = Path()) -> str | Walker | None:
    """None, a built-in name, a pattern, or the absolute path of a file, which is given from `folder`.

    The file is not opened, so that a run's settings still load where its elements are missing.
    """
    if value is None or isinstance(value, Walker):
        return value
    if isinstance(value, Mapping):
        return _pattern_of(value)
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"'constellation' must be a name, a path or a Walker table, not {value!r:.60}")
    path = folder / user_path(value)
    if isinstance(value, str):
        name = value.strip().lower()
        if name == "none":
            return None
        if name in BUILT_IN:
            return name
        if "." not in value and os.sep not in value and not os.path.isfile(path):  # noqa: PTH113
            raise InputError(
                f"{unknown_name('constellation', value, [*BUILT_IN, 'none'])} (nor is it a file)"
            )
    return str(path.absolute())  # workers and resumed runs may have another working folder


def _pattern_of(table: Mapping[str, object]) -> Walker:
    fields = {field.name: field for field in dataclasses.fields(Walker)}
    for name in table:
        if name not in fields:
            raise InputError(f"'constellation': {unknown_name('Walker setting', str(name), fields)}")
    required = [name for name, field in fields.items() if field.default is dataclasses.MISSING]
    if missing := [name for name in required if name not in table]:
        raise InputError(f"'constellation': a Walker pattern also needs {', '.join(missing)}")
    # MATLAB's files hold a number as a 1 × 1 array.
    given = {name: each.squeeze() if isinstance(each, np.ndarray) else each for name, each in table.items()}
    return Walker(**given)  # type: ignore[arg-type]


def load_constellation(source: str | Path | Walker) -> Constellation:
    """A built-in name, a Walker pattern or an element file. A file is read again only once it has changed."""
    if isinstance(source, Walker):
        return _from_pattern(source, "walker")
    path, name = user_path(source), str(source).strip().lower()
    if isinstance(source, str) and name in BUILT_IN and (source == name or not path.is_file()):
        return _from_pattern(BUILT_IN[name], name)
    try:
        path.stat()
    except (OSError, ValueError) as error:
        if str(source).isalnum() and isinstance(error, FileNotFoundError):
            hint = unknown_name("constellation", str(source), BUILT_IN)
            raise InputError(f"{source}: no such file, and {hint}") from error
        raise InputError(f"{source}: {getattr(error, 'strerror', error)}") from error
    return _from_file(path)


@functools.lru_cache(maxsize=8)
def _from_pattern(pattern: Walker, name: str) -> Constellation:
    return Constellation(pattern.elements(name), ages=False)


@until_file_changes(kept=4)
def _from_file(path: Path) -> Constellation:
    notes: list[str] = []
    return Constellation(read_elements(path, notes.append), notes=notes)
