"""The order of a reading's steps: open the tables, make and clean their records, and build each sex's data."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from spmort.data.container import MortalityData, as_strata, hold
from spmort.data.headers import AXES, COORDINATES, plain, role_of
from spmort.data.places.geography import coordinates
from spmort.data.sexes import SEXES
from spmort.errors import DataError, listing, note, warn
from spmort.observation.age_groups import at_first_ages
from spmort.observation.bounds import Bounds
from spmort.reading import places
from spmort.reading.changed_areas import joined_areas
from spmort.reading.description.document import Description
from spmort.reading.description.sections import FURTHER, Section
from spmort.reading.execute.adviser import Adviser
from spmort.reading.execute.counts import read_counts
from spmort.reading.execute.edits import add_code_books
from spmort.reading.execute.later import flag_later_files, flag_later_sheets
from spmort.reading.execute.stacking import in_areas_of, of_all, picked_in
from spmort.reading.hints import Hints
from spmort.reading.joining.cleaning import by_year, cleaned
from spmort.reading.joining.grid import joined
from spmort.reading.joining.plausible import check_reading
from spmort.reading.joining.sexes import of_sex, with_sexes
from spmort.reading.joining.strata import by_stratum, check_factors
from spmort.reading.labels.cells import matches, substituted, text_of
from spmort.reading.layouts.records import Records
from spmort.reading.lookup import Lookup, load_lookup
from spmort.reading.neighbours import Pairs, load_pairs, pair_frame
from spmort.reading.problems import attempt, stop_if_any
from spmort.reading.sums.hidden import check_hidden
from spmort.reading.table import KEYS, Table

_EXPECTED = re.compile("expected(?: (?:deaths?|cases?|counts?|number))?")


@dataclass(frozen=True)
class Sources:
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


def load(description: Description, adviser: Adviser) -> Sources:
    """Read all the files, and make their records of deaths and exposure with clean labels and no totals."""
    hints, sections = description._hints, {section.input: section for section in description._sections}
    counts, people = (_tables(description, name, adviser) for name in ("counts", "population"))
    if "areas" not in sections and (shapes := places.embedded_shapes(sections["counts"].file, hints)) is not None:
        sections["areas"] = Section("areas", shapes, name="`areas`")
    geography: dict[str, Any] = {}
    for name, loader in (("areas", places.load_places), ("neighbours", load_pairs), ("lookup", load_lookup)):
        with attempt(sections.get(name)):
            geography[name] = loader(sections[name], adviser, hints) if name in sections else None
    located, pairs, changes = map(geography.get, ("areas", "neighbours", "lookup"))
    if not counts or ("population" in sections and not people):
        stop_if_any()
    hints = description._hints = _with_expected(hints, counts[0], people)
    _check_named([*counts, *people], [source.table for source in (located, pairs) if source], hints)
    of_deaths = read_counts(counts, ("deaths",) if people else ("deaths", "exposure"), people, hints, adviser)
    of_people = read_counts(people, ("exposure",), counts, hints, adviser) if people else of_deaths
    if not (of_deaths and of_people):
        stop_if_any()
    add_code_books([[c.records["deaths"] for c in of_deaths], [c.records["exposure"] for c in of_people]], hints)
    (deaths, first), (exposure, second) = of_all(of_deaths, "deaths", hints), of_all(of_people, "exposure", hints)
    if people and "area" in deaths.keys and "area" in exposure.keys:
        exposure = in_areas_of(_by_other_ids(exposure, deaths, second, first), deaths)
    if located is not None and "name" in first:
        located = places.by_names(located, first["name"].dropna())
    on_map: list[str] = []
    if located is not None and "area" in deaths.keys:
        with suppress(DataError):  # it is raised once the areas are settled
            on_map = places.known_ids(located, deaths.labels("area"), hints)
    # Years are picked last, since a year's exposure may need the next year's population.
    years, lookup = picked_in([deaths, exposure], "year"), None
    deaths, exposure = cleaned(deaths, exposure, on_map, hints)
    deaths, exposure = with_sexes(deaths, exposure, adviser.sex_codes(deaths, exposure), hints)
    if changes is not None:
        deaths, exposure, lookup = joined_areas(deaths, exposure, changes)
    elif located is not None and "area" in deaths.keys:
        with attempt(sections["areas"]):
            places.rows_of(located, deaths.labels("area"), hints)
    deaths, exposure = by_year(deaths, exposure, years, hints)
    stop_if_any()
    for area in (area for area in hints.unobserved if lookup and lookup.id_of(area) != area):
        raise DataError(
            f"Area {area!r} of `unobserved` is summed into {lookup and lookup.id_of(area)!r}. Name that, or neither."
        )
    hints = _with_unobserved(hints, [*deaths.labels("area"), *exposure.labels("area"), *on_map])
    return Sources(deaths, exposure, [first, second] if people else [first], located, pairs, hints, lookup)


def load_population(description: Description, adviser: Adviser) -> Sources:
    """Read a population by itself, with no deaths."""
    hints = description._hints
    if not (found := read_counts(_tables(description, "population", adviser), ("exposure",), [], hints, adviser)):
        stop_if_any()
    people = of_all(found, "exposure", hints)[0]
    # Zeros stand in for the deaths. Messages call records by their measure, and these must not be called deaths.
    nobody, people = cleaned(
        replace(people, measure="population", values=np.zeros_like(people.values), stock=None), people, [], hints
    )
    pair = by_year(*with_sexes(nobody, people, adviser.sex_codes(nobody, people), hints), [], hints)
    stop_if_any()
    return Sources(*pair, [], None, None, hints)


def _tables(description: Description, name: str, adviser: Adviser) -> list[Table]:
    """The tables of one input, whose sections replace those that they came from; or none, if one cannot be opened."""
    tables, failed = list[Table](), False
    for section in [section for section in description._sections if section.input == name]:
        found = []
        with attempt(section):
            found = adviser.tables(section, description._hints)
            at = description._sections.index(section)
            description._sections[at : at + 1] = [table.section for table in found]
        tables, failed = tables + found, failed or not found
    for (file, _), source in adviser.sources.items():
        titles = list({table.section.sheet: 0 for table in tables if str(table.section.file) == file})
        if titles and len(source.sheets) > 1:
            note(
                f"{source.name}: read sheet{'s' if len(titles) > 1 else ''} {listing(titles)}, of {len(source.sheets)}."
            )
            flag_later_sheets([t.section for t in tables if str(t.section.file) == file], source.sheets)
    flag_later_files([table.section for table in tables])
    return [] if failed else tables


def _with_unobserved(hints: Hints, known: list[str]) -> Hints:
    """The hints with the `unobserved` areas spelt as those that are `known`."""
    known = list(dict.fromkeys(known))
    if ((found := matches(hints.unobserved, known)) < 0).any():
        raise hints.error(
            "unobserved",
            f"Area {listing(np.array(hints.unobserved)[found < 0])} of `unobserved` is in none of the tables. Give it "
            "a population, or a row in `areas`.",
        )
    return replace(hints, unobserved=[known[at] for at in found])


def _with_expected(hints: Hints, counts: Table, people: list[Table]) -> Hints:
    """The hints with any column of expected counts as that of the exposure."""
    name, headings = hints.expected, [counts.heading(position) for position in counts.body.columns]
    if name is not None and "exposure" in hints.columns:
        raise DataError("Both `expected` and a column of exposure are named. Give one.")
    named = people or "exposure" in hints.columns or "exposure" in map(hints.role, headings)
    if name is None and counts.section.is_open and not (named or counts.section.has("exposure")):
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
        said = any(plain(FURTHER + str(name)) == plain(role) for table in tables for role in table.section.roles)
        if not said and all(table.find(name, by_position=True) is None for table in tables):
            raise hints.error(
                {hints.causes: "causes", hints.expected: "expected"}.get(name, "strata" * (name in hints.strata)),
                f"There is no column {name!r} {purpose}. {tables[0].name} has {tables[0].titles()}: "
                "give one of those, or a position counted from 0.",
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
