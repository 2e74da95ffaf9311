"""What a job's result rests on besides its arguments: code, libraries and the files that it reads.

A kept job is reused only if these are unchanged: the package's version and source, the versions of Python and
the numerical libraries, an agent's weights, the contents of each file that the job names or opens, and the
names in each folder that it lists. A user's job also rests on the script, the user's modules that it has
loaded, the plain values in the globals that its function names, and the list of installed packages.

What Python cannot see is not noticed: an environment variable, a test of whether a file exists, or a file
that a compiled library opens. Pass such a value, or the path, as an argument of the job.
"""

import hashlib
import importlib.metadata
import os
import pickle
import sys
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from lits_gym.runtime import LOADED_AT
from lits_gym.runtime.user_code import PACKAGE, global_names, is_library_file, place_of

_LIBRARIES = ("gymnasium", "numba", "numpy", "scipy", "sgp4", "skyfield", "stable-baselines3", "torch")
_SYSTEM_FOLDERS = ("/dev/", "/proc/", "/sys/")
_SETTLED_S = 2.0  # a file changed more recently may change again without a new time stamp
_hashes: dict[tuple[int, ...], str] = {}  # by a file's identity, size and times
_read_earlier: defaultdict[object, dict[str, str | None]] = defaultdict(dict)
_module_files: dict[int, tuple[object, dict[str, str | None]]] = {}  # by the id of each module's spec


def fingerprint(path: str) -> str | None:
    """A hash of a file's bytes or of a folder's names, or None if there is neither."""
    try:
        if Path(path).is_dir():
            return _hash(sorted(each.name for each in Path(path).iterdir() if each.name != "__pycache__"))
        if not Path(path).is_file():  # reading a pipe would empty it
            return uuid.uuid4().hex if Path(path).exists() and path != os.devnull else None
        status = Path(path).stat()
        stamp = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if stamp in _hashes:
            return _hashes[stamp]
        with Path(path).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()[:24]
    except (OSError, ValueError):
        return None
    if time.time() - max(status.st_mtime, status.st_ctime) > _SETTLED_S:
        _hashes[stamp] = digest
    return digest


def file_version(path: str | Path) -> str | None:
    """The key under which to cache a file's contents. A job that takes them from there has read the file."""
    sys.audit("open", str(path), "r", os.O_RDONLY)
    with suppress(OSError, ValueError):
        if Path(path).is_fifo():  # it can be read only once
            return f"pipe {Path(path).stat().st_ino}"
    return fingerprint(str(path))


def package_digest() -> str:
    """A hash of this package's files, or one that matches nothing if they changed after it was loaded."""
    files = sorted(
        file for file in PACKAGE.rglob("[!.]*[!~]") if file.is_file() and "__pycache__" not in file.parts
    )
    if any(LOADED_AT < file.stat().st_mtime <= time.time() for file in files):
        return uuid.uuid4().hex
    return _hash([(file.relative_to(PACKAGE).as_posix(), fingerprint(str(file))) for file in files])


def library_versions() -> dict[str, str]:
    versions = {"python": sys.version.split()[0]}
    for name in _LIBRARIES:
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name).partition("+")[0]  # less a build's label
    return versions


def is_users(function: Callable[..., Any]) -> bool:
    return function.__module__.partition(".")[0] != "lits_gym"


def function_digest(function: Callable[..., Any]) -> str:
    """A hash of a user's function as it is in memory, and of the list of installed packages.

    Its file does not tell all: a notebook has none, and a script may have read its globals from anywhere.
    """
    if not is_users(function):
        return ""
    installed = {each.name for entry in sys.path for each in Path(entry).glob("*.dist-info")}
    file = place_of(sys.modules.get(function.__module__))
    return _hash((_contents(function, set()), file and os.path.realpath(file), sorted(installed)))


