"""Telling whether a file has changed."""

import functools
import hashlib
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from lits_gym.runtime import LOADED_AT
from lits_gym.runtime.storage import user_path

_Reader = TypeVar("_Reader", bound=Callable[..., Any])
_SETTLED_S = 2.0  # a file changed more recently may change again without a new time stamp
_hashes: dict[tuple[int, ...], str] = {}  # by a file's identity, size and times


def file_version(path: str | Path) -> str | None:
    """A hash of a file's bytes, or None if it cannot be read."""
    try:
        status = Path(path).stat()
        if not Path(path).is_file():  # reading a pipe would empty it
            return f"unread {status.st_ino}"
        stamp = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if stamp in _hashes:
            return _hashes[stamp]
        with Path(path).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()[:24]
    except (OSError, ValueError):
        return None
    # On Windows `st_ctime` is the time of creation, so an edit may leave the whole stamp as it was.
    if sys.platform != "win32" and time.time() - max(status.st_mtime, status.st_ctime) > _SETTLED_S:
        _hashes[stamp] = digest
    return digest


def is_edited_since_loading(file: Path) -> bool:
    """If so, the code in memory may not be the file's."""
    return file.is_file() and LOADED_AT < file.stat().st_mtime <= time.time()


def until_file_changes(kept: int) -> Callable[[_Reader], _Reader]:
    """Keep so many results of a function that reads the file which its first argument names."""

    def decorate(read: _Reader) -> _Reader:
        cached = functools.lru_cache(kept)(lambda _, *arguments, **keywords: read(*arguments, **keywords))

        @functools.wraps(read)
        def reading(path: str | Path, *arguments: Any, **keywords: Any) -> Any:
            return cached(file_version(user_path(path)), path, *arguments, **keywords)

        return cast(_Reader, reading)

    return decorate
