"""Labels of time: years, periods, parts of a year, and dates."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from spmort.data.headers import plain

YEAR = r"(?<!\d)(?:1[5-9]|2[0-2])\d\d(?!\d)"

_MONTHS = (
    "january januar januari janvier janeiro enero gennaio",
    "february februar februari fevrier fevereiro febrero febbraio",
    "march marz mrz maart mars marts marco marzo",
    "april aprile avril abril",
    "may mai maj mei maio mayo maggio",
    "june juni juin junho junio giugno",
    "july juli juillet julho julio luglio",
    "august augusti augustus aout agosto",
    "september septembre setembro septiembre settembre",
    "october oktober octobre outubro octubre ottobre",
    "november novembre novembro noviembre",
    "december desember dezember decembre dezembro diciembre dicembre",
)
_MONTH = {name[:n]: i + 1 for i, names in enumerate(_MONTHS) for name in names.split() for n in (3, 4, len(name))}
# The parts that a year has, by the letters that agencies put before their numbers.
_PARTS = {"m": 12, "mm": 12, "month": 12, "q": 4, "k": 4, "t": 4, "quarter": 4, "w": 52, "u": 52, "v": 52, "week": 52}
QUARTER = re.compile(r"\b(?:quarters?|qtr|quartal|kvartal|kwartaal|kwartał|trim(?:estre)?)\b")
_WEEK = re.compile(r"semana|semaine|settimana|woche|kw|vecka|uke|uge|viikko")
_DATES = ("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d%m%Y")


@dataclass(frozen=True)
class Part:
    """Part `number`, from 1, of a year that has `count` of them: a month, a quarter or a week."""

    number: int
    count: int
    year: int | None = None


def years_of(label: str) -> tuple[int, int] | None:
    """The first and last year of a year, a period or a date.

    >>> years_of("2022 (provisional)"), years_of("2015-17"), years_of("2019-07-01"), years_of("soon")
    ((2022, 2022), (2015, 2017), (2019, 2019), None)
    """
    text = unicodedata.normalize("NFKC", re.sub(r"\(.*\)|\[.*\]|[¹²³⁴*]", "", label)).strip()
    if whole := re.fullmatch(r"(\d+|\d[,. ]\d{3})(?:[.,]0{1,2})?", text):
        return (year := int(re.sub(r"\D", "", whole[1]))), year
    if period := re.fullmatch(rf"({YEAR}) ?(?:[-\u2013\u2014/_]|to) ?(\d\d|\d{{4}})", text):
        first, last = int(period[1]), int(period[2])
        last = first + (last - first) % 100 if last < 100 else last
        return (first, last) if 0 <= last - first <= 50 else None
    found = re.findall(YEAR, text)
    return (int(found[0]), int(found[0])) if len(found) == 1 and len(text) <= 30 else None


def reads_as_year(label: str) -> bool:
    """Whether a label could hardly be anything but a year, a period, or a date or part of a year with its year.

    >>> [reads_as_year(label) for label in ("2019", "2012Q1", "2019 год", "E02002019", "1001")]
    [True, True, True, False, False]
    """
    span = years_of(label[:4] if re.fullmatch(r"\d{4}(?:0[1-9]|1[0-2])", label) else label)
    brief = bool(re.fullmatch(r"\D{0,8}\d{4}(?:\W{1,3}\d{2,4}|\.0|[01]\d|[A-Z]{2}00)?\D{0,16}", label))
    return bool(span and 1850 <= span[0] <= 2100 and (brief or part_of(label) or is_date(label)))


def without_year(name: str) -> str:
    """What the names of the files or the sheets of several years share."""
    return re.sub(YEAR, "", name)


def month_of(word: str) -> int | None:
    """The month of this name, or of this abbreviation."""
    return _MONTH.get(plain(word))


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W\d]+|\d+", plain(re.sub(r"\(.*\)", "", label)))


def part_of(label: str) -> Part | None:
    """The month, quarter or week that a label names, whatever the labels beside it.

    >>> part_of("2019Q1"), part_of("03.2018").number, part_of("Feb"), part_of("2018-01")
    (Part(number=1, count=4, year=2019), 3, Part(number=2, count=12, year=None), None)
    """
    if len(label) > 30:
        return None
    words = _words(label)
    years = [word for word in words if re.fullmatch(YEAR, word)]
    year = int(years[0]) if years else None
    rest = [
        "q" if QUARTER.match(x) else "w" if _WEEK.fullmatch(x) else x
        for x in words
        if x not in (*years[:1], "o", "er", "e")
    ]
    match rest[::-1] if len(rest) == 2 and rest[1] in ("q", "w") else rest:
        case [name] if month := month_of(name):
            return Part(month, 12, year)
        case [number] if re.fullmatch(rf"\d\d?[-./]{YEAR}", label) and 1 <= int(number) <= 12:
            return Part(int(number), 12, year)
        case [unit, number] if unit in _PARTS and number.isdecimal():
            count = _PARTS[unit]
            if 1 <= int(number) <= (53 if count == 52 else count):
                return Part(int(number), count, year)
    return None


def _numbered(label: str) -> str:
    """A date as numbers between spaces, without its time of day, and with a named month after the day."""
    words = _words(re.sub(r"[T ]\d\d?:\d\d.*|\.0$", "", label))
    named = [word for word in words if month_of(word)]
    numbers = [word for word in words if word.isdecimal()]
    if len(named) == 1 and len(numbers) == 2:
        day, year = sorted(numbers, key=len)
        return f"{year} {month_of(named[0])} {day}"
    return " ".join(numbers) if numbers == words else ""


def is_date(label: str) -> bool:
    """Whether a label has a day, a month and a year of four digits, set apart."""
    return len(label) <= 30 and bool(re.fullmatch(rf"{YEAR} \d\d? \d\d?|\d\d? \d\d? {YEAR}", _numbered(label)))


def readings_as_dates(labels: Sequence[str]) -> list[pd.Series]:
    """The labels as dates, in each order of day, month and year that reads the most of them. Others are NaT."""
    texts = pd.Series([_numbered(label) for label in labels], dtype=object)
    texts = texts.where(texts.str.contains(" ") | (texts.str.len() == 8), "")
    readings = [pd.to_datetime(texts, format=form, errors="coerce") for form in _DATES]
    readings = [dates.where(dates.dt.year.between(1500, 2299)) for dates in readings]
    most = max(dates.count() for dates in readings)
    return [dates for dates in readings if dates.count() == most > 0]


def numbered_weeks(labels: Sequence[str]) -> dict[str, Part]:
    """Those labels of a column of years that are weeks, whatever their letter: of one form, and 40 or more a year."""
    for form in (r"(?P<year>(?:19|20)\d\d)(\D{0,3})(?P<n>\d\d?)", rf"(?P<n>\d\d?)(\D{{1,3}})(?P<year>{YEAR})"):
        found = [match for label in labels if (match := re.fullmatch(form, label)) and 0 < int(match["n"]) <= 53]
        if len({match[2] for match in found}) == 1 and max(Counter(match["year"] for match in found).values()) >= 40:
            return {match[0]: Part(int(match["n"]), 52, int(match["year"])) for match in found}
    return {}


def parts_of(labels: Sequence[str]) -> dict[str, Part]:
    """The labels of one column of years that stand for a month, a quarter or a week of a year.

    A label such as 2011-12, or a date, does so only where some year has several.
    """
    parts = {label: part for label in labels if (part := part_of(label)) and part.year}
    doubtful = {}
    for label in labels:
        if (found := re.fullmatch(r"((?:19|20)\d\d)[-/. ]?(0?[1-9]|1[0-2])", label)) and len(label) > 5:
            doubtful[label] = Part(int(found[2]), 12, int(found[1]))
    dated = [label for label in labels if label not in doubtful and (is_date(label) or len(label) == 8)]
    if readings := readings_as_dates(dated) if dated else []:
        dates = max(readings, key=lambda dates: dates.dt.month.nunique())
        months = set(dates.dt.month.dropna())
        step = 3 if months in ({1, 4, 7, 10}, {3, 6, 9, 12}) else 1
        for label, date in zip(dated, dates, strict=True):
            if not pd.isna(date):
                doubtful[label] = Part((date.month - 1) // step + 1, 12 // step, date.year)
    in_a_year = Counter(part.year for part in doubtful.values())
    return parts | doubtful if max(in_a_year.values(), default=0) > 1 else parts


def end_of_year(label: str) -> str | None:
    """Whether a label is the date of a year's "start" or of its "end".

    >>> end_of_year("2019-01-01"), end_of_year("31.12.2018"), end_of_year("2019-07-01")
    ('start', 'end', None)
    """
    if not is_date(label):
        return None
    day_and_month = sorted(map(int, _numbered(label).split()))[:2]
    return {(1, 1): "start", (12, 31): "end"}.get((day_and_month[0], day_and_month[1]))
