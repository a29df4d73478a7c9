"""Aggregating months, quarters and weeks into years, with a check that each year is complete."""

import re
from dataclasses import replace
from datetime import MAXYEAR, date

import numpy as np
import pandas as pd
from scipy.special import comb

from spmort.arrays import Floats, Ints
from spmort.data.headers import plain
from spmort.errors import amount, listing, note, warn
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import aside_as
from spmort.reading.labels.times import QUARTER, is_date, numbered_weeks, part_of, parts_of, readings_as_dates, years_of
from spmort.reading.layouts.records import Records

_KEY = "the parts of the year"
_LETTERS = {12: "M", 4: "Q", 52: "W"}
_NOUNS = {12: "months", 4: "quarters", 52: "weeks"}
# With this many deaths expected, having none is less likely than one in 20,000.
IMPLAUSIBLE = 10


def in_years(records: Records, hints: Hints) -> Records:
    """The records by year, where their labels for it are months, quarters, weeks or days."""
    if not (parts := parts_of(records.labels("year")) | numbered_weeks(records.labels("year"))):
        return records
    column, sizes = records.keys["year"], records.sizes("year")
    additive = records.measure == "deaths" or records.lived
    years = {x: str(parts[x].year) if x in parts else x for x in column.labels}
    within: dict[str, str] = {}
    spare: list[str] = []
    for labels in _by_year(years).values():
        # A year that is also given whole, or in longer parts, is read from those.
        count = min((parts[x].count for x in labels if x in parts), default=0)
        longest = [x for x in labels if x in parts and parts[x].count == count]
        others = [x for x in labels if x not in parts]
        size = sum(sizes[x] for x in longest) / (1 if additive else max(len(longest), 1))
        if wholes := [x for x in others if sizes[x] >= size / 2]:
            within |= dict.fromkeys(wholes, "all")
        else:  # what is too small to be the year, such as week 99, is a part of it that is not known
            within |= {x: f"{_LETTERS[count]}{parts[x].number}" for x in longest} | dict.fromkeys(others, "unknown")
            years |= dict.fromkeys(others, years[longest[0]])
        spare += [x for x in labels if x not in within]
    if spare:
        note(f"{records.name}: set aside {listing(spare)}, which are given again in longer periods.")
    records = records.without("year", spare)
    if set(within.values()) == {"all"}:
        return records
    records.check_unique()
    column = records.keys["year"]
    keys = {role: column.renamed([new[x] for x in column.labels]) for role, new in (("year", years), (_KEY, within))}
    summed = over_the_year(replace(records, keys=records.keys | keys), _KEY, hints)
    return replace(summed, long_years=summed.long_years or _weekly_dates(column.labels if additive else []))


def _by_year(years: dict[str, str]) -> dict[object, list[str]]:
    """The labels that belong to each year or period."""
    found: dict[object, list[str]] = {}
    for label, year in years.items():
        found.setdefault(years_of(year), []).append(label)
    return found


def over_the_year(records: Records, key: str, hints: Hints, heading: str = "") -> Records:
    """The records without the key for parts of the year: deaths and person-years summed, and a population averaged."""
    labels = records.keys[key].labels
    counts, numbers = [part.count for part in map(part_of, labels) if part], _numbers(labels)
    usual = 4 if QUARTER.search(plain(heading)) else 52 if "week" in heading.lower() or 12 < max(numbers) < 54 else 12
    count = max(counts, default=usual)
    if count == 52 and 53 in numbers:  # A table by week has a place for the 53rd in every year.
        last = records.keys[key].where([number == 53 for number in numbers])
        years = records.keys["year"].codes if "year" in records.keys else np.zeros(len(last), dtype=int)
        records = records.take(~last | (np.bincount(years, last & records.given()) > 0)[years])
    if records.measure == "deaths" or records.lived:
        what = "deaths" if records.measure == "deaths" else "person-years"
        note(f"{records.name}: summed the {what} of the {_NOUNS[count]} into years.")
        records = _whole_years(records, key, count, hints)
        return replace(records.summed(key), long_years=_long_years(records, key) if count == 52 else frozenset())
    if len(numbers) == 1 and numbers[0] and abs((numbers[0] - 0.5) / count - 0.5) > 0.35 and records.stock != "middle":
        advice = " If it is that of 31 December, say so with `dated` (--dated)." * (numbers[0] == count != 52)
        warn(f"{records.name} has only one of the {_NOUNS[count]}, {labels[0]!r}, which stands for the year.{advice}")
    note(f"{records.name}: the population of a year is the mean of its {_NOUNS[count]}.")
    summed, parts = records.summed(key), replace(records, values=np.ones_like(records.values)).summed(key)
    return replace(summed, values=summed.values / parts.values, stock="middle")


def _numbers(labels: list[str]) -> list[int]:
    """The number of each part of a year, or 0."""
    found = (re.fullmatch(r"\D*(\d\d?)\D*", label) for label in labels)
    return [part.number if (part := part_of(x)) else int(n[1]) if n else 0 for x, n in zip(labels, found, strict=True)]


