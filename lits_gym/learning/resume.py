"""What is given beside `resume` must agree with the run."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lits_gym.envs.tasks import find_task
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.errors import InputError, unknown_name
from lits_gym.learning.episodes import learning_episodes
from lits_gym.learning.inputs import stored_arguments, stored_metrics, stored_policy
from lits_gym.learning.run_folder import Plan
from lits_gym.network.scenario import Scenario, load_scenario, with_settings
from lits_gym.runtime.storage import user_path


def require_agreement(plan: Plan, folder: Path, given: Mapping[str, Any]) -> None:
    """`given` has arguments of `train`."""
    for name, value in given.items():
        if name == "ppo":
            stored = vars(plan.settings.ppo)
            for key, each in (value if isinstance(value, Mapping) else vars(value)).items():
                if key not in stored:
                    raise InputError(unknown_name("ppo setting", key, stored))
                _require(each == stored[key], f"ppo.{key}", stored[key])
        elif name not in ("set", "handover_s", "scenario"):
            _require_setting(plan, folder, name, given)
    task = find_task(plan.settings.task)
    changes, arguments = split_settings(task, given.get("set"), handover_s=given.get("handover_s"))
    # A default agrees only if the run does not shorten it, as naming it at the start would have undone that.
    shortened = learning_episodes(plan.settings, list(plan.scenarios.values())).arguments
    own = {name: each for name, each in task.env_arguments().items() if name not in shortened}
    own |= stored_arguments(task.name, plan.settings.env_settings_for(task.name))
    for name, value in stored_arguments(task.name, arguments).items():
        flag = name if given.get(name) is not None else f"set {name}"
        _require(name in own and own[name] == value, flag, own.get(name, "not set"))
    for scenario in plan.scenarios.values():
        changed = with_settings(scenario, changes)
        for name in changes:
            _require(
                _is_same(*(vars(each)[name] for each in (changed, scenario))),
                f"set {name}",
                vars(scenario)[name],
            )
    if sources := given.get("scenario"):
        _require(_has_scenarios(plan, sources, changes), "scenario", ", ".join(plan.scenarios))


def _require_setting(plan: Plan, folder: Path, name: str, given: Mapping[str, Any]) -> None:
    value = given[name]
    known = vars(plan.settings) | {"seeds": plan.seeds, "out": folder}
    if name not in known:
        raise InputError(unknown_name("setting", name, vars(plan.settings)))
    stored = known[name]
    if name == "task":
        agrees = find_task(value).reference == find_task(str(stored)).reference
    elif name == "seeds":
        agrees = sorted(value) == sorted(plan.seeds)
    elif name == "seed" and plan.seeds and "seeds" not in given:
        name, stored, agrees = "seeds", plan.seeds, value == stored or (value,) == plan.seeds
    elif name == "out":
        agrees = user_path(value).resolve() == folder.resolve()
    elif name in ("start_from", "imitate"):
        agrees = stored_policy(value) == stored_policy(getattr(plan.settings, name))
    elif name == "metric":
        agrees = stored_metrics(value) == stored
    else:
        agrees = value == stored or (value is None and name in ("hidden_units", "hidden_layers"))
    _require(agrees, name, stored)


def _has_scenarios(plan: Plan, sources: Any, changes: Mapping[str, Any]) -> bool:
    """Whether they are the run's, once they are changed as its labels say that its own were."""
    named = {each.replace("-", "_") for label in plan.scenarios for each in re.findall(r" ([\w-]+)=", label)}
    given, own = [load_scenario(each) for each in sources], list(plan.scenarios.values())

    def fits(base: Scenario, stored: Scenario) -> bool:
        kept = {name: each for name, each in vars(stored).items() if name in named | changes.keys()}
        return all(map(_is_same, vars(with_settings(base, kept)).values(), vars(stored).values()))

    matches = [[fits(base, stored) for stored in own] for base in given]
    return all(map(any, matches)) and all(map(any, zip(*matches, strict=True)))


def _is_same(first: Any, second: Any) -> bool:
    """Of two scenario settings. A file has many names."""
    are_paths = all(isinstance(each, str) and Path(each).is_absolute() for each in (first, second))
    return os.path.realpath(first) == os.path.realpath(second) if are_paths else first == second


def _require(agrees: bool, name: str, stored: object) -> None:
    if not agrees:
        flag, _, setting = name.partition(" ")
        raise InputError(
            f"--resume keeps the run's own --{flag.replace('_', '-')}{setting and ' '}{setting} ({stored}); "
            "to train on from its agent, use --start-from"
        )
