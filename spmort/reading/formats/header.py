"""Finding the header among a file's first rows, and parsing headings such as "male_deaths_2019"."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from spmort.data.headers import role_of
from spmort.data.limits import MAX_AGE
from spmort.data.sexes import sex_of
from spmort.reading.hints import KEYS, Hints
from spmort.reading.labels.ages import days_of, span_of
from spmort.reading.labels.captions import stock_in
from spmort.reading.labels.cells import aside_as
from spmort.reading.labels.numbers import is_number
from spmort.reading.labels.times import is_date, part_of, parts_of, years_of

HEAD_ROWS = 120
MEASURES = ("deaths", "exposure", "mx", "qx", "lx", "ex")
_PERIOD = re.compile(r"(?<!\d)(?:1[6-9]|2[01])\d\d(?:[-\u2013/](?:\d{4}|\d\d))?(?!\d)")
_FILLERS: tuple[str, ...] = ("x", "y", "yr", "year", "in", "n", "number", "of", "mid", "count", "value", "estimate")
_FILLERS += ("which", "darunter", "davon", "dont")
_DATE = re.compile(r"\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./]\d{4}")
_INITIALS = ("F", "M", "H", "K", "V", "W")

Row = Sequence[str]


@lru_cache(maxsize=4096)
def facets(heading: str) -> dict[str, str] | None:
    """The measure, sex, year, month and age that a heading names; None if it says anything else.

    An initial stays as it is, since only the headings beside it settle its sex.

    >>> facets("male_deaths_2019"), facets("F85+"), facets("Total"), facets("imd2019")
    ({'year': '2019', 'sex': 'male', 'measure': 'deaths'}, {'sex': 'F', 'age': '85+'}, {}, None)
    """
    if (role := role_of(heading)) is not None:
        return {"measure": role} if role in MEASURES else {} if role == "value" else None
    if "%" in heading or len(heading) > 60:
        return None
    if aside_as(heading, "area") == "not stated" or heading.upper() in ("UNK", "NS"):
        return {"unstated": heading}
    if _is_moment(heading):
        return {"year": heading}
    if part_of(heading) and not re.match(r"[mtkuvw]\W?\d", heading, re.IGNORECASE):  # M1 may be boys aged 1
        return {"month": heading}
    if heading.upper() in _INITIALS:
        return {"sex": heading.upper()}
    if not heading.isdigit() and (sex := sex_of(heading)) and (len(heading) > 1 or heading == "T"):
        return {} if sex == "total" else {"sex": sex}
    if (span_of(heading) or days_of(heading)) and not _PERIOD.search(heading):
        return {"age": heading}
    return _facets_in_words(re.sub(r"\((?:provisional|final|revised|[pre])\b.*\)|\[.{1,8}\]$|\*+$", "", heading))


def _facets_in_words(text: str) -> dict[str, str] | None:
    """The `facets` of a heading of several words, found word by word."""
    found = {}
    if (date := _DATE.search(text)) and is_date(date[0]):
        found["year"], text = date[0], text.replace(date[0], " ", 1)
    elif (period := _PERIOD.search(text)) and years_of(period[0]):
        found["year"], text = period[0], text.replace(period[0], " ", 1).removesuffix(".0")
    rest = []
    for word in re.split(r"[\s_.,:;()/]+|(?<=[^\W\d])[-]?(?=\d)|(?<=[^\W\d])-|(?<=\d)(?=[^\W\d])", text):
        sex = sex_of(word) if word.isalpha() and (len(word) > 2 or word.upper() in ("T", "HM")) else None
        if word.upper() in _INITIALS:
            found["sex"] = word.upper()
        elif sex is not None:
            found |= {} if sex == "total" else {"sex": sex}
        elif role_of(word) in MEASURES and len(word) > 1:
            found["measure"] = str(role_of(word))
        elif word.lower() not in (*_FILLERS, "", "-", "sexes"):
            rest.append(word)
    if " ".join(rest).lower() in ("", "ages"):
        return found
    if re.fullmatch(r"(?:on |at )?\d\d? \w+|\w+ 3?1", " ".join(rest)) and stock_in(" ".join(rest)):
        return found
    return found | {"age": " ".join(rest)} if span_of(" ".join(rest)) else None


def _is_moment(cell: str) -> bool:
    """Whether a cell is a date, or a month, quarter or week with its year."""
    part = part_of(cell)
    return is_date(cell) or bool(part and part.year and not re.search(r"(?:^|_)[mtkuvw]\W?\d\d?_", cell.lower()))


def packed_names(heading: str) -> list[str]:
    r"""The names in Eurostat's first heading, ``sex,age,geo\time``; none for any other heading."""
    packed = re.fullmatch(r"(\w+(?:,\w+)+)\\\w+", heading)
    return packed[1].split(",") if packed else []


