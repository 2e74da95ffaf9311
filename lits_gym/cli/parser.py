"""From the words of a command line to a dataclass. Every command and script reads its flags here."""

import contextlib
import dataclasses
import importlib.metadata
import io
import math
import re
import sys
import types
import typing
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from lits_gym.errors import InputError, warn
from lits_gym.runtime.storage import user_path


def version_line() -> str:
    return f"lits-gym {importlib.metadata.version('lits-gym')}"


def parse(command: type, words: Sequence[str], program: str, default: Any = None) -> Any:
    """Fill a dataclass from flags. A bad flag raises a one-line error in place of tyro's framed page."""
    import tyro  # not needed for `lits --help`

    takes_list = dict(_flags(command))
    if "--version" in words and "version" not in takes_list:
        print(version_line())
        raise SystemExit(0)
    words = _without_repeats([str(word) for word in words], takes_list)
    page = io.StringIO()
    try:
        with contextlib.redirect_stderr(page):
            filled: Any = tyro.cli(
                command,
                args=words,
                prog=program,
                default=default or tyro.MISSING_NONPROP,
                registry=_readers(),
            )
    except SystemExit as stop:
        if not stop.code:
            raise
        plain = re.sub(r"\x1b\[[\d;]*m", "", page.getvalue()).strip()
        body = " ".join(plain.splitlines()[1:])
        cause = re.split(r"Argument helptext|For full helptext", body)[0]
        # The frame is of hyphens where the output is not UTF-8.
        noise = rf"[─│╭╮╰╯]|-{{10,}}|\(default: .*?\)|Error parsing {command.__name__}:"
        raise InputError(" ".join(re.sub(noise, " ", cause).split())) from None
    print(page.getvalue(), end="", file=sys.stderr)  # warnings from the dataclass's own checks
    return filled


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


def _flags(command: type, prefix: str = "") -> Iterator[tuple[str, bool]]:
    """Each flag's name, and whether it takes any number of values."""
    import tyro

    if not dataclasses.is_dataclass(command):
        return
    plain, marked = typing.get_type_hints(command), typing.get_type_hints(command, include_extras=True)
    for field in dataclasses.fields(command):
        name, kind = prefix + field.name.replace("_", "-"), plain[field.name]
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            is_bare = tyro.conf.OmitArgPrefixes in getattr(marked[field.name], "__metadata__", ())
            yield from _flags(kind, "" if is_bare else f"{name}.")
        else:
            yield name, _is_list(kind)


def _is_list(kind: Any) -> bool:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return any(map(_is_list, arguments))
    return origin in (list, set, frozenset, dict, Sequence) or (origin is tuple and ... in arguments)


def _without_repeats(words: list[str], takes_list: dict[str, bool]) -> list[str]:
    """Join the values of a repeated list. Of any other repeated flag the last counts, with a warning."""
    end = words.index("--") if "--" in words else len(words)
    groups: list[list[str]] = [[]]  # a flag, and the words up to the next
    for word in words[:end]:
        if word.startswith("--"):
            groups.append([])
        groups[-1].append(word)
    uses: dict[str, list[list[str]]] = {}
    for group in groups[1:]:
        name = group[0][2:].partition("=")[0].replace("_", "-")
        uses.setdefault(name if name in takes_list else re.sub(r"(^|\.)no-", r"\1", name), []).append(group)
    for name, repeats in uses.items():
        if len(repeats) == 1 or name not in takes_list:
            continue
        given = [group[0].split("=", 1) if "=" in group[0] else list(group) for group in repeats]
        if takes_list[name]:
            groups.append([f"--{name}", *(value for each in given for value in each[1:])])
            for group in repeats:
                del group[: 1 if "=" in group[0] else None]
        elif len({tuple(each[1:2] or each) for each in given}) > 1:
            warn(f"--{name} is given {len(given)} times, and only the last counts: {' '.join(given[-1][:2])}")
    return [*(word for group in groups for word in group), *words[end:]]
