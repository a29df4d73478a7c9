"""Workbooks: xlsx, xls and ods."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import pandas as pd

from spmort.data.headers import plain, role_of
from spmort.errors import DataError, SpmortError, listing, note
from spmort.extras import require
from spmort.reading.formats.header import HEAD_ROWS, caption_of, find_header, headings
from spmort.reading.hints import Hints
from spmort.reading.labels.captions import measure_in, sex_in, year_in
from spmort.reading.labels.cells import text_of
from spmort.reading.labels.numbers import is_number
from spmort.reading.table import Table

_SHEET_ROLES = {"counts": "deaths", "population": "exposure", "areas": "area", "neighbours": "neighbour"}
_RECALCULATE = "Open it in a spreadsheet program and save it, so that they are calculated, or save it as CSV."


@dataclass(frozen=True)
class _Sheet:
    """A sheet that has not been read yet. `unstored` names a cell in each column of formulas without values."""

    rows: Callable[[], Iterable[list[Any]]]
    visible: bool
    unstored: Callable[[], dict[int, str]] = dict


def is_workbook(members: list[str]) -> bool:
    """Whether a zip archive with these members is a workbook."""
    return "[Content_Types].xml" in members or {"mimetype", "content.xml"} <= set(members)


def read_workbook(content: bytes, name: str, source: str, hints: Hints) -> list[Table]:
    """The tables on the sheets that the user chose, or on the only sheets that can be meant."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # styles and extensions, never values
            sheets = _xlsx(content) if _part(content, "xl/workbook.xml") else _xls_or_ods(content, name)
            titles = _chosen(sheets, name, source, hints)
            if len(sheets) > 1:
                note(f"{name}: read sheet{'s' if len(titles) > 1 else ''} {listing(titles)}, of {len(sheets)}.")
            names = [f"{name} (sheet {title!r})" if len(sheets) > 1 else name for title in titles]
            return [_table(sheets[title], shown, title, hints) for title, shown in zip(titles, names, strict=True)]
    except SpmortError:
        raise
    except Exception as error:  # a damaged file fails in the zip, XML or workbook layer, each in its own way
        kind = "workbook" if content.startswith(b"PK") else "xls workbook"
        raise DataError(
            f"Cannot read the {kind} {name}: {error}. Save it again, without a password, as xlsx or CSV."
        ) from error


def check_stored(table: Table, positions: Iterable[int]) -> None:
    """Refuse formulas without stored values in these columns."""
    if cells := [table.unstored[position] for position in positions if position in table.unstored]:
        raise DataError(f"{table.name} has formulas with no stored values, as in cell {cells[0]}. {_RECALCULATE}")


def _part(content: bytes, pattern: str) -> bytes:
    """The members of a zip archive whose names match, end to end."""
    if not content.startswith(b"PK"):
        return b""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return b"".join(archive.read(member) for member in archive.namelist() if re.fullmatch(pattern, member))


def _xlsx(content: bytes) -> dict[str, _Sheet]:
    openpyxl = require("openpyxl", extra="excel", purpose="Reading a workbook")

    def opened(*, values: bool) -> Any:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table
        return book

    def sheet_of(sheet: Any) -> _Sheet:
        return _Sheet(
            lambda: ([_shown(cell) for cell in row] for row in sheet.rows),
            sheet.sheet_state == "visible",
            lambda: _unstored(opened(values=False)[sheet.title], sheet) if has_formulas else {},
        )

    has_formulas = bool(re.search(rb"<(?:\w+:)?f[ >]", _part(content, r"xl/worksheets/[^/]*\.xml")))
    return {sheet.title: sheet_of(sheet) for sheet in opened(values=True).worksheets}


def _shown(cell: Any) -> Any:
    """A cell's value, with the leading zeros that a format such as 0000 gives to a code."""
    value = cell.value
    if type(value) is int and len(form := cell.number_format) > 1 and not form.strip("0"):
        return str(value).zfill(len(form))
    return value


