"""How a kernel reaches the kernels that it calls: by a private copy, or by the symbol of a large one.

Numba gives every kernel machine code and a wrapper for Python, and optimises it again in each caller, which
takes twice as long. Its copies are weak symbols, and the first one loaded serves all callers, so the
order of a sum would depend on what the process had compiled before. This rests on private parts of numba.
"""

import functools
import importlib
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, registry

from lits_gym.runtime.kernel_key import kernel_key


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba would set up its passes for each declaration too."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _CopiedLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Each caller optimises its copy."""

    def _finalize_final_module(self) -> None:
        """Keep the code for its callers, and hand on only the global variables, which numba writes to."""
        self._finalized, code = True, self._final_module
        self._get_module_for_linking()
        variables = (str(each) for each in code.global_variables if each.linkage.name == "common")
        self._final_module = binding.parse_assembly("\n".join(variables))
        self._final_module.data_layout, self._final_module.triple = code.data_layout, code.triple
        super()._finalize_final_module()


class Compiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def _compile_bytecode(self) -> Any:
        # Numba's count would give one kernel several symbols in several processes, or two kernels one.
        self.state.func_id.unique_id = kernel_key(self.state.func_id.func, self.state.args)
        return super()._compile_bytecode()


class CopyCompiler(compiler.Compiler):
    """For a kernel that runs only as its callers' copy, and so needs no machine code of its own."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _CopiedLibrary(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


class Entry(registry.CPUDispatcher):
    """A kernel as Python calls it. Compiled code calls `callee`, which lacks the costly wrapper."""

    callee: Any

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__


class LargeCallee(registry.CPUDispatcher):
    def add_overload(self, compiled: Any) -> None:
        """Leave callers nothing to copy, and have them load this code before their own."""
        compiled.library._shared_module = binding.parse_assembly("")
        name = self.py_func.__module__, self.py_func.__name__
        compiled.library._reload_init = {functools.partial(_load, *name, compiled.signature.args)}
        super().add_overload(compiled)


def _load(module: str, name: str, signature: tuple) -> None:
    getattr(importlib.import_module(module), name).callee.compile(signature)
