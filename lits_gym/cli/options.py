"""Flags that several commands share."""

import contextlib
import itertools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import tyro

from lits_gym.envs.tasks import TASK_NAMES
from lits_gym.errors import InputError, warn
from lits_gym.runtime.storage import user_path

if TYPE_CHECKING:
    from lits_gym.network.scenario import Scenario

_WORDS = {"true": True, "false": False, "none": None}
# The type of a `set` field.
SetFlag = Annotated[
    tuple[tuple[str, ...], ...],
    tyro.conf.UseAppendAction,
    tyro.conf.arg(
        metavar="NAME=VALUE ...",
        help="Scenario settings to change, as in: --set users=100 satellites=4. "
        "Wherever episodes are played, also the environment's arguments, as in: multipliers=dual rounds=2",
        help_behavior_hint="",
    ),
]
StandardRowsFlag = Annotated[
    bool, tyro.conf.arg(help="Add the task's expert and a strong rule, unless they are among the policies.")
]
TaskFlag = Annotated[str, tyro.conf.arg(help=f"One of {TASK_NAMES}.")]


def settings_from_flags(overrides: Sequence[str | Sequence[str]]) -> dict[str, Any]:
    """The words of `--set` as the `set` of a function."""
    settings: dict[str, Any] = {}
    for override in itertools.chain(*([each] if isinstance(each, str) else each for each in overrides)):
        name, equals, text = (part.strip() for part in override.partition("="))
        if not (name and equals):
            raise InputError(f"--set takes NAME=VALUE without spaces, as in users=100, not {override!r}")
        if re.search(r"[,;\s]\s*\w+=", text) and not _names_a_file(text):
            raise InputError(f"--set takes each NAME=VALUE as a word of its own, not {override!r}")
        name = name.replace("-", "_")
        value = _value(name, text)
        if settings.get(name, value) != value:
            warn(f"--set gives {name} more than once, and only the last counts: {name}={text}")
        settings[name] = value
    return settings


def labelled(flag: str, words: Sequence[str], own_label: Callable[[str], str] = str) -> Any:
    """Words of which some are NAME=..., as a dict by label. If none is, they come back as they are."""
    pairs, by_label = list(map(_label_and_rest, words)), dict[str, str]()
    for word, (label, rest) in zip(words, pairs, strict=True):
        if rest != word and not (label and rest):
            raise InputError(f"{flag} takes NAME=VALUE without spaces around the =, not {word!r}")
        if by_label.setdefault(label := label or own_label(rest), rest) != rest:
            raise InputError(f"{flag} has the label {label!r} twice")
    return by_label if any(label for label, _ in pairs) else words


def _label_and_rest(word: str) -> tuple[str, str]:
    """A path may hold a =, as runs/lr=0.1 does, and so may a label. The longest end that is a file counts."""
    starts = [0, *(found.end() for found in re.finditer("=", word))]

    def is_file(text: str) -> bool:
        return bool(text) and _names_a_file(re.sub(r"^(sb3|tuned-rule):", "", text, flags=re.IGNORECASE))

    start = next((each for each in starts if is_file(word[each:])), starts[-1])
    return word[: max(start - 1, 0)].strip(), word[start:]


def varied_from_flags(words: Sequence[str]) -> dict[str, Any]:
    """The words of `--vary` as the `vary` of `sweep`."""
    name, equals, text = (part.strip() for part in " ".join(words).partition("="))
    values = [each.strip() for each in text.split(",")]
    if len(words) != 1 or not (name and equals and all(values)):
        raise InputError(
            f"--vary takes one setting and its values, as in users=100,200,300, not {' '.join(words)!r}"
        )
    name = name.replace("-", "_")
    if not isinstance(by_label := labelled("--vary", values), Mapping):
        return {name: [_value(name, each) for each in values]}
    varied = {_number_or_text(label): _value(name, each) for label, each in by_label.items()}
    if len(varied) < len(values):
        raise InputError(f"--vary has a label twice in {text!r}")
    return {name: varied}


def settings_as_flags(settings: Mapping[str, Any]) -> list[str]:
    """The inverse of `settings_from_flags`, with the flag itself."""
    words = [
        f"{name}={','.join(map(str, each)) if isinstance(each, list) else each}"
        for name, each in settings.items()
    ]
    return ["--set", *words] if words else []


def scenario_from_flags(scenario: str, overrides: Sequence[str | Sequence[str]]) -> "Scenario":
    """The scenario of `--scenario NAME_OR_FILE --set users=100 satellites=4`."""
    from lits_gym.network.scenario import load_scenario, with_settings

    base, settings = load_scenario(scenario), settings_from_flags(overrides)
    try:
        return with_settings(base, settings)
    except InputError as error:
        raise InputError(f"--set: {error}") from None


def _names_a_file(text: str) -> bool:
    return any(os.path.exists(user_path(each)) for each in (text, text.rpartition(":")[0] or text))  # noqa: PTH110


def _value(name: str, text: str) -> object:
    from lits_gym.network.scenario import Scenario

    if field := Scenario.__dataclass_fields__.get(name):  # only its numbers are annotated, with their range
        return _number_or_text(text) if hasattr(field.type, "__metadata__") else text
    numbers = [_number_or_text(each) for each in text.split(",")]
    is_list = len(numbers) > 1 and not any(isinstance(each, str) for each in numbers)
    return numbers if is_list else _WORDS.get(text.lower(), _number_or_text(text))


def _number_or_text(text: str) -> object:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text
