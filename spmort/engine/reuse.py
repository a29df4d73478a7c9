"""Memoisation for the length of one job, such as writing all of a fit's tables and pages.

Those ask for the same gradients and variances many times over. Outside `reusing` nothing is kept, so a fit holds no
more memory than it did, and a user's own measure is never mistaken for an earlier one.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
_results: ContextVar[dict[Hashable, Any] | None] = ContextVar("results", default=None)


@contextmanager
def reusing() -> Iterator[None]:
    """Within this, a `reused` function is called once for each set of arguments. It can also decorate a function."""
    outer = _results.get()
    token = _results.set({} if outer is None else outer)
    try:
        yield
    finally:
        _results.reset(token)


def reused(function: Function) -> Function:
    """Let the results of a function of positional arguments be kept. Callers must not change them.

    Arrays are told apart by their values. Other objects are by their method ``_identity``, if they have one.
    """

    @wraps(function)
    def remembering(*arguments: Any) -> Any:
        if (results := _results.get()) is None:
            return function(*arguments)
        if (key := (function, _key(arguments))) not in results:
            results[key] = function(*arguments)
        return results[key]

    return cast(Function, remembering)


def _key(value: Any) -> Hashable:
    if hasattr(value, "tobytes"):  # An array. The command line imports this module before it needs NumPy.
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    return _key(value._identity()) if hasattr(value, "_identity") else value
