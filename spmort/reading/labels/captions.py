"""Finding a sex, a year, a unit or a date of counting in a table's title, or in the name of its sheet or file."""

import re
from collections.abc import Collection

from spmort.data.headers import plain, role_of
from spmort.data.sexes import sex_of
from spmort.reading.labels.times import YEAR, is_date, years_of

# In a sentence, these spellings of a sex are as likely to be other words, as in "Isle of Man".
_DOUBTFUL = ("man", "fem", "mann", "all", "both", "tot", "people", "person", "combined", "ensemble")
_ABOUT_THE_FILE = re.compile(
    r"(?:last )?(?:modified|updated?|published|released|extracted|downloaded|generated|created|source)\b.*|©.*",
    re.IGNORECASE,
)
_JANUARY = (
    r"(?:jan|janu\w+|janeiro|janvier|enero|gennaio|stycznia|tammikuuta|jaanuar\w*|janvar\w+|ledna|sijecnja|ianuarie|"
    r"января|січня)"
)
_DECEMBER = r"(?:de[czs]|de[czs]em\w+|dicembre|diciembre|grudnia|joulukuuta|detsemb\w+|prosinc[ea]|декабря|грудня)"
_MOMENTS = {
    "middle": r"mean|average|mid(?! (?!year|period|point|pop|ju[nl]|est)[a-z])|midyear|person years|exposure|"
    r"\w*durchschnitt\w*|me[dð]+[ae]l[fm]\w+|gemiddelde|moyenne|media|keskivakiluku",
    "start": rf"0?1 ?(?:st|er|o)? (?:of |de |di )?{_JANUARY}|{_JANUARY} 0?1(?:st)?|first (?:day|of january)|"
    r"(?:start|beginning) of (?:the |each )?(?:year|period)|jahresanfang|gada sakuma|metu pradzioje|aasta alguses|"
    r"начало года|pjan\w*|d2jan|(?:per|pr) 1 1",
    "end": rf"31 ?(?:st)? (?:of |de )?{_DECEMBER}|{_DECEMBER} 31(?:st)?|31 (?:12|xii)|year end|"
    r"(?:end|last day) of (?:the |each )?(?:year|period)|jahresende|vuoden lopussa|gada beigas|metu pabaigoje|"
    r"arets slut|fin d annee|fine anno|konec roku|koniec roku|конец года",
}
_NOT_COUNTS = re.compile(
    r"\b(?:rates?|ratios?|per ?cent\w*|per (?:10* ?000|100|hundred|thousand|million)|probabilit\w+|thousands?|"
    r"hundreds|millions?|taux|tasas?|taxas?|tass[oi]|\w*ziffern?|(?:je|por|pour|pr) 10* ?000|ths)\b"
)


def about_the_numbers(caption: str) -> str:
    """A title without what it says of the file itself, such as when that was last changed."""
    return _ABOUT_THE_FILE.sub("", caption)


def sex_in(text: str, *, name: bool = False) -> str | None:
    """The one sex that a title names. The `name` of a file, a sheet or a block may have an initial, or "total".

    >>> sex_in("Deaths of women, Isle of Man"), sex_in("Men and women"), sex_in("deaths_f.csv", name=True)
    ('female', None, 'f')
    """
    if name and (whole := sex_of(text)) and len(text) > 2 and not text[0].isdecimal():
        return whole
    words = re.findall(r"[^\W\d]+", plain(about_the_numbers(text)))
    sexes = {sex_of(word) for word in words if len(word) > 2 and word not in _DOUBTFUL} - {None}
    if len(single := sexes - {"total"}) == 1 and "sexes" not in words:
        return single.pop()
    if not name:
        return "total" if re.search(r"\b(?:both sexes|all persons)\b", " ".join(words)) and not single else None
    initials = [word for word in words if len(word) == 1 and sex_of(word)]
    if not sexes and len(initials) == 1:
        return initials[0]
    return "total" if sexes == {"total"} or {"both", "all"} & set(words) else None


def year_in(text: str) -> str | None:
    """The one date, year or period that a title names.

    >>> year_in("Population, mid-2018"), year_in("deaths_2015-2019.csv"), year_in("From 2015 until 2019")
    ('2018', '2015-2019', None)
    """
    text = about_the_numbers(text)
    if is_date(text):
        return text
    periods = set(re.findall(rf"{YEAR}(?:[-\u2013](?:\d{{4}}|\d\d)(?!\d))?", text))
    return periods.pop() if len(periods) == 1 and years_of(min(periods)) else None


def label_in(text: str, role: str, known: Collection[str] = ()) -> str | None:
    """The label for a role in a title or a name. It is the whole text, if that is `known` or is for no sex or year."""
    if text in known or role not in ("sex", "year"):
        return text or None
    return sex_in(text, name=True) if role == "sex" else year_in(text)


def measure_in(text: str) -> str | None:
    """Whether a short name speaks of "deaths" or of "exposure"."""
    roles = {role_of(word) for word in re.findall(r"[^\W\d_]{3,}", text)} & {"deaths", "exposure"}
    return roles.pop() if len(roles) == 1 else None


def stock_in(text: str) -> str | None:
    """When a title says that the population was counted: at the year's "start" or "end", or for its "middle".

    >>> stock_in("Population on 1 January"), stock_in("Mean population"), stock_in("Population, updated 1 January")
    ('start', 'middle', None)
    """
    words = plain(about_the_numbers(text))
    found = [moment for moment, pattern in _MOMENTS.items() if re.search(rf"\b(?:{pattern})\b", words)]
    # In numbers alone, a day must stand apart, or it may be the number of a table.
    if not found and (day := re.search(r"(?:^|, )(?:(0?1(?:\. ?|[-/])0?1)|12-31)\.?(?:$|,| by )", text, re.MULTILINE)):
        return "start" if day[1] else "end"
    if not found and re.search(r", Population size \((?:1-year|abridged)\)", text):
        return "start"  # the Human Mortality Database's titles leave out the date
    return found[0] if len(found) == 1 or "middle" in found else None


def is_not_a_count(text: str) -> bool:
    """Whether a unit, or a heading, speaks of rates, shares or thousands."""
    return bool("%" in text or _NOT_COUNTS.search(plain(text)))
