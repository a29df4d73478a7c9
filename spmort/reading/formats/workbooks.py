"""Excel workbooks."""

import io
import warnings
from itertools import islice
from typing import Any

import pandas as pd

from spmort.data.headers import plain, role_of
from spmort.errors import DataError, SpmortError, listing, note
from spmort.extras import require
from spmort.reading.formats.header import HEAD_ROWS, find_header, headings
from spmort.reading.labels.cells import text_of
from spmort.reading.labels.numbers import is_number
from spmort.reading.table import Hints, Table

_SHEET_ROLES = {"counts": "deaths", "population": "exposure", "areas": "area", "neighbours": "neighbour"}


def read_workbook(content: bytes, name: str, source: str, hints: Hints) -> Table:
    """The table on the sheet that the user chose, or on the only sheet that can be meant."""
    openpyxl = require("openpyxl", extra="excel", purpose="Reading a workbook")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # styles and extensions, never values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table
            title = _chosen(sheets, name, source, hints)
            rows = [[_shown(cell) for cell in row] for row in sheets[title].rows]
    except SpmortError:
        raise
    except Exception as error:  # a damaged file fails in the zip, XML or openpyxl layer, each in its own way
        raise DataError(f"Cannot read the workbook {name}: {error}. Save it again as xlsx or CSV.") from error
    if len(sheets) > 1:
        note(f"{name}: read sheet {title!r}, of {len(sheets)}.")
        name = f"{name} (sheet {title!r})"
    head = _texts(rows)
    layout = find_header(head, hints)
    width = max(map(len, rows), default=0)
    body = pd.DataFrame([[*row, *[None] * (width - len(row))] for row in rows[layout.stop :]], dtype=object)
    body.index += layout.stop + 1
    return Table(name, headings(head[layout.first : layout.stop], width), body, decimal=hints.decimal)


def _shown(cell: Any) -> Any:
    """A cell's value, with the leading zeros that a format such as 0000 gives to a code."""
    value = cell.value
    if type(value) is int and len(form := cell.number_format) > 1 and not form.strip("0"):
        return str(value).zfill(len(form))
    return value


def _texts(rows: Any) -> list[list[str]]:
    return [[text_of(cell) for cell in row] for row in islice(rows, HEAD_ROWS)]


def _chosen(sheets: dict[str, Any], name: str, source: str, hints: Hints) -> str:
    if (wanted := hints.sheets.get(source)) is not None:
        if found := [title for title in sheets if plain(title) == plain(wanted)]:
            return found[0]
        if source in _SHEET_ROLES:
            raise DataError(f"{name} has no sheet {wanted!r}. Choose among {listing(sheets, 12)}.")
    if len(sheets) == 1:
        return next(iter(sheets))
    merits = {}
    for title, sheet in sheets.items():
        head = _texts(sheet.values) if sheet.sheet_state == "visible" else []
        layout = find_header(head, hints)
        rows = [row for row in head[layout.stop :] if sum(map(bool, row)) > 1]
        numeric = source == "neighbours" or any(is_number(cell) for row in rows for cell in row)
        called = plain(title) == source or role_of(title) == _SHEET_ROLES.get(source, "")
        merits[title] = (bool(rows) and numeric, called, layout.score > 1)
    best = [title for title in sheets if merits[title] == max(merits.values())]
    if len(best) > 1:
        ways = {"counts": "sheet=NAME (--sheet NAME)", "standard": "`period`"}
        how = ways.get(source, f"sheet={{{source!r}: NAME}} (--sheet {source}=NAME)")
        raise DataError(f"{name} has tables on the sheets {listing(best, 12)}. Choose one with {how}.")
    return best[0]
