"""Bringing deaths and population onto a lookup's unchanging areas, and warning of gaps that the sums would hide."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from spmort.errors import DataError, listing, warn
from spmort.reading.hints import naming
from spmort.reading.labels.ages import spans_of
from spmort.reading.labels.cells import matches, substituted
from spmort.reading.labels.times import YEAR
from spmort.reading.layouts.records import Records
from spmort.reading.lookup import Join, Lookup, years_of_areas
from spmort.reading.sums.hidden import with_absent_rows
from spmort.reading.sums.months import IMPLAUSIBLE
from spmort.reading.table import Table

Present = dict[tuple[Join, str], set[str]]  # The codes that a table has, by join and year.


def joined_areas(deaths: Records, exposure: Records, table: Table) -> tuple[Records, Records, Lookup]:
    """The deaths and the population on the areas that never change, by a `table` of old and new codes."""
    if "area" not in deaths.keys or "area" not in exposure.keys:
        raise DataError(f"There is a lookup, and the counts are not by area. Name that column with {naming('area')}.")
    ours, theirs = deaths.labels("area"), exposure.labels("area")
    deaths = deaths.relabelled("area", substituted(ours, matches(ours, theirs), theirs))
    known, years = list(dict.fromkeys([*theirs, *deaths.labels("area")])), years_of_areas(exposure)
    people = {area: size / max(len(years[area]), 1) for area, size in exposure.sizes("area").items()}
    lookup = Lookup.of(table, known, people)
    lookup.check(known, years)
    if deaths.unlisted is None:
        _flag_parts(lookup, deaths, exposure)
    else:  # A row that is left out hides a count, unless its area did not exist.
        deaths = with_absent_rows(deaths, exposure)
        exists = np.array(
            [
                [year in years.get(area, [year]) for year in deaths.labels("year") or [0]]
                for area in deaths.labels("area")
            ]
        )
        deaths = deaths.take(
            ~deaths.hidden()
            | exists[deaths.keys["area"].codes, deaths.keys["year"].codes if "year" in deaths.keys else 0]
        )
    return replace(lookup.applied(deaths), unlisted=None), lookup.applied(exposure), lookup


def _flag_parts(lookup: Lookup, deaths: Records, exposure: Records) -> None:
    """Warn of parts that a table lacks in some years or at some ages. Once they are summed, nothing would show that."""
    died, lived = _codes_by_year(deaths, lookup.joins), _codes_by_year(exposure, lookup.joins)
    no_deaths, no_people = _with_gaps(lookup, died), _with_gaps(lookup, lived)
    no_people |= lookup.joins.keys() & _short_of_ages(exposure)
    for join, year in died.keys() & lived.keys():
        ours, theirs = died[join, year], lived[join, year]
        fewer = min(ours, theirs, key=len)
        if (ours < theirs or theirs < ours) and not (fewer >= join.old or fewer >= join.new):
            no_deaths |= theirs - ours
            no_people |= ours - theirs
    rate = np.nansum(deaths.values) / max(np.nansum(exposure.values), 1e-300)
    sizes, years = deaths.sizes("area"), Counter(code for codes in died.values() for code in codes)

    def is_large(code: str) -> bool:
        """Whether it has so many deaths a year that no part would have none by chance."""
        usual = sizes[code] / years[code] if years[code] else rate * lookup.people[code]
        return bool(usual >= IMPLAUSIBLE + np.log(len(lookup.joins)))

    for name, what, codes, error in (
        (exposure.name, "people", no_people, "high"),
        (deaths.name, "deaths", set(filter(is_large, no_deaths)), "low"),
    ):
        if codes:
            warn(
                f"{name} has no {what} for area {listing(sorted(codes))} in some years or at some ages. If it had any, "
                f"the rates of {listing(sorted(set(map(lookup.id_of, codes))))}, of which it is part, are too {error}. "
                "Add its rows, or leave it out of both tables."
            )


def _with_gaps(lookup: Lookup, present: Present) -> set[str]:
    """The parts that lack a year in which the rest of their join is `present`.

    A year is lacking if no code that the part became is there, nor, before its first year, one that it came from.
    """
    links = [(old, new) for old, new in zip(lookup.old, lookup.new, strict=True) if old != new]
    by_join: dict[Join, list[set[str]]] = {}
    for join, year in sorted(present, key=lambda key: key[1]):
        by_join.setdefault(join, []).append(present[join, year])
    onwards, backwards = _following(links), _following([(new, old) for old, new in links])
    found = set()
    for years in by_join.values():
        for code in set().union(*years):
            heirs = _reached(code, onwards)
            kin = {code} | heirs | _reached(code, backwards)
            own = np.flatnonzero([code in codes for codes in years])
            between = (codes for codes in years[own[0] : own[-1]] if code not in codes)
            if any(map(heirs.isdisjoint, between)) or any(map(kin.isdisjoint, years)):
                found.add(code)
    return found


def _codes_by_year(records: Records, joins: dict[str, Join]) -> Present:
    """The codes of each join that have any count, or a hidden one, in each year."""
    found: Present = {}
    for code, years in years_of_areas(replace(records, values=np.nan_to_num(records.values, nan=1))).items():
        for year in years if code in joins else ():
            found.setdefault((joins[code], min(re.findall(YEAR, str(year)), default="")), set()).add(code)
    return found


def _following(links: list[tuple[str, str]]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for start, end in links:
        found.setdefault(start, []).append(end)
    return found


def _reached(code: str, following: dict[str, list[str]]) -> set[str]:
    """The codes to which any number of links lead from this one."""
    found, ahead = set[str](), {code}
    while ahead := {end for start in ahead for end in following.get(start, ())} - found:
        found |= ahead
    return found


def _short_of_ages(records: Records) -> list[str]:
    """The areas of a population that, in some year, list fewer years of age than another does."""
    if "age" not in records.keys:
        return []
    widths = np.array([span.width for span in spans_of(records.labels("age"))])
    areas, years = records.keys["area"], len(records.labels("year")) or 1
    cells = areas.codes.astype(np.intp) * years + (records.keys["year"].codes if years > 1 else 0)
    listed = np.bincount(cells, widths[records.keys["age"].codes], len(areas.labels) * years).reshape(-1, years)
    return np.array(areas.labels)[((listed > 0) & (listed < listed.max(axis=0) - 1e-6)).any(axis=1)].tolist()
