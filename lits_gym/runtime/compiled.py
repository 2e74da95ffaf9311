"""The decorators for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import CPUDispatcher

from lits_gym.runtime.kernel_cache import KernelCache
from lits_gym.runtime.linking import Compiler, CopyCompiler, Entry, LargeCallee

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CONFIG: Any = numba.config
# Sums may be reordered so that loops vectorise; infinities and NaN keep their meaning. The flags become part
# of a kernel's symbol, so they are a list: numba's set has another order in each process.
_FAST_MATH: Any = FastMathOptions(False)
_FAST_MATH.flags = ["arcp", "contract", "nsz", "reassoc"]
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "forceinline": False,  # which a kernel would else inherit from its first caller
}


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, and cache it.

    Kernels cannot allocate arrays: callers pass work space in. That frees them from reference counting,
    which otherwise costs more than the arithmetic when tuples of arrays pass from kernel to kernel.
    They release the GIL, so threads can run them side by side.
    """
    return _compile(function)


def inline_kernel(function: _Function) -> _Function:
    """A `kernel` for the innermost loops, which is copied into its callers."""
    return _compile(function, forceinline=True)


def large_kernel(function: _Function) -> _Function:
    """A `kernel` that its callers do not copy, and so do not compile again. It stands at a module's top."""
    return _compile(function, is_large=True)


def glue_kernel(function: _Function) -> _Function:
    """A `kernel` that mostly calls large ones, and is merged into its callers before they are compiled."""
    return _compile(function, inline="always")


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


def _compile(function: _Function, is_large: bool = False, **options: Any) -> _Function:
    if _CONFIG.DISABLE_JIT:
        return function
    options = _OPTIONS | options
    entry: Any = Entry(function, targetoptions=options, pipeline_class=Compiler)
    entry._cache = KernelCache(function, function.__name__)
    options = options | {"no_cpython_wrapper": True}
    if is_large:
        entry.callee = LargeCallee(function, targetoptions=options, pipeline_class=Compiler)
        entry.callee._cache = KernelCache(function, f"{function.__name__}-callee")
    else:
        entry.callee = CPUDispatcher(function, targetoptions=options, pipeline_class=CopyCompiler)
    return cast(_Function, entry)
