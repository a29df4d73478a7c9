"""Options that take either one value or several."""

from collections.abc import Iterable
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
