"""The one exception and the one warning for a user's mistake, and the wording that goes with them."""

import difflib
import importlib.util
import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A mistake in what the user gave. The message is one line that names the cause."""


class KeywordError(InputError, TypeError):
    """An unknown keyword. TorchRL tries its own first, and looks for Python's error and wording."""

    def __init__(self, keyword: str, message: str = "") -> None:
        super().__init__(
            f"{message} (got an unexpected keyword argument {keyword!r})" if message else keyword
        )


class InputWarning(UserWarning):
    """Input that can be used, but is unlikely to be what the user meant."""


def warn(message: str) -> None:
    """Give a one-line `InputWarning`, at the line of the user's program that called the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("lits_gym.", "gymnasium.", "dataclasses")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest one or else all of them."""
    names = list(known)
    by_lower_case = {each.lower(): each for each in names}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    hint = f"did you mean '{by_lower_case[nearest[0]]}'?" if nearest else f"choose from {', '.join(names)}"
    return f"unknown {kind} {name!r}; {hint}"


def require_count(name: str, value: object, least: int, most: float = math.inf) -> int:
    """`value` as an int, if it is a whole number in the range: 3, 1e6 or one of NumPy's numbers."""
    number = _plain(value)
    if isinstance(number, float) and number.is_integer():
        number = int(number)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral) or int(number) < least:
        raise InputError(f"{name} must be a whole number from {least}, not {_plain(value)!r:.60}")
    if int(number) > most:
        raise InputError(f"{name} must be at most {most:,}, not {number:,}")
    return int(number)


def require_number(name: str, value: object, least: float, most: float, unit: str = "") -> float:
    """`value` as a float, if it is a number in the range."""
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least <= float(value) <= most:
        raise InputError(f"{name} must be from {least:g} to {most:g}{unit}, not {value!r:.60}")
    return float(value)


def require_flag(name: str, value: object) -> bool:
    """`value` as a bool, if it is true, false, 1 or 0. Python would take the text "false" as true."""
    flag = _plain(value)
    if not isinstance(flag, numbers.Real) or flag not in (0, 1):
        raise InputError(f"{name} must be True or False, not {flag!r:.60}")
    return bool(flag)


def require_extra(extra: str, user: str, *modules: str) -> None:
    """Refuse to go on without the modules of an optional extra."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise InputError(f"{user} needs {module}: pip install 'lits-gym[{extra}]'")


def as_list(given: Any) -> list[Any]:
    """An argument that takes one thing or several. Text is one thing, and None is none."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _plain(value: Any) -> object:
    """Python's own number for a NumPy scalar, or for an array without axes."""
    return value.item() if getattr(value, "shape", None) == () else value
