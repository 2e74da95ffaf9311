"""Instance files: one array for each field of `Instance`, in an `.npz` archive or a MATLAB file."""

import contextlib
import difflib
import math
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.errors import InputError, warn
from lits_gym.network.doubts import instance_doubts
from lits_gym.network.fields import CEILINGS, FIELDS, RAIN_FIELDS, check_dtype, fit_shapes, require_fields
from lits_gym.network.files.array_files import (
    MAT_STRUCT,
    Directory,
    StoredArray,
    list_arrays,
    reporting_damage,
)
from lits_gym.network.instance import Instance
from lits_gym.runtime.storage import atomic_path, check_format, naming, user_path

FORMAT = 2  # adds the ceilings. A file without one is written as format 1, which every release reads


def load_instance(path: str | Path) -> Instance:
    """Read an instance. Shapes and sizes are checked before any array is read.

    Args:
        path: An `.npz` or `.mat` file.
    """
    source = user_path(path)
    try:
        with naming(path), source.open("rb") as file:
            return _read_instance(path, list_arrays(file))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def save_instance(instance: Instance, path: str | Path) -> None:
    """Write an instance.

    Args:
        instance: The one to write.
        path: A MATLAB file if it ends in `.mat`, and else an `.npz` archive.
    """
    if not isinstance(instance, Instance):
        raise InputError(f"save_instance takes an Instance and then a path, not {instance!r:.60} first")
    arrays: dict[str, Any] = {"format": _least_format(instance)}
    arrays |= {name: value for name in FIELDS if (value := getattr(instance, name)) is not None}
    for name in CEILINGS:
        if math.isinf(arrays[name]):
            del arrays[name]
    if not instance.rain:
        arrays = {name: value for name, value in arrays.items() if name not in RAIN_FIELDS}
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        if scratch.suffix.lower() == ".mat":
            from scipy.io import savemat  # slow to import, and seldom needed

            # MATLAB rounds any arithmetic with an integer to an integer.
            savemat(
                file, arrays | {"format": float(arrays["format"]), "max_links": float(instance.max_links)}
            )
        else:
            np.savez(file, **arrays)


def _least_format(instance: Instance) -> int:
    return 2 if any(math.isfinite(getattr(instance, name)) for name in CEILINGS) else 1


def _read_instance(path: str | Path, directory: Directory) -> Instance:
    if "format" in directory:  # first, since a newer format may have other fields
        check_format(_read_version(directory), FORMAT)
    if "access_snr" not in directory:
        _refuse_wrapped_fields(directory)
    required = [name for name, field in FIELDS.items() if not field.is_optional]
    require_fields([*required, "format"], directory, optional=FIELDS)
    stored = {name: _read_header(name, directory) for name in FIELDS if name in directory}
    fit_shapes({name: array.shape for name, array in stored.items()})
    arrays: dict[str, Any] = {name: _read_data(name, array) for name, array in stored.items()}
    instance = Instance(**arrays, check_units=False)
    for doubt in instance_doubts(vars(instance)):
        warn(f"{path}: {doubt}")
    unread = {name.lower(): name for name in directory if name not in FIELDS}
    for name in [name for name in FIELDS if name not in directory]:
        for near in difflib.get_close_matches(name, unread, n=1, cutoff=0.85):
            warn(f"{path}: field {unread[near]!r} is not read; did you mean '{name}'?")
    if _least_format(instance) == 2 and _read_version(directory) == 1:
        warn(f"{path}: set 'format' to 2, or older releases will ignore its ceiling")
    return instance


def _refuse_wrapped_fields(directory: Directory) -> None:
    if "arr_0" in directory:
        raise InputError("its arrays have no names; save it with np.savez(path, **fields)")
    for name, read_header in directory.items():
        is_struct = False
        with contextlib.suppress(InputError), reporting_damage(name):  # other arrays may be anything
            is_struct = read_header().dtype == MAT_STRUCT
        if is_struct:
            raise InputError(
                f"the fields must be variables, not inside the struct {name!r:.40}; "
                f"save it with save(name, '-struct', {name!r:.40}, '-v7')"
            )


def _read_version(directory: Directory) -> object:
    stored = _read_header("format", directory)
    if any(size != 1 for size in stored.shape):
        raise InputError(f"field 'format' has shape {stored.shape}, but must be a single number")
    return _read_data("format", stored).item()


def _read_header(name: str, directory: Directory) -> StoredArray:
    with reporting_damage(f"field '{name}'"):
        stored = directory[name]()
    check_dtype(name, stored.dtype)
    return stored


def _read_data(name: str, stored: StoredArray) -> np.ndarray:
    with reporting_damage(f"field '{name}'"):
        return stored.read()
