"""Gathering all that is wrong with some files, so that one error can name it all."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from spmort.errors import DataError, hush
from spmort.reading.description.sections import Section

_MOST = 12
_found: ContextVar[list[DataError] | None] = ContextVar("problems", default=None)
_section: ContextVar[Section | None] = ContextVar("section", default=None)


class _Stop(Exception):
    """The problems so far leave nothing more to check."""


def complain(problem: DataError | str, section: Section | None = None) -> None:
    """Keep a problem, and make it a question in its `section`. Outside `gathering`, raise it."""
    error, section = problem if isinstance(problem, DataError) else DataError(problem), section or _section.get()
    if (found := _found.get()) is None:
        raise error
    if section is not None:
        section.questions += [] if str(error) in section.questions else [str(error)]
        if not str(error).startswith(tuple(section.places.values())):
            error.args = (section.place() + str(error),)
    found += [] if str(error) in map(str, found) else [error]
    hush()  # What follows a fault is mostly its echo.


@contextmanager
def attempt(section: Section | None = None) -> Iterator[None]:
    """A step whose failure ends that step alone."""
    token = _section.set(section)
    try:
        yield
    except DataError as error:
        complain(error)
    finally:
        _section.reset(token)


def stop_if_any() -> None:
    """End the `gathering` here if there are problems, since what follows needs every earlier step."""
    if _found.get():
        raise _Stop


@contextmanager
def gathering() -> Iterator[list[DataError]]:
    """Raise the problems that arise within as one error."""
    found: list[DataError] = []
    token = _found.set(found)
    try:
        with attempt():
            yield found
    except _Stop:
        pass
    finally:
        _found.reset(token)
    if len(found) > 1:
        listed = "".join(f"\n({number}) {error}" for number, error in enumerate(found[:_MOST], 1))
        raise DataError(
            f"There are {len(found)} problems{f'; here are {_MOST}' * (len(found) > _MOST)}.{listed}"
        ) from None
    if found:
        raise found[0] from found[0].__cause__
