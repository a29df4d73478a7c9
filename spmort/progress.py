"""Progress bars and notices, for a person who is watching."""

import sys
import warnings
from contextvars import ContextVar
from typing import Any

with warnings.catch_warnings(action="ignore"):  # Without ipywidgets, tqdm warns and draws a text bar, which serves.
    from tqdm.auto import tqdm

#: Set in a task on an executor, whose bars would overwrite its caller's.
muted = ContextVar("muted", default=False)


def progress_bar(description: str, *, total: int | None = None, unit: str = "step") -> Any:
    """A tqdm bar that appears after a second, on a terminal or in a notebook, and leaves no trace."""
    return tqdm(desc=description, total=total, unit=unit, delay=1.0, leave=False, disable=not _watched())


def say(text: str) -> None:
    """Write a line above any bar."""
    if _watched():
        tqdm.write(text, file=sys.stderr)


def _watched() -> bool:
    return not muted.get() and ("ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()))
