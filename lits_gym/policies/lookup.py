"""Policies by name, and solvers as policies."""

import inspect
import multiprocessing
import os
import re
import zipfile
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from types import FunctionType
from typing import Any, cast

from lits_gym.envs.tasks import TASKS, find_task
from lits_gym.envs.tasks.task import loaded
from lits_gym.errors import InputError, unknown_name, warn
from lits_gym.experts.solvers import SOLVERS, AnnealSolver
from lits_gym.policies.agent_file import FILE_NAME, load_agent, seed_folders, shipped_agents
from lits_gym.policies.experts import BestResponse
from lits_gym.policies.local_search import LocalSearch
from lits_gym.policies.own_solver import OwnSolver, SolverFunction, solver_name, takes_an_instance
from lits_gym.policies.policy import Policy
from lits_gym.policies.rematch import REMATCHES, AnyTaskSolverPolicy, RematchPolicy
from lits_gym.runtime.host import shell_command
from lits_gym.runtime.references import call_own, find, folder_of, is_reference
from lits_gym.runtime.storage import user_path
from lits_gym.runtime.user_code import imports_from

SB3_PREFIX = "sb3:"
_BUDGETED_ANNEAL = re.compile(r"anneal:([-+.\d].*)", re.IGNORECASE)
_RULES = {"best-response": BestResponse, "local-search": LocalSearch}


def make_policy(name: str | Path | Policy | SolverFunction, task: str | None = None) -> Policy:
    """A policy by its name, or from a solver.

    Args:
        name: A built-in name, the path of an agent or a run, or a class as `module:Class` or
            `folder/file.py:Class`, which is called without arguments. `sb3:model.zip` is a Stable-Baselines3
            model, and loading that runs code from the file. `anneal:200000` tries so many moves, and
            `tuned-rule:file.json` is that rule with the numbers in a file. A solver is a function from an
            `Instance` to an `Allocation`, given as it is or as `file.py:name`. A policy comes back as it is.
        task: The task whose baseline is meant, where several have one of this name.
    """
    own = find_task(task).baselines.policies if task else {}
    if not isinstance(name, str | os.PathLike):
        return as_policy(name, solver_name(name))
    text = canonical_name(name)
    if is_built_in(text):
        return _built_in_policy(text, own)
    prefix, path = prefix_and_path(text)
    if prefix:
        from lits_gym.policies.sb3_model import load_model  # torch takes seconds to load

        return load_model(path)
    stem, _, file = text.partition(":")
    create = loaded(_of_tasks().get(stem.lower())) if file else None
    if create and inspect.signature(create).parameters:  # else it is a user's module of the same name
        return create(user_path(file))
    if is_reference(text):
        return _own_policy(text)
    if path.suffix.lower() == ".py":
        raise InputError(f"{text}: name the class or the function in it too, as in {text}:MyPolicy")
    if _is_stable_baselines_model(path):
        raise InputError(
            f"{text}: is a Stable-Baselines3 model, and loading one runs code from it; "
            f"if you trust it, name it as {shell_command(f'sb3:{text}')}"
        )
    if os.path.exists(path):  # noqa: PTH110 (never raises)
        return load_agent(path)
    if "," in text:
        raise InputError(
            f"policy {text!r}: a comma does not part names; --policies takes several, with spaces between"
        )
    if len(path.parts) > 1 or path.suffix or os.sep in text:
        raise InputError(f"{text}: no such run or agent")
    raise InputError(unknown_name("policy", text, built_in_names()))


def canonical_name(name: str | os.PathLike[str]) -> str:
    """A built-in policy's name in lower case; any other as it is. A `Path` that exists stays a path."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"a policy's name or path is needed, not {name!r:.60}")
    text = os.fspath(name)
    if not text.strip():
        raise InputError("a policy's name is empty")
    if found := _BUDGETED_ANNEAL.fullmatch(text):
        return f"anneal:{_moves(found[1])}"
    if not is_built_in(text):
        return text
    return f".{os.sep}{text}" if not isinstance(name, str) and Path(text).exists() else text.lower()


def by_seed(policy: Any) -> dict[str, Any]:
    """The policy of each seed by its folder's name, for a run with several. Any other comes back under ''."""
    if not isinstance(policy, str | os.PathLike) or is_built_in(text := canonical_name(policy)):
        return {"": policy}
    prefix, path = prefix_and_path(text)
    return {each.name: f"{prefix}{each}" for each in seed_folders(path)} or {"": policy}


