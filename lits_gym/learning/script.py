"""The script of a run: the shipped one of its task, or the user's."""

import functools
import hashlib
import inspect
import runpy
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lits_gym.envs.tasks import TASKS, find_task
from lits_gym.errors import InputError, warn
from lits_gym.learning.run_folder import Plan
from lits_gym.policies.agent_file import shipped_folder
from lits_gym.runtime.file_versions import file_version

if TYPE_CHECKING:
    from lits_gym.learning.run import Run

Learn = Callable[["Run"], None]


class Script(NamedTuple):
    learn: Learn
    defaults: Mapping[str, Any]  # the settings whose defaults it changes


def script_file(task: str) -> Path:
    return (shipped_folder("train") / find_task(task).training.script).resolve()


def shipped_script(task: str) -> Script:
    """The one in `train/` for the task, which is the one place where its learner is written."""
    names = runpy.run_path(str(script_file(task)))
    return Script(names["learn"], names["DEFAULTS"])


def describe_learner(learn: Learn | None, task: str) -> tuple[str, dict[str, str]]:
    """A plan's `learner` and `script`."""
    shipped = script_file(task)
    function: Any = learn
    while isinstance(function, functools.partial):
        function = function.func
    name = "learn" if learn is None else getattr(function, "__name__", type(function).__name__)
    code = getattr(inspect.unwrap(function), "__code__", None) or getattr(
        type(function).__call__, "__code__", None
    )
    file = shipped if learn is None else Path(code.co_filename if code else "").resolve()
    if file != shipped and file in map(script_file, TASKS):
        raise InputError(f"train/{file.name} cannot train the {task} task: use train/{shipped.name}")
    if file.is_file():
        script = {"file": "" if file == shipped else str(file), "digest": str(file_version(str(file)))}
    else:  # as in a notebook
        source = code.co_code if code else b""
        with suppress(OSError, TypeError):
            source = inspect.getsource(function).encode()
        script = {"digest": hashlib.sha256(source).hexdigest()[:24]}
    return "" if (file, name) == (shipped, "learn") else f"{file.name}:{name}", script | {"function": name}


def check_learner(plan: Plan, folder: Path, learn: Learn | None) -> None:
    """Refuse another script than the run's own. An exact copy is the same, and an edit gets a warning."""
    (learner, script), own = describe_learner(learn, plan.settings.task), plan.script
    if script["function"] != own["function"]:
        is_same = False
    elif "digest" not in own:  # the run knows its script by name alone
        is_same = Path(script.get("file", "")).name in ("", own["name"]) and bool(learner) >= bool(
            plan.learner
        )
    elif script["digest"] == own["digest"]:
        is_same = True
    elif is_same := script.get("file") == own.get("file"):
        edited = own.get("file") or plan.learner or f"train/{script_file(plan.settings.task).name}"
        warn(f"{edited}: has been edited since the run began, so the run may differ from an unbroken one")
    if not is_same:
        own_name = f"{own['file']}:{own['function']}" if own.get("file") else plan.learner or "lits train"
        raise InputError(f"{folder}: was begun by {own_name}; resume it with that script")
