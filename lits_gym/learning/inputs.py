"""The files and the code that a run rests on: naming them for any folder, and noticing a change."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from lits_gym.envs.tasks import find_task
from lits_gym.errors import InputError, as_list, warn
from lits_gym.learning.run_folder import Plan
from lits_gym.network.orbits.walker import BUILT_IN
from lits_gym.network.places import SITE_FILES
from lits_gym.policies.agent_file import FILE_NAME
from lits_gym.policies.lookup import is_built_in, prefix_and_path
from lits_gym.policies.own_metrics import GivenMetrics
from lits_gym.runtime.file_versions import file_version
from lits_gym.runtime.references import (
    absolute_reference,
    file_of,
    folder_of,
    is_reference,
    own_function,
    reference_to,
)
from lits_gym.runtime.storage import user_path
from lits_gym.runtime.user_code import loaded_files


def stored_arguments(task: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Environment arguments as JSON holds them, and as they mean the same in any working folder."""

    def stored(name: str, value: Any) -> Any:
        if find_task(task).names_a_file(name, value):
            return str(user_path(value).resolve())
        if isinstance(value, str):
            return absolute_reference(name, value) if is_reference(value) else value
        if hasattr(value, "tolist"):
            return value.tolist()
        if isinstance(value, list | tuple):
            return [stored(name, each) for each in value]
        return value if isinstance(value, int | float | Mapping | None) else reference_to(name, value)

    return {name: stored(name, each) for name, each in arguments.items()}


def stored_metrics(given: GivenMetrics) -> tuple[str, ...]:
    """Likewise the user's metrics."""
    if isinstance(given, Mapping):
        raise InputError("a run names its metrics after their functions, so give a list and not a dict")
    functions = [each for each in as_list(given) if own_function("metric", each)]
    return tuple(
        absolute_reference("metric", each) if isinstance(each, str) else reference_to("metric", each)
        for each in functions
    )


def stored_policy(name: str | None) -> str | None:
    """Likewise the name of a policy or an agent."""
    if not name or is_built_in(name):
        return name and name.lower()
    prefix, path = prefix_and_path(name)
    if not prefix and is_reference(name):
        return absolute_reference("policy", name)
    return f"{prefix}{path.resolve()}" if prefix or os.path.exists(path) else name  # noqa: PTH110


def _arguments(plan: Plan) -> Iterator[tuple[bool, str]]:
    """Each environment argument that is text, and whether it names a file of data."""
    for name, value in plan.settings.env.items():
        if isinstance(value, str):
            yield find_task(plan.settings.task).names_a_file(name, value), value


def _data_files(plan: Plan) -> set[str]:
    """Those that instances are drawn from."""
    named = {
        getattr(each, name) for each in plan.scenarios.values() for name in ("constellation", *SITE_FILES)
    }
    files = {each for each in named if isinstance(each, str) and each not in BUILT_IN}
    return files | {value for is_file, value in _arguments(plan) if is_file}


def fingerprints(plan: Plan) -> dict[str, str]:
    """Of every file that the plan names."""
    files = _data_files(plan) | set(plan.scenario_files.values())
    policies = [each for each in (plan.settings.start_from, plan.settings.imitate) if each]
    for name in [
        *policies,
        *plan.settings.metric,
        plan.settings.task,
        *(value for is_file, value in _arguments(plan) if not is_file),
    ]:
        if is_reference(name) or name == find_task(plan.settings.task).source:
            files |= {
                file_of(name),
                *loaded_files(folder_of(name)),
            }  # with the user's modules that it imports
        elif name in policies and (path := prefix_and_path(name)[1]).is_absolute():
            files |= {str(path / each) for each in ("", FILE_NAME, f"agent/{FILE_NAME}")}
    return {each: str(file_version(each)) for each in sorted(files) if Path(each).is_file()}


def check_files(plan: Plan) -> None:
    """Refuse other data than the run began with. Other changes, such as a mended function, get a warning."""
    data = _data_files(plan)
    for file, before in plan.files.items():
        if file_version(file) in (before, None):  # whatever needs a missing file says so
            continue
        changed = f"{file}: has changed since the run began"
        if file in data:
            raise InputError(f"{changed}; restore it, or train on from the run's agent with --start-from")
        if file in plan.scenario_files.values():
            warn(f"{changed}, and the run keeps the settings that it had then")
        else:
            warn(f"{changed}, and what is left of the run uses it as it is now")
