"""From the words of a command line to a dataclass. Every command and script reads its flags here."""

import contextlib
import dataclasses
import importlib.metadata
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from lits_gym.errors import InputError, unknown_name, warn
from lits_gym.runtime.storage import user_path


def version_line() -> str:
    return f"lits-gym {importlib.metadata.version('lits-gym')}"


def parse(command: type, words: Sequence[str], program: str, default: Any = None) -> Any:
    """Fill a dataclass from flags. A bad flag raises a one-line error in place of tyro's framed page."""
    import tyro  # not needed for `lits --help`
    from tyro._errors import on_parse_error

    if "--version" in words:
        print(version_line())
        raise SystemExit(0)
    flags = [word.partition("=")[0].replace("_", "-") for word in words if word.startswith("--")]
    for field in dataclasses.fields(command):
        flag = f"--{field.name.replace('_', '-')}"
        if flag != "--set" and "tuple[" in str(field.type) and flags.count(flag) > 1:  # tyro keeps the last
            raise InputError(f"{flag} is given more than once; give it once, with all its values after it")
    with on_parse_error(lambda event: _refuse(event, program)):
        default = default or tyro.MISSING_NONPROP
        return tyro.cli(command, args=words, prog=program, default=default, registry=_readers())


def _refuse(event: Any, program: str) -> None:
    from tyro import _errors

    flag = argument.display_name() if (argument := getattr(event, "argument", None)) else ""
    match event:
        case (
            _errors.UnrecognizedArgs(tokens=tokens)
            | _errors.MissingArgs(unrecognized_tokens=[_, *_] as tokens)
        ):
            raise InputError(f"unknown option {' '.join(tokens)}; {program} --help lists the options")
        case _errors.MissingArgs(missing_arguments=missing):
            raise InputError(f"{' and '.join(each.arg.display_name() for each in missing)} must be given")
        case _errors.InvalidChoice(value=value, choices=choices):
            raise InputError(f"{flag}: {unknown_name('value', value, choices)}")
        case _errors.InstantiationFailure(message=message):
            raise InputError(f"{flag}: {message}" if flag else message)
    raise InputError(f"{flag} needs a value")


def _readers() -> Any:
    """How a word becomes a count, a path or text, wherever a dataclass has one."""
    from tyro.constructors import ConstructorRegistry, PrimitiveConstructorSpec

    registry = ConstructorRegistry()
    readers: dict[Any, Any] = {int: _whole_number, Path: _path, str: _text}

    @registry.primitive_rule
    def _(field: Any) -> Any:
        if not any(field.type is kind for kind in readers):
            return None
        return PrimitiveConstructorSpec(
            nargs=1,
            metavar=field.type.__name__.upper(),
            instance_from_str=lambda words: readers[field.type](words[0]),
            is_instance=lambda value: isinstance(value, field.type),
            str_from_instance=lambda value: [str(value)],
        )

    return registry


def _whole_number(word: str) -> int:
    """As in 1000000, 1_000_000, 1e6 or 2.5e5."""
    with contextlib.suppress(ValueError):
        return int(word)
    try:
        size = abs(float(word))
    except ValueError:
        size = math.nan
    if size >= 2**63:  # beyond what a kernel can count to
        raise ValueError(f"{word!r:.60} is too large")
    is_grouped = re.fullmatch(r"[1-9]\d{0,2}\.000", word)  # 1.000 is a thousand in much of the world
    if size.is_integer() and not is_grouped and Decimal(word) == int(Decimal(word)):
        return int(Decimal(word))
    hint = "; write a number without separators, and part several by spaces" if "," in word else ""
    raise ValueError(f"{word!r:.60} is not a plain whole number{hint}")


def _path(word: str) -> Path:
    if not word.strip():  # as from a shell variable that is not set; Path would make it the working folder
        warn("an empty path is taken as the working folder")
    return user_path(word)


def _text(word: str) -> str:
    """Text may be a path, whose `~` no shell expands in `--flag=~/x` or on Windows."""
    return str(user_path("~")) + word[1:] if word.startswith(("~/", "~\\")) else word
