"""Where a command writes. It replaces only its own files, and leaves none of an earlier run beside new ones.

A hidden folder beside the files has a mark for each: the command that wrote it, and its digest. A file that
has no mark, or was edited since, is the user's.
"""

import hashlib
import itertools
import json
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from lits_gym.errors import InputError, warn
from lits_gym.runtime.storage import read_json, replace_file, user_path, write_text

FORMAT = 1
_MARKS = ".lits-written"


def new_folder(label: str) -> Path:
    """A folder under runs/ that no earlier call has returned."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{label}"
    for attempt in itertools.count(1):
        with suppress(FileExistsError):
            _make(Path("runs"))
            (folder := Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")).mkdir()
            break
    return folder


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = (
            "is a file, where a folder is needed"
            if folder.is_file()
            else f"cannot be written: {error.strerror}"
        )
        raise InputError(f"{folder}: {cause}") from error


class Destination:
    """A folder in which a command may write these files. Making it checks that, before any long work.

    Args:
        folder: It is made if it is missing.
        command: Whose files they are.
        names: Of all the files that it may write.
        series: Its earlier files of the same series stay. With None, they all go.
    """

    def __init__(
        self, folder: str | os.PathLike[str], command: str, names: Iterable[str], series: str | None = None
    ) -> None:
        self.folder, self._command, self._series = user_path(folder), command, series
        _make(self.folder)
        for name in names:
            if (self.folder / name).is_dir():
                raise InputError(f"{self.folder / name}: is a folder, where a file name is needed")
            with suppress(PermissionError):  # it is in use, which `_place` copes with
                if self._is_foreign(name):
                    raise InputError(
                        f"{self.folder / name}: was not written by lits {command}, or was edited since; "
                        "move it away, or write elsewhere"
                    )

    @classmethod
    def of_file(cls, path: Path, command: str) -> "Destination":
        return cls(path.parent, command, [path.name], series="")

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield an empty folder. Its files move into this one once the block has succeeded."""
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=self.folder) as scratch:
            yield Path(scratch)
            files = sorted(Path(scratch).iterdir())
            written = {file.name for file in files} | set(map(self._place, files))
        for name in {mark.stem for mark in self.folder.glob(f"{_MARKS}/*.mark")} - written:
            mark = self._mark(name)
            if mark.get("command") == self._command and (
                self._series is None or mark["series"] != self._series
            ):
                self._remove(name)

    def _place(self, file: Path) -> str:
        """Move it in. If its name cannot be had, nothing is lost: it takes another."""
        mark = {"format": FORMAT, "command": self._command, "series": self._series, "digest": _digest(file)}
        others = (f"{file.stem}.new{number if number > 1 else ''}{file.suffix}" for number in range(1, 100))
        for name in itertools.chain([file.name], others):
            with suppress(PermissionError):
                if self._is_foreign(name):
                    continue
                replace_file(file, self.folder / name)
                write_text(self._mark_file(name), json.dumps(mark))
                if name != file.name:
                    warn(f"{self.folder / file.name}: is in use or yours, so the new one is {name}")
                return name
        raise InputError(f"{self.folder / file.name}: cannot be written")

    def _remove(self, name: str) -> None:
        with suppress(PermissionError):  # it is in use, and goes next time
            if not self._is_foreign(name):
                (self.folder / name).unlink(missing_ok=True)
            self._mark_file(name).unlink()

    def _mark_file(self, name: str) -> Path:
        return self.folder / _MARKS / f"{name}.mark"

    def _mark(self, name: str) -> dict[str, str]:
        return read_json(self._mark_file(name)) if self._mark_file(name).is_file() else {}

    def _is_foreign(self, name: str) -> bool:
        if not (self.folder / name).exists():
            return False
        mark = self._mark(name)
        return mark.get("command") != self._command or mark["digest"] != _digest(self.folder / name)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def announced(folder: Path, quiet: bool = False) -> Path:
    """Say where a command writes that chose its own folder."""
    if not quiet:
        print(f"Writing to {folder}. After an interruption, carry on with --out {folder}", file=sys.stderr)
    return folder
