"""Kernels' machine code on disk.

Numba's own cache has an index for each kernel, which two processes that compile at once can leave pointing at
the wrong code. Here a file's name is the hash of what it holds, so processes share nothing that needs a lock.

That hash covers the kernel's code, all that it uses, its options, the processor and the versions, so an edit
compiles only what it changes. A process that compiles and finds over 256 MiB removes the files unused for
longest. If the folder cannot be written, what is there is read, and each process compiles the rest.
"""

import functools
import os
import pickle
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs

from lits_gym.errors import InputError
from lits_gym.runtime.kernel_digest import digest
from lits_gym.runtime.linking import share, symbols_needed
from lits_gym.runtime.storage import atomic_path, user_path

MAX_BYTES = 256 * 2**20
_DAY_S = 86_400


def kernel_folder() -> Path:
    root = getattr(numba.config, "CACHE_DIR", "") or platformdirs.user_cache_dir()
    return user_path(root) / "lits-gym" / "kernels"


def keep_on_disk(dispatcher: Any, is_shared: bool) -> None:
    """Give a numba dispatcher this cache. Where numba lacks the private hook, the kernel goes uncached."""
    if hasattr(getattr(dispatcher, "_cache", None), "load_overload"):
        dispatcher._cache = _KernelCache(dispatcher, is_shared)
    else:
        _say_uncached(f"with numba {numba.__version__}")


class _KernelCache:
    """What a dispatcher asks of `numba.core.caching.Cache`."""

    def __init__(self, dispatcher: Any, is_shared: bool) -> None:
        self._dispatcher, self._is_shared = dispatcher, is_shared
        self._files: dict[Any, Path] = {}  # by signature

    @property
    def cache_path(self) -> str:
        return str(kernel_folder().parent)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None if numba must compile it."""
        try:
            context.refresh()
            file = self._file(signature, context)
        except (AttributeError, TypeError) as error:
            _say_uncached(f"with numba {numba.__version__} ({error})")
            return None
        if file is None:
            return None
        self._files[signature] = file
        try:
            symbols, parts = pickle.loads(file.read_bytes())
            if not all(each.load() for each in symbols):
                return None
            compiled = numba.core.compiler.CompileResult._rebuild(context, *parts)
        except Exception:  # missing or damaged
            return None
        symbols_needed(compiled.library).extend(symbols)
        if self._is_shared:
            share(compiled, self._dispatcher.py_func, signature)
        with suppress(OSError):  # the time of last use, which `_prune` goes by
            if time.time() - file.stat().st_mtime > _DAY_S:
                os.utime(file)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        file = self._files.pop(signature, None)
        if self._is_shared:
            share(compiled, self._dispatcher.py_func, signature)
        try:
            if file is not None and not compiled.library.has_dynamic_globals:  # addresses in this process
                data = numba.core.serialize.dumps((symbols_needed(compiled.library), compiled._reduce()))
                with atomic_path(file) as scratch:
                    scratch.write_bytes(data)
                _prune(file.parent)
        except (InputError, OSError):
            _say_uncached(f"in {self.cache_path}; set NUMBA_CACHE_DIR")
        except (AttributeError, TypeError) as error:
            _say_uncached(f"with numba {numba.__version__} ({error})")

    def flush(self) -> None:
        """Nothing on disk can be stale."""

    def _file(self, signature: Any, context: Any) -> Path | None:
        if "Dispatcher" in str(signature):  # a kernel as an argument has a type in this process only
            return None
        function = self._dispatcher.py_func
        key = digest(self._dispatcher, (signature, context.codegen().magic_tuple()))
        if function.__closure__:  # kernels from one factory would share the name of their machine code
            function.__qualname__ = f"{function.__code__.co_qualname}_{key}"
        return kernel_folder() / f"{function.__name__}-{key}.nbc"


@functools.cache
def _prune(folder: Path) -> None:
    """Once in a process that compiles: remove the longest unused files that are beyond `MAX_BYTES`."""
    files, total = [], 0
    for file in folder.glob("*.nbc"):
        with suppress(OSError):  # another process may be pruning too
            status = file.stat()
            files.append((status.st_mtime, status.st_size, file))
    for _, size, file in sorted(files, reverse=True):
        total += size
        if total > MAX_BYTES:
            with suppress(OSError):
                file.unlink()


def _say_uncached(why: str) -> None:
    """Say so once. Worker processes inherit the mark, and stay quiet."""
    if "LITS_GYM_UNCACHED" not in os.environ:
        os.environ["LITS_GYM_UNCACHED"] = "1"
        print(f"lits-gym: cannot cache kernels {why}", file=sys.stderr)
