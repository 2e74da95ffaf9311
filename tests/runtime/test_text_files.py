import bz2
import gzip
import lzma
import pickle
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from lits_gym.errors import InputError
from lits_gym.runtime.storage import read_text


def zipped(file, name):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, "text")


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda file: file.write(gzip.compress(b"text")), "gzip; unpack it"),
        (lambda file: file.write(bz2.compress(b"text")), "bzip2; unpack it"),
        (lambda file: file.write(lzma.compress(b"text")), "xz; unpack it"),
        (lambda file: zipped(file, "sky.tle"), "zip archive"),
        (lambda file: zipped(file, "[Content_Types].xml"), "Office file"),
        (lambda file: np.savez(file, users=[1]), "NumPy arrays"),
        (lambda file: savemat(file, {"users": 1}), "MATLAB file"),
        (lambda file: file.write(b"\xff\0\xd8"), "is not text"),
        (lambda file: pickle.dump({}, file), "pickle"),
    ],
)
def test_a_file_that_is_not_text_is_called_what_it_is(write, cause, tmp_path):
    with (tmp_path / "file").open("wb") as file:
        write(file)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "file")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("text", ["Тверь;北京\n", "Ã©€☃\x1b", "+/v8 +ABC-", "# coding: cp1251\nCafé", ""])
def test_unicode_is_never_garbled(text, encoding, tmp_path):
    (tmp_path / "file").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "file") == text


@pytest.mark.parametrize("text", ["lat (°S);Länge\n33°27'S;–70,66\n", "time (µs);Café\n0;1\n"])
def test_windows_western_code_page(text, tmp_path):
    (tmp_path / "file").write_bytes(text.encode("cp1252"))
    assert read_text(tmp_path / "file") == text


@pytest.mark.parametrize(
    ("name", "encoding"), [("Москва", "cp1251"), ("北京", "gbk"), ("東京、渋谷", "shift_jis")]
)
@pytest.mark.parametrize("end", ["", "\n"])
def test_other_code_pages_keep_their_digits_and_separators(name, encoding, end, tmp_path):
    (tmp_path / "file").write_bytes(f"lat;lon;name\n35,1;139,1;{name}{end}".encode(encoding))
    assert read_text(tmp_path / "file").startswith("lat;lon;name\n35,1;139,1;")
