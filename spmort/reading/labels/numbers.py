"""Cells as numbers: decimal marks, thousands separators, flags and the marks of suppression."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spmort.arrays import Floats, Ints
from spmort.data.headers import plain, role_of
from spmort.errors import DataError
from spmort.reading.hints import describing
from spmort.reading.labels.cells import Coded, coded, factorised, looked_up, text_of
from spmort.reading.table import Table

NUMBER, BLANK, MARK, TEXT = range(4)

_MARK = re.compile(
    r"[.:*…?/#]+(?: ?[a-z]{1,2})?|: ?[bcdefimnprsuz]*(?: ?@[a-z])?|[xcszu]|\[[a-z]{1,3}\]|\([a-z]{1,2}\)|"
    r"(?:<=?|≤) ?\d+|#[a-z/0]+[!?]?|<na>|"
    r"n[./]?[ap]\.?|nan|null|none|supp\w*\.?(?: \(.*\))?|missing|masked|redacted|withheld|confidential|unknown|"
    r"unreliable|unavailable|not (?:applicable|available|stated|reported|published)"
)
_BELOW = re.compile(r"(?P<below><|less than|fewer than|under)\s?(?P<end>\d+)|(?:<=|≤)\s?(?P<most>\d+)")
_BETWEEN = re.compile(r"(\d) ?(?:[-\u2013]|to) ?(\d\d?)")
# Eurostat's letters for a break, an estimate and so on. Alone, its m for a missing value could mean millions.
_FLAG = re.compile(r"(?<=\d)(?: (?!m$)[bcdefimnprsuz]{1,5}| ?@[a-z]| ?\*+| ?\[[a-z]\]| ?\((?:[a-z]|unreliable)\))$")
_POINTED = re.compile(r"-?(?:0\.\d+|\d{4,}\.\d+|\d+\.(?:\d\d?|\d{4,}))")
_SPACED = re.compile(r"^[-+]?\d{1,3}(?:[ '\u2019]\d{3})+(?!\d)")
_FORMS = [
    re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:{group}\d\d)*(?:{group}\d{{3}})+)(?:{mark}\d*)?|{mark}\d+)(?:e[-+]?\d+)?"
    )
    for mark, group in ((r"\.", ","), (",", r"\."))
]


def readings(text: str) -> tuple[float | None, float | None]:
    """The number that `text` spells with a decimal point, and with a decimal comma.

    >>> readings("1,234"), readings("1 234,5"), readings("12 p"), readings("twelve")
    ((1234.0, 1.234), (None, 1234.5), (12.0, 12.0), (None, None))
    """
    if text.isdecimal():
        return float(text), float(text)
    if _POINTED.fullmatch(text):
        return float(text), None
    if text[:1].isalpha() and text[0] not in "iI":
        return None, None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", re.sub("[¹²³⁴-⁹†]", "", text)).replace("\u2212", "-")
    text = _SPACED.sub(lambda found: re.sub(r"[ '\u2019]", "", found[0]), _FLAG.sub("", text.lower()))
    if text.lstrip("+-") in ("inf", "infinity"):
        return float(text), float(text)
    point = float(text.replace(",", "")) if _FORMS[0].fullmatch(text) else None
    comma = float(text.replace(".", "").replace(",", ".")) if _FORMS[1].fullmatch(text) else None
    return point, comma


def stated_range(mark: str) -> tuple[int | None, int] | None:
    """The least and the most that a mark stands for, if it says. The least is None where zero is in doubt.

    >>> stated_range("<5"), stated_range("≤ 5"), stated_range("1-4"), stated_range("Suppressed (1-9)")
    ((None, 4), (None, 5), (1, 4), (1, 9))
    """
    text = re.sub(r"supp\w*\.? \((.*)\)", r"\1", mark.lower())
    if found := _BELOW.fullmatch(text):
        return None, max(int(found["end"]) - 1, 0) if found["below"] else int(found["most"])
    if (found := _BETWEEN.fullmatch(text)) and int(found[1]) <= 1 < int(found[2]):
        return int(found[1]), int(found[2])
    return None


def is_dash(text: str) -> bool:
    """Whether `text` is nothing but dashes."""
    return bool(text) and not text.strip("-\u2013\u2014")


def is_number(text: str) -> bool:
    """Whether `text` spells a number with either decimal mark."""
    return readings(text) != (None, None)


def proven_marks(texts: Sequence[str]) -> set[str]:
    """The decimal marks without which some of `texts` would be no number."""
    pairs = (readings(text) for text in texts if "." in text or "," in text)
    return {"." if comma is None else "," for point, comma in pairs if (point is None) != (comma is None)}


@dataclass(frozen=True)
class Numbers:
    """A column's values, NaN where there is none, and their `texts` unless they were stored as numbers.

    `kinds` classifies each cell as a NUMBER, a BLANK, a MARK such as "Suppressed" or a dash, or other TEXT.
    """

    values: Floats
    kinds: Ints
    texts: Coded | None = None


@dataclass(frozen=True)
class Cells:
    """A column's distinct cells. `both` (cell, 2) has their values with a decimal point and a decimal comma."""

    codes: Ints
    texts: list[str]
    both: Floats

    @classmethod
    def of(cls, column: pd.Series) -> "Cells":
        codes, cells = factorised(column)
        texts = ["" if isinstance(cell, float) else text_of(cell) for cell in cells]
        both = [(c, c) if isinstance(c, float) else readings(t) for c, t in zip(cells, texts, strict=True)]
        return cls(codes, texts, np.array(both, dtype=float).reshape(-1, 2))

    def only(self, mark: str) -> Ints:
        """The cells that are numbers with this decimal mark alone."""
        with_mark, other = self.both.T if mark == "." else self.both.T[::-1]
        return np.flatnonzero(~np.isnan(with_mark) & np.isnan(other))

    def marks(self) -> set[str]:
        """The decimal marks that some cell proves to be in use."""
        return {mark for mark in ".," if self.only(mark).size}

    def doubtful(self) -> list[str]:
        """The cells, such as 1,234, whose value depends on the decimal mark."""
        point, comma = self.both.T
        return [self.texts[cell] for cell in np.flatnonzero((point < comma) | (point > comma))]

    def row(self, cell: int) -> int:
        return int(np.argmax(self.codes == cell))

    def read(self, mark: str, *, counts: bool = False) -> Numbers:
        """The column read with this decimal mark. Among `counts`, a range such as 1-4 marks a censored count."""
        with_mark, other = self.both.T if mark == "." else self.both.T[::-1]
        values = np.where(np.isnan(with_mark), other, with_mark)
        kinds = np.zeros(len(values), dtype=np.int8)
        for cell in np.flatnonzero(np.isnan(values)):
            text = self.texts[cell].lower()
            marked = _MARK.fullmatch(text) or is_dash(text) or (counts and stated_range(text))
            kinds[cell] = BLANK if not text else MARK if marked else TEXT
        kinds = looked_up(kinds, self.codes) if kinds.any() else np.zeros(len(self.codes), dtype=np.int8)
        return Numbers(looked_up(values, self.codes), kinds, Coded(self.codes, self.texts))


