"""Units of load and time, as headings spell them."""

import re

from lits_gym.errors import InputError
from lits_gym.runtime.tables import Column, words

SECONDS = {
    "ns|nano(?:s|seconds?)": 1e-9,
    "[uμ]s|micro(?:s|seconds?)": 1e-6,
    "ms|msecs?|milli(?:s|seconds?)": 1e-3,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
}
LOAD_UNIT = re.compile(
    r"(?:(?<![a-z])|(?<=[rt]x)|(?-i:(?<=[a-z])(?=[KMGTB])))"  # a word starts, perhaps in camel case
    r"(?P<prefix>kilo|mega|giga|tera|[kmgt]i?)? ?(?P<base>bits?|bytes?|octets?|b)"
    r"(?P<per>(?:p|\s*/\s*|[ _]?per[ _]?|(?<=[te])[ _])s(?:ec(?:ond)?)?)(?![a-z])",
    re.IGNORECASE,
)
_TIME_REMARKS = r"\b(?:in|utc|unix|epoch|time|elapsed|(?:since|from) .*)\b"


def load_unit_mbps(text: str) -> float | None:
    """The size of the bits or bytes a second that a text names. A lone B is a byte, and a lone b a bit."""
    if not (unit := LOAD_UNIT.search(text)):
        return None
    prefix, base, per = (unit["prefix"] or "").lower(), unit["base"], unit["per"]
    if base == "B" and per.isupper() and per != "PS":
        raise InputError(f"{unit[0]} may be bits or bytes; spell it out, as in Mbit/s or Mbyte/s")
    is_bytes = (base == "B" and per != "PS") or base.lower().startswith(("by", "o"))
    step = 1024 if prefix.endswith("i") else 1000
    return (8 if is_bytes else 1) * step ** " kmgt".index(prefix[:1] or " ") / 1e6


def time_unit_s(column: Column) -> float | None:
    """The size of the unit in a heading's brackets, or else at the end of its name."""
    remark = re.sub(_TIME_REMARKS, "", words(column.remark)).strip()
    for spellings, size_s in SECONDS.items():
        if re.fullmatch(spellings, remark or column.name.split()[-1]):
            return size_s
    if remark:
        raise InputError(f"column {column} has no known unit of time; give seconds, under time_s")
    return None
