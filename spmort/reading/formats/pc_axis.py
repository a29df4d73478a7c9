"""PC-Axis, by Statistics Sweden's specification of the PX file format.

A file is entries ``KEYWORD[language]("subkey")=values;``, of which the last is DATA. Text is in quotes, and cannot hold
one. A long text is cut into quoted pieces with nothing between them.
"""

import re
from math import prod

import numpy as np
import pandas as pd

from spmort.data.headers import role_of
from spmort.errors import DataError
from spmort.reading.formats.delimited import WESTERN, Text
from spmort.reading.labels.captions import stock_in

_ENTRY = re.compile(r'\s*([A-Z][A-Z0-9_-]*)(\[[^\]]*\])?\s*(?:\(((?:"[^"]*"|[^")])*)\))?\s*=')
_VALUE = re.compile(r'((?:"[^"]*"|[^";]+)*+);')
_OF_THE_COUNT = re.compile(
    r"stichtag|stand am|stock|situa[tcz]|r[eé]f[eé]r|riferi|viite|popul|pobla|bev[oö]lk|befolk|folkm|väest|"
    r"figures are as (?:of|at)|rahvaarv",
    re.I,
)
_OF_THE_AREAS = re.compile(
    r"boundar|division|classif|merge|gebiet|fusion|indelning|aluejako|updated|see table|"
    r"(?:municipalities|regions|areas) (?:of|as of|as at)",
    re.I,
)
_CLAUSES = re.compile(r"[,;] |\b(?:and|but|according to|och|men|enligt|und|et|selon)\b")
_PERIODS = {"A": ("", 1), "H": ("H", 2), "Q": ("Q", 4), "M": ("M", 12), "W": ("W", 53)}

Entries = dict[tuple[str, ...], str]


def is_pc_axis(content: bytes) -> bool:
    """Whether a file starts with a keyword, and has those that every table needs."""
    first = re.match(rb'(?:\xef\xbb\xbf)?\s*[A-Z][A-Z0-9_-]*(?:\[[\w-]+\])?(?:\(.*\))?\s*=\s*["\w]', content[:4096])
    return bool(first and re.search(rb";\s*(?:STUB|HEADING)\s*=", content))


