"""Scenario files: settings by name, as TOML."""

import json
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from lits_gym.errors import InputError, unknown_name
from lits_gym.runtime.storage import check_format, write_text

FORMAT = 3  # which adds ranges
# A file that changes none of these leaves them out and has format 1, which every release reads.
_SINCE_FORMAT_2 = (
    "sites",
    "user_sites",
    "access_max_bits_per_hz",
    "backhaul_max_bits_per_hz",
    "clear_air_loss_db",
    "rain_peak_mm_per_h",
    "rain_height_km",
    "rain_cell_spacing_km",
    "wind_m_per_s",
)
_BACKSLASH_HINT = "a backslash in double quotes starts an escape; write / or use single quotes"
_HINTS = {
    r'=\s*"[^"]*\\': _BACKSLASH_HINT,
    "\xa0": "it has a no-break space; type a plain one",
    r"=\s*[“”„‘’]": "its quotation marks are curly; use straight ones",
    r"=\s*[+-]?\d+,\d": "write a number with a decimal point, and no comma",
    r"=\s*[-+\d.]*\d\.\.": "write a range as [100, 300]",
    r"=\s*[A-Za-z~/][^=]*$": "text must be in quotes",
}


def parse_settings(text: str, names: Collection[str]) -> dict[str, Any]:
    """The file's settings, which must be among `names`, and its `preset` if it has one."""
    if not text.strip():  # more likely a failed save than a wish for the defaults
        raise InputError("the file is empty")
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {_fault(text, str(error))}") from error
    check_format(settings.pop("format", FORMAT), FORMAT)
    known = ["preset", "format", *names]
    for name, value in settings.items():
        if name not in known:
            raise InputError(unknown_name("setting", name, known))
        if isinstance(value, str) and re.search(r"[\b\t\n\f\r]", value.strip()):
            raise InputError(f"'{name}' is read as {value!r:.60}; {_BACKSLASH_HINT}")
        if isinstance(value, dict) and (strays := sorted(value.keys() & set(known))):
            raise InputError(f"'{strays[0]}' is inside the table [{name}]; move it above that line")
    return settings


def write_settings(
    path: str | Path, settings: Mapping[str, Any], defaults: Mapping[str, Any], has_ranges: bool
) -> None:
    """Write the settings in the oldest format that holds them."""
    if has_ranges or any(settings[name] != defaults[name] for name in _SINCE_FORMAT_2):
        kept = {"format": 2 + has_ranges, **settings}
    else:
        kept = {"format": 1} | {name: each for name, each in settings.items() if name not in _SINCE_FORMAT_2}
    # TOML has no null. A setting that is None is left out, which gives its default: None.
    write_text(path, "".join(f"{name} = {_spelt(each)}\n" for name, each in kept.items() if each is not None))


def _spelt(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {_spelt(each)}" for name, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)  # JSON spells numbers and strings as TOML does


def _fault(text: str, error: str) -> str:
    """The parser's words, or the cause if the line that it stopped at shows a common one."""
    place = re.search(r"at line (\d+)", error)
    number = int(place[1]) if place else text.rstrip().count("\n") + 1
    line = text.split("\n")[number - 1]
    hints = (hint for form, hint in _HINTS.items() if re.search(form, line) and "overwrite" not in error)
    return next((f"line {number}: {hint}" for hint in hints), error)
