"""Months, quarters and weeks, brought to whole years."""

from dataclasses import replace

import numpy as np
from scipy.special import comb

from spmort.errors import listing, note, warn
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import aside_as
from spmort.reading.labels.times import part_of, parts_of, years_of
from spmort.reading.layouts.records import Records

_KEY = "the parts of the year"
_NOUNS = {12: "months", 4: "quarters", 52: "weeks"}
# With this many deaths expected, having none is less likely than one in 20,000.
IMPLAUSIBLE = 10


def in_years(records: Records, hints: Hints) -> Records:
    """The records by year, where their labels for it are months, quarters, weeks or days."""
    if "year" not in records.keys or not (parts := parts_of(records.keys["year"].labels)):
        return records
    # A year that is also given whole, or in longer parts, is read from those.
    counts = {x: parts[x].count if x in parts else 1 for x in records.keys["year"].labels}
    years = {x: str(parts[x].year) if x in parts else x for x in counts}
    least: dict[object, int] = {}
    for label, count in counts.items():
        least[years_of(years[label])] = min(count, least.get(years_of(years[label]), count))
    records = records.without("year", [x for x, count in counts.items() if count > least[years_of(years[x])]])
    if not (kept := [label for label in records.keys["year"].labels if label in parts]):
        return records
    letters = {12: "M", 4: "Q", 52: "W"}
    column = records.keys["year"]
    within = [f"{letters[parts[x].count]}{parts[x].number}" if x in kept else "all" for x in column.labels]
    keys = {"year": column.renamed([years[label] for label in column.labels]), _KEY: column.renamed(within)}
    return over_the_year(replace(records, keys=records.keys | keys), _KEY, hints)


def over_the_year(records: Records, key: str, hints: Hints) -> Records:
    """The records without the key for parts of the year: deaths and person-years summed, and a population averaged."""
    labels = records.keys[key].labels
    counts = [part.count for part in map(part_of, labels) if part]
    count = max(counts, default=4 if "quarter" in key.lower() else 52 if "week" in key.lower() else 12)
    if records.measure == "deaths":
        note(f"{records.name}: summed the deaths of the {_NOUNS[count]} into years.")
        return _whole_years(records, key, count, hints).summed(key)
    if records.lived:
        note(f"{records.name}: summed the person-years of the {_NOUNS[count]} into years.")
        return _whole_years(records, key, count, hints).summed(key)
    note(f"{records.name}: the population of a year is the mean of its {_NOUNS[count]}.")
    summed, parts = records.summed(key), replace(records, values=np.ones_like(records.values)).summed(key)
    return replace(summed, values=summed.values / parts.values, stock="middle")


def _whole_years(records: Records, key: str, count: int, hints: Hints) -> Records:
    """The records without the years that lack a part in which there must have been deaths."""
    column, year = records.keys[key], records.keys.get("year")
    years, codes = (year.labels, year.codes) if year else ([""], np.zeros_like(column.codes))
    known = ~np.isnan(records.values)
    seen = np.zeros((len(years), len(column.labels)), dtype=bool)
    seen[codes[known], column.codes[known]] = True
    asides = np.array([aside_as(label, "age") or "" for label in column.labels])
    parts = np.where(seen[:, asides == "total"].any(axis=1), count, seen[:, asides == ""].sum(axis=1))
    # Minus the log of the chance that so many deaths would all fall in so few of the parts.
    parts = parts.clip(1, count)
    surprise = np.bincount(codes[known], records.values[known], len(years)) * np.log(count / parts)
    if not (short := np.flatnonzero(surprise - np.log(comb(count, parts)) >= IMPLAUSIBLE)).size:
        return records
    finding = (
        f"{records.name} has only {parts[short[0]]} of the {count} {_NOUNS[count]} of {years[short[0]] or 'the year'}"
    )
    if len(short) == len(years) or hints.unusual:
        hints.disbelieve(f"{finding}: against a whole year's population, its rates are too low. Give whole years.")
        return records
    warn(f"{finding}. Set aside {listing(years[at] for at in short)} as incomplete.")
    return records.without("year", [years[at] for at in short])
