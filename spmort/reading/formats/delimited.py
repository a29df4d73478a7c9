"""Delimited text, such as CSV."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from spmort.errors import DataError
from spmort.reading.description.sections import Section, letters_of
from spmort.reading.formats.grids import HEAD_ROWS, cut
from spmort.reading.formats.parsing import Plan, parsed
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import coded, text_of
from spmort.reading.labels.headings import facets, headings
from spmort.reading.labels.numbers import is_number, proven_marks
from spmort.reading.table import KEYS, Table

#: As an encoding, this leaves alone whatever is valid UTF-8, since files are often joined from both.
WESTERN = "windows-1252"
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# The byte-order marks of UTF-32 come first, since the little-endian one starts as UTF-16's does.
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_LINE_BYTES = 1 << 13
_LARGE = 1 << 22


@dataclass
class Text:
    """The `content` of a text file. Once it has been `decoded`, that is UTF-8."""

    name: str
    content: bytes
    _is_decoded: bool = field(default=False, init=False)

    def decoded(self, encoding: str) -> bytes:
        """The text in UTF-8. A byte-order mark overrules the `encoding`, which by default is UTF-8."""
        if self._is_decoded:
            return self.content
        content, is_utf8 = self.content.removeprefix(codecs.BOM_UTF8), self.content.startswith(codecs.BOM_UTF8)
        encoding = next((known for known, marks in _MARKS.items() if content.startswith(marks)), encoding)
        try:
            if encoding and encoding != WESTERN and not is_utf8:
                content = content.decode(encoding).encode()
            elif len(re.findall(rb"[\x00-\x08\x0e-\x19]", content[:4096])) > 4 + len(content[:4096]) / 20:
                raise DataError(f"{self.name} is not a table that spmort can read. Save it as CSV, xlsx or Parquet.")
            elif encoding:
                content = content.decode(errors="surrogateescape").translate(_WESTERN).encode()
            elif not content.isascii():
                content.decode()
        except (UnicodeError, LookupError) as error:
            raise DataError(
                f"Cannot read {self.name} as {encoding or 'UTF-8'}: {error}. Name its `encoding`."
            ) from error
        content = content.replace(b"\0", b"") if b"\0" in content else content
        self.content = content if b"\n" in content[: 1 << 20] else content.replace(b"\r", b"\n")
        self._is_decoded = True
        return self.content

    def head(self, section: Section, delimiter: str, count: int = HEAD_ROWS) -> tuple[list[list[str]], list[int]]:
        """The first rows, and the byte at which each starts."""
        raw = self.decoded(section.encoding)[: count * _LINE_BYTES].splitlines(keepends=True)[: 3 * count]
        lines = [line.decode(errors="ignore") for line in raw]
        if not any(line.strip() for line in lines):
            raise DataError(f"{self.name} is empty. Export it again.")
        if re.match(r'\s*(<[!?a-zA-Z]|[\[{]\s*["\[{])', "".join(lines[:3])):
            raise DataError(f"{self.name} holds HTML, XML or JSON, not a table. Save it as CSV, xlsx or Parquet.")
        source = (line.strip().replace("\t", " ") for line in lines) if delimiter == " " else lines
        reader, offsets = csv.reader(source, delimiter=delimiter, skipinitialspace=True), np.cumsum([*map(len, raw)])
        rows, starts = [], [0]
        try:
            for row in islice(reader, count):
                rows.append([text_of(cell) for cell in row])
                starts.append(int(offsets[reader.line_num - 1]))
        except csv.Error:
            pass  # a quote that never closes under this delimiter; the parser reports it if it is chosen
        return rows, starts

    def table(self, section: Section, hints: Hints) -> Table:
        if section.sheet:
            raise section.error("sheet", f"{self.name} is text, and so has no sheets. Delete that line.")
        delimiter, above, (wanted, columns) = section.delimiter or ",", section.heading_rows(), section.block()
        rows, starts = self.head(section, delimiter, max(above.stop, wanted.start) + HEAD_ROWS)
        header, data = rows[above.start - 1 : above.stop - 1], rows[wanted.start - 1 : wanted.stop - 1]
        if len(header) == 1 and _has_row_names(header[0], data):
            header[0].insert(0, "")
        width = max(map(len, header or [row for row in data if any(map(is_number, row))]), default=1)
        # A spare column shows rows that are too long, which the parser can cut short at the start of a chunk.
        plan = Plan(delimiter, width, max([width + 1, *map(len, data)]), decimal=section.decimal)
        if len(self.content) > _LARGE:
            plan = _quickened(plan, headings(header, width), data, section, hints)
        start = starts[wanted.start - 1] if data else len(self.content)
        table = cut(self.name, rows, parsed(self.content, start, plan, self.name, wanted.start), section)
        return _rectangular(replace(table, decimal=plan.decimal), min(width, columns.stop) - columns.start, data)


def _has_row_names(header: list[str], data: list[list[str]]) -> bool:
    """Whether the header leaves out a first column of row numbers, as R's write.table does."""
    rows = [row for row in data if any(row)]
    numbered = all(len(row) == len(header) + 1 and row[0].isdecimal() and row[-1] for row in rows)
    return numbered and len({row[0] for row in rows}) == len(rows) > 1 and int(rows[0][0]) < 1000


