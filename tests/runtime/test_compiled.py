"""The kernel cache. A package of small kernels is imported afresh, as a new process would import it."""

import cProfile
import importlib
import os
import subprocess
import sys
from collections import namedtuple

import numba
import pytest

from lits_gym.runtime import compiled, kernel_cache, precompile

SOURCES = {
    "__init__": "",
    "plain": """
import enum
from typing import NamedTuple
import numpy as np
IMPORTED = 1
ATTRIBUTE = 10
TABLE = np.array([100, 0])
UNUSED = 0
class Kind(enum.IntEnum):
    BIG = 1000
class Pair(NamedTuple):
    first: int; second: int
""",
    "helpers": """
from numba.extending import intrinsic, overload
from lits_gym.runtime.compiled import inline_kernel
@inline_kernel
def called():
    return 100_000
@intrinsic
def built(typing_context):
    import numba
    return numba.int64(), lambda context, builder, signature, _: context.get_constant(numba.int64, 1_000_000)
def stub(): ...
@overload(stub)
def _stub():
    return lambda: 10_000_000
""",
    "main": """
from lits_gym.runtime.compiled import kernel
from sample import plain
from sample.helpers import built, called, stub
from sample.plain import IMPORTED, TABLE, Kind
@kernel
def total(pair):
    "Adds."
    constants = IMPORTED + plain.ATTRIBUTE + TABLE[0] + Kind.BIG.value
    return constants + pair.first + called() + built() + stub()
""",
}
TOTAL = 11_111_111


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports the package anew, with `old` replaced by `new` in its source."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if "LITS_GYM" not in k})
    (tmp_path / "sample").mkdir()

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
            del sys.modules[name]

    def load(old="", new=""):
        forget()
        for name, source in SOURCES.items():
            (tmp_path / f"sample/{name}.py").write_text(source.replace(old, new))
        importlib.invalidate_caches()
        return importlib.import_module("sample.main")

    yield load
    forget()


def call(main):
    """The kernel's result, and whether it came from the cache."""
    return main.total(main.plain.Pair(10_000, 20_000)), bool(main.total.stats.cache_hits)


def test_a_kernel_is_compiled_again_exactly_when_what_it_compiles_in_changes(fresh, monkeypatch):
    assert call(fresh()) == (TOTAL, False)
    for old, new in [("UNUSED = 0", "UNUSED = 1"), ("Adds.", "Sums."), ("@kernel", "# A remark\n\n@kernel")]:
        assert call(fresh(old, new)) == (TOTAL, True), new
    for old, new, gain in [
        ("IMPORTED = 1", "IMPORTED = 2", 1),
        ("ATTRIBUTE = 10", "ATTRIBUTE = 20", 10),
        ("[100, 0]", "[200, 0]", 100),
        ("BIG = 1000", "BIG = 2000", 1000),
        ("first: int; second: int", "second: int; first: int", 10_000),
        ("return 100_000", "return 200_000", 100_000),
        ("int64, 1_000_000", "int64, 2_000_000", 1_000_000),
        ("lambda: 10_000_000", "lambda: 20_000_000", 10_000_000),
    ]:
        assert call(fresh(old, new)) == (TOTAL + gain, False), new
    monkeypatch.setattr(compiled, "_FAST_MATH", {"nsz"})
    assert call(fresh()) == (TOTAL, False)


def test_a_global_assigned_after_compiling_does_not_spoil_the_cache(fresh):
    edit = "    return 100_000", "    return LATE\nLATE = 100_000"
    main = fresh(*edit)
    compiled.compile_for(main.called)
    sys.modules["sample.helpers"].LATE = 0
    assert call(main) == (TOTAL, False)  # numba froze the old value
    main = fresh(*edit)
    sys.modules["sample.helpers"].LATE = 0
    assert call(main) == (TOTAL - 100_000, False)


def test_a_profiler_makes_nothing_compile_again(fresh):
    call(fresh())
    main = fresh()
    cProfile.Profile().runcall(main.called)
    assert call(main) == (TOTAL, True)


def test_processes_that_compile_at_once_each_leave_the_right_code(fresh, tmp_path):
    main = fresh()
    program = "from sample.main import *; total(plain.Pair({0}, {0}))"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONDONTWRITEBYTECODE": "1"}
    processes = [
        subprocess.Popen([sys.executable, "-c", program.format(each)], env=environment) for each in (1, 0.5)
    ]
    assert [each.wait() for each in processes] == [0, 0]
    assert [main.total(main.plain.Pair(each, each)) for each in (10_000, 0.5)] == [TOTAL, TOTAL - 9999.5]
    assert len(main.total.stats.cache_hits) == 2

    for file in (tmp_path / "cache").rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert call(fresh()) == (TOTAL, False)


def test_the_longest_unused_files_go_when_the_cache_is_full(fresh, tmp_path, monkeypatch):
    call(fresh())
    folder = tmp_path / "cache/lits-gym/kernels"
    (used,) = folder.glob("total-*")
    (folder / "unused.nbc").write_bytes(bytes(10**6))
    os.utime(used, (0, 0))
    os.utime(folder / "unused.nbc", (1, 1))
    assert call(fresh())[1]
    monkeypatch.setattr(kernel_cache, "MAX_BYTES", 10**6)
    kernel_cache._prune.cache_clear()
    call(fresh("IMPORTED = 1", "IMPORTED = 2"))
    assert (used.exists(), (folder / "unused.nbc").exists()) == (True, False)


