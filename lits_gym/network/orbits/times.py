"""Times as people write them, and as SGP4 takes them. Every time is UTC."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
from dateutil.parser import isoparser

from lits_gym.errors import InputError

DAY_S = 86400.0
SGP4_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
SGP4_ORIGIN_JULIAN_DATE = 2433281.5
YEARS = range(1957, 2200)  # from Sputnik; SGP4 steps a high orbit through every half day since its epoch


def utc_time(value: object, field: str = "time") -> datetime:
    """A datetime, a date or ISO 8601 text as a datetime in UTC. One without an offset is taken as UTC."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    time = _from_iso(str(value)) if isinstance(value, str | int) else value  # 20260530 is a date
    if not isinstance(time, date):
        raise InputError(f"{field} must be an ISO 8601 time such as 2026-05-30T10:00:00Z, not {value!r:.60}")
    if time.year not in YEARS:
        raise InputError(f"{field} must be in the years {YEARS[0]} to {YEARS[-1]}, not in {time.year}")
    if not isinstance(time, datetime):
        time = datetime(time.year, time.month, time.day)
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


def iso_text(time: datetime) -> str:
    """The time in the form 2026-05-30T10:00:00Z, with a fraction of a second only if it has one."""
    return utc_time(time).isoformat().replace("+00:00", "Z")


def sgp4_days(time: datetime) -> float:
    """Days since the origin of SGP4's epochs."""
    return (time - SGP4_ORIGIN) / timedelta(days=1)


def _from_iso(text: str) -> datetime | None:
    text = text.strip().upper().removesuffix("UTC").strip().replace(" +", "+").replace(" -", "-")
    try:  # with any mark allowed after the date, 2026-05-30+08:00 would be eight o'clock
        return isoparser("T").isoparse(text.replace(" ", "T"))
    except (ValueError, OverflowError):
        return None