def _contents(value: Any, seen: set[int]) -> object:
    """The code and the plain data that a value holds or names. Other objects count by their type."""
    if value is None or isinstance(value, int | float | complex | str | bytes | range | os.PathLike):
        return value
    if hasattr(type(value), "__array__"):
        with suppress(Exception):
            return _hash(pickle.dumps(value.__array__()))
    if id(value) in seen:
        return None
    seen = seen if isinstance(value, FunctionType) else {*seen}  # a function is described only once
    seen.add(id(value))
    if isinstance(value, set | frozenset):
        return sorted(repr(_contents(each, seen)) for each in value)
    if isinstance(value, tuple | list | dict):
        return [_contents(each, seen) for each in (value.items() if isinstance(value, dict) else value)]
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _contents(value.co_consts, seen)
    if isinstance(value, FunctionType) and not is_library_file(value.__code__.co_filename):
        named = {name: value.__globals__.get(name) for name in global_names(value.__code__)}
        return _contents([value.__code__, value.__defaults__, value.__kwdefaults__, named], seen)
    if hasattr(type(value), "__dataclass_fields__"):
        return _contents(getattr(value, "__dict__", None), seen)
    return type(value).__qualname__


@contextmanager
def files_read(function: Callable[..., Any], job: object, batch: object) -> Iterator[dict[str, str | None]]:
    """Yields a dict that, after the block, has the fingerprint of each file that the job may rest on.

    Those are the files that its arguments name, and those that Python opens or lists meanwhile, less the
    job's own output. A user's function may hold on to what it read, so it also rests on what its earlier jobs
    of this `batch` read, and on all the user's modules that are loaded.
    """
    files = {text: fingerprint(text) for text in _texts(job) if os.path.isfile(text)}  # noqa: PTH113
    with _Watch(files) as watch:
        yield files
    for path in watch.written & files.keys():
        if fingerprint(path) != files[path] or path in watch.created:
            del files[path]
    if is_users(function):
        _read_earlier[function, batch] |= files
        files |= _read_earlier[function, batch] | users_modules()


def are_unchanged(files: Mapping[str, str | None], known: dict[str, str | None]) -> bool:
    """Whether the files have these fingerprints. `known` keeps the present ones from call to call."""
    known |= {path: fingerprint(path) for path in files.keys() - known.keys()}
    return files.items() <= known.items()


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield os.path.expanduser(value)  # noqa: PTH111
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)


def users_modules() -> dict[str, str | None]:
    """Each as it was when first seen here, since a later edit does not reach the module in memory."""
    files: dict[str, str | None] = {}
    for module in list(sys.modules.values()):
        if (place := place_of(module)) is not None:
            load = object.__getattribute__(module, "__dict__").get("__spec__") or module  # new at a reload
            if id(load) not in _module_files:
                is_theirs = not is_library_file(place) and Path(place).is_file()
                _module_files[id(load)] = load, {place: fingerprint(place)} if is_theirs else {}
            files |= _module_files[id(load)][1]
    return files


class _Watch:
    """Notes the files that this process opens, by way of Python's audit events."""

    _current: "_Watch | None" = None
    _is_hooked = False

    def __init__(self, read: dict[str, str | None]) -> None:
        self._read = read
        self.written: set[str] = set()
        self.created: set[str] = set()  # written before they were read

    def __enter__(self) -> "_Watch":
        if not _Watch._is_hooked:  # a hook cannot be removed
            _Watch._is_hooked = True
            sys.addaudithook(_hear)
        self._outer, _Watch._current = _Watch._current, self
        return self

    def __exit__(self, *_: object) -> None:
        _Watch._current = self._outer

    def note(self, path: str, reads: bool, writes: bool) -> None:
        if path.startswith(_SYSTEM_FOLDERS) or path.endswith(".nbc") or is_library_file(path):
            return
        if reads and path not in self._read:
            self._read[path] = fingerprint(path)
        if writes:
            self.written.add(path)
            self.created |= set() if reads else {path}


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    watch = _Watch._current
    if watch is None or event not in ("open", "os.listdir", "os.scandir", "os.rename", "sqlite3.connect"):
        return
    path, reads, writes = arguments[0], True, False
    if event == "os.rename":
        path, reads, writes = arguments[1], False, True
    elif event == "open":
        reads = not arguments[2] & (os.O_WRONLY | os.O_TRUNC)
        writes = bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if isinstance(path, int) or "importlib" in sys._getframe(1).f_globals.get("__name__", ""):
        return
    _Watch._current = None  # noting a file opens it
    try:
        watch.note(os.fsdecode("." if path is None else path), reads, writes)
    finally:
        _Watch._current = watch


def _hash(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:24]
