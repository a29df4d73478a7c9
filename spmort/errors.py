"""What spmort raises and warns, the notes that data and fits keep of it, and the phrases they share."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe
from typing import Self

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_subject: ContextVar[str | None] = ContextVar("subject", default=None)


class SpmortError(Exception):
    """Base of every error that bad input or a failed fit raises."""


class DataError(SpmortError, ValueError):
    """The data or an option cannot be used as given."""


class FitError(SpmortError, ArithmeticError):
    """A factorisation or a fit failed."""


class SingularError(FitError):
    """A matrix is not positive definite. `row` is one that the others leave undetermined."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = int(row)


class SpmortWarning(UserWarning):
    """A result stands, but something about it should be known."""


class Note(str):
    """A sentence that data or a fit keep, with the facts about it that other code may act on.

    Attributes
    ----------
    kind
        What it is about, where that matters elsewhere: `SIMULATED`; `ASSUMED`, for what the rates rest on and the
        deaths cannot check; or else empty.
    publishable
        Whether it is known to quote no count of deaths. Any other note, or plain text, is taken as confidential.
    """

    kind: str
    publishable: bool

    def __new__(cls, sentence: str, kind: str = "", publishable: bool = False) -> Self:
        made = super().__new__(cls, sentence)
        made.kind, made.publishable = kind, publishable
        return made


SIMULATED, ASSUMED = "simulated", "assumed"


def as_note(sentence: object) -> Note:
    """A `Note` as it is, and anything else as one of which nothing is known."""
    return sentence if isinstance(sentence, Note) else Note(str(sentence))


def warn(message: str, *, publishable: bool = False) -> None:
    """Issue a `SpmortWarning` that points at the first caller outside the package, and `note` it.

    What is in the notes already is not said again.
    """
    known = message in (_notes.get() or ())
    note(message, publishable=publishable)
    if known or _quiet.get():
        return
    level, frame = 1, currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "spmort":
        level, frame = level + 1, frame.f_back
    subject = _subject.get()
    warnings.warn(f"{subject}: {message}" if subject else str(message), SpmortWarning, stacklevel=level)


def note(message: str, *, publishable: bool = False, kind: str = "") -> None:
    """Add a sentence to the notes that are being collected, if any.

    It is `publishable` if it can quote no count, as is true of any that has a `kind`.
    """
    notes = _notes.get()
    if notes is not None and message not in notes:
        notes.append(message if isinstance(message, Note) else Note(message, kind, publishable or bool(kind)))


@contextmanager
def noting(earlier: Iterable[str] = (), *, quietly: bool = False) -> Iterator[list[str]]:
    """Collect this thread's notes and warnings after the `earlier` ones, each once. If `quietly`, issue none."""
    notes: list[str] = [as_note(sentence) for sentence in ([earlier] if isinstance(earlier, str) else earlier)]
    tokens = _notes.set(notes), _quiet.set(quietly or _quiet.get())
    try:
        yield notes
    finally:
        _notes.reset(tokens[0])
        _quiet.reset(tokens[1])


def hush() -> None:
    """Issue no more warnings until the innermost `noting` ends. They are still noted."""
    _quiet.set(_quiet.get() or _notes.get() is not None)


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


def amount(number: float, noun: str) -> str:
    """A number with its noun.

    >>> amount(1, "cell"), amount(1200.5, "death")
    ('1 cell', '1,200.5 deaths')
    """
    digits = f"{number:,.2f}".rstrip("0").rstrip(".")
    return f"{digits} {noun}{'' if number == 1 else 's'}"


def age_group(ages: Iterable[float], start: float) -> str:
    """The name of the group that starts at this age.

    >>> [age_group([0, 1, 5], start) for start in (0, 1, 5)]
    ['age 0', 'ages 1 to 4', 'ages 5 and over']
    """
    end = next((age for age in ages if age > start), None)
    if end is None:
        return f"ages {start:g} and over"
    return f"ages {start:g} to {end - 1:g}" if end - start > 1 else f"age {start:g}"


def some(phrases: Iterable[str], total: int) -> str:
    """Phrases that stand for `total` things.

    >>> some(["'a' in 1995", "'b' in 1996"], 7)
    "'a' in 1995; 'b' in 1996; and 5 more"
    """
    shown = list(phrases)
    return "; ".join(shown) + (f"; and {total - len(shown):,} more" if total > len(shown) else "")