def _unstored(formulas: Any, values: Any) -> dict[int, str]:
    """For each column that has formulas without stored values, the address of the first such cell."""
    pairs = zip(chain.from_iterable(formulas.rows), chain.from_iterable(values.rows), strict=True)
    cells = [(formula, stored) for formula, stored in pairs if formula.data_type == "f"]
    # Programs that write formulas without calculating them store no value, or a zero for every one.
    if any(stored.value for _, stored in cells):
        cells = [(formula, stored) for formula, stored in cells if stored.value is None and stored.data_type == "n"]
    return {formula.column - 1: formula.coordinate for formula, _ in reversed(cells)}


def _xls_or_ods(content: bytes, name: str) -> dict[str, _Sheet]:
    calamine = require("python_calamine", extra="excel", purpose="Reading an xls or ods workbook")
    formulas = re.findall(rb"<table:table-cell [^>]*table:formula=[^>]*>", _part(content, "content.xml"))
    if any(not re.search(rb"office:(?:\w+-)?value=|value-type=.(?:string|error)", cell) for cell in formulas):
        raise DataError(f"{name} has formulas with no stored values. {_RECALCULATE}")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))

    def sheet_of(sheet: Any) -> _Sheet:
        visible = sheet.visible == calamine.SheetVisibleEnum.Visible
        return _Sheet(lambda: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False), visible)

    return {s.name: sheet_of(s) for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet}


def _table(sheet: _Sheet, name: str, title: str, hints: Hints) -> Table:
    rows = list(sheet.rows())
    head = _texts(rows)
    layout = find_header(head, hints)
    width = max(map(len, rows), default=0)
    body = pd.DataFrame([[*row, *[None] * (width - len(row))] for row in rows[layout.stop :]], dtype=object)
    body.index += layout.stop + 1
    header, caption = headings(head[layout.first : layout.stop], width), caption_of(head[: layout.first])
    return Table(name, header, body, decimal=hints.decimal, caption=caption, sheet=title, unstored=sheet.unstored())


def _texts(rows: Iterable[list[Any]]) -> list[list[str]]:
    return [[text_of(cell) for cell in row] for row in islice(rows, HEAD_ROWS)]


def _chosen(sheets: dict[str, _Sheet], name: str, source: str, hints: Hints) -> list[str]:
    """The titles of the sheets to read: those that the user named, or else those most likely to be meant."""
    if wanted := hints.sheets.get(source):
        titles = {plain(title): title for title in reversed(sheets)}
        if not (lacking := [title for title in wanted if plain(title) not in titles]):
            return [titles[plain(title)] for title in wanted]
        if source in _SHEET_ROLES:
            raise DataError(f"{name} has no sheet {listing(lacking)}. Choose among {listing(sheets, 12)}.")
    if len(sheets) == 1:
        return list(sheets)
    merits = {title: _merit(title, sheet, source, hints) for title, sheet in sheets.items()}
    best = [title for title in sheets if merits[title] == max(merits.values())]
    labels = {(year_in(title), sex_in(title, name=True)) for title in best} - {(None, None)}
    if len(best) > 1 and not (source in ("counts", "population") and len(labels) == len(best)):
        ways = {"counts": "sheet=NAME (--sheet NAME)", "standard": "`period`"}
        how = ways.get(source, f"sheet={{{source!r}: NAME}} (--sheet {source}=NAME)")
        raise DataError(f"{name} has tables on the sheets {listing(best, 12)}. Choose with {how}.")
    return best


def _merit(title: str, sheet: _Sheet, source: str, hints: Hints) -> tuple[bool, bool, bool]:
    """Whether a sheet has numbers, is called after what is wanted, and has a header that is recognised."""
    head = _texts(sheet.rows()) if sheet.visible else []
    layout = find_header(head, hints)
    rows = [row for row in head[layout.stop :] if sum(map(bool, row)) > 1]
    numeric = source == "neighbours" or any(is_number(cell) for row in rows for cell in row)
    called = plain(title) == source or _SHEET_ROLES.get(source, "") in (role_of(title), measure_in(title))
    return bool(rows) and numeric, called, layout.score > 1
