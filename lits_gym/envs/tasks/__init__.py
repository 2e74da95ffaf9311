"""The tasks by name. A task's folder has all that is special to it, and its `__init__` declares it."""

import importlib

from lits_gym.envs.tasks.task import Task
from lits_gym.errors import InputError, unknown_name
from lits_gym.runtime.references import absolute_reference, file_of

__all__ = ["DEFAULT_TASK", "OWN_TASKS", "TASKS", "TASK_NAMES", "Task", "find_task"]

_FOLDERS = ("single_slot", "passes", "traffic", "mobility")
TASKS: dict[str, Task] = {
    task.name: task for folder in _FOLDERS for task in importlib.import_module(f"{__name__}.{folder}").TASKS
}
OWN_TASKS: dict[str, Task] = {}  # by their references, since two files may choose one name
DEFAULT_TASK, TASK_NAMES = next(iter(TASKS)), f"{', '.join(TASKS)}, or your own as file.py:name"


def find_task(name: str) -> Task:
    """By its name, or as `file.py:name` or `module:name`, which runs that file."""
    if isinstance(name, str) and ":" in name:
        task = _registered_as(name)
        TASKS[task.name] = task
        return task
    if not isinstance(name, str) or name.lower() not in TASKS:
        cause = unknown_name("task", str(name), TASKS)
        raise InputError(f"{cause} (Your own is named as file.py:name)")
    return TASKS[name.lower()]


def _registered_as(reference: str) -> Task:
    known = OWN_TASKS.get(reference)
    if known and known.env_class.__module__ == "__main__":  # the script that is running
        return known
    file_of(reference, "task")  # runs it, and again after an edit
    module, _, name = absolute_reference("task", reference).rpartition(":")
    tasks = {each.name: each for key, each in OWN_TASKS.items() if key == f"{module}:{each.name}"}
    if not tasks:
        raise InputError(f"task {reference}: the file must call lits_gym.register_task, without indentation")
    if name.lower() not in tasks:
        raise InputError(f"task {reference}: {unknown_name('task', name, tasks)}")
    return tasks[name.lower()]
