"""`make` names a wrong Python, and is not held up by the `.venv` that one left."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform == "win32" or not shutil.which("make"), reason="needs make and a POSIX shell"
)

ROOT = Path(__file__).resolve().parent.parent
OLD = "sys.version_info = (3, 9, 6); platform.python_version = lambda: '3.9.6'"
INTEL_MAC = "sys.platform = 'darwin'; platform.machine = lambda: 'x86_64'"


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MAKEFLAGS", raising=False)
    for name in "Makefile", "pyproject.toml", "constraints.txt":
        shutil.copy(ROOT / name, name)
    Path("pip.py").touch()  # a real one takes seconds to put in


def python_at(path, disguise="pass"):
    """This Python, which first runs `disguise`, and makes environments without pip."""
    real, code = map(shlex.quote, (sys.executable, f"import platform, sys; {disguise}; exec(sys.argv[1])"))
    path = Path(path).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        f'#!/bin/sh\n[ "$1" = -c ] && exec {real} -c {code} "$2"\nexec {real} "$@" --without-pip\n'
    )
    path.chmod(0o755)
    return path


def install(disguise="pass", pip="true"):
    python = shlex.quote(str(python_at("python", disguise)))
    words = "make", ".venv/installed", f"PYTHON={python}", f"INSTALL={pip}"
    return subprocess.run(words, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("disguise", "named"), [(OLD, "is Python 3.9.6, and lits-gym needs 3.11"), (INTEL_MAC, "for Intel Macs")]
)
def test_a_wrong_python_is_named_before_anything_is_made(disguise, named):
    result = install(disguise)
    ours, _ = result.stderr.splitlines()  # and make's own
    assert result.returncode and named in ours
    assert not list(Path().glob(".venv*"))


def test_the_environment_of_a_wrong_python_is_made_anew():
    python_at(".venv/bin/python", OLD)
    assert install().returncode == 0
    assert Path(".venv/bin/python").is_symlink()


def test_an_environment_whose_python_has_gone_is_made_anew():
    install()
    for link in Path(".venv/bin").glob("python*"):
        link.unlink()
        link.symlink_to("gone")
    assert install().returncode == 0
    assert Path(".venv/bin/python").exists()


def test_an_environment_is_made_anew_only_until_an_install_has_succeeded():
    assert install(pip="false").returncode
    Path(".venv/left").touch()
    assert install().returncode == 0
    assert not Path(".venv/left").exists()

    Path(".venv/mine").touch()
    os.utime(".venv/installed", (1, 1))
    assert install(pip="false").returncode
    assert install(OLD).returncode == 0
    assert Path(".venv/mine").exists()


def test_the_users_own_environment_is_kept():
    own = python_at(".venv/bin/python")
    assert install(OLD).returncode == 0
    assert not own.is_symlink()
