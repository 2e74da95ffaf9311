"""Importing users' files, so that those of one folder are never taken for their namesakes in another."""

import builtins
import functools
import importlib
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, ClassVar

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


@functools.cache
def is_library_file(path: str) -> bool:
    """Whether the file belongs to Python, to an installed package or to this one."""
    return os.path.realpath(path).startswith(_LIBRARY_FOLDERS)


def place_of(module: object) -> str | None:
    """A module's file, or the folder of a package that has none."""
    names = (
        object.__getattribute__(module, "__dict__") if isinstance(module, ModuleType) else {}
    )  # not lazily
    if names.get("__file__"):
        return names["__file__"]
    folders = names.get("__path__")
    return folders[0] if isinstance(folders, list) and folders else None


def global_names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that the code names."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from global_names(constant)


class CodeFolder:
    """A folder of a user's code, with the modules that it has loaded and what they added to `sys.path`.

    Python has one module for each name. So while a folder is `active`, its modules stand in `sys.modules`,
    and those of other folders are set aside. An `import` statement in its files makes it active.
    """

    _known: ClassVar[dict[Path, "CodeFolder"]] = {}
    _retired: ClassVar[list["CodeFolder"]] = []
    _active: ClassVar["CodeFolder | None"] = None

    def __init__(self, path: Path) -> None:
        self.path = path
        self._modules: dict[str, ModuleType] = {}
        self._sources: dict[Path, bytes] = {}
        self._search_path = [] if str(path) in sys.path and path not in self._known else [str(path)]

    @classmethod
    def at(cls, path: Path) -> "CodeFolder":
        """The folder as it was loaded before, unless one of its files has been edited since."""
        path = path.resolve()
        old = cls._known.get(path)
        if old is None or old._is_stale():
            cls._retired += [old] if old else []
            cls._known[path] = cls(path)
            importlib.invalidate_caches()
        return cls._known[path]

    @classmethod
    def load_afresh(cls) -> None:
        """Have every folder's modules run again when next asked for, since they may read files as they do."""
        for folder in cls._known.values():
            folder._sources[folder.path] = b""

    @property
    def loaded_files(self) -> set[str]:
        return {str(file) for file in self._sources if file != self.path}

    def load_file(self, name: str) -> ModuleType:
        """The module in the folder's file `name`.py, even if a library has that name too."""
        with self.active():
            spec = self.find_spec(name) if "." not in name else None
            if spec is not None and spec.submodule_search_locations is None:
                return importlib.import_module(name)
            alias, file = f"_own_{name.replace('.', '_')}", str(self.path / f"{name}.py")
            if alias not in sys.modules:
                spec = importlib.util.spec_from_file_location(alias, file, loader=_Loader(alias, file, self))
                assert spec is not None and spec.loader is not None
                sys.modules[alias] = importlib.util.module_from_spec(spec)
                try:
                    spec.loader.exec_module(sys.modules[alias])
                except BaseException:
                    del sys.modules[alias]
                    raise
            return sys.modules[alias]

    @contextmanager
    def active(self) -> Iterator[None]:
        outer = CodeFolder._active
        if outer is self:
            yield
            return
        others = [each for each in (*self._known.values(), *self._retired) if each is not self]
        path_before, theirs = list(sys.path), {entry for each in others for entry in each._search_path}
        aside = {name: sys.modules.pop(name) for name in self._in_the_way(others)}
        modules_before = set(sys.modules)
        sys.modules.update(self._modules)
        shared_path = [entry for entry in sys.path if entry not in theirs and entry not in self._search_path]
        added = [entry for entry in self._search_path if entry != str(self.path)]
        sys.path[:] = [*added, *shared_path, *(each for each in self._search_path if each not in added)]
        finders: list[Any] = sys.meta_path
        finders.insert(0, self)
        CodeFolder._active = self
        try:
            yield
        finally:
            CodeFolder._active = outer
            finders.remove(self)
            self._search_path = [entry for entry in sys.path if entry not in shared_path]
            self._modules |= {
                name: module
                for name in sys.modules.keys() - modules_before
                if self._holds(place_of(module := sys.modules[name]))
            }
            # What clashes with nothing stays in place, for pickle and the like to find.
            sys.path[:] = [*path_before, *(each for each in self._search_path if each not in path_before)]
            sys.modules.update(aside)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        """As a finder: the folder's modules come after Python's and installed ones, and before all others."""
        top = name.partition(".")[0]
        if (
            CodeFolder._active is not self
            or top in sys.stdlib_module_names
            or top in ("lits_gym", "__main__")
        ):
            return None
        spec = self._own_spec(name) if path is None else PathFinder.find_spec(name, path)
        if spec is None or not self._holds(_place(spec)):
            return None
        if type(spec.loader) is SourceFileLoader:
            spec.loader = _Loader(name, str(spec.origin), self)
        elif spec.submodule_search_locations is not None:  # else it would follow sys.path to other folders
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        return spec

    def _own_spec(self, name: str) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, [str(self.path)])
        if spec is None or name in sys.stdlib_module_names or name in ("lits_gym", "__main__"):
            return None
        rival = PathFinder.find_spec(name)
        if rival is not None and (is_library_file(_place(rival)) or (rival.origin and not spec.origin)):
            return None
        return spec

    def _in_the_way(self, others: list["CodeFolder"]) -> set[str]:
        """The loaded modules of other folders, and the caller's own that share a name with one of ours."""
        names = {
            name for each in others for name, own in each._modules.items() if sys.modules.get(name) is own
        }
        files = {each.name.partition(".")[0] for each in self.path.glob("*")}
        for top in (files & sys.modules.keys()) - names:
            place = place_of(sys.modules[top])
            spec = self._own_spec(top) if place and not is_library_file(place) else None
            if place and spec and Path(place).resolve() != Path(_place(spec)).resolve():
                names |= {name for name in sys.modules if name.partition(".")[0] == top}
        return names

    def _holds(self, place: str | None) -> bool:
        if place is None or is_library_file(place):
            return False
        return any(map(Path(place).absolute().is_relative_to, [str(self.path), *self._search_path]))

    def _is_stale(self) -> bool:
        return any(not file.is_file() or file.read_bytes() != text for file, text in self._sources.items())

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        # An import inside `act` runs at every step, so one that can load nothing of ours skips the swap.
        loaded = sys.modules.get(name)
        is_settled = loaded is not None and (
            name in sys.stdlib_module_names
            or (loaded is self._modules.get(name) and not hasattr(loaded, "__path__"))
            or ((place := place_of(loaded)) is not None and is_library_file(place))
        )
        with nullcontext() if is_settled and not level else self.active():
            return builtins.__import__(name, globals, locals, fromlist, level)


def _place(spec: ModuleSpec) -> str:
    return spec.origin or next(iter(spec.submodule_search_locations or [""]))


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, folder: CodeFolder) -> None:
        super().__init__(name, path)
        self._folder = folder

    def get_code(self, fullname: str) -> CodeType:
        """From the source: a .pyc file misses an edit that keeps the size, within the same second."""
        source = self._folder._sources[Path(self.path)] = self.get_data(self.path)
        return self.source_to_code(source, self.path)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._folder._import}
        super().exec_module(module)
