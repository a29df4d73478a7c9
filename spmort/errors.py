"""What spmort raises and warns, and the phrases its messages share."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_subject: ContextVar[str | None] = ContextVar("subject", default=None)


class SpmortError(Exception):
    """Base of every error that bad input or a failed fit raises."""


class DataError(SpmortError, ValueError):
    """The data or an option cannot be used as given."""


class FitError(SpmortError, ArithmeticError):
    """A factorisation or a fit failed."""


class SpmortWarning(UserWarning):
    """A result stands, but something about it should be known."""


def warn(message: str) -> None:
    """Issue a `SpmortWarning` that points at the first caller outside the package."""
    note(message)
    if _quiet.get():
        return
    level, frame = 1, currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "spmort":
        level, frame = level + 1, frame.f_back
    subject = _subject.get()
    warnings.warn(f"{subject}: {message}" if subject else message, SpmortWarning, stacklevel=level)


def note(message: str) -> None:
    """Add a sentence to the notes of the fit in progress, if there is one."""
    notes = _notes.get()
    if notes is not None and message not in notes:
        notes.append(message)


@contextmanager
def noting(*, quietly: bool = False) -> Iterator[list[str]]:
    """Collect the notes and warnings of this thread, so that a fit keeps them. If `quietly`, issue none."""
    notes: list[str] = []
    tokens = _notes.set(notes), _quiet.set(quietly or _quiet.get())
    try:
        yield notes
    finally:
        _notes.reset(tokens[0])
        _quiet.reset(tokens[1])


@contextmanager
def about(subject: str | None) -> Iterator[None]:
    """Start each warning of this thread with the `subject` that it concerns, such as a sex."""
    token = _subject.set(subject)
    try:
        yield
    finally:
        _subject.reset(token)


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message.

    >>> listing(["a", 2, "c"], most=2)
    "'a', 2 and 1 more"
    """
    words = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
