"""Workbooks: xlsx, xlsb, xls and ods."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import pandas as pd

from spmort.data.headers import plain
from spmort.errors import DataError, SpmortError, listing
from spmort.extras import require
from spmort.reading.description.sections import Section
from spmort.reading.formats.grids import HEAD_ROWS, cut
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import text_of
from spmort.reading.table import Table

_RECALCULATE = "Open it in a spreadsheet program and save it, so that they are calculated, or save it as CSV."
_STRICT = b"purl.oclc.org/ooxml"  # In the namespaces of ISO 29500 Strict, which openpyxl does not know.
_TEXTS = r"xl/(?:sharedStrings|worksheets/[^/]*)\.xml"
# A raised run of text that is a footnote's mark. Raised letters are part of a name, as in Paris 1er.
_RAISED = re.compile(
    rb'<r><rPr>(?:<(?!/rPr>)[^>]*>)*?<vertAlign val="superscript" ?/>'
    rb"(?:<(?!/rPr>)[^>]*>)*</rPr><t[^>]*>[\d\s,()*]+</t></r>"
)


@dataclass(frozen=True)
class _Sheet:
    """A sheet that has not been read yet. `unstored` names a cell in each column of formulas without values."""

    rows: Callable[[], Iterable[list[Any]]]
    visible: bool
    unstored: Callable[[], dict[int, str]] = dict


class Workbook:
    """A workbook, with its `sheets` by their titles."""

    def __init__(self, name: str, content: bytes) -> None:
        self.name, self._kind = name, "workbook" if content.startswith(b"PK") else "xls workbook"
        with self._guarded():
            content, index = _without_superscripts(content), _part(content, "xl/workbook.xml")
            self.sheets = _xlsx(content) if index and _STRICT not in index else _by_calamine(content, name)

    def head(self, title: str) -> list[list[str]]:
        """A sheet's first rows as text."""
        with self._guarded():
            return [list(map(text_of, row)) for row in islice(self.sheets[title].rows(), HEAD_ROWS)]

    def table(self, section: Section, _: Hints) -> Table:
        title = chosen(self.name, list(self.sheets), section)
        with self._guarded():
            rows, unstored = list(self.sheets[title].rows()), self.sheets[title].unstored()
        head = [list(map(text_of, row)) for row in rows[: max(section.heading_rows().stop, section.block()[0].start)]]
        width = max(map(len, rows), default=0)
        body = pd.DataFrame(
            [[*row, *[None] * (width - len(row))] for row in rows], range(1, len(rows) + 1), dtype=object
        )
        name = f"{self.name} (sheet {title!r})" if len(self.sheets) > 1 else self.name
        table = cut(name, head, body, section)
        return replace(table, unstored={position - table.offset: cell for position, cell in unstored.items()})

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # styles and extensions, never values
                warnings.filterwarnings("ignore", ".*load_merged_cells")  # calamine's, of ranges that are not used
                yield
        except SpmortError:
            raise
        except Exception as error:  # a damaged file fails in the zip, XML or workbook layer, each in its own way
            remedy = "Save it again, without a password, as xlsx or CSV."
            raise DataError(f"Cannot read the {self._kind} {self.name}: {error}. {remedy}") from error


def chosen(name: str, titles: list[str], section: Section) -> str:
    """The section's sheet among a file's `titles`. It need not be named if it is the only one."""
    found = [title for title in titles if title == section.sheet]
    if found := found or [
        title for title in titles if plain(title) == plain(section.sheet) or len(titles) == 1 > len(section.sheet)
    ]:
        return found[0]
    fault = f"has no sheet {section.sheet!r}" if section.sheet else "has several sheets, and `sheet` names none"
    raise section.error("sheet", f"{name} {fault}. Choose among {listing(titles, 12)}.")


def is_workbook(members: list[str]) -> bool:
    """Whether a zip archive with these members is a workbook."""
    return "[Content_Types].xml" in members or {"mimetype", "content.xml"} <= set(members)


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


def _without_superscripts(content: bytes) -> bytes:
    """An xlsx file without the raised marks of footnotes. Flattened, 104 with the footnote 1 would read as 1041."""
    if not _RAISED.search(_part(content, _TEXTS)):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(plain_file := io.BytesIO(), "w") as new:
        for member in old.namelist():
            new.writestr(
                member, _RAISED.sub(b"", old.read(member)) if re.fullmatch(_TEXTS, member) else old.read(member)
            )
    return plain_file.getvalue()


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


def _by_calamine(content: bytes, name: str) -> dict[str, _Sheet]:
    calamine = require("python_calamine", extra="excel", purpose="Reading this workbook")
    formulas = re.findall(rb"<table:table-cell [^>]*table:formula=[^>]*>", _part(content, "content.xml"))
    in_ods = any(not re.search(rb"office:(?:\w+-)?value=|value-type=.(?:string|error)", cell) for cell in formulas)
    if in_ods or re.search(rb'<c (?:(?!t="str")[^>])*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>', _part(content, _TEXTS)):
        raise DataError(f"{name} has formulas with no stored values. {_RECALCULATE}")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))

    def sheet_of(sheet: Any) -> _Sheet:
        visible = sheet.visible == calamine.SheetVisibleEnum.Visible
        return _Sheet(lambda: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False), visible)

    return {s.name: sheet_of(s) for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet}
