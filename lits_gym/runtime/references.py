"""A user's class or function, named as `module:name` or `folder/file.py:name`."""

import importlib
import os
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from lits_gym.errors import InputError, unknown_name
from lits_gym.runtime.storage import user_path
from lits_gym.runtime.user_code import CodeFolder


def is_reference(name: str) -> bool:
    """Whether the name is `module:name`, which a path such as C:\\runs is not."""
    module, _, inner = name.rpartition(":")
    return (
        module.lower() not in ("", "sb3") and inner.isidentifier() and not os.path.exists(user_path(name))  # noqa: PTH110 (never raises)
    )


def folder_of(reference: str) -> CodeFolder:
    """A file's own folder; for a module, the working folder, as with `python -m`."""
    module = reference.rpartition(":")[0]
    return CodeFolder.at(user_path(module).resolve().parent if module.endswith(".py") else Path.cwd())


def own_function(role: str, given: object) -> Callable[..., Any] | None:
    """The argument called `role`, which is a function, a reference to one, or None."""
    if given is None or callable(given):
        return given
    if not isinstance(given, str):
        raise InputError(f"{role} must be a function, not {given!r:.60}")
    if not is_reference(given):
        raise InputError(f"{role} {given}: name a function, as in module:function or file.py:function")
    with folder_of(given).active():
        return own_function(role, find(given, role, "function", FunctionType))


def reference_to(role: str, function: Callable[..., Any]) -> str:
    """How a file names a function, for workers and for later."""
    file = getattr(getattr(function, "__code__", None), "co_filename", "")
    name = getattr(function, "__qualname__", "")
    if not (name.isidentifier() and file.endswith(".py") and Path(file).is_file()):
        raise InputError(f"a run stores its {role} by name, so define it at the top level of a .py file")
    return f"{Path(file).resolve()}:{name}"


def find(reference: str, role: str, kind_name: str, kind: type) -> Any:
    """What the reference names. If it is missing, the error offers the module's others of this kind."""
    module_name, _, name = reference.rpartition(":")
    try:
        module = _import(module_name, folder_of(reference))
    except (ImportError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"{role} {reference}: cannot import '{module_name}': {error}") from error
    if not hasattr(module, name):
        known = [each for each, value in vars(module).items() if isinstance(value, kind)]
        cause = unknown_name(kind_name, name, known) if known else f"the module has no {kind_name}"
        raise InputError(f"{role} {reference}: {cause}")
    return getattr(module, name)


def _import(module_name: str, folder: CodeFolder) -> ModuleType:
    if module_name.endswith(".py"):
        file = user_path(module_name).resolve()
        if not file.is_file():
            raise ImportError("no such file")
        return folder.load_file(file.stem)
    if len(Path(module_name).parts) > 1:
        raise ImportError("a file is named with its suffix .py")
    return importlib.import_module(module_name)
