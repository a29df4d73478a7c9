"""The key of a compiled kernel in the cache: a hash of everything that it is compiled from.

Numba builds the kernels, intrinsics, constants and named tuples that a kernel names into its machine code, but watches
only the kernel's own file for changes. An edit to another file would leave stale code in use.
"""

import hashlib
from collections.abc import Iterator
from enum import EnumType
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.extending import is_jitted


def fingerprint(kernel: Any, signature: Any) -> str:
    """A digest of a `kernel`, of all that it names in turn, and of the argument types in its `signature`.

    It is taken from bytecode and values, so it reads no file, and other changes to a module leave it as it was.
    """
    walk = _Walk(kernel.py_func.__module__.partition(".")[0])
    text = "\n".join(walk.describe((np.__version__, kernel, signature)))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class _Walk:
    """Describes values as text that is the same in every process. Only `package`'s own functions are opened."""

    def __init__(self, package: str) -> None:
        self.package = package
        self.seen: set[FunctionType] = set()

    def describe(self, value: Any) -> Iterator[str]:
        if is_jitted(value):
            yield from self.describe(sorted(value.targetoptions.items()))
            yield from self._function(value.py_func)
        elif hasattr(value, "_defn"):  # an intrinsic
            yield from self._function(value._defn)
        elif isinstance(value, FunctionType) and self._in_package(value.__module__):
            yield from self._function(value)
        elif isinstance(value, CodeType):
            yield from self.describe((value.co_code, value.co_consts, value.co_names, value.co_varnames))
        elif isinstance(value, types.BaseTuple):  # Numba's name for it has neither the module nor the fields.
            yield from self.describe((getattr(value, "instance_class", None), getattr(value, "types", ())))
        elif isinstance(value, tuple | list | set | frozenset | dict):
            yield from self.describe(type(value))
            yield str(len(value))
            items = value.items() if isinstance(value, dict) else value
            for item in sorted(items, key=repr) if isinstance(value, set | frozenset) else items:
                yield from self.describe(item)
        elif isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
        elif isinstance(value, type):
            members = list(value) if isinstance(value, EnumType) else getattr(value, "_field_defaults", "")
            yield f"{value.__module__}.{value.__qualname__} {getattr(value, '_fields', '')} {members}"
        else:  # The repr of a function or a module holds an address or a path.
            yield getattr(value, "__name__", None) or repr(value)

    def _in_package(self, module: str) -> bool:
        return module.partition(".")[0] == self.package

    def _function(self, function: Any) -> Iterator[str]:
        """Describe a function's code and, the first time that it is met, the values that it refers to."""
        yield f"{function.__module__}.{function.__qualname__}"
        if function not in self.seen:
            self.seen.add(function)
            enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
            named = list(self._named(function.__globals__, sorted(_names(function.__code__)), ()))
            yield from self.describe((function.__code__, function.__defaults__, enclosed, named))

    def _named(self, space: dict[str, Any], names: list[str], within: tuple[ModuleType, ...]) -> Iterator[Any]:
        """The values of these `names`, and of those that are reached through a module, as in ``chiang.step``."""
        for name in filter(space.__contains__, names):
            yield name, (value := space[name])
            if isinstance(value, ModuleType) and self._in_package(value.__name__) and value not in within:
                yield from self._named(vars(value), names, (*within, value))


def _names(code: CodeType) -> set[str]:
    """The globals and attributes that some code names, with those of its inner functions."""
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
