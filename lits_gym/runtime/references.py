"""A user's class or function, named as `module:name` or `folder/file.py:name`.

A run stores one from a package of the user's as `package.module@folder:name`, to find it from any folder.
"""

import os
import pkgutil
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from lits_gym.errors import InputError, unknown_name
from lits_gym.runtime.storage import user_path
from lits_gym.runtime.user_code import imports_from, load_file, users_file


def is_reference(name: str) -> bool:
    """Whether the name is `module:name`, which a path such as C:\\runs is not."""
    module, _, inner = name.rpartition(":")
    return (
        module.lower() not in ("", "sb3") and inner.isidentifier() and not os.path.exists(user_path(name))  # noqa: PTH110 (never raises)
    )


def folder_of(reference: str) -> Path:
    """A file's own folder; for a module, the working folder, as with `python -m`."""
    module = reference.rpartition(":")[0]
    if module.endswith(".py"):
        return user_path(module).resolve().parent
    return Path(module.partition("@")[2]).resolve()


def own_function(role: str, given: object) -> Callable[..., Any] | None:
    """The argument called `role`, which is a function, a reference to one, or None."""
    if given is None or callable(given):
        return given
    if not isinstance(given, str):
        raise InputError(f"{role} must be a function, not {given!r:.60}")
    if not is_reference(given):
        raise InputError(f"{role} {given}: name a function, as in module:function or file.py:function")
    return own_function(role, find(given, role, "function", FunctionType))


def name_of(function: object) -> str:
    return getattr(function, "__name__", type(function).__name__)


def call_own(role: str, function: Callable[..., Any], *arguments: object, advice: str = "") -> Any:
    """What a user's function returns. If it fails, the error names it and the line."""
    try:
        return function(*arguments)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        place = "".join(f" in {each.filename}, line {each.lineno}" for each in frames[:1])
        cause = f"{role} {name_of(function)} raised {type(error).__name__}{place}: {error}"
        raise InputError(f"{cause.rstrip('.')}{advice}") from error


def reference_to(role: str, value: Any) -> str:
    """How a file names a function or another object, for workers and for later."""
    file = getattr(getattr(value, "__code__", None), "co_filename", "")
    name = getattr(value, "__qualname__", "")
    if name.isidentifier() and file.endswith(".py") and Path(file).is_file():
        return _reference(value.__module__, file, name)
    for module_name, module in list(sys.modules.items()):
        if (file := users_file(module)).endswith(".py"):
            for name in (name for name, each in vars(module).items() if each is value):
                return _reference(module_name, file, name)
    raise InputError(f"a run stores its {role} by name, so define it at the top level of a .py file")


def absolute_reference(role: str, reference: str) -> str:
    """The reference as it means the same in any working folder."""
    module, _, name = reference.rpartition(":")
    if module.endswith(".py"):
        return f"{user_path(module).resolve()}:{name}"
    file = file_of(reference, role)
    return _reference(module.partition("@")[0], file, name) if file else reference


def file_of(reference: str, role: str = "function") -> str:
    """The user's file that the reference names, or "" for an installed module."""
    file = users_file(_module_of(reference, role))
    return file and str(Path(file).resolve())


def _reference(module: str, file: str, name: str) -> str:
    path = Path(file).resolve()
    if module == "__main__" and b"__main__" not in path.read_bytes():
        raise InputError(
            f'{path}: a run imports {name} from it, so put what it runs under `if __name__ == "__main__":`'
        )
    parts = [*module.split("."), *["__init__"] * (path.stem == "__init__")]
    if len(parts) > 1 and list(path.with_suffix("").parts[-len(parts) :]) == parts:
        return f"{module}@{path.parents[len(parts) - 1]}:{name}"
    return f"{path}:{name}"


def find(reference: str, role: str, kind_name: str, kind: type) -> Any:
    """What the reference names. If it is missing, the error offers the module's others of this kind."""
    module, name = _module_of(reference, role), reference.rpartition(":")[2]
    if not hasattr(module, name):
        known = [each for each, value in vars(module).items() if isinstance(value, kind)]
        cause = unknown_name(kind_name, name, known) if known else f"the module has no {kind_name}"
        raise InputError(f"{role} {reference}: {cause}")
    return getattr(module, name)


def _module_of(reference: str, role: str) -> ModuleType:
    name = reference.rpartition(":")[0]
    try:
        with imports_from(folder_of(reference)):
            return _import(name)
    except Exception as error:  # whatever the user's code raises
        cause = error if isinstance(error, ImportError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{role} {reference}: cannot import '{name}': {cause}") from error


def _import(name: str) -> ModuleType:
    if name.endswith(".py"):
        if not user_path(name).is_file():
            raise ImportError("no such file")
        return load_file(user_path(name).resolve())
    module = name.partition("@")[0]
    if not all(part.isidentifier() for part in module.split(".")):
        raise ImportError("a file is named with its suffix .py")
    return pkgutil.resolve_name(f"{module}:")
