"""Columns of labels: their text, their integer coding, and the labels that mean a total or "not stated"."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Ints
from spmort.data.headers import plain, role_of

_BLOCK = 1 << 16
_INVISIBLE = re.compile("[\x00\u200b\ufeff\xad]")
_TOTAL = re.compile(
    r"(?:.* )?(?:sub ?)?totals?|totalt? .*|totalt|totale|totaal|sum|summa|insgesamt|zusammen|gesamt|ensemble|"
    r"i alt|yhteensa|overall|all|todas las edades|tous ages|eu ?\d\d(?: \d{4})?|"
    r"(?:all|any) (?:ages?|age groups|years|areas|regions|districts|counties|states|municipalities)(?: combined)?"
)
_UNSTATED = re.compile(
    r"(?:\w+ )?(?:unknown|not (?:stated|known|specified|reported|recorded|available)|unspecified|unstated)"
    r"(?: \w+)?|missing|unassigned|non ?residents?|unbekannt|inconnu|desconocid[oa]|no consta|(?:\w+ )?ignorad[oa]|"
    r"okand|uppgift saknas|onbekend"
)
_ALL = re.compile(
    r"total\w*|totaal|tot|t|all[aes]?|any|both|tod[oa]s|tous|toutes|tutt[ei]|samtliga|insgesamt|zusammen|gesamt|"
    r"ensemble|alt|yhteensa|overall|sum|summa"
)
_OF_ALL = re.compile(
    r"of|the|i|l[aeo]s?|de|grand|general|na[ct]ional|country|combined|persons|people|population|deaths?|causes?|"
    r"causas|races?|origins?|groups?|categories|ages?|years?|areas|regions|districts|counties|states|"
    r"municipalities|[a-z]\d\d"
)
# As the code of an area, any of these may be a real place.
_SHORT = {"total": ("t", "tot"), "not stated": ("", "ns", "na", "n a", "nk", "unk", "nan", "null")}


def text_of(cell: Any) -> str:
    """A cell without stray spaces, and a whole number without its point.

    >>> text_of("  North   East "), text_of(2019.0), text_of(None), text_of('="007"')
    ('North East', '2019', '', '007')
    """
    if isinstance(cell, str):
        if cell.isascii() and cell.replace(".", "", 1).isalnum():
            return cell
        text = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())
        return text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if isinstance(cell, bytes):
        return text_of(cell.decode(errors="replace"))
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    return str(int(cell)) if isinstance(cell, float | np.floating) and cell.is_integer() else str(cell)


@dataclass(frozen=True)
class Coded:
    """A column of labels: row ``i`` has ``labels[codes[i]]``. The blank label is ``""``."""

    codes: Ints
    labels: list[Any]

    def where(self, chosen: Sequence[bool]) -> Bools:
        """For each row, what `chosen` says of its label."""
        if not any(chosen):
            return np.zeros(len(self.codes), dtype=bool)
        if all(chosen):
            return np.ones(len(self.codes), dtype=bool)
        return looked_up(np.array(chosen, dtype=bool), self.codes)

    def cells(self) -> list[Any]:
        """The label of each row."""
        return [self.labels[code] for code in self.codes.tolist()]

    def blank(self) -> Bools:
        """The rows that have no label."""
        return self.where([label == "" for label in self.labels])

    def renamed(self, labels: Sequence[Any]) -> "Coded":
        """The column with new labels, of which equal ones are merged."""
        merged = {label: code for code, label in enumerate(dict.fromkeys(labels))}
        if len(merged) == len(labels):
            return Coded(self.codes, list(labels))
        return Coded(np.array([merged[label] for label in labels], dtype=np.int32)[self.codes], list(merged))

    def take(self, rows: Any) -> "Coded":
        """Some rows, with only the labels that they use."""
        codes, used = self.codes[rows], np.zeros(len(self.labels), dtype=bool)
        # In a large file, a few thousand rows mostly show that every label is still in use.
        used[codes[:_BLOCK]] = used[codes[:: 1 + len(codes) // _BLOCK]] = True
        if not used.all():
            used[codes] = True
        if used.all():
            return Coded(codes, self.labels)
        renumbered = (np.cumsum(used) - 1).astype(np.int32)
        return Coded(renumbered[codes], [self.labels[code] for code in np.flatnonzero(used)])


def looked_up(table: np.ndarray, codes: Ints) -> np.ndarray:
    """``table[codes]``, a block at a time: NumPy would first copy all the codes as 64-bit integers."""
    out = np.empty(len(codes), dtype=table.dtype)
    for start in range(0, len(codes), _BLOCK):
        table.take(codes[start : start + _BLOCK], out=out[start : start + _BLOCK], mode="wrap")
    return out


def constant_within(column: Coded, groups: Coded) -> bool:
    """Whether `column` has one label in each group."""
    one = np.zeros(len(groups.labels), dtype=column.codes.dtype)
    one[groups.codes] = column.codes
    return bool((one[groups.codes] == column.codes).all())


def same_partition(first: Coded, second: Coded) -> bool:
    """Whether two columns tell the rows apart in the same way, as a code and its name do."""
    return len(first.labels) == len(second.labels) and constant_within(first, second)


def as_ids(column: Coded) -> Coded:
    """A column of areas. Whole numbers lose the ".0" that they gain when a column with a blank is stored as floats."""
    if any(re.fullmatch(r"\d+\.(?!0$)\d+", label) for label in column.labels):
        return column
    return column.renamed([re.sub(r"^(\d+)\.0$", r"\1", label) for label in column.labels])


def end_to_end(columns: Sequence[Coded]) -> Coded:
    """Several columns as one."""
    starts = np.cumsum([0, *(len(column.labels) for column in columns)])
    codes = np.concatenate([column.codes + start for column, start in zip(columns, starts, strict=False)])
    return Coded(codes, []).renamed([label for column in columns for label in column.labels])


def cells_of(columns: Sequence[Coded], rows: int) -> tuple[Ints, int]:
    """Number the combinations of labels in these columns.

    Returns each row's number, and an upper bound on the numbers, which is at most a few times `rows`.
    """
    cells, count, room = np.zeros(rows, dtype=np.int64), 1, 4 * rows + 1000
    for column in [column for column in columns if len(column.labels) > 1]:
        cells *= len(column.labels)
        cells += column.codes
        if (count := count * len(column.labels)) > room:
            cells, distinct = pd.factorize(cells)
            count = len(distinct)
    return cells, count


def factorised(column: pd.Series) -> tuple[Ints, list[Any]]:
    """A column's integer codes and its distinct cells. If any cell is empty, the last of those is None."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, cells = column.cat.codes.to_numpy(), column.cat.categories
    else:
        try:
            codes, cells = pd.factorize(column)
        except TypeError:
            codes, cells = pd.factorize(column.map(str))
    if codes.min(initial=0) < 0:
        return np.where(codes < 0, np.int32(len(cells)), codes), [*cells.tolist(), None]
    return codes, cells.tolist()


