"""Tasks of the user's own."""

import inspect
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from types import FrameType
from typing import Any

import gymnasium

from lits_gym.envs.core.simultaneous import SimultaneousEnv
from lits_gym.envs.tasks import OWN_TASKS, TASKS, find_task
from lits_gym.envs.tasks.columns import Column, Columns
from lits_gym.envs.tasks.task import Baselines, Env, Task, Training
from lits_gym.errors import InputError, require_flag
from lits_gym.network.scenario import Scenario
from lits_gym.runtime.user_code import users_file

_NAME = re.compile(r"[a-z][a-z0-9_-]*")
# The commands give these a meaning of their own.
_TAKEN = {
    "argument": {"task", "policy", "seed", "budget", "instance", "objective", "weights"}
    | {"observation", "actions", "shortlist", "sweeps", "rounds"},
    "metric": {"task", "scenario", "policy", "episodes", "seed", "setting", "value", "ratio", "seconds"},
    "baseline": {"agent", "untrained"},
}


def register_task(
    name: str,
    env: type[SimultaneousEnv],
    metrics: str | Mapping[str, str],
    baselines: Mapping[str, type],
    *,
    scenario: str | Path | Scenario = "paper",
    less_is_better: bool = False,
) -> None:
    """Add a task, which `train`, `compare` and `sweep` then take by its name.

    Call it at the top level of a file. The commands then take `--task file.py:name`, and workers can load it.
    Registered anywhere else, as in a notebook, it plays in this process alone.

    Args:
        name: In lower case. Gymnasium's id is `lits_gym/NAME-v0`.
        env: A subclass of `SimultaneousEnv`.
        metrics: A key of the environment's `metrics()`, or a dict from such keys to their headings in tables.
            Policies are judged by the first.
        baselines: Policy classes by name, which are called without arguments. Tables divide by the first and
            by the last, so put the strongest last.
        scenario: The default: a preset, a TOML file or a `Scenario`.
        less_is_better: Of the first metric.
    """
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise InputError(f"a task's name has lower-case letters, digits, - and _, unlike {name!r:.60}")
    if name in TASKS and not TASKS[name].is_own:
        raise InputError(f"the name {name} is a built-in task's; choose another")
    if not (isinstance(env, type) and issubclass(env, SimultaneousEnv)):
        raise InputError(f"env must be a subclass of lits_gym.SimultaneousEnv, not {env!r:.60}")
    if missing := sorted(env.__abstractmethods__):
        raise InputError(f"{env.__name__} must define {' and '.join(missing)}")
    try:
        inspect.signature(env).bind(scenario)
    except TypeError as error:
        raise InputError(f"{env.__name__}(scenario) must work without more arguments: {error}") from None
    headings = {metrics: metrics} if isinstance(metrics, str) else metrics
    if not _is_dict_of(str, headings):
        raise InputError(f"metrics must be a key, or a dict from keys to headings, not {metrics!r:.60}")
    if not (_is_dict_of(type, baselines) and all(map(_NAME.fullmatch, baselines))):
        raise InputError(f"baselines must be a dict from lower-case names to classes, not {baselines!r:.60}")
    for kind, names in ("argument", env.defaults()), ("metric", headings), ("baseline", baselines):
        for each in _TAKEN[kind].intersection(names):
            raise InputError(f"the commands have their own use for {each!r}; give that {kind} another name")

    main, (expert, *others) = next(iter(headings)), baselines
    label = headings[main].partition(", ")[0]  # less its unit
    sign = -1 if require_flag("less_is_better", less_is_better) else 1
    task = Task(
        name,
        Env(f"{name}-v0", env),
        Columns(main, label, sign, {key: Column(each) for key, each in headings.items()}, tuple(headings)),
        Baselines(expert, tuple(others), rival=[*baselines][-1], policies=dict(baselines)),
        Training(script="mobility.py", algorithms={"ppo": {}, "mappo": {}}),
        scenario=scenario,
        is_simultaneous=True,
        is_own=True,
    )
    if module := _importable_module(sys._getframe(1)):
        task = task._replace(source=f"{module}:{name}")
    env.task_name = name
    TASKS[name] = OWN_TASKS[task.reference] = task
    gymnasium.registry.pop(task.env.id, None)  # a file is run again once it is edited
    gymnasium.register(task.env.id, f"{__name__}:make_env", kwargs={"task": task.reference})


def _is_dict_of(kind: type, given: Any) -> bool:
    pairs = given.items() if isinstance(given, Mapping) else ()
    return bool(pairs) and all(isinstance(key, str) and isinstance(each, kind) for key, each in pairs)


def _importable_module(caller: FrameType) -> str:
    """The caller's, as a reference names it, if importing that registers the task and starts no program."""
    file, module = caller.f_code.co_filename, caller.f_globals.get("__name__", "")
    if not (file.endswith(".py") and Path(file).is_file()):
        return ""
    lines = Path(file).read_bytes().splitlines()
    is_unguarded = module == "__main__" and not any(b"__main__" in line for line in lines)
    if is_unguarded or lines[caller.f_lineno - 1][:1].isspace():
        return ""
    if not users_file(sys.modules.get(module)):  # an installed one
        return module
    path, package = Path(file).resolve(), module != "__main__" and caller.f_globals.get("__package__")
    return f"{module}@{path.parents[package.count('.') + 1]}" if package else str(path)


def make_env(task: str, **settings: Any) -> Any:
    """Gymnasium's entry point."""
    return find_task(task).make_env(**settings)
