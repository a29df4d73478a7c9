"""What spmort raises and warns, and the notes that data and fits keep of it."""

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
    """Issue a `SpmortWarning` that points at the first caller outside the package, and `note` it.

    What is in the notes already is not said again.
    """
    known = message in (_notes.get() or ())
    note(message)
    if known or _quiet.get():
        return
    level, frame = 1, currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "spmort":
        level, frame = level + 1, frame.f_back
    subject = _subject.get()
    warnings.warn(f"{subject}: {message}" if subject else message, SpmortWarning, stacklevel=level)


def note(message: str) -> None:
    """Add a sentence to the notes that are being collected, if any."""
    notes = _notes.get()
    if notes is not None and message not in notes:
        notes.append(message)


@contextmanager
def noting(earlier: Iterable[str] = (), *, quietly: bool = False) -> Iterator[list[str]]:
    """Collect this thread's notes and warnings after the `earlier` ones, each once. If `quietly`, issue none."""
    notes = [earlier] if isinstance(earlier, str) else [str(sentence) for sentence in earlier]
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
