"""A hash of all that goes into a kernel's machine code.

Numba freezes the functions and constants that a kernel names, wherever they were defined. So this covers the
modules of the kernel and of its arguments' classes, and all of the package that those import.
"""

import functools
import hashlib
import re
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target

from lits_gym.runtime.file_versions import is_edited_since_loading

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"from (lits_gym[\w.]*) import (\([^)]*\)|.*)")
_SETTINGS = "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML"


def kernel_key(function: Any, signature: tuple) -> str:
    """It matches nothing unless the package's files, as this process imported them, say all that goes in."""
    modules = [function.__module__, *_modules_of(signature)]
    files = sorted(_imported_by(modules))
    if any(map(is_edited_since_loading, files)) or function.__closure__ or not all(map(_file_of, modules)):
        return uuid.uuid4().hex
    code = modules, function.__qualname__, list(map(str, signature)), [_read(file)[0] for file in files]
    versions = sys.implementation.cache_tag, numba.__version__, np.__version__
    target = cpu_target.target_context.codegen().magic_tuple(), [getattr(numba.config, s) for s in _SETTINGS]
    return hashlib.sha256(repr((code, versions, target)).encode()).hexdigest()[:32]


def _modules_of(kinds: Any) -> Iterator[str]:
    for each in kinds:
        kind = getattr(each, "instance_type", each)  # the argument may be a type, as for `unpack`
        if hasattr(kind, "instance_class"):
            yield kind.instance_class.__module__
        yield from _modules_of(getattr(kind, "types", ()))


def _imported_by(modules: list[str]) -> set[Path]:
    files, waiting = set(), list(modules)
    while waiting:
        if (file := _file_of(waiting.pop())) and file not in files:
            files.add(file)
            waiting += _read(file)[1]
    return files


@functools.cache
def _file_of(module: str) -> Path | None:
    path = _ROOT.joinpath(*module.split("."))
    files = (path.with_suffix(".py"), path / "__init__.py") if module.split(".")[0] == "lits_gym" else ()
    return next(filter(Path.is_file, files), None)


@functools.cache
def _read(file: Path) -> tuple[str, list[str]]:
    """The file's hash, and the names that it imports, which may be modules."""
    source, names = file.read_text(encoding="utf-8"), []
    for module, members in _IMPORT.findall(source):
        names += [module, *(f"{module}.{each}" for each in re.findall(r"\w+", members))]
    return hashlib.sha256(source.encode()).hexdigest(), names