def read(content: bytes, name: str, encoding: str) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The cube, in its default language, with a row for each cell; and its title, with any date of counting."""
    declared = re.search(rb'CODEPAGE\s*=\s*"([\w-]+)"', content)
    # Files that are converted to UTF-8 often still declare their old code page.
    if not encoding and content.decode(errors="replace").encode() != content:
        encoding = declared[1].decode() if declared and b"utf" not in declared[1].lower() else WESTERN
    entries, data = _entries(Text(name, content).decoded(encoding).decode(), name)

    def texts(*key: str) -> list[str]:
        return _texts(entries.get(key, ""))

    variables = texts("STUB") + texts("HEADING")
    labels = {each: texts("VALUES", each) or _times(entries.get(("TIMEVAL", each), "")) for each in variables}
    cells = ["0" if cell == '"-"' else cell.strip('"') for cell in re.findall(r'"[^"]*"|[^\s,;]+', data)]
    if keyed := [each for each in variables if ("KEYS", each) in entries]:
        spelt = {each: texts(entries["KEYS", each].strip(), each) for each in keyed}
        cells = _unkeyed(cells, spelt, prod(len(labels[each]) for each in variables if each not in keyed), name)
    if len(cells) != (size := prod(map(len, labels.values()))) or not size:
        raise DataError(f"{name} has {len(cells):,} values where its labels make {size:,} cells. Export it again.")
    codes = dict(zip(variables, np.indices(tuple(map(len, labels.values()))).reshape(len(labels), -1), strict=True))
    columns = {each: np.array(labels[each], dtype=object)[codes[each]] for each in variables}
    # Places that share a name have codes of their own, and boundaries are keyed by those.
    for each in (each for each in variables if role_of(each) == "area" or len(set(labels[each])) < len(labels[each])):
        if len(ids := texts("CODES", each)) == len(labels[each]):
            columns[f"{each} code"] = np.array(ids, dtype=object)[codes[each]]
    columns["value"], contents = np.array(cells, dtype=object), "".join(texts("CONTVARIABLE"))
    for heading, keyword in (("unit", "UNITS"), ("reference period", "REFPERIOD")):
        by_content = [" ".join(texts(keyword, label) or texts(keyword)) for label in labels.get(contents, [""])]
        columns[heading] = np.array(by_content, dtype=object)[codes.get(contents, np.zeros(size, dtype=int))]
    notes = [
        x
        for key in entries
        if key[0].removesuffix("X") in ("NOTE", "VALUENOTE", "DESCRIPTION", "INFO")
        for x in texts(*key)
    ]
    lines = [line for text in notes for line in re.split(r"#|(?<=[^\W\d]{4})\. ", text) if _OF_THE_COUNT.search(line)]
    # A sentence may give the day of the count in one clause, and that of the boundaries in another.
    lines = [clause for line in lines for clause in ([line] if stock_in(line) else _CLAUSES.split(line))]
    dates = [line for line in lines if stock_in(line) in ("start", "end") and not _OF_THE_AREAS.search(line)]
    caption = (*texts("TITLE"), *texts("CONTENTS"), *texts("REFPERIOD"))
    # A note does not overrule a day that is stated.
    caption += () if re.search(r"\b(?:30|1)\W+ju[nl]", " ".join(caption), re.I) else tuple(dates[:1])
    return pd.DataFrame(columns, range(1, size + 1), dtype=object), caption


def _entries(text: str, name: str) -> tuple[Entries, str]:
    """The entries by keyword and subkeys, and the data. Only a reference period is taken from another language."""
    entries, at = Entries(), 0
    while (key := _ENTRY.match(text, at)) and key[1] != "DATA" and (value := _VALUE.match(text, key.end())):
        if not key[2] or (key[1] == "REFPERIOD" and ("REFPERIOD",) not in entries):
            entries[key[1], *_texts(key[3] or "")] = value[1]
        at = value.end()
    if key is None or key[1] != "DATA":
        line = text.count("\n", 0, at) + 2
        raise DataError(
            f"Cannot read {name} as PC-Axis, near line {line}: it is cut short or garbled. Export it again."
        )
    return entries, text[key.end() :]


def _texts(value: str) -> list[str]:
    """The texts in a list, each with its pieces joined."""
    return ["".join(re.findall(r'"([^"]*)"', pieces)) for pieces in re.findall(r'(?:"[^"]*"\s*)+', value)]


def _times(value: str) -> list[str]:
    """The periods of TIMEVAL, which lists them or gives the first and the last.

    >>> _times('TLIST(Q1, "20184"-"20191")'), _times('TLIST(A1),"2018","2020"')
    (['2018Q4', '2019Q1'], ['2018', '2020'])
    """
    letter, count = _PERIODS.get("".join(re.findall(r"TLIST\s*\(\s*(\w)1", value)), ("", 1))
    times = [(int(year), int(part or 1)) for year, part in re.findall(r"(\d{4})[A-Z]?(\d*)", value)]
    if re.search(r'\d"?\s*-', value) and len(times) == 2:
        every = [(year, part + 1) for year in range(times[0][0], times[1][0] + 1) for part in range(count)]
        times = [t for t in every if times[0] <= t <= times[1] and (t[1] < 53 or pd.Timestamp(t[0], 12, 28).week == 53)]
    return [f"{year}{letter}{part}" if letter else str(year) for year, part in times]


def _unkeyed(cells: list[str], keys: dict[str, list[str]], width: int, name: str) -> list[str]:
    """All the cells of a file in which each row starts with its `keys`. The rows that it leaves out are zeros."""
    grid, step = np.full((*map(len, keys.values()), width), "0", dtype=object), len(keys) + width
    try:
        for row in (cells[start : start + step] for start in range(0, len(cells), step)):
            grid[tuple(known.index(key) for known, key in zip(keys.values(), row, strict=False))] = row[len(keys) :]
    except ValueError as error:
        raise DataError(f"Cannot read {name} as PC-Axis: a row does not match its KEYS. Export it again.") from error
    return grid.ravel().tolist()