def test_the_first_compilation_is_announced_once(fresh, capsys):
    from lits_gym.network.formulas import shannon_mbps

    for _ in range(2):
        assert compiled.kernel(shannon_mbps.py_func)(2.0, 7.0, 0.0) == 6.0  # 2 MHz × log2(1 + 7)
    assert capsys.readouterr().err.count("compiling kernels") == 1


def test_without_a_writable_cache_kernels_still_run(fresh, tmp_path, capsys):
    (tmp_path / "cache").touch()
    assert call(fresh()) == (TOTAL, False)
    assert capsys.readouterr().err.count("set NUMBA_CACHE_DIR") == 1


def test_without_numbas_private_parts_kernels_still_run(fresh, monkeypatch, capsys):
    monkeypatch.delattr(numba.core.compiler.CompileResult, "_reduce")
    monkeypatch.setattr(numba.core, "registry", namedtuple("Empty", "")())
    assert compiled.kernel(lambda value: value + 1)(1) == 2
    assert "cannot cache kernels with numba" in capsys.readouterr().err


def test_a_kernel_shares_no_machine_code_with_the_kernels_that_it_calls(monkeypatch):
    """Of shared, weak copies the process would run the first that it loaded, whatever its order of sums."""
    monkeypatch.setattr(compiled, "keep_on_disk", lambda *_: None)

    @compiled.kernel
    def recursive(depth):  # which cannot be copied into its caller
        return 1 if depth < 2 else recursive(depth - 1) + recursive(depth - 2)

    @compiled.kernel
    def caller(depth):
        return recursive(depth) + 1

    assert caller(10) == 90
    functions = list(caller.overloads[caller.signatures[0]].library.get_defined_functions())
    assert {each.linkage.name for each in functions if "recursive" in each.name} == {"internal"}


def test_a_named_tuple_overrides_a_kernel_and_the_cache_follows_its_method(fresh):
    method = """
from lits_gym.runtime.compiled import kernel
from lits_gym.runtime.overrides import overridden
from typing import NamedTuple
@kernel
def worth(owner):
    return 1
class Task(NamedTuple):
    factor: int
    @staticmethod
    @kernel
    def worth(task):
        return 7 * task.factor
@kernel
def asked(owner):
    return overridden(owner, worth)(owner)
@kernel"""
    for factor in (7, 8):
        main = fresh("\n@kernel", method.replace("7", str(factor)))
        assert (main.asked(()), main.asked(main.plain.Pair(0, 0)), main.asked(main.Task(2))) == (
            1,
            1,
            2 * factor,
        )


def test_numba_still_compiles_a_function_that_has_no_module():
    exec("def double(x): return 2 * x", scope := {})
    assert numba.njit(scope["double"])(2) == 4


def test_a_large_kernel_is_loaded_before_its_caller_which_follows_it_if_it_is_compiled_anew(fresh, tmp_path):
    large = "@inline_kernel", "from lits_gym.runtime.compiled import large_kernel\n@large_kernel"
    assert call(fresh(*large)) == (TOTAL, False)
    assert call(main := fresh(*large)) == (TOTAL, True)
    assert main.called.callee.stats.cache_hits
    next((tmp_path / "cache").rglob("called-*")).unlink()
    assert call(fresh(*large)) == (TOTAL, False)
    assert call(fresh(*large)) == (TOTAL, True)


def test_a_kernel_that_only_kernels_call_gets_no_machine_code_and_python_can_still_call_it(fresh):
    main = fresh()
    assert call(main) == (TOTAL, False)
    (copied,) = main.called.callee.overloads.values()
    assert not main.called.overloads and not list(copied.library.get_defined_functions())
    assert main.called() == 100_000


PARTS = """
def good(subject):
    total(plain.Pair(int(subject), 0))
def bad(subject):
    raise RuntimeError
@kernel"""


def test_other_processes_fill_the_cache_once_under_a_bar(fresh, capsys):
    main = fresh("\n@kernel", PARTS)
    precompile.precompile([main.total], [[main.good], [main.bad]], "1", 2)
    assert not list(kernel_cache.kernel_folder().glob("*.done"))  # so it is tried again
    assert "compiling kernels (first run only): 2/2" in capsys.readouterr().err
    assert call(main) == (TOTAL, True)
    precompile.precompile([main.total], [[main.good]], "1", 2)
    assert capsys.readouterr().err
    precompile.precompile([main.total], [[main.bad]], "1", 2)
    assert not capsys.readouterr().err


def test_nothing_is_compiled_ahead_without_a_writable_cache(fresh, tmp_path, capsys):
    (tmp_path / "cache").touch()
    main = fresh("\n@kernel", PARTS)
    precompile.precompile([main.total], [[main.good]], "1", 2)
    assert not capsys.readouterr().err
