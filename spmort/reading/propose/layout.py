"""Proposing where a file's tables are: its encoding and delimiter, or its sheets; its headings; its decimal mark."""

import codecs
import re
from collections import Counter
from numbers import Real
from statistics import median

import numpy as np
import pandas as pd

from spmort.data.headers import plain, role_of
from spmort.errors import DataError, listing, note, warn
from spmort.reading.description.sections import Section, letters_of
from spmort.reading.formats.delimited import WESTERN, Text
from spmort.reading.formats.files import Frames, Source
from spmort.reading.formats.workbooks import Workbook, chosen
from spmort.reading.hints import Hints, describing
from spmort.reading.labels.captions import measure_in, sex_in, year_in
from spmort.reading.labels.headings import facets
from spmort.reading.labels.numbers import Cells, is_number
from spmort.reading.labels.times import without_year
from spmort.reading.propose.header import find_header
from spmort.reading.table import Table

_SHEET_ROLES = {"counts": "deaths", "population": "exposure", "areas": "area", "neighbours": "neighbour"}
# Not charset-normalizer: a column of names is too little text for it, and it takes Portugal's for Baltic.
# What other code pages look like in Windows-1252, and Western languages seldom do: a run of accented letters,
# letters that only Icelandic has, a word with no plain letter, or a symbol within a word.
_FOREIGN = re.compile(
    r"[\ufffdðÐþÞýÝƒ\u02c6\u02dc¤¦¨¬¯\xb8]|õ(?!e)|[À-ÿŒœŠšŽžŸ]{3}|(?<![A-Za-z])[^\x00-\x7f\xa0…\u2013\u2014]{2}(?![A-Za-z])"
    r"|[A-Za-z][³¹¿¾¼½£¥±“”„†‡‰\u201a\u2039\u203a][A-Za-z]|[£¥][A-Za-zÀ-ÿ]{2}|[¥¼½¾][A-Za-z][^\x00-\x7f]"
)


def laid_out(source: Source, section: Section, hints: Hints) -> list[Section]:
    """The section, and a copy of it for each further sheet that is meant, with the place of each table."""
    if isinstance(source, Text):
        section.sheet, section.encoding = "", section.encoding or _encoding(source)
        if hints.encoding and _is_utf8(source.content):  # The argument is for all the files, and meant for another.
            section.encoding = ""
        section.delimiter = section.delimiter or _delimiter(source, section, hints)
        return [_with_header(section, source.head(section, section.delimiter)[0], hints)]
    if isinstance(source, Frames):
        if len(source.sheets) > 1 and not section.sheet and section.input not in source.sheets:
            raise DataError(f"{source.name} holds the data frames {listing(source.sheets, 12)}. {_choosing(section)}")
        section.sheet = (section.sheet or section.input * (len(source.sheets) > 1)) * any(source.sheets)
        return [section]
    titles = _titles(source, section, hints)
    sections = [section, *(section.copy() for _ in titles[1:])]
    for each, title in zip(sections, titles, strict=True):
        each.sheet, each.encoding = title if len(source.sheets) > 1 or each.sheet else "", ""
    return [_with_header(each, source.head(title), hints) for each, title in zip(sections, titles, strict=True)]


def _with_header(section: Section, rows: list[list[str]], hints: Hints) -> Section:
    if not section.headings:
        columns = section.block()[1]
        layout = find_header([row[columns.start : columns.stop] for row in rows], hints)
        last = f":{layout.stop}" * (layout.stop > layout.first + 1)
        section.headings = f"{layout.first + 1}{last}" if layout.stop > layout.first else "none"
        if section.headings == "none" and layout.first:
            section.cells = section.cells or f"A{layout.first + 1}:"
    return section


def side_by_side(table: Table) -> list[Section]:
    """A section for each block, if the table is several that have the same headings, each with its own labels."""
    keys = [p for p in table.columns_for("area", "age", "year") if facets(table.header[p][-1]) is None]
    starts = [p for p in keys if table.header[p][-1] == table.header[keys[0]][-1]]
    if (
        len(starts) < 2
        or table.section.cells
        or not table.levels
        or table.section.input not in ("counts", "population")
    ):
        return []
    blocks = [
        range(start, stop) for start, stop in zip([0, *starts[1:]], [*starts[1:], len(table.header)], strict=True)
    ]
    # Their headings may differ in a sex or a year, but not in what they count.
    said = [
        {
            x
            for p in block
            for part in table.header[p]
            for key, x in (facets(part) or {}).items()
            if key in ("age", "measure")
        }
        for block in blocks
    ]
    if any(each != said[0] for each in said) or min(map(len, blocks)) < 2:
        return []
    return [table.section.copy(cells=f"{letters_of(block[0])}:{letters_of(block[-1])}") for block in blocks]


def _is_utf8(content: bytes) -> bool:
    """Whether some bytes are more than ASCII, and valid as UTF-8. Text in a code page all but never is."""
    return (
        not content.isascii() and b"\0" not in content[:4096] and content.decode(errors="replace").encode() == content
    )


def _encoding(source: Text) -> str:
    """Nothing, for Unicode that shows itself to be so; or else the likeliest code page."""
    content, head = source.content, source.content[:4096]
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        return ""
    for start, guess in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4 > head[1 - start :: 2].count(0):
            return guess
    if content.isascii() or not (stray := re.search("[\udc80-\udcff]", content.decode(errors="surrogateescape"))):
        return ""
    text = source.decoded(WESTERN).decode()
    foreign = _FOREIGN.search(text)
    at = (foreign or stray).start()
    sample = re.split(r'[,;\t"\r\n]', text[max(at - 15, 0) : at])[-1] + re.split(r'[,;\t"\r\n]', text[at : at + 15])[0]
    (warn if foreign else note)(
        f"{source.name} is not UTF-8, and was read as Windows-1252. If {sample!r} is misspelt, name the code page, "
        "as in encoding='cp1250' (--encoding)."
    )
    return WESTERN


