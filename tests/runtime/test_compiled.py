"""Compiling, linking and caching kernels. Small ones stand in a copy of the package, for processes to run."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import lits_gym
from lits_gym.network.access import new_access, objective
from lits_gym.network.backhaul import backhaul_with
from lits_gym.runtime import kernel_cache, kernel_key
from lits_gym.runtime.compiled import kernel

SOURCES = {
    "__init__": "",
    "constants": "STEP = 1",
    "unrelated": "UNUSED = 0",
    "helpers": """
from lits_gym.constants import STEP
from lits_gym.runtime.compiled import kernel, large_kernel
@large_kernel
def large(value):
    return value + STEP
@kernel
def small(value):
    return 10 * large(value)
@kernel
def worth(task):
    return 0
""",
    "task": """
from typing import NamedTuple
from lits_gym.runtime.compiled import kernel
class Task(NamedTuple):
    factor: int
    @staticmethod
    @kernel
    def worth(task):
        return 100 * task.factor
""",
    "main": """
from lits_gym.helpers import small, worth
from lits_gym.runtime.compiled import kernel
from lits_gym.runtime.overrides import overridden
@kernel
def total(task):
    return small(1) + overridden(task, worth)(task)
""",
}
IMPORTS = "from lits_gym.main import *; from lits_gym.task import Task\n"
TOTAL = "print(total(Task(2)), 'loaded' if total.stats.cache_hits else 'compiled')"


class Sample:
    def __init__(self, root):
        self.root, self.cache = root, root / "cache"
        self.hash_seeds = itertools.count(1)  # so that each process orders its sets in another way
        package = Path(lits_gym.__file__).parent
        shutil.copytree(package, root / "lits_gym", ignore=shutil.ignore_patterns("__pycache__"))
        for name, source in SOURCES.items():
            self.file(name).write_text(source)

    def file(self, name):
        return self.root / "lits_gym" / f"{name}.py"

    def edit(self, name, old, new):
        self.file(name).write_text(self.file(name).read_text("utf-8").replace(old, new), "utf-8")

    def start(self, program=TOTAL):
        return subprocess.Popen(
            [sys.executable, "-B", "-c", IMPORTS + program],
            cwd=self.root,
            env={name: value for name, value in os.environ.items() if not name.startswith("LITS_GYM")}
            | {"NUMBA_CACHE_DIR": str(self.cache), "PYTHONHASHSEED": str(next(self.hash_seeds))},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, program=TOTAL):
        process = self.start(program)
        printed, self.said = process.communicate()
        assert process.returncode == 0, self.said
        return printed.strip()


@pytest.fixture
def sample(tmp_path):
    return Sample(tmp_path)


def test_a_kernel_is_compiled_again_only_after_an_edit_that_can_reach_it(sample):
    assert sample.run() == "220 compiled"
    assert sample.said.count("compiling kernels") == 1
    sample.edit("unrelated", "0", "1")
    assert (sample.run(), sample.said) == ("220 loaded", "")
    sample.edit("constants", "1", "2")
    assert sample.run() == "230 compiled"
    sample.edit("task", "100", "200")  # which the kernel's module does not import
    assert sample.run() == "430 compiled"


def test_an_edit_while_a_process_runs_leaves_no_stale_code(sample):
    assert sample.run(f"open('lits_gym/constants.py', 'w').write('STEP = 2')\n{TOTAL}") == "220 compiled"
    assert sample.run() == "230 compiled"


def test_a_class_from_outside_the_package_leaves_no_stale_code(sample):
    for factor in 300, 400:
        program = SOURCES["task"].replace("100", str(factor)) + TOTAL
        assert sample.run(program) == f"{2 * factor + 20} compiled"


def test_a_key_follows_every_import_of_the_package():
    grimp = pytest.importorskip("grimp", exc_type=ImportError)  # which Wine 8 cannot load
    graph = grimp.build_graph("lits_gym", cache_dir=None)
    for module in graph.find_downstream_modules("lits_gym.runtime.compiled"):
        if "runtime.compiled import" in kernel_key._file_of(module).read_text(encoding="utf-8"):
            imported = set(map(kernel_key._file_of, graph.find_upstream_modules(module)))
            assert imported <= kernel_key._imported_by([module]), module


def test_processes_that_compile_at_once_each_leave_the_right_code(sample):
    processes = [sample.start(f"print(total({task}))") for task in ("()", "Task(2)")]
    assert [each.communicate()[0].strip() for each in processes] == ["20", "220"]
    assert sample.run("print(total(()), total(Task(2)), len(total.stats.cache_hits))") == "20 220 2"


def test_a_caller_is_loaded_even_if_the_file_of_its_large_kernel_is_damaged(sample):
    sample.run()
    (file,) = sample.cache.rglob("large-*")
    file.write_bytes(file.read_bytes()[:100])
    assert sample.run() == "220 loaded"


def test_without_a_writable_cache_kernels_still_run(sample):
    sample.cache.touch()
    assert sample.run() == "220 compiled"
    assert sample.said.count("set NUMBA_CACHE_DIR") == 1


def test_the_longest_unused_files_go_when_the_cache_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "MAX_BYTES", 10**6)
    unused = tmp_path / "lits-gym/kernels/unused.nbc"
    unused.parent.mkdir(parents=True)
    unused.write_bytes(bytes(10**6))
    os.utime(unused, (1, 1))

    @kernel
    def used():
        return 1

    assert used() == 1
    assert [file.name.split("-")[0] for file in unused.parent.iterdir()] == ["used"]


def test_a_kernel_shares_no_machine_code_with_the_kernels_that_it_copies(tmp_path, monkeypatch):
    """Of shared, weak copies the process would run the first that it loaded, whatever its order of sums."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    @kernel
    def recursive(depth):  # which cannot be merged into its caller
        return 1 if depth < 2 else recursive(depth - 1) + recursive(depth - 2)

    @kernel
    def caller(depth):
        return recursive(depth) + 1

    assert caller(10) == 90
    functions = list(caller.overloads[caller.signatures[0]].library.get_defined_functions())
    assert {each.linkage.name for each in functions if "recursive" in each.name} == {"internal"}


def test_a_users_numba_function_may_call_small_and_large_kernels_and_be_cached(sample):
    (sample.root / "mine.py").write_text(
        "import numba\n"
        "from lits_gym.helpers import large, small\n"
        "@numba.njit(cache=True)\n"
        "def both(value):\n"
        "    return small(value) + large(value)\n"
    )
    program = "from mine import both; print(both(1), len(both.stats.cache_hits))"
    assert sample.run(f"total(()); {program}") == "22 0"
    assert sample.run(program) == "22 1"


def test_a_users_numba_function_may_call_a_kernel_after_a_solver_has_run():
    instance = lits_gym.generate("tiny", 0)
    lits_gym.solve(instance, "anneal", moves=1000)
    access = new_access(instance, backhaul_with(instance, ()))
    assert numba.njit(lambda access: objective(access))(access) == objective(access)
