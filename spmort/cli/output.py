"""The folder of results and the tables written to it."""

import re
from argparse import ArgumentParser
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING

from spmort.errors import DataError, listing
from spmort.writing import replacing

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def add_arguments(parser: ArgumentParser) -> None:
    """Add the options for a folder of results."""
    group = parser.add_argument_group("output")
    group.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    group.add_argument("--overwrite", action="store_true", help="replace results that are already there")
    group.add_argument("--rates", action="store_true", help="also write rates.csv, with a row for every cell")


def prepare(out: Path, *, overwrite: bool) -> None:
    """Make the folder `out`, and refuse it if it cannot be written or, unless asked, holds anything."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        earlier = sorted(path.name for path in out.iterdir() if not path.name.startswith("."))
        TemporaryFile(dir=out).close()
    except OSError as error:
        reason = "it is a file" if out.is_file() else error.strerror
        raise DataError(f"Cannot write results to {out}: {reason}. Choose another folder with --out.") from error
    if earlier and not overwrite:
        raise DataError(
            f"{out} already holds {listing(earlier, 3)}. Choose another folder with --out, or pass --overwrite."
        )


def _inert(label: object) -> object:
    """The label, behind an apostrophe if a spreadsheet would run it as a formula."""
    if not isinstance(label, str) or _NUMBER.fullmatch(label):
        return label
    risky = label.startswith(("\t", "\r", "\n")) or label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if risky else label


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Write the columns of `frame` as UTF-8 CSV, whole or not at all, with no label that is a formula."""
    safe = frame.set_axis([_inert(name) for name in frame.columns], axis=1)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OUS":
            column = frame.iloc[:, position]
            if any(_inert(label) is not label for label in column.unique()):
                safe.isetitem(position, column.astype(object).map(_inert))
    with replacing(path) as file:
        # With this line ending, labels that hold either character are quoted and cannot start a row.
        safe.to_csv(file, index=False, encoding="utf-8", lineterminator="\r\n")