def _delimiter(source: Text, section: Section, hints: Hints) -> str:
    """The delimiter that gives a recognised header and the most rows of equal length."""
    head = source.decoded(section.encoding)[: 1 << 20]
    if declared := re.match(rb'"?sep=(.)"?\s*\n', head, flags=re.IGNORECASE):
        return declared[1].decode()

    def merit(delimiter: str) -> tuple[bool, float]:
        rows = source.head(section, delimiter)[0]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        numeric = Counter(len(row) for row in rows if len(row) > 1 and any(map(is_number, row)))
        if not widths:
            return False, 0
        width = (numeric or widths).most_common(1)[0][0]
        layout = find_header(rows, hints)
        known = layout.score > 1 and len(rows[layout.stop - 1]) >= width - 1 and widths[width] > 0
        # Spaces also split titles and names, so they must do much better than a real delimiter.
        share = (widths[width] + numeric[width]) * (0.3 if delimiter == " " else 1)
        return known and (delimiter != " " or bool(numeric)), share

    merits = {delimiter: merit(delimiter) for delimiter in "\t;,|" if delimiter.encode() in head}
    best = max(merits, key=merits.__getitem__, default=",")
    spaced = merit(" ")
    return " " if spaced[1] > merits.get(best, (False, 0))[1] and spaced >= merits.get(best, (False, 0)) else best


def _titles(book: Workbook, section: Section, hints: Hints) -> list[str]:
    """The sheet that the section names, or else those most likely to be meant."""
    period_only = section.input == "standard" and plain(section.sheet) not in map(plain, book.sheets)
    if (section.sheet and not period_only) or len(book.sheets) == 1:
        section.sheet = "" if period_only else section.sheet
        return [chosen(book.name, list(book.sheets), section)]
    merits = {title: _merit(book, title, section.input, hints) for title in book.sheets}
    best = [title for title in merits if merits[title] == max(merits.values())]
    labels = {(year_in(title), sex_in(title, name=True)) for title in best} - {(None, None)}
    if len(best) > 1 and not (section.input in ("counts", "population") and len(labels) == len(best)):
        raise DataError(f"{book.name} has tables on the sheets {listing(best, 12)}. {_choosing(section)}")
    forms = {without_year(title) for title in best if year_in(title)}
    if hidden := [x for x in book.sheets if not book.sheets[x].visible and x not in best and without_year(x) in forms]:
        warn(f"{book.name} has the hidden sheet {listing(hidden)}, which is not read. {_choosing(section)}")
    return best


def _choosing(section: Section) -> str:
    ways = {"counts": "sheet=NAME (--sheet NAME)", "standard": "`period`"}
    how = ways.get(section.input, f"sheet={{{section.input!r}: NAME}} (--sheet {section.input}=NAME)")
    return 'Choose with sheet = "NAME".' if describing.get() else f"Choose with {how}."


def _merit(book: Workbook, title: str, name: str, hints: Hints) -> tuple[bool, bool, bool]:
    """Whether a sheet has numbers, is called after the input of this `name`, and has a header that is recognised."""
    head = book.head(title) if book.sheets[title].visible else []
    layout = find_header(head, hints)
    rows = [row for row in head[layout.stop :] if sum(map(bool, row)) > 1]
    numeric = name == "neighbours" or any(is_number(cell) for row in rows for cell in row)
    called = plain(title) == name or _SHEET_ROLES.get(name, "") in (role_of(title), measure_in(title))
    return bool(rows) and numeric, called, layout.score > 1


def decimal_mark(table: Table, columns: dict[int, Cells], position: int) -> str:
    """The mark in a table where this column has only numbers such as 987 and 1.234; nothing if it stays in doubt."""
    cells, delimiter = columns[position], table.section.delimiter
    example = cells.doubtful()[0]
    seen, other = (".", ",") if "." in example else (",", ".")
    stored = [cell for cell in table.body[position].unique() if not isinstance(cell, str) and pd.notna(cell)]
    if seen == "." and len(stored) > 3 and all(isinstance(cell, Real) and cell % 1 == 0 for cell in stored):
        return ""  # Text among whole numbers is what a spreadsheet makes of another country's thousands.
    doubtful = [text for column in columns.values() for text in column.doubtful()]
    split = [float(text.partition(seen)[0]) for text in doubtful if re.match(rf"\d+[{seen}]", text)]
    whole = [int(text) for c in columns.values() if c.doubtful() for text in c.texts if text.isdecimal()]
    # Thousands are split from 1,000 up: the numbers left whole lie below that, and above the split ones' heads.
    ungrouped = max(whole, default=0) >= 1000
    grouped = bool(whole and split) and not ungrouped and max(whole) >= 100 and median(whole) > median(split)
    size = np.nansum(cells.read(seen).values)
    dwarfed = any(np.nansum(c.read(seen).values) > size / 2 for c in columns.values() if not c.doubtful())
    if seen == "." and (ungrouped or not (delimiter == ";" or grouped or (dwarfed and delimiter == "\t"))):
        table.section.decimal = "."
    elif (seen == "," and delimiter != ";") or (delimiter != "," and not ungrouped and (grouped or dwarfed)):
        note(f"{table.name}: {seen!r} separates thousands, as in {example!r}.")
        table.section.decimal = other
    return table.section.decimal