def _weekly_dates(labels: list[str]) -> frozenset[int]:
    """The years that have 53 dates, if the labels are dates a week apart."""
    for dates in (each.dropna().sort_values() for each in readings_as_dates(labels)):
        if (dates.diff().dt.days.dropna() == 7).all():
            return frozenset(year for year, count in dates.dt.year.value_counts().items() if count == 53)
    return frozenset()


def _long_years(records: Records, key: str) -> frozenset[int]:
    """The years that have 53 whole weeks, as ISO 8601 and epidemiological calendars give one year in five or six.

    Where weeks are cut at the turn of the year instead, the first and the 53rd have about 8 days between them.
    """
    if "year" not in records.keys:
        return frozenset()
    weeks, found = np.array(_numbers(records.labels(key)))[records.keys[key].codes], set()
    if 53 not in weeks and all(map(is_date, records.labels(key))) and (dates := readings_as_dates(records.labels(key))):
        days = pd.Series(dates[0].to_numpy()[records.keys[key].codes])
        weeks = days.groupby(records.keys["year"].codes).rank(method="dense").to_numpy()
    for label in records.take((weeks == 53) & records.given()).labels("year"):
        year, own = (years_of(label) or (1,))[0], records.having("year", [label])
        ends, beside = (np.nansum(records.values[own & np.isin(weeks, pair)]) for pair in ((1, 53), (2, 52)))
        prior = 3 if 0 < year <= MAXYEAR and date(year, 12, 28).isocalendar().week == 53 else -3
        if prior + ends * np.log(11 / 8) + beside * np.log(11 / 14) > 0:  # The log odds of 14 days against 8.
            found.add(year)
    return frozenset(found)


def for_long_years(exposure: Records, deaths: Records) -> Records:
    """The exposure, for 53 weeks in the years in which the deaths have that many."""
    if not (years := sorted((deaths.long_years - exposure.long_years) & set(exposure.labels("year")))):
        return exposure
    note(f"The deaths of {listing(years)} are those of 53 weeks, so that year's exposure is 53/52 of its population.")
    return replace(exposure, values=np.where(exposure.having("year", years), 53 / 52, 1) * exposure.values)


def _lacking_parts(records: Records, key: str, count: int, groups: Ints, size: int) -> tuple[Ints, Floats]:
    """For each of some `groups` of records, how many of the `count` parts of a year it has, and the surprise at that.

    That is minus the log of the chance that so many deaths would all fall in so few of the parts.
    """
    column, known = records.keys[key], ~np.isnan(records.values)
    seen = np.zeros((size, len(column.labels)), dtype=bool)
    seen[groups[known], column.codes[known]] = True
    asides = np.array([aside_as(label, "age") or "" for label in column.labels])
    parts = np.where(seen[:, asides == "total"].any(axis=1), count, seen[:, asides == ""].sum(axis=1)).clip(1, count)
    deaths = np.bincount(groups[known], records.values[known], size)
    return parts, deaths * np.log(count / parts) - np.log(comb(count, parts))


def _flag_short_areas(records: Records, key: str, count: int) -> None:
    """Warn of areas that lack a part of a year which the others have."""
    groups, size = records.cells(without=records.keys.keys() - {"area", "year", "sex"})
    parts, surprise = _lacking_parts(replace(records, values=np.nan_to_num(records.values)), key, count, groups, size)
    if (short := (surprise >= IMPLAUSIBLE + np.log(size))[groups]).any():
        first = int(short.argmax())
        cell = replace(records, keys={role: records.keys[role] for role in records.roles("area", "year", "sex")})
        warn(
            f"{records.name} has only {parts[groups[first]]} of the {count} {_NOUNS[count]} for {cell.describe(first)} "
            f"({amount(len(np.unique(groups[short])), 'such case')} in all). Against a whole year's population, "
            "those rates are too low. Add the rows, or leave out that year."
        )


def _whole_years(records: Records, key: str, count: int, hints: Hints) -> Records:
    """The records without the years that lack a part in which there must have been deaths."""
    year = records.keys.get("year")
    years, codes = (year.labels, year.codes) if year else ([""], np.zeros_like(records.keys[key].codes))
    parts, surprise = _lacking_parts(records, key, count, codes, len(years))
    short = np.flatnonzero(surprise >= IMPLAUSIBLE)
    if "area" in records.keys and not records.unlisted and len(short) < len(years):
        _flag_short_areas(records.take(~np.isin(codes, short)), key, count)
    if not short.size:
        return records
    first = short[0]
    finding = f"{records.name} has only {parts[first]} of the {count} {_NOUNS[count]} of {years[first] or 'the year'}"
    if len(short) == len(years) or hints.unusual:
        hints.implausible(f"{finding}: against a whole year's population, its rates are too low. Give whole years.")
        return records
    warn(f"{finding}. Set aside {listing(years[at] for at in short)} as incomplete.")
    return records.without("year", [years[at] for at in short])
