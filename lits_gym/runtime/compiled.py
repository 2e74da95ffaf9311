"""The decorators for compiled kernels."""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from lits_gym.runtime.kernel_cache import keep_on_disk
from lits_gym.runtime.linking import CopiedCompiler, LinkingCompiler, call_through, callee_of

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Sums may be reordered so that loops vectorise; infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
ANNOUNCED = "LITS_GYM_COMPILING"  # in the environment, once the user has been told of the pause


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, and cache it.

    Kernels cannot allocate arrays: callers pass work space in. That frees them from reference counting,
    which otherwise costs more than the arithmetic when tuples of arrays pass from kernel to kernel.
    They release the GIL, so threads can run them side by side.
    """
    return _compile(function, forceinline=False)


def inline_kernel(function: _Function) -> _Function:
    """A `kernel` for the innermost loops, which is copied into its callers."""
    return _compile(function, forceinline=True)


def large_kernel(function: _Function) -> _Function:
    """A `kernel` that its callers do not copy, and so do not compile again. It stands at a module's top."""
    return _compile(function, forceinline=False, is_shared=True)


def glue_kernel(function: _Function) -> _Function:
    """A `kernel` that mostly calls large ones, and would compile them again if it stood alone."""
    return _compile(function, forceinline=False, inline="always")


def without_dispatch(function: _Function) -> _Function:
    """A kernel that is always called with the same types, less numba's look at them on every call.

    That look costs 3 µs for each named tuple, which is a fifth of an environment step.
    """
    entry: Any = None if hasattr(function, "compile") else function  # not compiled under NUMBA_DISABLE_JIT

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(_Function, call)


def _compile(function: _Function, forceinline: bool, is_shared: bool = False, **options: Any) -> _Function:
    options |= {"error_model": "numpy", "fastmath": _FAST_MATH, "nogil": True}
    # These only save time, and numba does not promise to keep them.
    for name, value in {"forceinline": forceinline, "_nrt": False, "no_cfunc_wrapper": True}.items():
        if _is_option(name):
            options[name] = value
    dispatcher = numba.njit(pipeline_class=LinkingCompiler, **options)(function)
    if dispatcher is function:  # under NUMBA_DISABLE_JIT
        return function
    callee = dispatcher
    if _is_option("no_cpython_wrapper"):
        compiler = LinkingCompiler if is_shared else CopiedCompiler
        options["no_cpython_wrapper"] = True
        callee = numba.njit(pipeline_class=compiler, **options)(function)
        call_through(dispatcher, callee)
        keep_on_disk(dispatcher, False)
    keep_on_disk(callee, is_shared)
    return cast(_Function, dispatcher)


def _is_option(name: str) -> bool:
    try:
        return hasattr(numba.core.registry.cpu_target.options, name)
    except AttributeError:
        return False


def compile_for(callee: Any, *arguments: Any) -> None:
    """Compile a kernel as another one would that calls it with such arguments."""
    callee_of(callee).compile(tuple(map(numba.typeof, arguments)))


class _CompileNotice(event.Listener):
    """Says once why the first run pauses. Worker processes inherit the mark, and stay quiet."""

    def on_start(self, event: Any) -> None:
        # This hears of all that numba compiles in the process, and others' functions may lack anything.
        function = getattr((event.data or {}).get("dispatcher"), "py_func", None)
        is_ours = str(getattr(function, "__module__", "")).startswith("lits_gym.")
        if is_ours and ANNOUNCED not in os.environ:
            os.environ[ANNOUNCED] = "1"
            print("lits-gym: compiling kernels (first run only, about a minute)", file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
