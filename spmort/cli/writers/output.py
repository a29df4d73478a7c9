"""Checks on the destination that --out names, and the writing of tables to it as CSV or as a workbook."""

import re
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING

from spmort.cli.arguments.recorder import Recorder
from spmort.cli.folder import originals
from spmort.cli.folder.staging import settled
from spmort.cli.writers import pages
from spmort.errors import DataError, listing, warn
from spmort.extras import require
from spmort.writing import replacing

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SHEET = 1_048_575  # Rows, under a header.


def add_arguments(parser: Recorder) -> None:
    """Add the options for a folder of results."""
    group = parser.add_argument_group("output")
    group.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    group.add_argument("--overwrite", action="store_true", help="replace results that are already there")
    group.add_argument("--rates", action="store_true", help="also write rates.csv, with a row for every cell")
    pages.add_arguments(group)


def prepare(out: Path, *, overwrite: bool) -> None:
    """Make the folder `out`, and refuse it if it cannot be written or, unless asked, holds anything."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=out).close()
        with settled(out):
            earlier = sorted(path.name for path in out.iterdir() if not path.name.startswith("."))
    except OSError as error:
        reason = "it is a file" if out.is_file() else error.strerror
        raise DataError(f"Cannot write results to {out}: {reason}. Choose another folder with --out.") from error
    if earlier and not overwrite:
        raise DataError(
            f"{out} already holds {listing(earlier, 3)}. Choose another folder with --out, or pass --overwrite."
        )


def prepare_table(path: Path, inputs: list[Path], *, overwrite: bool) -> None:
    """Refuse a file for one table, before the work is done, if it could not be written."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise DataError(f"--out {path} is no kind of table that spmort writes. End its name with .csv or .xlsx.")
    if path.suffix.lower() == ".xlsx":
        require("openpyxl", extra="excel", purpose="Writing a workbook")
    prepare(path.parent, overwrite=True)
    originals.protect(path, inputs)
    refuse_earlier(path, overwrite=overwrite)


def refuse_earlier(path: Path, *, overwrite: bool) -> None:
    """Refuse to replace a file unless asked."""
    if path.exists() and not overwrite:
        raise DataError(f"{path} is already there. Choose another name with --out, or pass --overwrite.")


def _inert(label: object) -> object:
    """The label, behind an apostrophe if a spreadsheet would run it as a formula."""
    if not isinstance(label, str) or _NUMBER.fullmatch(label):
        return label
    risky = label.startswith(("\t", "\r", "\n")) or label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if risky else label


def inert(frame: "pd.DataFrame") -> "pd.DataFrame":
    """The table with an apostrophe before each label that a spreadsheet would run as a formula."""
    safe = frame.set_axis([_inert(name) for name in frame.columns], axis=1)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OUS":
            column = frame.iloc[:, position]
            if any(_inert(label) is not label for label in column.unique()):
                safe.isetitem(position, column.astype(object).map(_inert))
    return safe


def write_table(frame: "pd.DataFrame", path: Path) -> None:
    """Write a table as a workbook or as CSV, according to the file's suffix."""
    (_write_xlsx if path.suffix.lower() == ".xlsx" else write_csv)(frame, path)


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Write the columns of `frame` as UTF-8 CSV, whole or not at all."""
    with replacing(path) as file:
        # With this line ending, labels that hold either character are quoted and cannot start a row.
        inert(frame).to_csv(file, index=False, encoding="utf-8", lineterminator="\r\n")


def _write_xlsx(frame: "pd.DataFrame", path: Path) -> None:
    """Write a workbook. Labels are stored as text, so none is run as a formula and codes keep their zeros."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(frame) > _SHEET:
        raise DataError(f"{len(frame):,} rows do not fit a sheet of {path}. Write a .csv file, or choose fewer years.")
    book, altered = Workbook(write_only=True), set[str]()
    sheet = book.create_sheet("Table")
    sheet.freeze_panes = "A2"

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        if (text := ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value)) != value:
            altered.add(value)
        stored = WriteOnlyCell(sheet, text)
        stored.data_type = "s"
        return stored

    values = frame.astype(object).where(frame.notna(), None)
    for infinite in (float("inf"), -float("inf")):  # A workbook has no such number.
        values = values.mask(values == infinite, str(infinite))
    for row in chain([frame.columns], values.itertuples(index=False)):
        sheet.append([cell(value) for value in row])
    with replacing(path) as file:
        book.save(file)
    if altered:
        warn(f"A workbook cannot hold the control characters in {listing(altered)}, so they are replaced. CSV can.")
