"""Named arrays in `.npz` and MATLAB files: every header first, and data only on request.

`np.load` and `scipy.io.loadmat` allocate or inflate whatever a file declares, so neither can refuse a
file by its size, and one damaged byte can crash the second. Nothing here unpickles, and arrays that are not
asked for stay unread.
"""

import functools
import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple

import numpy as np

from lits_gym.errors import InputError

_HEADER_BYTES = 4096  # of one array; real headers take about a hundred
_CHUNK_BYTES = 2**16

# From "MAT-File Format" (MathWorks), level 5
_MAT_PREAMBLE_BYTES = 128
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15
_MAT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MAT_NUMERIC_CLASSES = range(6, 16)
_MAT_SPARSE_CLASS, _MAT_OPAQUE_CLASS = 5, 17
MAT_STRUCT = np.dtype([("struct", object)])
_MAT_OTHER_CLASSES = {2: MAT_STRUCT, 4: np.dtype(str)}
_MAT_COMPLEX_FLAG = 0x800


class StoredArray(NamedTuple):
    """An array's header, and the means to read its data."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], np.ndarray]


Directory = dict[str, Callable[[], StoredArray]]


def list_arrays(file: BinaryIO) -> Directory:
    """For each name, a function that reads its header. The content tells the format, not the suffix."""
    start = file.read(_MAT_PREAMBLE_BYTES)
    if start.startswith(b"PK"):
        with reporting_damage("the file"):
            archive = zipfile.ZipFile(file)
        return {
            member.filename.removesuffix(".npy"): functools.partial(_npy_header, archive, member)
            for member in archive.infolist()
        }
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")) or start[124:] == b"\x00\x02IM":
        raise InputError("MATLAB v7.3 (HDF5) files are not supported; save it again with save(name, '-v7')")
    if start[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        with reporting_damage("the file"):
            return dict(_mat_variables(file, "<" if start.endswith(b"IM") else ">"))
    if not start or start.startswith(b"MATLAB"):
        raise InputError("the file is empty or truncated")
    raise InputError("not an .npz archive, nor a MATLAB file as save(name, '-v7') writes it")


@contextmanager
def reporting_damage(subject: str) -> Iterator[None]:
    """Turn whatever a parser raises on damaged bytes into one line about `subject`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser raise a dozen unrelated types
        raise InputError(f"{subject} is truncated or damaged") from error


def _npy_header(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> StoredArray:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
        raise InputError(f"'{member.filename}' is encrypted, or not compressed as np.savez_compressed does")
    with archive.open(member) as stream:
        header = io.BytesIO(stream.read(_HEADER_BYTES))
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(header) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(header)
    if min(shape, default=0) < 0:
        raise ValueError("negative size")

    def read() -> np.ndarray:
        if member.file_size != header.tell() + math.prod(shape) * dtype.itemsize:
            raise ValueError("the data does not match its header")
        with archive.open(member) as stream:
            return npy.read_array(stream, allow_pickle=False)

    return StoredArray(shape, dtype, read)


class _MatElement(NamedTuple):
    """One variable's place in a MATLAB file."""

    file: BinaryIO
    start: int  # of its tag
    end: int
    is_compressed: bool

    def read(self, count: int) -> bytearray:
        """Up to `count` bytes from the variable's matrix tag on, inflating no more than that."""
        self.file.seek(self.start + 8 * self.is_compressed)
        inflater, data = zlib.decompressobj(), bytearray()
        while len(data) < count and (chunk := self.file.read(min(_CHUNK_BYTES, self.end - self.file.tell()))):
            missing = count - len(data)
            data += inflater.decompress(chunk, missing) if self.is_compressed else chunk[:missing]
        if self.is_compressed and len(data) < count and not inflater.eof:
            raise EOFError
        return data


def _mat_variables(file: BinaryIO, order: str) -> Iterator[tuple[str, Callable[[], StoredArray]]]:
    start, file_bytes = _MAT_PREAMBLE_BYTES, file.seek(0, io.SEEK_END)
    while start < file_bytes:
        file.seek(start)
        kind, size = struct.unpack(f"{order}II", file.read(8))
        element = _MatElement(file, start, start + 8 + size, kind == _MAT_COMPRESSED)
        if element.end > file_bytes or kind not in (_MAT_MATRIX, _MAT_COMPRESSED):
            raise EOFError
        yield _mat_variable(element, order)
        start = element.end


def _mat_variable(element: _MatElement, order: str) -> tuple[str, Callable[[], StoredArray]]:
    """A matrix is its tag, then flags, dimensions, name and values, each with a tag of its own."""
    head = element.read(_HEADER_BYTES)
    (flags,) = struct.unpack_from(f"{order}I", head, 16)
    matlab_class, offset, shape = flags & 0xFF, 24, ()
    if matlab_class != _MAT_OPAQUE_CLASS:  # strings and tables have no dimensions
        _, dimensions, offset = _mat_part(head, offset, order)
        shape = tuple(np.frombuffer(head[dimensions], f"{order}u4").tolist())
    _, name_bytes, offset = _mat_part(head, offset, order)
    name = head[name_bytes].decode("latin-1")

    def read() -> np.ndarray:
        kind, values, end = _mat_part(head, offset, order)
        dtype = np.dtype(order + _MAT_TYPES[kind])
        if values.stop - values.start != math.prod(shape) * dtype.itemsize:
            raise ValueError("the data does not match its header")
        data = element.read(end + 1)  # past the end, so that zlib verifies its checksum
        if len(data) > end:
            raise ValueError("bytes follow the data")
        return np.frombuffer(memoryview(data)[values], dtype).reshape(shape, order="F")

    def header() -> StoredArray:
        if matlab_class == _MAT_SPARSE_CLASS:
            raise InputError(f"field '{name}' is sparse; save full({name})")
        if matlab_class not in _MAT_NUMERIC_CLASSES:
            return StoredArray(shape, _MAT_OTHER_CLASSES.get(matlab_class, np.dtype(object)), read)
        return StoredArray(shape, np.dtype(complex if flags & _MAT_COMPLEX_FLAG else float), read)

    return name, header


def _mat_part(head: bytearray, offset: int, order: str) -> tuple[int, slice, int]:
    """The type and the bytes of the part tagged at `offset`, and where the next part starts."""
    (kind,) = struct.unpack_from(f"{order}I", head, offset)
    if size := kind >> 16:  # up to four bytes share eight with their tag
        return kind & 0xFFFF, slice(offset + 4, offset + 4 + size), offset + 8
    (size,) = struct.unpack_from(f"{order}I", head, offset + 4)
    return kind, slice(offset + 8, offset + 8 + size), offset + 8 + size + -size % 8
