"""The labels of age groups."""

import re
import unicodedata
from dataclasses import dataclass
from math import floor, inf

_WORDS = (
    r"\b(?:ages?d?|years?|yrs?|y|old|of|from|de|von|ar|ans?|anos?|anni|anno|jahr(?:en?)?|jaar|vuotta|lat|group)\b\.?"
)
_N = r"(\d+(?:\.\d+)?)"
_UNDER = r"(?:<|lt|under|less than|below|younger than|unter|moins|menos|menor(?:es)?|meno di|jonger dan)"
_UPWARDS = (
    r"\+|-|plus|p|(?:and|or|&|og|och|und|oder|et|ou|e|en|o)? ?"
    r"(?:over|older|above|up|upwards|more|plus|\+|mehr|alter|mais|mas|oltre|piu|ouder|derover|aldre|eldre)"
)
_MONTHS = (
    "jan|ene|gen feb|fev mar|mrz apr|avr|abr may|mai|maj|mei|mag jun jul aug|ago "
    "sep|set oct|okt|out|ott nov dec|dez|dic"
)
# The groups that a spreadsheet takes for a day and a month, or for a month and a year.
_DATE_LIKE = ((1, 4), (5, 9), (10, 14), (10, 19), (5, 14), (1, 9), (1, 14))


@dataclass(frozen=True)
class Span:
    """The ages from `lower` up to, but not including, `upper`.

    `form` tells how far the label can be trusted: a "bare" number gives no width, a "range" may or may
    not include its end, "over" may or may not include its start, and "rest" follows the other groups.
    """

    lower: float
    upper: float
    form: str = "exact"


def _simplified(label: str) -> str:
    text = label.replace("≥", ">=").replace("≤", "<=").replace("_", " ")
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).lower()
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
    if found := re.fullmatch(rf"(?:<=|le|up to) ?{_N}|{_N} (?:and|or) (?:under|younger|less)", text):
        return Span(0, float(found[1] or found[2]) + 1)
    if found := re.fullmatch(rf"{_N} ?(?:{_UPWARDS})|(?:>=|ge|\+) ?{_N}", text):
        return Span(float(found[1] or found[2]), inf)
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
    if text in ("infant", "infants"):
        return Span(0, 1)
    return Span(inf, inf, "rest") if text == "open" else undated(label)


def looks_like_date(label: str) -> bool:
    """Whether a label has the form of a date, or of the number that a spreadsheet keeps for one."""
    return _date_parts(label) is not None or bool(re.fullmatch(r"[34]\d{4}", label))


def _date_parts(label: str) -> list[int] | None:
    text = _simplified(label)
    for month, names in enumerate(_MONTHS.split(), start=1):
        text, named = re.subn(rf"\b(?:{names})[a-z]*", str(month), text)
        if named:
            break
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
