"""Progress bars."""

import sys
import warnings
from typing import Any


def progress_bar(description: str, *, total: int | None = None, unit: str = "step") -> Any:
    """A tqdm bar that appears after a second, on a terminal or in a notebook, and leaves no trace."""
    with warnings.catch_warnings():
        # Without ipywidgets, tqdm warns and then draws a text bar, which serves.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(desc=description, total=total, unit=unit, delay=1.0, leave=False, disable=not watched)