def caption_of(rows: Sequence[Row]) -> tuple[str, ...]:
    """The lines of text in the rows above a header."""
    return tuple(" ".join(filter(None, row)) for row in rows if any(row))


def _is_initials(cell: str) -> bool:
    """Whether a cell is more likely an area, such as the state AR, ID or LA, than the name of a column."""
    return len(cell) == 2 and cell.isupper()


def _is_run(row: Row) -> bool:
    """Whether the row spells out years, ages or sexes across the columns, and has no other number."""
    if sum(map(_is_moment, row)) > max(2, len(row) / 2):
        return True
    numbers = [cell for cell in row if is_number(cell)]
    named = [facets(cell) or {} for cell in row if cell and cell not in numbers]
    if numbers and all(cell.isdecimal() for cell in numbers):
        steps = [b - a for a, b in pairwise(map(int, numbers))]
        if all(_PERIOD.fullmatch(cell) for cell in numbers):
            return all(abs(step) <= 25 for step in steps) and (bool(steps) or not any(named))
        headed = role_of(row[0]) in KEYS and not _is_initials(row[0])
        if headed and 2 * sum(bool(_PERIOD.fullmatch(cell)) for cell in numbers) >= len(numbers):
            return True  # years, of which one is mistyped
        rising = [step for step in steps if step > 0]
        if headed and ((rising == steps != [] and int(numbers[-1]) <= MAX_AGE) or _in_text_order(numbers)):
            return True
        if len(rising) >= 2 and len(rising) > 0.6 * len(steps) and set(rising) <= {1, 4, 5, 10}:
            return len(numbers) < len(row) or len(numbers) > 5 or int(numbers[0]) == 0  # 1, 2, 3 alone is data
    elif numbers:
        return False
    counts = Counter(key for found in named for key in found if key in (*KEYS, "month"))
    infants = counts["age"] >= 2 and set(numbers) <= {"0", "00", "1"}
    return max(counts.values(), default=0) >= 2 and (infants or not numbers)


def _in_text_order(numbers: list[str]) -> bool:
    """Whether numbers run as 1, 10, 11, 2, as they do when they are sorted as text."""
    return len(numbers) > 5 and numbers == sorted(set(numbers))


def _score(row: Row, hints: Hints) -> int:
    """How much a row looks like a header: the roles that it names, and more if labels run across it."""
    names = [name for cell in row if cell and not cell.endswith(":") for name in packed_names(cell) or [cell]]
    roles = set(map(hints.role, names)) - {None}
    if not _is_run(row):
        return len(roles) if sum(map(is_number, row)) < max(len(roles), 1) else 0
    return len(roles) + (2 if sum(bool(facets(cell)) for cell in row if cell) > 1 else 1)


def _extent(row: Row) -> int:
    """The length of a row without its trailing empty cells."""
    return max((position + 1 for position, cell in enumerate(row) if cell), default=0)


@dataclass(frozen=True)
class Layout:
    """Rows `first` up to `stop` are the header. A `score` of 2 or more means that it was recognised."""

    first: int
    stop: int
    score: int


