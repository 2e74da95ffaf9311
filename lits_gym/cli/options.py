"""Flags that several commands share."""

import contextlib
import itertools
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import tyro

from lits_gym.errors import InputError, warn
from lits_gym.runtime.storage import user_path

if TYPE_CHECKING:
    from lits_gym.envs.tasks import Task
    from lits_gym.network.scenario import Scenario

_WORDS = {"true": True, "false": False, "none": None}
# The type of a `set` field.
SetFlag = Annotated[
    tuple[tuple[str, ...], ...],
    tyro.conf.UseAppendAction,
    tyro.conf.arg(
        metavar="NAME=VALUE ...",
        help="Scenario settings to change, as in: --set users=100 satellites=4. "
        "To train, compare or record, also the environment's arguments, as in: multipliers=dual rounds=2",
        help_behavior_hint="",
    ),
]


def scenario_from_flags(scenario: str, overrides: Sequence[str | Sequence[str]]) -> "Scenario":
    """The scenario of `--scenario NAME_OR_FILE --set users=100 satellites=4`."""
    from lits_gym.network.scenario import load_scenario, scenario_to_dict, with_settings

    base = load_scenario(scenario)
    text_settings = {name for name, value in scenario_to_dict(base).items() if isinstance(value, str)}
    settings: dict[str, object] = {}
    for override in _flattened(overrides):
        name, equals, text = (part.strip() for part in override.partition("="))
        if not (name and equals):
            raise InputError(f"--set takes NAME=VALUE without spaces, as in users=100, not {override!r}")
        name = name.replace("-", "_")
        value = text if name in text_settings or name == "time" else _number_or_text(text)
        if settings.get(name, value) != value:
            warn(f"--set gives {name} more than once, and only the last counts: {name}={text}")
        if re.search(r"[,;\s]\s*\w+=", text) and not os.path.exists(user_path(text)):  # noqa: PTH110
            raise InputError(f"--set takes each NAME=VALUE as a word of its own, not {override!r}")
        settings[name] = value
    try:
        return with_settings(base, settings)
    except InputError as error:
        raise InputError(f"--set: {error}") from None


def split_overrides(
    overrides: Sequence[str | Sequence[str]], task: "Task"
) -> tuple[list[str], dict[str, Any]]:
    """Part `--set` into the scenario's words and the environment's arguments, as `gymnasium.make` does."""
    words, arguments = [], {}
    for override in _flattened(overrides):
        name, equals, text = (part.strip() for part in override.partition("="))
        name = name.replace("-", "_")
        if not equals or name not in task.env_arguments():
            words.append(override)
            continue
        if name in arguments:
            warn(f"--set gives {name} more than once, and only the last counts: {name}={text}")
        numbers = [_number_or_text(each) for each in text.split(",")]
        is_list = len(numbers) > 1 and not any(isinstance(each, str) for each in numbers)
        arguments[name] = numbers if is_list else _WORDS.get(text.lower(), _number_or_text(text))
    return words, arguments


def scenario_label(scenario: str, overrides: Sequence[str | Sequence[str]]) -> str:
    """A name for that scenario in tables."""
    from lits_gym.network.scenario import PRESETS

    return " ".join([scenario.lower() if scenario.lower() in PRESETS else scenario, *_flattened(overrides)])


def _flattened(overrides: Sequence[str | Sequence[str]]) -> list[str]:
    return [*itertools.chain.from_iterable([each] if isinstance(each, str) else each for each in overrides)]


def _number_or_text(text: str) -> object:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text
