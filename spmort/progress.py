"""Reports of progress: a bar on a terminal or in a notebook, and a line every half minute in a log file."""

import sys
import time
import warnings
from contextvars import ContextVar
from typing import Any, Self

with warnings.catch_warnings(action="ignore"):  # Without ipywidgets, tqdm warns and draws a text bar, which serves.
    from tqdm.auto import tqdm

#: Set in a task on an executor, whose bars would overwrite its caller's.
muted = ContextVar("muted", default=False)
_INTERVAL = 30.0  # Seconds between two lines of a log.


def progress_bar(description: str, *, total: int | None = None, unit: str = "step") -> Any:
    """On a terminal or in a notebook, a tqdm bar that appears after a second and leaves no trace. Otherwise `_Log`."""
    if _watched() or muted.get() or sys.stderr is None:
        return tqdm(desc=description, total=total, unit=unit, delay=1.0, leave=False, disable=not _watched())
    return _Log(description, total, unit)


class _Log:
    """Stands in for a bar where standard error is a file: long work writes a whole line there now and then."""

    def __init__(self, description: str, total: int | None, unit: str) -> None:
        self.description, self.total, self.unit = description, total, unit
        self.done, self.state = 0, ""
        self.started = self.written = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def set_postfix_str(self, state: str, refresh: bool = False) -> None:
        self.state = f"; {state}"

    def update(self, steps: int = 1) -> None:
        self.done += steps
        if (now := time.monotonic()) - self.written >= _INTERVAL:
            self.written = now
            count = f"{self.done:,}" if self.total is None else f"{self.done:,} of {self.total:,}"
            line = f"spmort: {self.description}: {self.unit} {count}, after {now - self.started:,.0f} s{self.state}"
            print(line, file=sys.stderr, flush=True)


def say(text: str) -> None:
    """Write a notice above any bar, on a terminal or in a notebook only."""
    if _watched():
        tqdm.write(text, file=sys.stderr)


def _watched() -> bool:
    """Whether output goes to a terminal or a notebook, and is not muted."""
    return not muted.get() and ("ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()))
