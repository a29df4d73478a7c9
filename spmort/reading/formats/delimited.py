"""Reading delimited text, such as CSV, whose encoding, delimiter and header must be detected."""

import codecs
import csv
import re
from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np

from spmort.errors import DataError, note, warn
from spmort.reading.formats.header import HEAD_ROWS, caption_of, facets, find_header, headings
from spmort.reading.formats.parsing import Plan, parsed
from spmort.reading.hints import KEYS, Hints
from spmort.reading.labels.cells import coded, text_of
from spmort.reading.labels.numbers import is_number, proven_marks
from spmort.reading.table import Table

# The byte-order marks of UTF-32 come first, since the little-endian one starts as UTF-16's does.
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
# Not charset-normalizer: a column of names is too little text for it, and it takes Portugal's for Baltic.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
# What other code pages look like in Windows-1252, and Western languages seldom do: a run of accented letters,
# letters that only Icelandic has, a word with no plain letter, or a symbol within a word.
_FOREIGN = re.compile(
    r"[\ufffdðÐþÞýÝƒ\u02c6\u02dc¤¦¨¬¯\xb8]|õ(?!e)|[À-ÿŒœŠšŽžŸ]{3}|(?<![A-Za-z])[^\x00-\x7f\xa0…\u2013\u2014]{2}(?![A-Za-z])"
    r"|[A-Za-z][³¹¿¾¼½£¥±“”„†‡‰\u201a\u2039\u203a][A-Za-z]|[£¥][A-Za-zÀ-ÿ]{2}|[¥¼½¾][A-Za-z][^\x00-\x7f]"
)
_HEAD_BYTES = 1 << 20
_LARGE = 1 << 22


def as_utf8(content: bytes, name: str, encoding: str | None) -> bytes:
    """The file's text in UTF-8 without a byte-order mark. Unless `encoding` is given, it is detected."""
    head = content[:4096]
    encoding = next((known for known, marks in _MARKS.items() if head.startswith(marks)), encoding)
    if head.startswith(codecs.BOM_UTF8):
        content, encoding = content[3:], None
    if encoding is None:
        for start, guess in ((1, "utf-16-le"), (0, "utf-16-be")):
            if head[start::2].count(0) > len(head) / 4 > head[1 - start :: 2].count(0):
                encoding = guess
    if encoding is not None:
        try:
            return content.decode(encoding).encode()
        except (UnicodeError, LookupError) as error:
            raise DataError(f"Cannot read {name} as {encoding}: {error}. Name its `encoding`.") from error
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > 4 + len(head) / 20:
        raise DataError(f"{name} is not a table that spmort can read. Save it as CSV, xlsx or Parquet.")
    if content.isascii():
        return content
    text = content.decode(errors="surrogateescape")
    if (stray := re.search("[\udc80-\udcff]", text)) is None:
        return content
    text = text.translate(_WESTERN)
    foreign = _FOREIGN.search(text)
    at = (foreign or stray).start()
    sample = re.split(r'[,;\t"\r\n]', text[max(at - 15, 0) : at])[-1] + re.split(r'[,;\t"\r\n]', text[at : at + 15])[0]
    (warn if foreign else note)(
        f"{name} is not UTF-8, and was read as Windows-1252. If {sample!r} is misspelt, name the code page, "
        "as in encoding='cp1250' (--encoding)."
    )
    return text.encode()


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the number of lines before each."""
    source = (line.strip().replace("\t", " ") for line in lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    rows, starts = [], [0]
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append([text_of(cell) for cell in row])
            starts.append(reader.line_num)
    except csv.Error:
        pass  # a quote that never closes under this delimiter; the parser reports it if it is chosen
    return rows, starts


def _delimiter(lines: list[str], hints: Hints) -> str:
    """The delimiter that gives a recognised header and the most rows of equal length."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], flags=re.IGNORECASE):
        return declared[1]

    def merit(delimiter: str) -> tuple[bool, float]:
        rows = _split(lines, delimiter)[0]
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

    merits = {delimiter: merit(delimiter) for delimiter in "\t;,|" if any(delimiter in line for line in lines)}
    best = max(merits, key=merits.__getitem__, default=",")
    spaced = merit(" ")
    return " " if spaced[1] > merits.get(best, (False, 0))[1] and spaced >= merits.get(best, (False, 0)) else best


