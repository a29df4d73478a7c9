"""Deaths and population of one sex, brought to one grid of areas, years and ages."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Floats, Ints
from spmort.data import limits
from spmort.data.grouped import in_shared_groups
from spmort.errors import DataError, amount, listing, note, warn
from spmort.observation.age_groups import at_all_ages
from spmort.reading.hints import Hints, naming, saying
from spmort.reading.joining.groups import common_groups, groups_of_deaths
from spmort.reading.joining.omitted import check_omitted
from spmort.reading.joining.periods import in_periods_of
from spmort.reading.labels.captions import year_in
from spmort.reading.labels.cells import Coded, looked_up, matches, substituted
from spmort.reading.labels.times import years_of
from spmort.reading.layouts.records import Records
from spmort.reading.sums.hidden import with_absent_rows
from spmort.reading.sums.months import IMPLAUSIBLE, for_long_years

_DEFAULTS = {"area": "all", "year": 0, "age": "0+"}
# About the death rate of children in the healthiest countries.
_LOWEST_RATE = 1e-4
_SUMMED = re.compile(r"person.years|\bsum(?:med)?\b|aggregated?\b")
_OF_THE_MAP = re.compile(r"\b(?:by|on) (?:the )?\d{4}|\d{4} (?:census )?(?:boundar|ward|area|geograph)")


@dataclass(frozen=True)
class Grid:
    """Arrays (area, year, age), NaN where a value is missing, and their labels.

    `placed` has the records of deaths and of exposure, each with their positions in the flattened grid. Deaths in
    broader `age_groups` are at the first age of each.
    """

    deaths: Floats
    exposure: Floats
    areas: list[str]
    years: list[int]
    ages: Floats
    placed: tuple[tuple[Records, Ints], tuple[Records, Ints]]
    age_groups: Bools | None = None

    def as_published(self) -> "Grid":
        """In the age groups that the deaths of all years share."""
        if (starts := self.age_groups) is None:
            return self
        deaths, exposure = (in_shared_groups(values, starts) for values in (self.deaths, self.exposure))
        return replace(self, deaths=deaths, exposure=exposure, ages=self.ages[starts.all(axis=0)], age_groups=None)


def _check_unique(records: Records) -> None:
    """Refuse a grid past the limits, and two values for one cell."""
    sizes = [len(records.keys[role].labels) if role in records.keys else 1 for role in _DEFAULTS]
    limits.check_cells(sizes[0], sizes[1], sizes[2], place=records.name)
    records.check_unique()


def _with_key(records: Records, role: str, labels: list) -> Records:
    """The records repeated for each of `labels`."""
    copies, count = len(labels), len(records.values)
    keys = {key: Coded(np.tile(c.codes, copies), c.labels) for key, c in records.keys.items()}
    keys[role] = Coded(np.arange(copies, dtype=np.int32).repeat(count), labels)
    return replace(records, keys=keys, values=np.tile(records.values, copies), rows=np.tile(records.rows, copies))


def _completed(deaths: Records, exposure: Records) -> tuple[Records, Records]:
    """The deaths and the exposure, each with keys for area, year and age. A key that is absent is filled in."""
    pair = [deaths, exposure]
    for role, default in _DEFAULTS.items():
        lacking = [role not in records.keys for records in pair]
        if not any(lacking):
            continue
        without, other = pair[lacking.index(True)], pair[1 - lacking.index(True)]
        labels = [default] if all(lacking) else other.keys[role].labels
        if all(lacking) and role != "area":
            note(f"No column of {role}s: all the data are labelled {role} {default}.")
        elif len(labels) > 1 and role == "year" and without.measure == "exposure":
            limits.check_cells(without.combinations(), len(labels), 1, place=without.name)
            warn(f"{without.name} has no years: its population stands for each year of the deaths.")
        elif len(labels) > 1:
            raise DataError(
                f"The {other.measure} in {other.name} are by {role}, but the {without.measure} in "
                f"{without.name} are not. Name that column with {naming(role)}, or give both "
                f"without the {role}."
            )
        pair = [_with_key(r, role, labels) if lacks else r for r, lacks in zip(pair, lacking, strict=True)]
    return pair[0], pair[1]


def _flag_titles(deaths: Records, exposure: Records) -> None:
    """Where neither table has years, hold those in their titles against each other."""
    if "year" in deaths.keys or "year" in exposure.keys:
        return
    titles = ["\n".join(records.origin.tables[0].caption).lower() for records in (deaths, exposure)]
    said = [year_in(_OF_THE_MAP.sub("", re.sub(r"(?<=\d) to (?=\d)", "-", title))) or "" for title in titles]
    died, lived = map(years_of, said)
    if died is None or lived is None:
        return
    finding = f"By their titles, {deaths.name} is for {said[0]} and {exposure.name} for {said[1]}."
    is_mean = [bool(re.search(r"\b(?:average|mean|annual)\b", title)) for title in titles]
    of_one_year = (lived[0] == lived[1] or is_mean[1]) and not exposure.lived and not _SUMMED.search(titles[1])
    if died[1] - died[0] > 1 and not is_mean[0] and of_one_year:
        warn(f"{finding} The rates are several times too high, unless the population is summed over those years.")
    elif abs(sum(died) - sum(lived)) > 2:
        warn(f"{finding} Check that the population is that of the deaths.")


def _same_areas(deaths: Records, exposure: Records) -> tuple[Records, Records]:
    """The deaths and the exposure with the same spelling of each area, with leading zeros if either has them."""
    ids, known = deaths.keys["area"].labels, list(exposure.keys["area"].labels)
    found = matches(ids, known)
    if (found < 0).all():
        raise DataError(
            f"{deaths.name} has areas such as {listing(ids[:3])}, but {exposure.name} has "
            f"{listing(known[:3])}. Use the same ids in both, or choose the columns with {naming('area')}."
        )
    for label, position in zip(ids, found, strict=True):
        if position >= 0 and label != known[position]:
            note("Areas are matched regardless of letter case and leading zeros.")
            known[position] = max(label, known[position], key=len)
    return deaths.relabelled("area", substituted(ids, found, known)), exposure.relabelled("area", known)


def _covered(deaths: Records, exposure: Records, unobserved: Sequence[str]) -> Records:
    """The exposure in the years that the deaths cover, with a note or a warning of areas that have no deaths.

    Only within those years does an absent row mean that nobody died.
    """
    years, death_years = exposure.keys["year"].labels, deaths.keys["year"].labels
    if not set(years) & set(death_years):
        raise DataError(
            f"{deaths.name} has the years {listing(sorted(death_years))}, but {exposure.name} has "
            f"{listing(sorted(years))}. Give population for the years of the deaths."
        )
    absent, total = sorted(set(years) - set(death_years)), np.nansum(deaths.values)
    if absent and total / len(death_years) >= IMPLAUSIBLE:
        (warn if any(min(death_years) < year < max(death_years) for year in absent) else note)(
            f"Set aside the population of {listing(absent)}: {deaths.name} has no row for those years."
        )
        exposure = exposure.take(exposure.having("year", death_years))
    elif absent:
        warn(f"{deaths.name} has no row for {listing(absent)}: those years count as having no deaths.")
    if absent := sorted(set(exposure.keys["area"].labels) - {*deaths.keys["area"].labels, *unobserved}):
        share = np.nansum(exposure.values[exposure.having("area", absent)]) / max(np.nansum(exposure.values), 1e-300)
        odd = total * share >= IMPLAUSIBLE * len(absent) * (1 - share)
        strays = sorted(set(deaths.keys["area"].labels) - set(exposure.keys["area"].labels))
        if odd and strays:
            raise DataError(
                f"Area {listing(strays)} is only in {deaths.name}, and {listing(absent)} only in "
                f"{exposure.name}. Use the same ids in both; or, if the boundaries differ, give `lookup` (--lookup)."
            )
        (warn if odd else note)(
            f"{deaths.name} has no row for {amount(len(absent), 'area')} ({listing(absent)}), which "
            "count as having no deaths. If the deaths do not cover them, leave them out of the population, or "
            "name them in `unobserved` (--unobserved)."
        )
    return exposure


def _check_peopled(deaths: Records, exposure: Records, hints: Hints) -> None:
    """Refuse deaths in an area that has no row in the population, since they would carry no weight."""
    if unlisted := set(deaths.labels("area")) - set(exposure.labels("area")):
        lost = {area: count for area, count in deaths.sizes("area").items() if area in unlisted and count > 0}
        if lost:
            place = deaths.place(deaths.having("area", list(lost)))
            leaving = saying(f'area.leave_out = ["{next(iter(lost))}"]')
            hints.implausible(
                f"{place}: {exposure.name} has no row for area {listing(lost)}, so {sum(lost.values()):,.0f} deaths "
                f"would be lost. Correct the id, add the population, or say {leaving}."
            )


def _cells(records: Records, areas: list[str], years: list[int], groups: Ints, ages: int) -> Ints:
    """The position of each record in the flattened grid."""
    area, year, age = (records.keys[role] for role in _DEFAULTS)
    # The limit on cells leaves room for them in 32 bits.
    cells = looked_up((pd.Index(areas).get_indexer(area.labels) * (len(years) * ages)).astype(np.int32), area.codes)
    cells += looked_up((np.searchsorted(years, year.labels) * ages).astype(np.int32), year.codes)
    cells += looked_up(groups.astype(np.int16), age.codes)
    return cells


def _summed(values: Floats, cells: Ints, shape: tuple[int, int, int], *, shared: bool = False) -> Floats:
    """Sum the values into a grid of this shape, at the flat positions `cells`. It is a copy if they are `shared`."""
    if len(cells) == prod(shape) and (cells[1:] > cells[:-1]).all():  # the file has each cell once, and in order
        return np.array(values.reshape(shape), copy=True if shared else None)
    return np.bincount(cells, values, prod(shape)).astype(float, copy=False).reshape(shape)


def joined(deaths: Records, exposure: Records, hints: Hints) -> Grid:
    """The grid of all areas and years, on common age groups. A row absent from the deaths means none."""
    together = deaths.origin.tables[0].body is exposure.origin.tables[0].body
    _check_unique(deaths)
    if not deaths.has_cells_of(exposure):
        _check_unique(exposure)
    _flag_titles(deaths, exposure)
    exposure = in_periods_of(exposure, deaths)
    deaths = in_periods_of(deaths, exposure)
    deaths, exposure = _same_areas(*_completed(deaths, exposure))
    exposure = for_long_years(exposure, deaths)
    same_rows = together or len(deaths.values) == len(exposure.values)
    # In one table, only a cause can lack a row and still have its population, which the other causes give.
    if not together or (hints.causes is not None and exposure.is_full()):
        deaths = with_absent_rows(deaths, exposure)
    exposure = _covered(deaths, exposure, hints.unobserved)
    _check_peopled(deaths, exposure, hints)
    ages, *groups, widths = common_groups(deaths, exposure, hints)
    areas, years = (sorted({*deaths.keys[r].labels, *exposure.keys[r].labels}) for r in ("area", "year"))
    areas += sorted(set(hints.unobserved) - set(areas))
    limits.check_cells(len(areas), len(years), len(ages), place=deaths.name, rows=len(exposure.values))
    shape = (len(areas), len(years), len(ages))
    cells = _cells(exposure, areas, years, groups[1], len(ages))
    death_cells = cells if deaths.has_cells_of(exposure) else _cells(deaths, areas, years, groups[0], len(ages))
    starts = groups_of_deaths(deaths, exposure, ages, years) if hints.ungroup else None
    if starts is not None:
        every = np.arange(starts.size)
        inside = every - np.maximum.accumulate(every * starts.ravel())
        death_cells = death_cells - inside[death_cells % starts.size]
    died, exposed = (
        _summed(
            records.values, at, shape, shared=not (records.sections[0].file_name and records.values.flags.writeable)
        )
        for records, at in ((deaths, death_cells), (exposure, cells))
    )
    grid = Grid(died, exposed, areas, years, ages, ((deaths, death_cells), (exposure, cells)), starts)
    if not (exposure.is_full() and all(len(exposure.labels(r)) == n for r, n in zip(_DEFAULTS, shape, strict=True))):
        listed = _summed(widths[exposure.keys["age"].codes], cells, shape)
        listed[np.isin(areas, hints.unobserved)] = listed.max(axis=0)
        if same_rows:
            check_omitted(deaths, death_cells, listed, [areas, years, ages.tolist()], hints)
        _flag_absent_rows(grid, listed, exposure.name, together and deaths.measure == "deaths")
    covered = groups[0] if starts is None else np.unique(starts.all(axis=0).cumsum()[groups[0]] - 1)
    _flag_absent_ages(grid.as_published(), covered, deaths.name)
    return grid


def _flag_absent_rows(grid: Grid, listed: Floats, name: str, together: bool) -> None:
    """Warn of cells with fewer years of age `listed` than other areas have, and mark those with none as missing."""
    if (short := (listed < listed.max(axis=0) - 1e-6) | (listed == 0)).any():
        area, year, age = np.unravel_index(short.argmax(), short.shape)
        if together:
            advice = " If rows without deaths were left out, the rates are biased upwards: give them, or give the "
            advice += "population as a table of its own."
        else:
            is_partial = at_all_ages(listed, grid.age_groups)[short].any()
            advice = " Where only part of a group is absent, its rate is too high." if is_partial else ""
        warn(
            f"{name} lacks rows for {amount(short.sum(), 'cell')}, such as area {grid.areas[area]!r} in "
            f"{grid.years[year]} at age {grid.ages[age]:g}. What is absent carries no weight.{advice}"
        )
        grid.exposure[(listed == 0) & (grid.deaths > 0)] = np.nan
        if grid.age_groups is not None:  # A few people may be absent for being none. Many would have had deaths.
            people = np.nan_to_num(grid.exposure)
            by_age = people.sum(axis=(0, 1)) + 1e-9
            by_total = people.sum(axis=2, keepdims=True) * by_age / by_age.sum()
            by_younger = np.concatenate([by_total[..., :1], people[..., :-1] * by_age[1:] / by_age[:-1]], axis=2)
            grid.exposure[(listed == 0) & (np.minimum(by_total, by_younger) >= 3 * IMPLAUSIBLE)] = np.nan


def _flag_absent_ages(grid: Grid, covered: Ints, name: str) -> None:
    """Warn of ages that have no row of deaths, but too many people for none to have died."""
    absent = np.setdiff1d(np.arange(len(grid.ages)), covered)
    if not absent.size:
        return
    exposure, last = np.nansum(grid.exposure[..., absent], axis=(0, 1)), covered.max()
    oldest = np.nansum(grid.deaths[..., last]) / max(np.nansum(grid.exposure[..., last]), 1)
    rates = np.where(absent > last, np.clip(oldest, _LOWEST_RATE, 0.2), _LOWEST_RATE)
    if exposure @ rates >= IMPLAUSIBLE:
        ages = ", ".join(f"{age:g}" for age in grid.ages[absent[:8]]) + (", ..." if len(absent) > 8 else "")
        warn(
            f"{name} has no row for the age groups from {ages}, which count as having no deaths. If the deaths "
            "do not cover those ages, leave them out of the population."
        )
