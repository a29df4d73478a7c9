"""`read`, and the order of its steps: load the tables, make and clean their records, and build each sex's data."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from spmort.data.container import MortalityData, as_strata, hold
from spmort.data.headers import AXES, COORDINATES, plain, role_of
from spmort.data.places.geography import coordinates
from spmort.data.sexes import SEXES, chosen_sex
from spmort.errors import DataError, about, listing, note, noting, warn
from spmort.observation.age_groups import at_first_ages
from spmort.observation.bounds import Bounds
from spmort.reading import places
from spmort.reading.formats.several import load_all
from spmort.reading.hints import KEYS, Hints
from spmort.reading.joining.cleaning import by_year, cleaned
from spmort.reading.joining.counts import read_counts
from spmort.reading.joining.grid import joined
from spmort.reading.joining.plausible import check_reading
from spmort.reading.joining.sexes import of_sex
from spmort.reading.joining.strata import by_stratum, check_factors
from spmort.reading.labels.cells import matches, substituted, text_of
from spmort.reading.layouts.dimensions import role_picks
from spmort.reading.layouts.records import Records
from spmort.reading.lookup import Lookup, joined_areas
from spmort.reading.neighbours import Pairs, load_pairs, pair_frame
from spmort.reading.sums.hidden import check_hidden
from spmort.reading.table import Table

_EXPECTED = re.compile("expected(?: (?:deaths?|cases?|counts?|number))?")


def read(
    counts: Any,
    areas: Any = None,
    neighbours: Any = None,
    sex: str | None = None,
    open_age: int | None = None,
    *,
    population: Any = None,
    columns: Mapping[str, Any] | None = None,
    sheet: str | Sequence[str] | Mapping[str, Any] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    labels: Mapping[str, Mapping[Any, Any]] | None = None,
    dated: str | None = None,
    individual: bool = False,
    unusual: bool = False,
    strata: str | Sequence[str] | None = None,
    causes: str | None = None,
    suppressed: tuple[int, int] | None = None,
    rounded: int | None = None,
    structural_zeros: Sequence[Mapping[str, Any]] | None = None,
    expected: str | None = None,
    ungroup: bool = False,
    lookup: Any = None,
    unobserved: Any = None,
) -> MortalityData:
    """Read deaths and population by area, year and age.

    Tables are delimited text (perhaps compressed), workbooks, Parquet, the files of Stata, R or PC-Axis,
    DataFrames or xarray objects. They are long, or have labels across the columns. The reading is checked
    against the tables' own totals and against demography. What was read, repaired and set aside is in the
    result's ``notes``.

    Parameters
    ----------
    counts : path or DataFrame, or several
        Deaths, and exposure or population unless `population` has it. Several tables are a list, a pattern
        such as "deaths_*.csv", or a dict whose keys are their years, sexes or areas.
    areas : path, DataFrame or GeoDataFrame, optional
        Centroids, as x and y or longitude and latitude, or boundaries. Other columns are kept.
    neighbours : path or DataFrame, optional
        Pairs of neighbouring areas. By default, areas whose boundaries meet.
    sex : {"female", "male", "total"}, optional
        Needed if the counts hold several. "total" sums the two sexes where no total is given.
    open_age : int, optional
        Sum the ages from this one up into the open group.
    population : path or DataFrame, or several, optional
        Exposure in a table of its own. A row absent from `counts` then means no deaths.
    columns : dict, optional
        The name, or position from 0, of the column for any of area, year, sex, age, deaths, exposure, birth,
        x, y, longitude, latitude and neighbour. Give a list where the tables use different names.
    sheet : str, list or dict, optional
        The sheets of the counts' workbook, or sheets by argument: ``{"population": "Table 2"}``. A sheet can
        also be a data frame in an rda file, or a layer of a file of boundaries.
    decimal : {".", ","}, optional
        The decimal mark, for files that leave it in doubt.
    encoding : str, optional
        The code page of text that is neither Unicode nor Windows-1252.
    where : dict, optional
        The rows to keep, by column: ``{"cause": "All causes", "year": [2018, 2019]}``.
    labels : dict, optional
        Code books for "age" and "sex": ``{"sex": {"V": "male", "M": "female"}}``.
    dated : {"1 January", "31 December", "mid-year"}, optional
        When the population was counted, if its table does not say. Those at the turn of the year are averaged.
    individual : bool
        Whether `counts` has one row for each death. A table with dates of death or birth shows that itself.
    unusual : bool
        Whether to accept, with a warning, data that fail the plausibility checks.
    strata : str or list, optional
        Columns, such as "sex", whose labels each have their own deaths and population, and are fitted together.
    causes : str, optional
        The column of causes of death, which share one population.
    suppressed : (low, high), optional
        The limits of the interval-censored deaths behind a mark such as "Suppressed". One such as "<5" gives its own.
    rounded : int, optional
        The base to which the deaths were randomly rounded.
    structural_zeros : list of dict, optional
        The cells that cannot have deaths, as in ``[{"cause": "prostate", "sex": "female"}]``; a dict can have
        ``ages`` and ``years`` too. By default those of causes are found from the deaths, with a warning.
    expected : str, optional
        The column of expected counts, for a map of relative risks. They stand for the exposure, and the table needs no
        ages or years. A column named "expected" is taken so unasked, if there is no exposure or population.
    ungroup : bool
        Whether to keep the population's ages where the deaths are in broader groups, which may change over the years.
        Rates are then fitted at those ages. By default both are summed into the groups that they share.
    lookup : path, DataFrame or dict, optional
        The areas that merged or split: a row for each old code and a new one that it became, or became part of. An area
        that lost a part and kept its code has a row to itself too. All are summed to the smallest areas that never
        change.
    unobserved : list, optional
        Areas whose deaths are not known. They need only be in `areas` or in the population, and get their rates from
        the rest.

    Returns
    -------
    MortalityData
        The deaths and exposures on a grid of areas, years and ages. Print its ``summary()`` to see what was read.

    Raises
    ------
    DataError
        If the input is ambiguous or wrong. The message names the rows and the remedy.

    Examples
    --------
    >>> table = pd.DataFrame({"Year": 2020, "Age": ["0-64", "65+"], "Deaths": [2, 30], "Pop": [900, 400]})
    >>> read(table)
    <MortalityData: 1 area x 1 year (2020) x 2 age groups (0 to 65+), 32 deaths>
    """
    sex = chosen_sex(sex)
    hints = Hints.checked(
        columns=columns,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        where=where,
        labels=labels,
        dated=dated,
        individual=individual,
        unusual=unusual,
        strata=strata,
        causes=causes,
        suppressed=suppressed,
        rounded=rounded,
        open_age=open_age,
        structural_zeros=structural_zeros,
        expected=expected,
        ungroup=ungroup,
        lookup=lookup,
        unobserved=unobserved,
    )
    with noting() as notes:
        sources = _load(counts, population, areas, neighbours, hints)
        sexes = [sex] if sex else sources.sexes()
        if len(sexes) > 1:
            raise DataError(
                f"{sources.deaths.name} holds several sexes: {listing(sexes)}. Choose one with "
                "sex='female', sex='male' or sex='total'."
            )
        return sources.build(sexes[0], notes)


def read_sexes(
    counts: Any, population: Any, areas: Any, neighbours: Any, sex: str | None, hints: Hints
) -> list[MortalityData]:
    """One data set for each sex in the counts, or for the one chosen. Each file is read once."""
    sex = chosen_sex(sex)
    with noting() as common:
        sources = _load(counts, population, areas, neighbours, hints)
    datasets = []
    for one in [sex] if sex else sources.sexes():
        with about(one), noting(common) as notes:
            datasets.append(sources.build(one, notes))
    return datasets


def read_population(source: Any, *, sex: str | None, strata: Sequence[str]) -> MortalityData:
    """A table of population by itself, as data without deaths."""
    hints = Hints.checked(strata=strata)
    people = read_counts(load_all(source, "population", hints), ("exposure",), hints, [])[0]["exposure"]
    # Zeros stand in for the deaths. Messages call records by their measure, and these must not be called deaths.
    nobody = replace(people, measure="population", values=np.zeros_like(people.values), stock=None)
    sources = _Sources(*by_year(*cleaned(nobody, people, [], hints), [], hints), [], None, None, hints)
    if sex is None and len(sources.sexes()) > 1:
        raise DataError(f"{people.name} holds several sexes, and the data do not say theirs. Read them with `sex`.")
    return sources.build(sex or sources.sexes()[0], [])


@dataclass(frozen=True)
class _Sources:
    """The cleaned records and the geography from all the files, before a sex is chosen.

    `described` has the further columns of each table of counts that are constant within areas.
    """

    deaths: Records
    exposure: Records
    described: list[pd.DataFrame]
    areas: places.Places | None
    pairs: Pairs | None
    hints: Hints
    lookup: Lookup | None = None

    def sexes(self) -> list[str | None]:
        """The sexes to fit: a total only where females and males are not both given."""
        if "sex" in self.hints.factors().values():
            return [None]
        of_deaths, of_people = self.deaths.labels("sex"), self.exposure.labels("sex")
        if not of_deaths and len(of_people) > 1:
            raise DataError(
                f"{self.exposure.name} holds several sexes, but {self.deaths.name} does not say "
                "whose deaths it has. Say so with `sex` (--sex): female, male or total."
            )
        present = [sex for sex in SEXES if sex in (of_deaths or of_people)]
        if "total" in present and len(present) == 2:
            return ["total"]
        return [*present[:2]] or [None]

    def build(self, sex: str | None, notes: list[str]) -> MortalityData:
        """The data set of one sex. `notes` are those being collected."""
        factors = list(self.hints.factors().values())
        check_factors(self.deaths, self.exposure, factors, self.hints.causes, sex)
        if len(self.deaths.labels("sex")) > 1 and sex != "total" and "sex" not in self.exposure.keys:
            raise DataError(
                f"The deaths are by sex, but the population in {self.exposure.name} is not. Choose "
                f"sex='total' (--sex total), or give population by sex."
            )
        if sex in SEXES[:2] and not self.deaths.labels("sex") and len(self.exposure.labels("sex")) > 1:
            warn(f"{self.deaths.name} does not give the sex, though the population does. Check that it is all {sex}.")
        pair = self.deaths, self.exposure
        deaths, exposure = (r.without("sex", ["total"]) if "sex" in factors else of_sex(r, sex) for r in pair)
        grid = joined(deaths, exposure, self.hints)
        check_hidden(self.deaths, grid.placed[0][0], self.hints)
        if factors:
            counts = by_stratum(grid, factors, self.hints.causes)
        else:
            deaths_placed, cells = grid.placed[0]
            bounds = deaths_placed.gridded_bounds(cells, at_first_ages(grid.exposure, grid.age_groups))
            counts = {"deaths": grid.deaths, "exposure": grid.exposure, "bounds": bounds}
        if counts["bounds"] is None and self.hints.suppressed is not None:
            counts["bounds"] = Bounds.of(counts["deaths"])  # so that missing cells draw no advice to give a range
        if self.hints.expected is None:
            check_reading(grid.as_published(), deaths, exposure, self.hints)
        frame, shapes, pairs = self._geography(grid.areas)
        unobserved, people = np.isin(grid.areas, self.hints.unobserved)[:, None, None], counts["exposure"]
        if unobserved.any():
            note(f"The deaths of area {listing(self.hints.unobserved)} are taken as unknown.", publishable=True)
            counts |= {name: np.where(unobserved, 0, counts[name]) for name in ("deaths", "exposure")}
            counts["bounds"] = counts["bounds"] and counts["bounds"].mapped(lambda ends: np.where(unobserved, 0, ends))
        data = MortalityData(
            **counts,
            ages=grid.ages,
            years=grid.years,
            areas=frame,
            neighbours=pairs,
            boundaries=shapes,
            sex=sex,
            notes=notes,
            structural_zeros=self.hints.structural_zeros,
            expected=self.hints.expected is not None,
            age_groups=grid.age_groups,
        )
        if unobserved.any():  # Their people still weight the tables.
            strata = as_strata(data)
            hold(data, replace(strata, population=np.where(unobserved, np.nan_to_num(people), strata.population)))
        return data

    def _geography(self, ids: list[str]) -> tuple[pd.DataFrame, Any, pd.DataFrame | None]:
        """The table of these areas, their boundaries and their neighbours."""
        lookup, index = self.lookup, self.areas.index if self.areas else []
        codes = ids if lookup is None else [*ids, *lookup.joins]
        known = places.known_ids(self.areas, codes, self.hints) if self.areas else []
        described = [str(area) for frame in self.described for area in frame.index]
        frame, shapes = self._frame(ids if lookup is None else lookup.parts(ids, known or described))
        if lookup is not None:
            lookup.say(ids)
            frame, shapes = lookup.merged(frame, shapes, ids)
        if self.pairs is None:
            return frame, shapes, None
        pairs = pair_frame(
            self.pairs, list(dict.fromkeys([*frame.index, *codes[len(ids) :]])), known, index, self.hints
        )
        return frame, shapes, pairs if lookup is None else lookup.neighbours(pairs, frame.index)

    def _frame(self, ids: list[str]) -> tuple[pd.DataFrame, Any]:
        """The table of areas, with the columns of the counts that it lacks."""
        frame, shapes = pd.DataFrame(index=pd.Index(ids, name="area")), None
        if self.areas is not None:
            frame, shapes = places.area_frame(self.areas, ids, self.hints)
        for described in self.described:
            rows = described.reset_index(drop=True).reindex(matches(ids, described.index.tolist()))
            placed = shapes is not None or any(coordinates(frame, pair) is not None for pair in COORDINATES)
            for name in rows:
                role = self.hints.role(name)
                located = role in AXES
                if name not in frame and not (located and placed):
                    frame[role if located and role_of(name) != role else name] = rows[name].array
        if self.hints.expected is not None and len(lone := [axis for axis in "xy" if axis in frame]) == 1:
            note(
                f"Column {lone[0]!r} is no coordinate by itself. The areas have it as 'covariate_{lone[0]}'.",
                publishable=True,
            )
            frame = frame.rename(columns={lone[0]: f"covariate_{lone[0]}"})
        return frame, shapes


def _load(counts: Any, population: Any, areas: Any, neighbours: Any, hints: Hints) -> _Sources:
    """Load all the files, and make their records of deaths and exposure with clean labels and no totals."""
    count_tables = load_all(counts, "counts", hints)
    people_tables = [] if population is None else load_all(population, "population", hints)
    hints = _with_expected(hints, count_tables[0], people_tables)
    areas = places.embedded_shapes(counts, hints) if areas is None else areas
    located = None if areas is None else places.load_places(areas, hints)
    pairs = None if neighbours is None else load_pairs(neighbours, hints)
    tables = [*count_tables, *people_tables]
    _check_named(tables, [source.table for source in (located, pairs) if source], hints)
    measures = ("deaths",) if people_tables else ("deaths", "exposure")
    found, first = read_counts(count_tables, measures, hints, people_tables)
    deaths, described = found["deaths"], [first]
    if people_tables:
        found, second = read_counts(people_tables, ("exposure",), hints, count_tables)
        described.append(second)
        if "area" in deaths.keys and "area" in found["exposure"].keys:
            found["exposure"] = _by_other_ids(found["exposure"], deaths, second, first)
    if located is not None and "name" in first:
        located = places.by_names(located, first["name"].dropna())
    on_map: list[str] = []
    if located is not None and "area" in deaths.keys:
        with suppress(DataError):  # it is raised once the areas are settled
            on_map = places.known_ids(located, deaths.labels("area"), hints)
    # Years are picked last, since a year's exposure may need the next year's population.
    years = role_picks(tables, hints).get("year", ())
    deaths, exposure, lookup = *cleaned(deaths, found["exposure"], on_map, hints), None
    if hints.lookup is not None:
        deaths, exposure, lookup = joined_areas(deaths, exposure, hints)
    deaths, exposure = by_year(deaths, exposure, years, hints)
    hints = _with_unobserved(hints, [*deaths.labels("area"), *exposure.labels("area"), *on_map])
    return _Sources(deaths, exposure, described, located, pairs, hints, lookup)


def _with_unobserved(hints: Hints, known: list[str]) -> Hints:
    """The hints with the `unobserved` areas spelt as those that are `known`."""
    known = list(dict.fromkeys(known))
    if ((found := matches(hints.unobserved, known)) < 0).any():
        raise DataError(
            f"Area {listing(np.array(hints.unobserved)[found < 0])} of `unobserved` is in none of the tables. Give it "
            "a population, or a row in `areas`."
        )
    return replace(hints, unobserved=[known[at] for at in found])


def _with_expected(hints: Hints, counts: Table, people: list[Table]) -> Hints:
    """The hints with any column of expected counts as that of the exposure."""
    name, headings = hints.expected, [counts.heading(position) for position in counts.body.columns]
    if name is not None and "exposure" in hints.columns:
        raise DataError("Both `expected` and a column of exposure are named. Give one.")
    if name is None and not (people or "exposure" in hints.columns or "exposure" in map(hints.role, headings)):
        name = next((heading for heading in headings if _EXPECTED.fullmatch(plain(heading))), None)
    if name is None:
        return hints
    note(f"Column {name!r} holds expected counts, so the rates are relative risks.", publishable=True)
    return replace(hints, expected=name, columns={**hints.columns, "exposure": [name]})


def _check_named(counts: list[Table], others: list[Table], hints: Hints) -> None:
    """Refuse `columns` and `where` if they name a column that no table has."""
    wanted = [(name, f"for the {role}", [*counts, *others]) for role, names in hints.columns.items() for name in names]
    wanted += [(name, "to pick rows by", counts) for name in hints.where if hints.role(name) not in KEYS]
    wanted += [(name, "of strata", counts) for name, factor in hints.factors().items() if factor != "sex"]
    for name, purpose, tables in wanted:
        if all(table.find(name, by_position=True) is None for table in tables):
            raise DataError(
                f"There is no column {name!r} {purpose}. {tables[0].name} has {tables[0].titles()}: "
                "give one of those, or a position counted from 0."
            )


def _spellings(ids: list[str], described: pd.DataFrame) -> list[list[str]]:
    """The ids, and the names that go with them if there are any."""
    return [ids, [text_of(name) for name in described["name"].reindex(ids)]] if "name" in described else [ids]


def _by_other_ids(exposure: Records, deaths: Records, of_people: pd.DataFrame, of_deaths: pd.DataFrame) -> Records:
    """The exposure with its areas relabelled by the deaths' ids, where the two match only through names.

    `of_people` and `of_deaths` are the two tables' further columns by area, which may include ``name``.
    """
    ids, labels = deaths.keys["area"].labels, exposure.keys["area"].labels
    if (matches(ids, labels) >= 0).any():
        return exposure
    for spelling, names in product(_spellings(ids, of_deaths), _spellings(labels, of_people)):
        if ((found := matches(names, spelling)) >= 0).sum() > len(ids) / 2:
            return exposure.relabelled("area", substituted(labels, found, ids))
    return exposure