def prefix_and_path(name: str) -> tuple[str, Path]:
    """The prefix is `SB3_PREFIX` for a model, and else empty."""
    prefix = SB3_PREFIX if name.lower().startswith(SB3_PREFIX) else ""
    return prefix, user_path(name[len(prefix) :])


def built_in_names() -> list[str]:
    return [*SOLVERS, *REMATCHES, *_RULES, *_of_tasks(), *shipped_agents()]


def _of_tasks() -> dict[str, Any]:
    """The tasks' own baselines. Of two with one name, the built-in one counts."""
    return {name: each for task in reversed(TASKS.values()) for name, each in task.baselines.policies.items()}


def is_built_in(name: str) -> bool:
    return name.lower() in built_in_names() or bool(_BUDGETED_ANNEAL.fullmatch(name))


def _moves(text: str) -> int:
    if not re.fullmatch(r"[1-9](_?\d){0,11}|[1-9]\d{0,2}(\.\d{1,2})?e[2-9]", text, re.IGNORECASE):
        raise InputError(
            f"anneal:{text:.40}: the moves are a whole number, as in anneal:200000 or anneal:2e5"
        )
    return round(float(text))


def imports_of(name: str) -> AbstractContextManager[None]:
    """A block in which whatever the named policy imports or unpickles comes from its own folder."""
    return imports_from(folder_of(name)) if is_reference(name) else nullcontext()


def as_policy(policy: object, label: str) -> Policy:
    """The object if it can play, or else the policy that it is the solver of."""
    if isinstance(policy, type):
        raise InputError(f"policy {label}: is a class; pass an instance, as in {policy.__name__}()")
    act = getattr(policy, "act", None)
    if callable(act) and getattr(act, "__func__", None) is not Policy.act:
        return cast(Policy, policy)
    if not callable(policy):
        raise InputError(
            f"policy {label}: needs a method act(observation, mask), "
            "or must be a function from an Instance to an Allocation"
        )
    return AnyTaskSolverPolicy(label, OwnSolver(policy, label))


def _built_in_policy(name: str, of_its_task: Mapping[str, Any]) -> Policy:
    is_also_a_run = any(Path(name, inner, FILE_NAME).is_file() for inner in ("", "agent"))
    if is_also_a_run and multiprocessing.parent_process() is None:  # workers would say it again
        warn(f"policy {name} is the built-in one; for the agent in the folder of that name, write ./{name}")
    if name in of_its_task:
        return as_policy(call_own("baseline", loaded(of_its_task[name])), name)
    if name in SOLVERS:
        return AnyTaskSolverPolicy(name, SOLVERS[name])
    if found := _BUDGETED_ANNEAL.fullmatch(name):
        return AnyTaskSolverPolicy(name, AnnealSolver(int(found[1])))
    if name in REMATCHES:
        return RematchPolicy(name, REMATCHES[name])
    if name in _of_tasks() and name not in (*_RULES, *shipped_agents()):
        return loaded(_of_tasks()[name])()
    return _RULES[name]() if name in _RULES else load_agent(name)


def _is_stable_baselines_model(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and zipfile.is_zipfile(path)


def _own_policy(reference: str) -> Policy:
    class_name = reference.rpartition(":")[2]
    with imports_of(reference):
        found = find(reference, "policy", "class or function", cast(type, type | FunctionType))
        if not isinstance(found, type):
            is_maker = callable(found) and not hasattr(found, "act") and not takes_an_instance(found)
            return as_policy(call_own("policy", found) if is_maker else found, reference)
        try:
            policy = found()
        except TypeError as error:
            is_the_calls = len(inspect.trace(0)) == 1  # else it was raised inside the class's own code
            cause = "must be a class that takes no arguments" if is_the_calls else f"{class_name}() failed"
            raise InputError(f"policy {reference}: {cause}: {error}") from error
    return as_policy(policy, reference)
