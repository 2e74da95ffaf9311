"""How a kernel reaches the kernels that it calls: by a private copy, or by the symbol of a large one.

Numba's own copies are weak symbols, each optimised anew, and the first one loaded serves all the callers. So
the order of a sum would depend on what the process had compiled before, and a first run would differ.
This rests on private parts of numba. Where those are missing, numba links in its own way.
"""

import functools
import sys
from typing import Any, NamedTuple

from llvmlite import binding
from numba.core import compiler

_NEEDED_TO_SKIP_CODE = (
    "_finalize_final_module",
    "_finalize_dynamic_globals",
    "_final_module",
    "_shared_module",
    "_get_module_for_linking",
)


class Symbol(NamedTuple):
    """A large kernel's machine code for one signature."""

    module: str
    kernel: str
    signature: Any
    name: str  # which differs from one compilation to the next

    def load(self) -> bool:
        """Load or compile the kernel. False if its code now goes by another name."""
        dispatcher = callee_of(getattr(sys.modules[self.module], self.kernel))
        dispatcher.compile(self.signature)
        return dispatcher.overloads[tuple(self.signature)].fndesc.mangled_name == self.name


def call_through(dispatcher: Any, callee: Any) -> None:
    """Let kernels call `callee` where they name `dispatcher`, which then serves Python alone.

    The code that takes a hundred arrays from Python takes longer to compile than most kernels do.
    """
    dispatcher.callee, dispatcher.__class__ = callee, _called_through(type(dispatcher))  # type: ignore[arg-type]


def callee_of(kernel: Any) -> Any:
    """The dispatcher that other kernels call."""
    return getattr(kernel, "callee", kernel)


@functools.cache
def _called_through(base: type) -> type:
    return type(base.__name__, (base,), {"_numba_type_": property(lambda self: self.callee._numba_type_)})


def share(compiled: Any, function: Any, signature: Any) -> None:
    """Let this code's callers go by its symbol."""
    compiled.library.symbol = Symbol(
        function.__module__, function.__name__, signature, compiled.fndesc.mangled_name
    )


def symbols_needed(library: Any) -> list[Symbol]:
    """What must be loaded before this code is."""
    return vars(library).setdefault("symbols_needed", [])


class LinkingCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.new_library(function.__qualname__)
        return super().compile_extra(function)

    def new_library(self, name: str) -> Any:
        library = self.state.targetctx.codegen().create_library(name)
        library.enable_object_caching()
        add, optimise = library.add_linking_library, getattr(library, "_optimize_final_module", None)

        def link(callee: Any) -> None:
            symbols = [callee.symbol] if hasattr(callee, "symbol") else symbols_needed(callee)
            symbols_needed(library).extend(each for each in symbols if each not in symbols_needed(library))
            if not hasattr(callee, "symbol"):
                add(callee)

        def optimise_private_copies() -> None:
            for each in library.get_defined_functions():
                if each.linkage.name == "linkonce_odr":
                    each.linkage = "internal"
            optimise()  # type: ignore[misc]

        library.add_linking_library = link
        if optimise is not None:
            library._optimize_final_module = optimise_private_copies
        if (each_function := getattr(library, "_optimize_functions", None)) is not None:
            library._optimize_functions = lambda module: each_function(_Definitions(module))
        return library


class _Definitions:
    """A module less its declarations. Numba sets up all its passes anew for each, which have no code."""

    def __init__(self, module: Any) -> None:
        vars(self).update(
            module=module, functions=[each for each in module.functions if not each.is_declaration]
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self.module, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.module, name, value)


class CopiedCompiler(LinkingCompiler):
    """For a kernel that runs only as its callers' copy, and so needs no machine code of its own."""

    def new_library(self, name: str) -> Any:
        library = super().new_library(name)
        generate = getattr(library, "_finalize_final_module", None)

        def generate_globals_alone() -> None:
            library._finalize_dynamic_globals()
            library._finalized, code = True, library._final_module
            library._get_module_for_linking()  # which the library keeps for its callers
            shared = (str(each) for each in code.global_variables if each.linkage.name == "common")
            library._final_module = rest = binding.parse_assembly("\n".join(shared))
            rest.data_layout, rest.triple = code.data_layout, code.triple
            generate()  # type: ignore[misc]

        if all(hasattr(library, name) for name in _NEEDED_TO_SKIP_CODE):
            library._finalize_final_module = generate_globals_alone
        return library