def read_text(content: bytes, name: str, hints: Hints) -> Table:
    """The table in a delimited file."""
    content = as_utf8(content, name, hints.encoding)
    if b"\0" in content:
        content = content.replace(b"\0", b"")
    if b"\n" not in content[:_HEAD_BYTES]:
        content = content.replace(b"\r", b"\n")
    raw = content[:_HEAD_BYTES].splitlines(keepends=True)[: 3 * HEAD_ROWS]
    lines = [line.decode(errors="ignore") for line in raw]
    if not any(line.strip() for line in lines):
        raise DataError(f"{name} is empty. Export it again.")
    if re.match(r'\s*(<[!?a-zA-Z]|[\[{]\s*["\[{])', "".join(lines[:3])):
        raise DataError(f"{name} holds HTML, XML or JSON, not a table. Save it as CSV, xlsx or Parquet.")
    delimiter = _delimiter(lines, hints)
    rows, starts = _split(lines, delimiter)
    layout = find_header(rows, hints)
    header, data = rows[layout.first : layout.stop], rows[layout.stop :]
    if len(header) == 1 and _has_row_names(header[0], data):
        header = [["", *header[0]]]
    width = max(map(len, header or [row for row in data if any(map(is_number, row))]), default=1)
    names = headings(header, width)
    caption = caption_of(rows[: layout.first])
    # A spare column shows rows that are too long, which the parser can cut short at the start of a chunk.
    plan = Plan(delimiter, width, max([width + 1, *map(len, data)]), decimal=hints.decimal)
    if len(content) > _LARGE:
        plan = _quickened(plan, names, data, hints)
    body = parsed(content, sum(map(len, raw[: starts[layout.stop]])), plan, name, layout.stop + 1)
    return _rectangular(Table(name, names, body, delimiter, plan.decimal, caption), data)


def _has_row_names(header: list[str], data: list[list[str]]) -> bool:
    """Whether the header leaves out a first column of row numbers, as R's write.table does."""
    rows = [row for row in data if any(row)]
    numbered = all(len(row) == len(header) + 1 and row[0].isdecimal() and row[-1] for row in rows)
    return numbered and len({row[0] for row in rows}) == len(rows) > 1 and int(rows[0][0]) < 1000


def _quickened(plan: Plan, names: list[tuple[str, ...]], data: list[list[str]], hints: Hints) -> Plan:
    """The parsing plan for a large file, with faster types for the columns whose first rows allow them."""
    marks, whole, words = {}, set(), set()
    for position, parts in enumerate(names):
        cells = [row[position] for row in data if len(row) > position and row[position]]
        roles = {hints.role(part) for part in parts} - {None}
        if parts and not roles & set(KEYS) and (found := proven_marks(cells)):
            marks[position] = found
        elif (roles or any(map(facets, parts))) and "area" not in roles and all(map(str.isdecimal, cells)):
            whole.add(position)
        elif cells and all(cell[0].isalpha() for cell in cells):
            words.add(position)
    plan = replace(plan, whole=frozenset(whole), words=frozenset(words), cut=True)
    together = set().union(*marks.values())
    if len(together) != 1 or together != {hints.decimal or min(together)}:
        return plan
    return replace(plan, fractions=frozenset(marks), decimal=together.pop())


def _rectangular(table: Table, data: list[list[str]]) -> Table:
    """The table without footnotes that overrun it. A row of data with the wrong length is an error."""
    width, body = len(table.header), table.body
    suspects = [body[position].notna().to_numpy() for position in body.columns[width:]]
    if table.delimiter == " ":
        suspects.append(coded(body[width - 1]).blank())
    odd = body.index[np.logical_or.reduce(suspects)]
    odd = [row for row in odd if table.delimiter == " " or any(map(text_of, body.loc[row].iloc[width:]))]
    usual = Counter(n for row in data if (n := sum(map(is_number, row)))).most_common(1)
    for row in odd:
        cells = [text_of(cell) for cell in body.loc[row]]
        if any(cells) and (not usual or sum(map(is_number, cells)) >= max(usual[0][0] - 1, 1)):
            raise DataError(
                f"{table.name}, row {row} has {sum(map(bool, cells))} cells under a header of {width}. "
                f"Fill in empty cells, and quote any that hold {table.delimiter!r}, such as a name or a "
                "number with a separator."
            )
    kept = body.iloc[:, :width]
    return replace(table, body=kept.drop(index=odd) if len(odd) else kept)
