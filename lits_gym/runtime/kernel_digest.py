"""A hash of all that numba compiles into a kernel.

Numba freezes the globals that a kernel names, wherever they were defined, but looks only at the kernel's own
file for changes. This follows the names to their values, and leaves out comments and line numbers.
"""

import enum
import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}  # known by name and version
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML")
_LINKING = 4  # rises with any change to how `linking` joins kernels
_compiled_from: dict[FunctionType, set[str]] = {}


def digest(kernel: Any, details: object = None) -> str:
    """The hash of a kernel that is about to be compiled or loaded, of its compiler, and of `details`."""
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    versions = sys.implementation.cache_tag, numba.__version__, np.__version__, _LINKING
    describer = _Describer()
    description = describer.describe((kernel, details))
    _compiled_from.setdefault(kernel.py_func, set()).add(str(describer.describe(kernel.py_func)))
    return _hash((versions, settings, description))


def kernels_in(value: object) -> list[Any]:
    """Those that it is or holds, and all that they call."""
    describer = _Describer()
    describer.describe(value)
    return [each for each, _ in describer._hashes.values() if hasattr(each, "py_func")]


def _hash(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:32]


def _is_library(module: str | None) -> bool:
    return (module or "builtins").partition(".")[0] in _LIBRARIES


class _Describer:
    """Turns values into plain data that is the same in every process."""

    def __init__(self) -> None:
        self._hashes: dict[int, tuple[object, str]] = {}  # holds each value, so that its id stays its own
        self._overloads = list(_overloads())

    def describe(self, value: Any) -> object:
        if isinstance(value, enum.Enum):
            return self.describe(type(value)), value.name
        if isinstance(value, np.ndarray | np.generic):
            return str(value.dtype), value.shape, value.strides, _hash(value.tobytes())
        if value is None or isinstance(value, int | float | complex | str | bytes):
            return value
        if isinstance(value, tuple | list):
            return self.describe(type(value)), [self.describe(each) for each in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.describe(each)) for each in value)
        if isinstance(value, dict):
            return [(self.describe(key), self.describe(each)) for key, each in value.items()]
        if id(value) not in self._hashes:
            self._hashes[id(value)] = value, f"cycle {getattr(value, '__name__', '')}"
            self._hashes[id(value)] = value, _hash((self._object(value), self._overloads_of(value)))
        return self._hashes[id(value)][1]

    def _object(self, value: Any) -> object:
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, CodeType):
            return self._code(value, docstring=None)
        if isinstance(value, numba.types.Type):  # whose name lacks a named tuple's fields
            members = getattr(value, "types", ()) if isinstance(value, numba.types.BaseTuple) else ()
            inner = [getattr(value, name, None) for name in ("instance_class", "instance_type")]
            return str(value), self.describe((inner, members))
        if hasattr(value, "py_func"):
            options = getattr(value, "targetoptions", None), getattr(value, "locals", None)
            # A caller links the code that this process has, even if a global was assigned to since.
            versions = {self.describe(value.py_func), *_compiled_from.get(value.py_func, ())}
            return self.describe((versions, options))
        module = getattr(value, "__module__", None)
        if isinstance(value, FunctionType) and not _is_library(module):
            return self._function(value)
        if isinstance(value, type) and not _is_library(module):
            return module, value.__qualname__, self.describe(_class_contents(value))
        if hasattr(value, "__name__"):  # an @intrinsic wraps its definition
            return module, value.__name__, self.describe(getattr(value, "__wrapped__", None))
        return self.describe((type(value), getattr(value, "__dict__", None) or repr(value)))

    def _function(self, function: FunctionType) -> object:
        names = sorted(set(global_names(function.__code__)))
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        return (
            function.__module__,
            function.__code__.co_qualname,
            self._code(function.__code__, function.__doc__),
            self.describe(defaults),
            [self._with_attributes(each, names, ()) for each in enclosed],
            self._named(function.__globals__, names, ()),
            [self._overloads_of(name) for name in names],
        )

    def _code(self, code: CodeType, docstring: str | None) -> object:
        constants = [None if each is docstring else each for each in code.co_consts]
        flags = code.co_flags | inspect.CO_OPTIMIZED  # which numba clears when a profiler sees a call
        arguments = code.co_varnames, code.co_argcount, code.co_kwonlyargcount, flags
        return code.co_code, code.co_names, arguments, self.describe(constants)

    def _named(self, namespace: dict[str, Any], names: list[str], within: tuple[ModuleType, ...]) -> object:
        found = [name for name in names if name in namespace and not name.startswith("__")]
        return [(name, self._with_attributes(namespace[name], names, within)) for name in found]

    def _with_attributes(self, value: Any, names: list[str], within: tuple[ModuleType, ...]) -> object:
        """A value, and of a module those attributes that the code may read."""
        if isinstance(value, ModuleType) and value not in within and not _is_library(value.__name__):
            return self._named(vars(value), names, (*within, value))
        return self.describe(value)

    def _overloads_of(self, target: object) -> object:
        return [
            self.describe(definition)
            for each, definition in self._overloads
            if each is target or (isinstance(target, str) and each == target)
        ]


def _class_contents(kind: Any) -> object:
    if issubclass(kind, enum.Enum):
        return {name: member.value for name, member in kind.__members__.items()}
    if hasattr(kind, "_fields"):
        kernels = {name: each for name in vars(kind) if hasattr(each := getattr(kind, name), "py_func")}
        return kind._fields, kind._field_defaults, kernels
    return {name: each for name, each in vars(kind).items() if not name.startswith(("__", "_abc_"))}


def _overloads() -> Iterator[tuple[object, FunctionType]]:
    """Each function or attribute name that has an @overload outside numba, with that definition."""
    registry = numba.core.typing.templates.builtin_registry
    templates = [
        (target, each) for target, kind in registry.globals for each in getattr(kind, "templates", ())
    ]
    templates += [(getattr(each, "_attr", None), each) for each in registry.attributes]
    for target, template in templates:
        definition = getattr(template, "_overload_func", None)
        if definition is not None and not _is_library(getattr(definition, "__module__", None)):
            yield target, definition


def global_names(code: Any) -> Any:
    """The globals and attributes that the code names."""
    yield from code.co_names
    for constant in code.co_consts:
        if hasattr(constant, "co_names"):
            yield from global_names(constant)
