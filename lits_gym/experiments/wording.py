"""Words and units for a paper's reader, in place of the names that programs use."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from lits_gym.network.scenario import Scenario
from lits_gym.runtime.references import is_reference, name_of

# The arguments that change how a policy plays, and not the problem
FREE_ARGUMENTS = (
    "sweeps",
    "rounds",
    "swap_sweeps",
    "opening_sweeps",
    "follows_demand",
    "multipliers",
    "shortlist",
    "equal_power",
    "overload",
)
# Captions leave these out. They name the objective as the metric that they show.
_UNSAID = (
    *FREE_ARGUMENTS,
    "user_sweeps",
    "critic_state",
    "running_fairness",
    "actions",
    "rewards",
    "objective",
)
# By the end of a name. One that ends another stands after it.
_UNITS = {
    **{"bits_per_hz": "bit/s/Hz", "dbm_per_hz": "dBm/Hz", "db_per_k": "dB/K", "mm_per_h": "mm/h"},
    **{"km_per_h": "km/h", "m_per_s": "m/s", "mbps": "Mbit/s"},
    **{"mbit": "Mbit", "bytes": "bytes", "mhz": "MHz", "ghz": "GHz", "dbm": "dBm", "dbi": "dBi", "db": "dB"},
    **{"deg": "degrees", "km": "km", "m": "m", "hours": "h", "ms": "ms", "s": "s", "w": "W"},
}
# Where a setting's name, less its unit, does not read as it is
_WORDS = {
    "users": "number of users",
    "tscs": "number of wired small cells",
    "lscs": "number of LEO-backhauled small cells",
    "satellites": "number of satellites",
    "max_links": "links per terminal",
    "max_power": "terminal's maximum power",
    "user_data": "data per user",
    "user_value": "value of a served user",
    "user_stay": "user's mean stay",
    "noise": "noise density",
    "g_over_t": "G/T",
    "rician_k": "Rician K-factor",
    "access_max": "highest access efficiency",
    "backhaul_max": "highest backhaul efficiency",
    "tsc_capacity_min": "lowest wired capacity",
    "tsc_capacity_max": "highest wired capacity",
    "altitude_min": "lowest altitude",
    "altitude_max": "highest altitude",
    "min_elevation": "minimum elevation",
    "min_separation": "minimum separation",
    "max_covering_small_cells": "small cells that may cover a user",
    "rain_min": "lowest rain loss",
    "rain_max": "highest rain loss",
    "rain_peak": "peak rain rate",
    "wind": "wind speed",
    "handover": "handover interruption",
    "slot": "slot length",
    "offered": "offered load",
    "buffer": "buffer size",
    "speeds": "speed",
    "energy_price_per_w": "energy price per watt",
    "backlog_weight_per_s": "backlog weight per second",
    "ping_pong": "ping-pong window",
    "los_shadowing": "LOS shadowing",
    "nlos_shadowing": "NLOS shadowing",
    "los_correlation": "LOS correlation distance",
    "nlos_correlation": "NLOS correlation distance",
    "sight_correlation": "correlation distance of LOS",
}
# Likewise for the short headings of tables
_HEADINGS = {
    "users": "served users",
    "backhaul_mbps": "backhaul capacity, Mbit/s",
    "jain_index": "Jain's fairness index",
    "bits_per_joule": "energy efficiency, Mbit/J",
    "seconds": "computing time, s",
}
_NAMELESS = ("partial", "lambda")
_CHANGE = re.compile(f" ({'|'.join(Scenario.__dataclass_fields__)})=")  # as in "paper users=100"


class Axis(NamedTuple):
    label: str
    scale: str | None = None  # "linear" or "log", if the user has chosen


def are_numbers(values: Sequence[Any]) -> bool:
    """Whether a sweep's values can stand on a scale."""
    return all(type(each) in (int, float) for each in values)


def words_and_unit(name: str) -> tuple[str, str]:
    """("channel error", "dB") for channel_error_db."""
    end = next((each for each in _UNITS if name.endswith(f"_{each}")), "")
    if not end or name.endswith(f"_per_{end}"):  # the W of mbps_per_w is not its unit
        return name.replace("_", " "), ""
    return name.removesuffix(f"_{end}").replace("_", " "), _UNITS[end]


def setting_words(name: str) -> tuple[str, str]:
    """Likewise for one of the package's settings."""
    words, unit = words_and_unit(name)
    return _WORDS.get(words.replace(" ", "_"), words), unit


def axis_label(words: str, unit: str = "") -> str:
    start = words[:1].upper() if words[:1].isascii() else words[:1]  # λ is not Λ
    return start + words[1:] + (f" ({unit})" if unit else "")


def metric_words(metric: str, heading: str, objective: Any) -> tuple[str, str]:
    """Of one of the task's own columns, whose heading has any unit after a comma."""
    if metric == "objective" and objective:
        if (name := _plain(objective)) in _NAMELESS:
            return "objective", ""
        return words_and_unit(name) if name.isidentifier() else (f"objective {name}", "")
    if metric == "objective":  # the sum rate, and μ in Mbit/s for each served user
        return heading, "Mbit/s"
    words, _, unit = _HEADINGS.get(metric, heading).partition(", ")
    return words, unit


def problem_text(scenario_name: str, settings: Mapping[str, Any]) -> str:
    """As in "storm (100 users, channel error 3 dB)", without folders or how rows play."""
    name, *changes = _CHANGE.split(scenario_name)
    said = dict(zip(changes[::2], changes[1::2], strict=True))
    said |= {key: each for key, each in settings.items() if key not in _UNSAID and each is not None}
    parts = []
    for key, value in said.items():
        words, unit = setting_words(key)
        text, counted = _plain(value).replace("_", " "), words.partition("number of ")[2]
        if counted:
            parts.append(f"{text} {counted.removesuffix('s') if text == '1' else counted}")
        elif text not in _NAMELESS:
            parts.append(f"{words} {text} {unit}".rstrip())
    return _plain(name) + (f" ({', '.join(parts)})" if parts else "")


def _plain(value: Any) -> str:
    """A number, or the bare name of a function or a file."""
    if callable(value):
        return name_of(value).strip("<>")
    with suppress(TypeError, ValueError):
        return f"{float(value):.10g}"
    if is_reference(text := str(value)):
        return text.rpartition(":")[2]
    return PureWindowsPath(text).stem if re.search(r"\.[a-zA-Z]{3,4}$", text) else text  # either slash
