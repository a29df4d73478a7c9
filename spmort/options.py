"""Options that take either one value or several."""

from collections.abc import Callable, Iterable
from dataclasses import MISSING, fields
from typing import Any


def is_several(given: object) -> bool:
    """Whether an option holds several values. Text is one value."""
    return isinstance(given, Iterable) and not isinstance(given, str)


def as_list(given: Any) -> list[Any]:
    """The values of an option.

    >>> as_list("sex"), as_list(range(2))
    (['sex'], [0, 1])
    """
    return list(given) if is_several(given) else [given]


def brief(value: Any) -> str:
    """An option as text. An array or a table is named by its type."""
    return f"<{type(value).__name__}>" if getattr(value, "ndim", 0) else repr(value)


def as_call(settings: Any, shown: Callable[[Any], str] = repr) -> str:
    """The call that makes this dataclass of `settings`, with only those that differ from their defaults."""
    arguments = []
    for option in sorted(fields(settings), key=lambda option: bool(option.kw_only)):
        text, usual = shown(getattr(settings, option.name)), option.default
        if usual is MISSING and option.default_factory is not MISSING:
            usual = option.default_factory()
        if usual is MISSING and not option.kw_only:
            arguments.append(text)
        elif text != repr(usual):
            arguments.append(f"{option.name}={text}")
    return f"{type(settings).__name__}({', '.join(arguments)})"
