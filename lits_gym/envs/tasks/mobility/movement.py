"""How users move. A movement gives their whole tracks at once, since no action changes them."""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from lits_gym.errors import InputError, unknown_name
from lits_gym.network.files.site_file import MAX_REACH_M
from lits_gym.network.files.track_file import HUDDLE_M, STILL_M_PER_S
from lits_gym.runtime.references import call_own, is_reference, name_of, own_function
from lits_gym.runtime.storage import user_path

Movement = Callable[[np.ndarray, np.ndarray, np.ndarray, float, np.random.Generator], np.ndarray]
"""From (J, 2) starts, (J,) speeds, (T,) times from 0 and the disc's radius, to (T, J, 2) positions."""


def lines(
    start_m: np.ndarray,
    speed_m_per_s: np.ndarray,
    times_s: np.ndarray,
    radius_m: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each user goes straight in a random direction, and turns back at the disc's edge."""
    angle = rng.uniform(0, 2 * math.pi, len(start_m))
    heading = np.column_stack([np.cos(angle), np.sin(angle)])
    along_m = (start_m * heading).sum(axis=1)  # from the middle of its chord
    middle_m = start_m - along_m[:, None] * heading
    half_m = np.sqrt(np.maximum(radius_m**2 - (middle_m**2).sum(axis=1), 1e-12))
    unfolded_m = along_m + times_s[:, None] * speed_m_per_s
    folded_m = np.abs((unfolded_m - half_m) % (4 * half_m) - 2 * half_m) - half_m
    return middle_m + folded_m[..., None] * heading


def waypoints(
    start_m: np.ndarray,
    speed_m_per_s: np.ndarray,
    times_s: np.ndarray,
    radius_m: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each user goes straight to a random point of the disc, and in the next slot sets out for another."""
    track_m, goal_m = [start_m], start_m.copy()
    has_arrived = np.ones(len(start_m), bool)
    for slot_s in np.diff(times_s):
        area, turn = rng.random((2, has_arrived.sum()))
        angle = 2 * math.pi * turn
        goal_m[has_arrived] = (radius_m * np.sqrt(area) * [np.cos(angle), np.sin(angle)]).T
        way_m = goal_m - track_m[-1]
        share = speed_m_per_s * slot_s / np.maximum(np.hypot(*way_m.T), 1e-12)
        has_arrived = share >= 1
        track_m.append(track_m[-1] + np.minimum(share, 1)[:, None] * way_m)
    return np.array(track_m)


MOVEMENTS: dict[str, Movement] = {"lines": lines, "waypoints": waypoints}


def find_movement(given: Any) -> Movement | None:
    """None for a file of tracks."""
    if isinstance(given, str) and given in MOVEMENTS:
        return MOVEMENTS[given]
    if isinstance(given, str | os.PathLike | None) and not is_reference(name := str(given)):
        if (path := user_path(name)).suffix == ".py":
            raise InputError(f"movement {name}: name the function in it too, as in {name}:walk")
        if os.path.isfile(path):  # noqa: PTH113 (never raises)
            return None
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"movement {name}: no such file")
        cause = unknown_name("movement", name, MOVEMENTS)
        raise InputError(f"{cause} (Or name a file of tracks, or a function as in file.py:function)")
    return own_function("movement", given)


def checked_track(
    movement: Movement,
    start_m: np.ndarray,
    speed_m_per_s: np.ndarray,
    times_s: np.ndarray,
    radius_m: float,
    rng: np.random.Generator,
) -> np.ndarray:
    name, shape = name_of(movement), (len(times_s), *start_m.shape)
    advice = "; it is given start_m, speed_m_per_s, times_s, radius_m and rng"
    given = call_own(
        "movement", movement, start_m.copy(), speed_m_per_s, times_s, radius_m, rng, advice=advice
    )
    try:
        track_m = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"movement {name} must return an array of positions, not {given!r:.60}") from None
    if track_m.shape != shape:
        raise InputError(f"movement {name} must return (times, users, 2) = {shape}, not {track_m.shape}")
    if not np.abs(track_m).max() <= (reach_m := max(MAX_REACH_M, 2 * radius_m)):
        raise InputError(f"movement {name} gave NaN, or a place over {reach_m:g} m from the macro cell")
    spread_m = np.ptp(track_m, axis=(0, 1)).max()
    top_m_per_s = (np.abs(np.diff(track_m, axis=0)).T / np.diff(times_s)).max(initial=0.0)
    if 0 < spread_m < HUDDLE_M and top_m_per_s < STILL_M_PER_S:
        raise InputError(
            f"movement {name} keeps all users within {spread_m:.2g} m, as if it gave degrees; "
            "return metres east and north of the macro cell"
        )
    return track_m
