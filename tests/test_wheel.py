"""The wheel, built from the source distribution and installed read-only outside the checkout."""

import email
import os
import stat
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from lits_gym.policies.agent_file import shipped_agents

ROOT = Path(__file__).resolve().parent.parent
LOAD_AGENTS = """
import sys
import lits_gym
from lits_gym.experiments.benchmark.suite import load_suite
from lits_gym.policies.agent_file import shipped_agents

assert lits_gym.__file__.startswith(sys.prefix), lits_gym.__file__
assert lits_gym.load_agent().scorers
assert lits_gym.load_agent().networks["mobility"].layers
assert load_suite("paper").has_best
for name, file in shipped_agents().items():
    assert file.is_relative_to(sys.prefix), file
    assert lits_gym.load_agent(name).scorers
    print(name)
"""


def run(*command, folder):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    process = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    # With neither --sdist nor --wheel, `build` makes the first, and the second from it.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT, folder=folder)
    (path,) = folder.glob("*.whl")
    return path


@pytest.fixture
def installed(wheel, tmp_path):
    """A new environment that holds the wheel, and borrows only the dependencies from this one."""
    home = tmp_path / "venv"
    venv.create(home, symlinks=True)
    pip = sys.executable, "-m", "pip", "--python", home / "bin/python"
    run(*pip, "install", "--no-deps", "--no-index", wheel, folder=tmp_path)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    modes = {path: path.stat().st_mode for path in home.rglob("*") if not path.is_symlink()}
    for path, mode in modes.items():
        path.chmod(mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))
    yield home
    for path, mode in modes.items():
        path.chmod(mode)


def test_the_wheel_holds_the_whole_package_its_agents_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
        (info,) = {name.partition("/")[0] for name in names} - {"lits_gym"}
        metadata = email.message_from_bytes(archive.read(f"{info}/METADATA"))
    assert {path.relative_to(ROOT).as_posix() for path in ROOT.glob("lits_gym/**/*.py")} <= names
    assert {"lits_gym/py.typed", "lits_gym/agents/ppo/agent.json", f"{info}/licenses/LICENSE"} <= names
    assert {"lits_gym/train/mobility.py", "lits_gym/train/tune_rule.py"} <= names
    assert metadata["License-Expression"] == "MIT"
    assert "Typing :: Typed" in metadata.get_all("Classifier")
    assert f"\nversion: {metadata['Version']}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_a_checkout_reads_its_own_agents():
    assert shipped_agents()["ppo"] == ROOT / "agents/ppo/agent.json"


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX's permissions and layout")
def test_a_read_only_install_loads_its_agents_and_trains(installed, tmp_path):
    folder, files = tmp_path / "work", set(installed.rglob("*"))
    folder.mkdir()
    assert "train" in run(installed / "bin/lits", "--help", folder=folder)
    assert run(installed / "bin/python", "-c", LOAD_AGENTS, folder=folder).split() == list(shipped_agents())
    flags = "--scenario", "tiny", "--steps", "500", "--episodes", "2", "--workers", "1"
    assert "tuasa-smpc" in run(installed / "bin/lits", "train", *flags, folder=folder)
    assert list(folder.glob("runs/*/agent/agent.json"))
    assert set(installed.rglob("*")) == files  # permissions do not hold root back