def coded(column: pd.Series) -> Coded:
    """A column of a table as labels, with each cell as clean text."""
    found = Coded(*factorised(column)).take(slice(None))
    return found.renamed([text_of(cell) for cell in found.labels])


@lru_cache(maxsize=1 << 17)
def aside_as(label: str, role: str) -> str | None:
    """Classify a label of the column for `role` as "total", as "not stated", or as neither (None).

    >>> aside_as("All ages", "age"), aside_as("NS", "age"), aside_as("NS", "area"), aside_as("All Saints", "area")
    ('total', 'not stated', None, None)
    """
    words = plain(label)
    if _TOTAL.fullmatch(words) and not (role == "age" and re.search(r"[1-9]\d ?\+", label)):  # "85+ total" is a group
        return "total"
    if _UNSTATED.fullmatch(words):
        return "not stated"
    return None if role == "area" else next((kind for kind in _SHORT if words in _SHORT[kind]), None)


def names_the_whole(label: str, heading: str) -> bool:
    """Whether a label under this heading is the total of all the others, and not just of some.

    >>> [names_the_whole(x, "Cause") for x in ("All causes of death", "Total", "All cancers", "Married, total")]
    [True, True, False, False]
    """
    words, stems = plain(label).split(), {word[:4] for word in plain(heading).split()}
    rest = [word for word in words if not _ALL.fullmatch(word)]
    if role_of(label) in ("deaths", "exposure"):  # as Population does beside Foreigners
        return True
    return len(rest) < len(words) and all(word[:4] in stems or _OF_ALL.fullmatch(word) for word in rest)


def substituted(labels: Sequence[str], found: Ints, known: Sequence[str]) -> list[str]:
    """Each label replaced by the one of `known` at its position in `found`, or left as it is where that is -1."""
    return [known[at] if at >= 0 else label for label, at in zip(labels, found, strict=True)]


def matches(ids: Sequence[str], known: Sequence[str]) -> Ints:
    """The position of each id among the `known`, or -1.

    An id with no exact match is tried in any letter case, and then without leading zeros, as a
    spreadsheet leaves it.

    >>> matches(["b", "114", "7"], ["0114", "B"]).tolist()
    [1, 0, -1]
    """
    found = np.full(len(ids), -1)
    for form in (str, str.casefold, lambda label: re.sub(r"^0*(\d+)(?:\.0)?$", r"\1", label)):
        if not (lacking := np.flatnonzero(found < 0).tolist()):
            break
        taken = set(found.tolist())
        free = {form(label): position for position, label in enumerate(known) if position not in taken}
        found[lacking] = [free.pop(form(ids[row]), -1) for row in lacking]
    return found
