"""Importing users' files, so that those of one folder are never taken for their namesakes in another."""

import builtins
import functools
import importlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

PACKAGE = Path(__file__).resolve().parent.parent
_LIBRARY_FOLDERS = tuple(
    os.path.realpath(folder) + os.sep
    for folder in (
        str(PACKAGE),
        *map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")),
        *(each for each in site.getsitepackages() if each.endswith("-packages")),
        site.getusersitepackages(),
    )
)


@dataclass
class _Loaded:
    """What the code of one folder has added to `sys.path` and `sys.modules`, and the text of its files."""

    entries: list[str] = field(default_factory=list)
    modules: dict[str, ModuleType] = field(default_factory=dict)
    sources: dict[Path, bytes] = field(default_factory=dict)


_folders: defaultdict[Path, _Loaded] = defaultdict(_Loaded)
_entered: list[Path] = []


@functools.cache
def _is_library_file(path: str) -> bool:
    """Whether the file belongs to Python, to an installed package or to this one."""
    return os.path.realpath(path).startswith(_LIBRARY_FOLDERS)


def users_file(module: object) -> str:
    """A module's file, or the folder of a package that has none. For a library's module it is ""."""
    if not isinstance(module, ModuleType):
        return ""
    names = object.__getattribute__(module, "__dict__")  # `vars` would load a lazy module
    place = names.get("__file__") or next(iter(names.get("__path__") or ()), "")
    return place if place and not _is_library_file(place) else ""


def loaded_files(folder: Path) -> set[str]:
    return set(map(str, _folders[folder].sources))


def load_afresh() -> None:
    """Have users' modules run again when next asked for, since they may read files as they do."""
    for folder in list(_folders):
        _forget(folder)


def load_file(file: Path) -> ModuleType:
    """The module in a file, within `imports_from` its folder. Pickle finds it by the file's name, if free."""
    name = file.stem
    is_taken = name in sys.modules and Path(users_file(sys.modules[name])).resolve() != file
    if is_taken or "." in name or name in sys.stdlib_module_names:
        name = str(file).replace(".", "_")
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        vars(module)["__builtins__"] = vars(builtins) | {
            "__import__": functools.partial(_import, file.parent)
        }
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


@contextmanager
def imports_from(folder: Path) -> Iterator[None]:
    """A block that imports as a script in the folder would, and sees no module of another such folder.

    Afterwards the caller's modules have their names back. The folder's keep the others, for pickle to find.
    """
    if _entered[-1:] == [folder]:
        yield
        return
    if any(
        not file.is_file() or file.read_bytes() != text for file, text in _folders[folder].sources.items()
    ):
        _forget(folder)
    own, others = _folders[folder], [each for each in _folders if each not in _entered]
    aside = {name: module for each in others for name, module in _withdraw(each).items()}
    callers_path, callers_modules = list(sys.path), _take_namesakes(folder)
    before = set(sys.modules)
    sys.modules.update(own.modules)
    sys.path[:0] = dict.fromkeys([*own.entries, str(folder)])
    importlib.invalidate_caches()
    _entered.append(folder)
    try:
        yield
    finally:
        _entered.pop()
        own.entries = [entry for entry in sys.path if entry not in callers_path]
        _note_modules(own, sys.modules.keys() - before, [folder, *map(Path, own.entries)])
        sys.path[:] = callers_path
        if not _entered:
            sys.path += [each for each in dict.fromkeys(map(str, [folder, *others])) if each not in sys.path]
        sys.modules.update(
            {name: aside[name] for name in aside.keys() - sys.modules.keys()} | callers_modules
        )


def _note_modules(own: _Loaded, names: set[str], homes: list[Path]) -> None:
    for name in names:
        place = users_file(sys.modules[name])
        if place and any(Path(place).resolve().is_relative_to(home.resolve()) for home in homes):
            own.modules[name] = sys.modules[name]
            if Path(place).is_file():
                own.sources.setdefault(Path(place).resolve(), Path(place).read_bytes())


def _withdraw(folder: Path) -> dict[str, ModuleType]:
    """Take the folder off `sys.path`, and its modules out of `sys.modules`."""
    loaded = _folders[folder]
    if str(folder) in loaded.entries and str(folder) in sys.path:
        sys.path.remove(str(folder))
    return {
        name: sys.modules.pop(name) for name, each in loaded.modules.items() if sys.modules.get(name) is each
    }


def _forget(folder: Path) -> None:
    _withdraw(folder)
    for file in _folders.pop(folder).sources:
        with suppress(OSError):  # a .pyc misses an edit that keeps the size, within the same second
            Path(importlib.util.cache_from_source(str(file))).unlink()


def _take_namesakes(folder: Path) -> dict[str, ModuleType]:
    """Take out of `sys.modules` those of the caller's own that would hide one of the folder's."""
    hidden = {
        file.stem
        for file in folder.glob("*")
        if (place := users_file(sys.modules.get(file.stem)))
        and (file.suffix == ".py" or any(file.glob("*.py")))
        and not Path(place).resolve().is_relative_to(file.resolve())
    } - {"__main__"}
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in hidden}


def _import(folder: Path, name: str, *arguments: Any, **keywords: Any) -> ModuleType:
    """For a file's `import` statements, which may run long after it was loaded, and at every step."""
    place = users_file(sys.modules.get(name))
    is_settled = name in sys.modules and (not place or Path(place) == folder / f"{name}.py")
    with nullcontext() if is_settled else imports_from(folder):
        return builtins.__import__(name, *arguments, **keywords)
