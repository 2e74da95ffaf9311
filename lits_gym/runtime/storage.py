"""Reading text as people save it, and writing files so that an interruption loses nothing."""

import csv
import io
import json
import math
import os
import re
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lits_gym.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20
_PAUSES_S = (0.02, 0.05, 0.1, 0.3, 0.5)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Offered every code page, the library takes a short file's °S for one Chinese letter. Latin-1 reads any
# other page's digits and separators.
_CODE_PAGES = ["cp1252", "latin_1", "utf_16"]  # the last only after its mark
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_NOT_TEXT = {  # by a file's first bytes
    rb"\x1f\x8b": "is compressed with gzip; unpack it first",
    rb"BZh\d1AY&SY": "is compressed with bzip2; unpack it first",
    rb"\xfd7zXZ\x00": "is compressed with xz; unpack it first",
    rb"\x28\xb5\x2f\xfd": "is compressed with zstd; unpack it first",
    rb"(?s)PK\x03\x04.{26}[\w.-]+\.npy": "holds NumPy arrays, where a text file is needed",
    rb"(?s)PK\x03\x04.{26}(?:\[Content_Types|_rels/|docProps/|xl/)": "is an Office file; save it as CSV",
    rb"\xd0\xcf\x11\xe0": "is an Office file; save it as CSV",
    rb"PK\x03\x04": "is a zip archive, where a text file is needed; unpack it first",
    rb"MATLAB \d\.\d MAT-file": "is a MATLAB file, as an instance is, where a text file is needed",
    rb"\x80[\x02-\x05]": "is a pickle, which could run code, where a text file is needed",
}


def user_path(path: str | os.PathLike[str]) -> Path:
    """The path that a user means: a leading `~` is the home folder, which no shell expands in `--out=~/x`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a path is needed, not {path!r:.60}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises on a name such as ~draft.json)


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a file's name, or another place, before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def read_text(path: str | Path) -> str:
    """The file's text with newlines as `\\n`."""
    source = user_path(path)
    try:
        with source.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_TEXT_BYTES >> 20} MiB for a text file")
    for start, cause in _NOT_TEXT.items():
        if re.match(start, data):
            raise InputError(f"{path}: {cause}")
    with naming(path):
        return _decoded(data).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes) -> str:
    has_zeros = b"\0" in data  # as any table or setting has in UTF-16
    with suppress(UnicodeDecodeError):
        if not has_zeros:  # valid UTF-8 is never left to a guess
            return data.decode()
    from charset_normalizer import from_bytes  # here, as few files need it

    best = from_bytes(data, threshold=math.inf, cp_isolation=_UNICODE if has_zeros else _CODE_PAGES).best()
    if best is None:
        raise InputError("is not text; save it as UTF-8")
    return str(best)


def read_json(path: str | Path) -> Any:
    """The file's JSON value."""
    text = read_text(path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno} is not valid JSON: {error.msg}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: the JSON is nested too deeply, or has too long a number") from error


def check_format(version: object, newest: int) -> None:
    """Refuse a file whose `format` field this release cannot read."""
    if version is None:
        raise InputError(f"field 'format' is missing; this release writes format {newest}")
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1 or version % 1:
        raise InputError(f"field 'format' must be a whole number from 1, not {version!r}")
    if version > newest:
        raise InputError(f"field 'format' is {version:g}, newer than {newest}; upgrade lits-gym")


@contextmanager
def reading_stored(path: str | Path, newest_format: int) -> Iterator[dict[str, Any]]:
    """The fields of one of our JSON files. Whatever the block finds wrong with them names the file."""
    stored = read_json(path)
    with naming(path):
        check_format(stored.get("format") if isinstance(stored, dict) else None, newest_format)
        try:
            yield stored
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"field {error} is missing") from None
        except (AttributeError, IndexError, OverflowError, TypeError, ValueError) as error:
            raise InputError(f"is damaged: {error}") from None


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` once the block has succeeded."""
    target = user_path(path)
    if target.is_dir():
        raise InputError(f"{target}: is a folder, where a file name is needed")
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from error
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        replace_file(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def replace_file(source: Path, target: Path) -> None:
    """Windows refuses while another program has either open, as an indexer has for a moment."""
    for pause_s in _PAUSES_S:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(pause_s)
    source.replace(target)


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(path: str | Path, value: object) -> None:
    """Write JSON atomically."""
    write_text(path, json.dumps(value, indent=1, ensure_ascii=False) + "\n")


def write_csv(path: str | Path, rows: Iterable[Mapping[str, object]]) -> None:
    """Write rows atomically."""
    write_text(path, csv_text(rows))


def csv_text(rows: Iterable[Mapping[str, object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe_rows = [{_as_inert(key): _as_inert(value) for key, value in row.items()} for row in rows]
    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: None for row in safe_rows for key in row}), lineterminator="\n")
    writer.writeheader()
    writer.writerows(safe_rows)
    return text.getvalue()


def _as_inert(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
