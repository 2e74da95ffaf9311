"""What a job's result rests on besides its arguments: code, libraries and the files that it names."""

import hashlib
import importlib.metadata
import os
import pickle
import sys
import tomllib
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle

from lits_gym.errors import InputError
from lits_gym.runtime.file_versions import file_version, is_edited_since_loading
from lits_gym.runtime.storage import read_text, user_path
from lits_gym.runtime.user_code import PACKAGE, users_file

_LIBRARIES = ("gymnasium", "numba", "numpy", "scipy", "sgp4", "skyfield", "stable-baselines3", "torch")


def package_digest() -> str:
    """A hash of this package's files, or one that matches nothing if they changed after it was loaded."""
    return _folder_digest(PACKAGE, _loaded_version)


def software() -> dict[str, str]:
    versions = {"lits-gym": package_digest(), "python": sys.version.split()[0]}
    for name in _LIBRARIES:
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name).partition("+")[0]  # less a build's label
    return versions


def named_files(value: object, with_folders: bool, start: Path = Path()) -> dict[str, str | None]:
    """The version of each file that a text in `value` names, and of those that a named TOML file names."""
    files: dict[str, str | None] = {}
    for text in _texts(value):
        path = start / user_path(text)
        if os.path.isfile(path):  # noqa: PTH113 (never raises)
            files[str(path)] = file_version(path)
            if path.suffix.lower() == ".toml" and start == Path():
                with suppress(InputError, ValueError):  # the job says what is wrong with it
                    files |= named_files(tomllib.loads(read_text(path)), False, path.absolute().parent)
        elif with_folders and text.strip("/\\") and os.path.isdir(path):  # noqa: PTH112
            files[str(path)] = _folder_digest(path, file_version)
    return files


def function_digest(function: Callable[..., Any]) -> str:
    """A hash of a user's function as a worker gets it, the installed packages and the shipped agents."""
    try:
        pickled = cloudpickle.dumps(function)  # for one in a script or a notebook: its code and its globals
    except (pickle.PicklingError, TypeError):
        return uuid.uuid4().hex
    installed = {each.name for entry in sys.path for each in Path(entry).glob("*.dist-info")}
    agents = _folder_digest(PACKAGE.parent / "agents", file_version)  # beside the package in a checkout
    return _hash((pickled, users_file(sys.modules.get(function.__module__)), sorted(installed), agents))


def users_modules() -> dict[str, str | None]:
    """The version of each loaded module that is no library's."""
    files = filter(None, map(users_file, list(sys.modules.values())))
    return {file: _loaded_version(Path(file)) for file in files}


def _loaded_version(file: Path) -> str | None:
    """An edit does not reach the code in memory, so a file that is newer than that matches nothing."""
    return uuid.uuid4().hex if is_edited_since_loading(file) else file_version(file)


def _folder_digest(folder: Path, version: Callable[[Path], str | None]) -> str:
    """Of all its files but the hidden ones, editors' backups and Python's caches."""
    files = sorted(
        each for each in folder.rglob("[!.]*") if each.is_file() and not each.match("__pycache__/*")
    )
    return _hash(
        [(each.relative_to(folder).as_posix(), version(each)) for each in files if each.name[-1] != "~"]
    )


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield from {value, value.partition(":")[2]}  # as in sb3:model.zip
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)


def _hash(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:24]