def find_header(rows: Sequence[Row], hints: Hints) -> Layout:
    """Locate the header: the row that names the most roles, and any adjacent rows that belong with it."""
    if not any(map(any, rows)):
        return Layout(0, 0, 0)
    numeric = [row for row in rows if any(map(is_number, row))] or [row for row in rows if any(row)]
    width = Counter(map(_extent, numeric)).most_common(1)[0][0]
    wide = [i for i, row in enumerate(rows) if _extent(row) >= max(width - 1, min(width, 2))]
    data = [i for i in wide if any(map(is_number, rows[i])) and not _is_run(rows[i])]
    # Once rows of data have begun in earnest, a row that looks like a header is a coincidence.
    scores = [_score(row, hints) for row in rows[: data[10] if len(data) > 10 else None]]
    best = max(range(len(scores)), key=lambda i: (scores[i] > 1 and i in wide, scores[i]))
    late = bool(data) and best > data[0] and any(map(is_number, rows[best])) and not any(map(hints.role, rows[best]))
    if scores[best] < 2 or (late and len(data) > 2 and data[2] < best):
        above = [i for i in wide if i < data[0]] if data else wide[:1]
        if not above:
            return Layout(data[0], data[0], 0)
        best = max(above, key=lambda i: (scores[i], sum(map(bool, rows[i]))))
    first, stop = best, best + 1
    margin = min(next(p for p, cell in enumerate(row) if cell) for row in (*numeric, rows[best]))
    while first and _adds_above(rows[first - 1][margin:], hints):
        first -= 1
    while stop < len(rows) and _adds_below(rows[stop][margin:], hints):
        stop += 1
    return Layout(first, stop, scores[best])


def _adds_above(row: Row, hints: Hints) -> bool:
    """Whether a row just above the header is part of it, as a row of sexes over the ages is."""
    cells = [cell for cell in row[1:] if cell]
    if len(cells) == 1 and row[0] and _extent(row) == 2:
        return False  # a detail of the export, such as "Downloaded, 2021"
    return any(map(facets, cells)) and all(hints.role(c) or facets(c) is not None for c in cells)


def _adds_below(row: Row, hints: Hints) -> bool:
    """Whether a row just below the header is part of it, and not the first row of data."""
    cells = [cell for cell in row if cell]
    if not cells or _is_initials(row[0]) or (row[0] and hints.role(row[0]) not in (*KEYS, "x")):
        return False
    if any(map(is_number, cells)):
        return _is_run(row)
    named = all(hints.role(cell) or facets(cell) is not None for cell in cells)
    return named and (_is_run(row) or bool(row[0]) or sum(hints.role(c) in MEASURES for c in cells) > 1)


def headings(rows: Sequence[Row], width: int) -> list[tuple[str, ...]]:
    """Each column's headings from the top down. One that spans columns is given to each of them."""
    grid = [[*row[:width], *[""] * (width - len(row))] for row in rows]
    for level in range(len(grid) - 1):
        row = grid[level]
        for position in range(1, width):
            spans = row[position - 1] and facets(row[position - 1]) is not None
            if not row[position] and spans and any(lower[position] for lower in grid[level + 1 :]):
                row[position] = row[position - 1]
    return [tuple(row[position] for row in grid if row[position]) for position in range(width)]


def with_months(header: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """The header with M01 to M12, or 2019-01 to 2019-12, respelt as months.

    By itself, M01 could be males aged 1, and 2011-12 a financial year. Only the other headings show them to be months.
    """
    parts = [part for column in header for part in column]
    numbered = {part: int(found[1]) for part in parts if (found := re.fullmatch(r"[Mm]_?(\d+)\+?", part))}
    months = {p: f"month {n}" for p, n in numbered.items()} if set(numbered.values()) == set(range(1, 13)) else {}
    for label, part in parts_of([part for part in parts if not _is_moment(part)]).items():
        if label[0].isdecimal():
            months[label] = f"{part.year}M{part.number:02}"
    return [tuple(months.get(part, part) for part in column) for column in header]
