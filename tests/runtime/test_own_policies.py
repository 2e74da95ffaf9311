"""Policies from users' files: each name gives that file's code, with its own neighbours."""

import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from lits_gym import InputError, load_agent, make_policy
from lits_gym.errors import InputWarning
from lits_gym.policies.agent_file import save_agent
from lits_gym.policies.experts import BestResponse
from lits_gym.runtime.jobs import Workers, run_jobs
from lits_gym.runtime.references import own_function

POLICY = """
import os, sys
sys.path.append(os.path.join(os.path.dirname(__file__), "lib"))
import near, vendored
from parts.inner import VALUE
class Mine:
    def act(self, observation, mask):
        import late
        return [{0!r}, near.VALUE, vendored.VALUE, VALUE, late.VALUE]
"""
SIMPLE = "class Mine:\n    def act(self, observation, mask):\n        return {}\n"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def answer(name):
    return make_policy(name).act(None, None)


def test_files_of_one_name_in_two_folders_stay_apart_with_their_neighbours():
    for folder in ("old", "new"):
        write(f"{folder}/policy.py", POLICY.format(folder))
        for name in ("near", "late", "lib/vendored", "parts/inner"):
            write(f"{folder}/{name}.py", f"VALUE = {folder!r}")
    policies = [make_policy(f"{folder}/policy.py:Mine") for folder in ("old", "new", "old")]
    assert [set(each.act(None, None)) for each in policies] == [{"old"}, {"new"}, {"old"}]
    jobs = [{"name": f"{folder}/policy.py:Mine"} for folder in ("old", "new", "./old", "./new")]
    answers = run_jobs(lambda name: make_policy(name).act(None, None), jobs, workers=Workers(2))
    assert list(map(set, answers)) == [{"old"}, {"new"}] * 2
    write("third/policy.py", "import near")
    with pytest.raises(InputError, match="No module named 'near'"):
        make_policy("third/policy.py:Mine")


def test_the_callers_module_of_the_same_name_is_neither_used_nor_lost(monkeypatch):
    write("script/shared_name.py", SIMPLE.format(1))
    write("other/shared_name.py", SIMPLE.format(2))
    monkeypatch.syspath_prepend("script")
    import shared_name

    assert answer("other/shared_name.py:Mine") == 2
    assert type(make_policy("script/shared_name.py:Mine")) is shared_name.Mine
    assert sys.modules.pop("shared_name") is shared_name


@pytest.mark.parametrize("file", ["random.py", "numpy.py", "v1.2.py", "edited.py"])
def test_a_file_is_itself_whatever_its_name_and_an_edit_takes_effect(file):
    for value in (1, 2):
        write(file, "import random, numpy\nrandom.seed, numpy.ones\n" + SIMPLE.format(value))
        assert answer(f"{file}:Mine") == value


def test_an_edit_of_a_neighbour_takes_effect():
    write("uses.py", "import used\n" + SIMPLE.format("used.VALUE"))
    for value in (1, 2):
        write("used.py", f"VALUE = {value}")
        assert answer("uses.py:Mine") == value


def test_a_policy_unpickles_the_class_of_its_own_folder():
    for folder in ("old", "new"):
        write(f"{folder}/net.py", f"class Net:\n    value = {folder!r}")
        unpickles = "    def __init__(self):\n        self.net = pickle.loads(b'cnet\\nNet\\n.')"
        write(f"{folder}/loads.py", "import pickle\n" + SIMPLE.format("self.net.value") + unpickles)
    assert [answer(f"{folder}/loads.py:Mine") for folder in ("old", "new", "old")] == ["old", "new", "old"]


def test_a_stored_reference_finds_its_own_package(tmp_path):
    for folder in ("old", "new"):
        write(f"{folder}/study/__init__.py", "")
        write(f"{folder}/study/parts.py", f"VALUE = {folder!r}")
        write(f"{folder}/study/hooks.py", "from .parts import VALUE\ndef which(): return VALUE")
    found = [
        own_function("metric", f"study.hooks@{tmp_path / each}:which")() for each in ("old", "new", "old")
    ]
    assert found == ["old", "new", "old"]


def test_a_script_that_would_run_again_as_its_function_is_imported_is_refused():
    lines = [
        "from lits_gym.runtime.references import reference_to",
        "def f(): ...",
        "reference_to('start', f)",
    ]
    write("script.py", "\n".join(lines))
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert "put what it runs under" in done.stderr.splitlines()[-1]


def test_a_policy_pickles_and_is_found_from_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    write("pickled.py", SIMPLE.format(3))
    assert pickle.loads(pickle.dumps(make_policy("~/pickled.py:Mine"))).act(None, None) == 3


def test_a_run_named_as_a_built_in_policy_is_not_mistaken_for_it():
    save_agent(load_agent(), "best-response")
    with pytest.warns(InputWarning, match=r"write \./best-response"):
        assert type(make_policy("best-response")) is BestResponse
    assert type(make_policy(Path("best-response"))) is type(load_agent())


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("model.zip", "name it as sb3:model.zip"),
        ("none.zip", "no such run or agent"),
        ("ppo,greedy", "with spaces between"),
        ("faulty.py", "name the class or the function"),
        ("none/faulty.py:Mine", "no such file"),
        ("none/faulty:Mine", "with its suffix"),
        ("misspelt.py:Mine", "cannot import 'misspelt.py': NameError: name 'nump'"),
        ("faulty:Needy", "takes no arguments"),
        ("faulty:Broken", r"Broken\(\) failed: object of type 'int' has no len"),
        (r"C:\runs\a.1", "no such run or agent"),
        ("", "empty"),
    ],
)
def test_a_message_names_the_true_cause(name, cause):
    zipfile.ZipFile("model.zip", "w").close()
    write("misspelt.py", "nump.ones")
    write(
        "faulty.py", "class Needy:\n def __init__(self, a): ...\nclass Broken:\n def __init__(self): len(1)"
    )
    with pytest.raises(InputError, match=cause):
        make_policy(name)