def _stored(column: pd.Series) -> Numbers | None:
    """The column as it is, if it was stored as numbers; else None."""
    if column.dtype.kind not in "iuf":
        return None
    values = np.asarray(column.array) if column.dtype == float else column.to_numpy(dtype=float, na_value=np.nan)
    return Numbers(values, np.isnan(values).view(np.int8))


def kinds_of(table: Table, position: int) -> Ints:
    """The kind of each cell of a column, which does not depend on the decimal mark."""
    return (_stored(table.body[position]) or Cells.of(table.body[position]).read(".")).kinds


def is_numeric(table: Table, position: int) -> bool:
    """Whether a column has more numbers than text, in a sample of its rows."""
    cells = table.body[position].iloc[:: 1 + len(table.body) // 5000]
    kinds = (_stored(cells) or Cells.of(cells.astype(object)).read(".")).kinds
    return bool((kinds == NUMBER).sum() > (kinds == TEXT).sum())


def measured(table: Table, position: int, *, degrees: bool = False) -> Floats:
    """One column of any quantity, NaN where a cell is no number. In `degrees` there are no thousands."""
    if (stored := _stored(table.body[position])) is not None:
        return stored.values
    cells = Cells.of(table.body[position])
    marks = cells.marks()
    if not marks and (doubtful := cells.doubtful()):
        seen = "." if "." in doubtful[0] else ","
        marks = {seen if degrees else table.decimal or _decimal_mark(table, {position: cells}, position)}
    return cells.read("," if marks == {","} else ".").values


def _marks_in(table: Table) -> set[str]:
    head = table.body.head(1000)
    return proven_marks([cell for c in head for cell in head[c].unique() if isinstance(cell, str)])


def counted(table: Table, positions: Sequence[int]) -> dict[int, Numbers]:
    """Parse columns of counts, and refuse one whose decimal mark stays in doubt.

    To mistake a thousands separator for a decimal mark would be an error of 1,000 times.
    """
    found = {p: stored for p in positions if (stored := _stored(table.body[p])) is not None}
    columns = {p: Cells.of(table.body[p]) for p in positions if p not in found}
    shared = table.decimal
    for position, cells in columns.items():
        if len(marks := cells.marks()) > 1:
            point, comma = (cells.only(mark)[0] for mark in ".,")
            raise DataError(
                f"{table.place([cells.row(point), cells.row(comma)])}: {table.title(position)} has both "
                f"{cells.texts[point]!r} and {cells.texts[comma]!r}. Use one decimal mark throughout."
            )
        if not marks and cells.doubtful():
            shared = shared or _decimal_mark(table, columns, position)
        found[position] = cells.read(marks.pop() if marks else shared or ".", counts=True)
    return found


def _decimal_mark(table: Table, columns: dict[int, Cells], position: int) -> str:
    """The decimal mark of a table in which this column has only numbers such as 987 and 1.234."""
    marks = set().union(*(cells.marks() for cells in columns.values())) or _marks_in(table)
    if len(marks) == 1:
        return marks.pop()
    if table.guess_decimal and (mark := table.guess_decimal(table, columns, position)):
        return mark
    cells = columns[position]
    seen = "." if "." in (example := cells.doubtful()[0]) else ","
    raise DataError(
        f"{table.place([cells.row(cells.texts.index(example))])}: {example!r} in {table.title(position)} is "
        f"ambiguous, since {seen!r} may be the decimal mark or a thousands separator. Give the decimal mark: "
        + ('decimal = "." or decimal = ",".' if describing.get() else "decimal='.' or decimal=',' (--decimal).")
    )


def typed(table: Table, position: int) -> pd.Series:
    """A column as numbers if it holds nothing else, or as text. Codes that a number would alter are text."""
    column = table.body[position]
    if column.dtype.kind != "O":
        return column
    texts, heading = coded(column), table.heading(position)
    # A column called just "area" may be a surface.
    code = r"(?!(?:0|[1-9]\d*)?$).*" if role_of(heading) == "area" != plain(heading) else r"0\d+"
    if not any(re.fullmatch(code, label) for label in texts.labels):
        kinds = kinds_of(table, position)
        if (kinds == NUMBER).any() and not (kinds == TEXT).any():
            values = measured(table, position)
            whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
            return pd.Series(values.astype(np.int64) if whole else values, index=column.index)
    return pd.Series([text or np.nan for text in texts.cells()], index=column.index)
