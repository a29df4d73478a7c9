"""Parsing headings that hold labels, such as "male_deaths_2019"."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from spmort.data.headers import role_of
from spmort.data.sexes import sex_of
from spmort.reading.labels.ages import days_of, span_of
from spmort.reading.labels.captions import stock_in
from spmort.reading.labels.cells import aside_as
from spmort.reading.labels.times import is_date, part_of, parts_of, years_of

MEASURES = ("deaths", "exposure", "mx", "qx", "lx", "ex")
PERIOD = re.compile(r"(?<!\d)(?:1[6-9]|2[01])\d\d(?:[-\u2013/](?:\d{4}|\d\d))?(?!\d)")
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
    if is_moment(heading):
        return {"year": heading}
    if part_of(heading) and not re.match(r"[mtkuvw]\W?\d", heading, re.IGNORECASE):  # M1 may be boys aged 1
        return {"month": heading}
    if heading.upper() in _INITIALS:
        return {"sex": heading.upper()}
    sex = None if heading.isdigit() else sex_of(heading)
    if sex and (len(heading) > 1 or heading == "T") and not re.match(r"\d{4}|\d+ ?[-+]", heading):
        return {} if sex == "total" else {"sex": sex}
    if (span_of(heading) or days_of(heading)) and not (PERIOD.search(heading) or aside_as(heading, "age")):
        return {"age": heading}
    return _facets_in_words(
        re.sub(r"\((?:provisional|final|revised|[pre])\b.*\)|\[.{1,8}\]$|\*+$|(?<=\d{4}) ?[pre]$", "", heading)
    )


def facets_of(parts: Iterable[str]) -> dict[str, str]:
    """The `facets` of a column's headings together. The lowest heading wins."""
    return {key: label for part in parts for key, label in (facets(part) or {}).items()}


def _facets_in_words(text: str) -> dict[str, str] | None:
    """The `facets` of a heading of several words, found word by word."""
    found = {}
    if (date := _DATE.search(text)) and is_date(date[0]):
        found["year"], text = date[0], text.replace(date[0], " ", 1)
    elif (period := PERIOD.search(text)) and years_of(period[0]):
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


def is_moment(cell: str) -> bool:
    """Whether a cell is a date, or a month, quarter or week with its year."""
    part = part_of(cell)
    return is_date(cell) or bool(part and part.year and not re.search(r"(?:^|_)[mtkuvw]\W?\d\d?_", cell.lower()))


def packed_names(heading: str) -> list[str]:
    r"""The names in Eurostat's first heading, ``sex,age,geo\time``; none for any other heading."""
    packed = re.fullmatch(r"(\w+(?:,\w+)+)\\\w+", heading)
    return packed[1].split(",") if packed else []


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
    for label, part in parts_of([part for part in parts if not is_moment(part)]).items():
        if label[0].isdecimal():
            months[label] = f"{part.year}M{part.number:02}"
    return [tuple(months.get(part, part) for part in column) for column in header]
