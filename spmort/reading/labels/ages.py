"""Parsing the labels of age groups, such as "5-9", "85+" and "Y_LT1", into intervals."""

import re
from dataclasses import dataclass, replace
from math import floor, inf

import numpy as np

from spmort.arrays import Floats
from spmort.data.headers import plain, unaccented
from spmort.data.limits import MAX_AGE
from spmort.reading.labels.times import month_of

_WORDS = (
    r"\b(?:ages?d?|years?|yrs?|y|old|of|from|de|von|ar[ais]?|ans?|anos?|anni|anno|jahr(?:en?|ige)?|jaar|vuotta|lat|"
    r"group|total)\b\.?"
)
_N = r"(\d+(?:\.\d+)?)"
_UNDER = r"(?:<|lt|under|less than|below|younger than|unter|moins|menos|menor(?:es)?|meno di|jonger dan)"
_UPWARDS = (
    r"\+|-|plus|p|(?:and|or|&|og|eller|i|och|und|oder|et|ou|e|en|o)? ?"
    r"(?:over|ov|wiecej|older|above|up|upwards|more|plus|\+|mehr|alter|mais|mas|oltre|piu|ouder|derover|aldre|eldr[ei])"
)
_DAYS_IN = {
    1 / 24: "hours?|horas?|heures?|stunden?|ore",
    1: "days?|dias?|jours?|tage?n?|giorn[oi]|dag(?:ar|en|er?)?|d",
    7: "weeks?|semanas?|semaines?|wochen?|settiman[ae]|veck(?:a|or)",
    365 / 12: "months?|mes(?:es)?|mois|monate?n?|mes[ei]|manad(?:er)?|maand(?:en)?",
}
# The groups that a spreadsheet takes for a day and a month, or for a month and a year.
_DATE_LIKE = ((1, 4), (5, 9), (10, 14), (10, 19), (5, 14), (1, 9), (1, 14))


@dataclass(frozen=True)
class Span:
    """The ages from `lower` up to, but not including, `upper`.

    `form` tells how far the label can be trusted: a "bare" number gives no width, a "range" may or may
    not include its end, "over" may or may not include its start, a "dash" after a number may or may not
    be open, and "rest" follows the other groups.
    """

    lower: float
    upper: float
    form: str = "exact"

    @property
    def width(self) -> float:
        """Its years of age. An open group ends far past any age, so that widths can be summed."""
        return min(self.upper, 2 * MAX_AGE) - self.lower


def _simplified(label: str) -> str:
    """A label in lower case, without accents and without words such as "aged" and "years"."""
    label = re.sub(r"^(?:age[^\d,]*,|[A-Z]\d\d:)(?= )|^age(?=lt)|^Y[\w-]+:(?=.)", "", label, flags=re.IGNORECASE)
    label = re.sub(r"^\[(\d+\+?)\]$", r"\1", label)
    text = label.replace("≥", ">=").replace("≤", "<=").replace("_", " ")
    text = unaccented(text).lower()
    text = re.sub(r"(?<=[a-z])(?=\d)|(?<=\d)(?=[a-z])", " ", re.sub("[\u2010-\u2015\u2212]", "-", text))
    return " ".join(re.sub(_WORDS, " ", text).split()).strip("'*").removesuffix(".")


def span_of(label: str) -> Span | None:
    """The ages that a label stands for.

    >>> span_of("Y_LT1"), span_of("5 to 9 years")
    (Span(lower=0, upper=1.0, form='exact'), Span(lower=5.0, upper=10.0, form='range'))
    """
    text = _simplified(label)
    if found := re.fullmatch(rf"{_N}(?:,0+)?", text):
        return Span(float(found[1]), float(found[1]) + 1, "bare")
    if found := re.fullmatch(rf"{_UNDER} ?{_N} ?s?|u {_N}", text):
        return Span(0, float(found[1] or found[2]))
    if found := re.fullmatch(rf"(?:<=|le|up to|fino a) ?{_N}|{_N} (?:and|or) (?:under|younger|less)", text):
        return Span(0, float(found[1] or found[2]) + 1)
    if found := re.fullmatch(rf"{_N} ?(?:{_UPWARDS})|(?:>=|ge|\+) ?{_N}", text):
        return Span(float(found[1] or found[2]), inf, "dash" if text.endswith("-") else "exact")
    if found := re.fullmatch(rf"(?:>|gt|over|above|older than|more than|uber|mas) ?{_N}", text):
        return Span(float(found[1]), inf, "over")
    if found := re.fullmatch(rf"{_N} ?(-+|to|a|bis|till|til|tot|t|) ?({_UNDER})? ?(?<![\d.]){_N}", text):
        lower, end = float(found[1]), float(found[4])
        if lower < end or (lower == end and not found[3]):
            return Span(lower, end) if found[3] else Span(lower, inf if end >= 150 else end + 1, "range")
    if found := re.fullmatch(r"([\[(])(-?[\d]+\.?\d*) ?[,;-] ?(\d+\.?\d*|inf)([\])])", text):
        lower, end = float(found[2]), float(found[3])
        lower = max(lower if found[1] == "[" else floor(lower) + 1.0, 0)
        return Span(lower, end + 1 if found[4] == "]" else end) if lower <= end else None
    if re.fullmatch(r"infants?|(?:a|im|in|in the) (?:1\.?|1 st|first)(?: life| lebensjahr)?|first(?: life)?", text):
        return Span(0, 1)
    return Span(inf, inf, "rest") if re.fullmatch(r"open(?:[- ]ended)?(?: class)?", text) else undated(label)


