"""Protection from closed output streams and from termination signals.

A closed pipe must not abort a long fit, and SIGTERM must unwind it as Ctrl-C does, so that its folder is cleared up.
"""

import errno
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO


class Tolerant:
    """A text stream that notes its first `failure`, such as a closed pipe, and from then on drops what it is given."""

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream
        self.failure = None if stream is not None else OSError(errno.EBADF, "it is closed")

    def write(self, text: str) -> int:
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        self._attempt("flush")

    def isatty(self) -> bool:
        return self.stream is not None and self.stream.isatty()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def _attempt(self, method: str, *arguments: str) -> None:
        if self.failure is not None:
            return
        try:
            getattr(self.stream, method)(*arguments)
        except OSError as error:
            self.failure = error
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # Python flushes the stream again as it exits.
                os.dup2(nowhere.fileno(), self.fileno())


@contextmanager
def tolerant() -> Iterator[Tolerant]:
    """Make both standard streams `Tolerant`, and give standard output."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # An area's name must not crash an ASCII terminal.
    printed: Any = Tolerant(sys.stdout)
    said: Any = Tolerant(sys.stderr)
    with redirect_stdout(printed), redirect_stderr(said):
        try:
            yield printed
        finally:
            printed.flush()


class Stopped(KeyboardInterrupt):
    """Raised by a signal to stop, whose number is its argument."""


@contextmanager
def interruptible() -> Iterator[None]:
    """Treat SIGTERM and SIGHUP as Ctrl-C, unless they are ignored, as under nohup, or handled already."""

    def stop(number: int, _: object) -> None:
        raise Stopped(number)

    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    allowed = threading.current_thread() is threading.main_thread()
    taken = [number for number in known if allowed and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
