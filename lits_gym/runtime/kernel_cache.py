"""Kernels' machine code on disk, with a file for each key.

Numba's own cache overlooks an edit of any file but the kernel's, and has an index that two processes can
leave pointing at the wrong code. Here processes share nothing that needs a lock.
"""

import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, compiler, serialize

from lits_gym.errors import InputError
from lits_gym.runtime.kernel_key import kernel_key
from lits_gym.runtime.storage import atomic_path, user_path

MAX_BYTES = 256 * 2**20
_CONFIG: Any = numba.config


class KernelCache(caching.NullCache):
    def __init__(self, function: Any, name: str) -> None:
        self._function, self._name = function, name

    def load_overload(self, signature: Any, context: Any) -> Any:
        file = self._file(signature)
        try:
            parts = pickle.loads(file.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            _say_once("LITS_GYM_COMPILING", "compiling kernels (first run only, a minute or two)")
            return None
        with suppress(OSError):  # the time of last use, which `_prune` goes by
            os.utime(file)
        context.refresh()
        return compiler.CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses in this process
            return
        file = self._file(signature)
        try:
            with atomic_path(file) as scratch:
                scratch.write_bytes(serialize.dumps(compiled._reduce()))
        except (InputError, OSError):
            _say_once("LITS_GYM_UNCACHED", f"cannot cache kernels in {file.parent}; set NUMBA_CACHE_DIR")
        _prune(file.parent)

    def _file(self, signature: tuple) -> Path:
        root = user_path(_CONFIG.CACHE_DIR or platformdirs.user_cache_dir())
        return root / "lits-gym" / "kernels" / f"{self._name}-{kernel_key(self._function, signature)}.nbc"


def _prune(folder: Path) -> None:
    """Remove the longest unused files that are beyond `MAX_BYTES`."""
    total = 0
    with suppress(OSError):  # another process may be pruning too
        for file in sorted(folder.glob("*.nbc"), key=os.path.getmtime, reverse=True):
            total += file.stat().st_size
            if total > MAX_BYTES:
                file.unlink()


def _say_once(mark: str, message: str) -> None:
    """Worker processes inherit the mark, and stay quiet."""
    if mark not in os.environ:
        os.environ[mark] = "1"
        print(f"lits-gym: {message}", file=sys.stderr, flush=True)