def _quickened(plan: Plan, names: list[tuple[str, ...]], data: list[list[str]], section: Section, hints: Hints) -> Plan:
    """The parsing plan for a large file, with faster types for the columns whose first rows allow them."""
    marks, whole, words = {}, set(), set()
    for position, parts in enumerate(names):
        cells = [row[position] for row in data if len(row) > position and row[position]]
        spellings = {*parts, " ".join(parts), f"column {letters_of(position)}"}
        roles = {name for name, role in section.roles.items() if spellings & set(role.source)}
        roles = roles or {role for part in parts if (role := hints.role(part))}
        if parts and not roles & set(KEYS) and (found := proven_marks(cells)):
            marks[position] = found
        elif (roles or any(map(facets, parts))) and "area" not in roles and all(map(_is_plain_number, cells)):
            whole.add(position)
        elif cells and all(cell[0].isalpha() for cell in cells):
            words.add(position)
    plan = replace(plan, whole=frozenset(whole), words=frozenset(words), cut=True)
    together = set().union(*marks.values())
    if len(together) != 1 or together != {section.decimal or min(together)}:
        return plan
    return replace(plan, fractions=frozenset(marks), decimal=together.pop())


def _is_plain_number(cell: str) -> bool:
    return cell.isdecimal() and (cell == "0" or cell[0] != "0")


def _rectangular(table: Table, width: int, data: list[list[str]]) -> Table:
    """The table without footnotes that overrun this `width`. A row of data with the wrong length is an error."""
    body, delimiter = table.body, table.section.delimiter or ","
    odd = np.zeros(len(body), dtype=bool)
    for position in [p for p in body.columns[width:] if body[p].notna().any()]:
        odd |= ~coded(body[position]).blank()
    if delimiter == " " and width > 0:
        odd |= coded(body[width - 1]).blank()
    usual = Counter(n for row in data if (n := sum(map(is_number, row)))).most_common(1)
    for row, *values in body[odd].itertuples(name=None) if odd.any() else ():
        cells = list(map(text_of, values))
        if any(cells) and (not usual or sum(map(is_number, cells)) >= max(usual[0][0] - 1, 1)):
            raise DataError(
                f"{table.name}, row {row} has {sum(map(bool, cells))} cells under a header of {width}. Fill in "
                f"empty cells, and quote any that hold {delimiter!r}, such as a name or a number with a separator."
            )
    kept = body.iloc[:, :width]
    return replace(table, header=table.header[:width], body=kept[~odd] if odd.any() else kept)