def spans_of(labels: list[str], finer: Floats | None = None) -> list[Span]:
    """The span of each label, settled by the labels beside it.

    A bare number runs up to the next label, or to the next of the `finer` bounds.
    """
    spans = [span for span in map(span_of, labels) if span is not None]
    lowers = {span.lower for span in spans}
    grouped = any(inf > span.upper > span.lower + 1 and (span.lower or span.form == "range") for span in spans)
    closed = {span.lower for span in spans if span.upper < inf}
    for index, span in enumerate(spans):
        # In 1-, 5-, 10- only the last group is open. Beside 85-89, 85- is that group's total with the older ones.
        if span.form == "dash" and span.lower < max(lowers) and span.lower not in closed:
            spans[index] = Span(span.lower, min(lower for lower in lowers if lower > span.lower))
    ranges = [span for span in spans if span.form == "range" and inf > span.upper > span.lower + 1]
    # In 0-5, 5-10, 10-15 every group stops short of its end; 0-1 does so before 1-4.
    short = len(ranges) > 1 and all(span.upper - 1 in lowers or span.lower == max(lowers) for span in ranges)
    for index, span in enumerate(spans):
        if span in ranges and (short or (span.upper == 2 and 1 in lowers)):
            spans[index] = replace(span, upper=span.upper - 1)
    ends = {span.upper for span in spans if span.upper < inf}
    for index, span in enumerate(spans):
        if span.form == "rest":
            spans[index] = Span(max(ends, default=0), inf)
        elif span.form == "over":
            spans[index] = Span(span.lower + 1 if span.lower + 1 in ends else span.lower, inf)
    bounds = np.unique([*(span.lower for span in spans), *([] if finer is None else finer), inf])
    for index, span in enumerate(spans):
        if span.form == "bare":
            at = int(np.searchsorted(bounds, span.lower))
            # Beside ranges, or among other single years, a number is one year and a jump is a gap.
            amid = at >= 2 and bounds[at - 2] == span.lower - 2 and bounds[at + 1] + 1 in bounds
            if bounds[at + 1] == inf or not (grouped or (amid and finer is None)):
                spans[index] = replace(span, upper=bounds[at + 1])
    return spans


def days_of(label: str) -> tuple[float, float] | None:
    """The first and the last day of life in a label for a part of infancy, as nearly as the label tells.

    >>> days_of("7 to 27 days"), days_of("Under 1 week"), days_of("28 days to under 1 year"), days_of("1-4 years")
    ((7.0, 27.0), (0.0, 7.0), (28.0, 365.0), None)
    """
    text = plain(re.sub(r"(?<=\d)(?=[^\W\d])", " ", label).replace("<", " under "))
    units = [(m.start(), days) for days, words in _DAYS_IN.items() for m in re.finditer(rf"\b(?:{words})\b", text)]
    numbers = list(re.finditer(r"\d+", text))
    if not units or not 1 <= len(numbers) <= 2:
        return None
    # Each number has the next unit. One with none after it, as in "28 days to 1 year", is in years.
    days = [int(n[0]) * min(((at, d) for at, d in units if at > n.start()), default=(0, 365))[1] for n in numbers]
    first = 0 if len(days) == 1 and re.match(rf"(?:\w+ )?{_UNDER}", text) else days[0]
    return (float(first), float(days[-1])) if first <= days[-1] <= 366 else None


def looks_like_date(label: str) -> bool:
    """Whether a label has the form of a date, or of the number that a spreadsheet keeps for one."""
    return _date_parts(label) is not None or bool(re.fullmatch(r"[34]\d{4}", label))


def _date_parts(label: str) -> list[int] | None:
    """The two or three numbers of a label that has the form of a date; else None."""
    text = _simplified(label)
    named = [word for word in re.findall("[a-z]+", text) if month_of(word)]
    if named:
        text = text.replace(named[0], str(month_of(named[0])))
    pattern = r"(\d+)[-/. ]+(\d+)(?:[-/. ]+(\d+))?" if named else r"(\d+)[-/.](\d+)[-/.](\d+)(?: [0:]+)?"
    found = re.fullmatch(pattern, text)
    return None if found is None else [int(part) for part in found.groups() if part]


def undated(label: str) -> Span | None:
    """The group that a spreadsheet turned into this date.

    >>> undated("5-Sep").lower, undated("Oct-14").lower, undated("2024-04-01").lower
    (5, 10, 1)
    """
    parts = _date_parts(label) or []
    if len(parts) == 3:
        year, *rest = parts if parts[0] > 31 else parts[::-1]
        options = [sorted(rest), *([[max(rest), year % 100]] if 1 in rest else [])]
    else:
        options = [sorted(part % 100 for part in parts)]
    known = (Span(pair[0], pair[1] + 1) for pair in options if tuple(pair) in _DATE_LIKE)
    return next(known, None)
