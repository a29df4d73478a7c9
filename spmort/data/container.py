"""`MortalityData`, and the functions by which the rest of the package takes it apart and rebuilds it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Template
from numpy.typing import ArrayLike

from spmort.arrays import Bools, Floats, Ints
from spmort.data import axes, grouped, hiding, zeros
from spmort.data import strata as parts
from spmort.data.mending import mended
from spmort.data.places.areas import Merger, placed
from spmort.data.places.geography import area_table
from spmort.data.sexes import chosen_sex, sex_of
from spmort.demography.standard import model_rates
from spmort.errors import DataError, Note, amount, listing, noting
from spmort.observation.age_groups import shared_out
from spmort.observation.bounds import Bounds
from spmort.observation.composite import CompositeLink
from spmort.observation.link import Link

_CARD = Template(
    "<div><b>MortalityData</b><table>{% for name in facts %}<tr><th>{{ name }}</th><td>{{ facts[name] }}</td></tr>"
    "{% endfor %}</table><ul>{% for note in notes %}<li>{{ note }}</li>{% endfor %}</ul></div>",
    autoescape=True,
)
_PARTLY_KNOWN = (
    "In some age groups the deaths of some ages are unknown. The exposure of the others is scaled by their usual rate "
    "over that of the whole group."
)


class MortalityData:
    """Deaths and exposures by area, year and age.

    A cell that is NaN in either array carries no weight, unless its deaths are `suppressed`. Where there are deaths
    but no exposure, exposure becomes the number of deaths, taken in proportion from the other ages of that area and
    year (Martin and Camarda); deaths in an area-year with no exposure at all are set aside. Arrays that need no change
    are shared with the caller, and none is ever modified.

    Parameters
    ----------
    deaths, exposure : array_like or xarray.DataArray
        Of shape (area, year, age), or (year, age) for one population. Exposure is in person-years.
    ages : array_like
        Increasing lower bounds of the age groups; the last group is open. DataArrays bring their own.
    years : array_like
        Increasing calendar years. DataArrays bring their own.
    areas : DataFrame, GeoDataFrame or list of ids, optional
        One row an area, in array order, with ids in the index or in a column ``area``. Centroids are
        ``x`` and ``y``, or ``longitude`` and ``latitude``, which are projected to metres.
    neighbours : DataFrame, optional
        Pairs, in columns ``area`` and ``neighbour``. By default, areas whose boundaries meet.
    boundaries : GeoSeries, optional
        One polygon an area.
    sex : {"female", "male", "total"}, optional
        Whose deaths these are. Leave it out if sex is one of the `strata`.
    notes : iterable of str
        What has been done to the data so far.
    strata : dict or DataFrame, optional
        The labels of each stratifying factor, as in ``{"sex": ["female", "male"]}``. Both arrays then have a leading
        axis for each factor; or one axis, if this is a DataFrame with a row for each stratum.
    causes : list or str, optional
        The causes of death, along a further axis of `deaths` before the areas'; or their factor in `strata`.
    suppressed : (low, high), optional
        Makes deaths that are NaN interval-censored counts, between these two limits inclusive. Each is a number, or
        an array like `deaths`, which is NaN where a cell is missing for another reason.
    rounded : int, optional
        The base to which each count was randomly rounded.
    bounds : Bounds, optional
        In place of those two: the `bounds` of other data with the same deaths.
    structural_zeros : list of dict, optional
        The cells that cannot have deaths, and so have a rate of zero. Each dict has labels of the strata, and
        ``ages`` and ``years`` as in `select`: ``[{"cause": "prostate", "sex": "female"}]``. By default those of
        causes are found from the deaths, with a warning. An empty list means none.
    expected : bool
        Whether `exposure` holds expected counts, as in disease mapping. Rates are then relative risks, and there are
        no life tables. `ages` and `years` may then be left out, and the arrays be (area,) or (area, year).
    age_groups : list or dict, optional
        The lower bounds of the groups in which the deaths are counted, if those are broader than the `ages` of the
        exposure. Rates are then fitted at the `ages`, by a composite link. `deaths` has a column for each group; or
        one for each age, with each group's deaths at its first. If the groups change, give a dict with the year from
        which each list holds: ``{2000: [0, 15, 45, 65, 75], 2010: [0, 1, 15, 45, 65, 75, 85]}``.

    Attributes
    ----------
    deaths, exposure : ndarray
        Floats (area, year, age), which are finite but for suppressed deaths: those are NaN. Exposure 0 means "no
        information", and has deaths 0. With strata, these are all the strata together.
    population : ndarray
        The person-years that weight tables and give predicted deaths. They are the exposure as it was given: before
        any repair, and with the people whose deaths are missing.
    age_groups : ndarray or None
        If the deaths are in broader groups: booleans (year, age), which are true where one starts. A group's deaths
        and exposure are then at its first age, its other ages have neither, and only `population` is by every age.
    structural_zeros : ndarray
        Booleans (year, age): where there can be no deaths.
    bounds : Bounds or None
        If any count is interval-censored: arrays ``lower`` and ``upper`` like `deaths`, and the ``base`` of rounding.
    strata : Strata or None
        The labels and the arrays of each stratum.
    projected : ndarray or None
        In the data of a forecast, the people of its last years, which have no exposure: (area, year, age).
    ages, years : ndarray
    areas : DataFrame
        Indexed by area id, in array order, with planar ``x`` and ``y`` when known.
    neighbours : DataFrame or None
        Each pair once in each direction.
    boundaries : GeoSeries or None
        Aligned with `areas`, in the plane of ``x`` and ``y``.
    sex : str or None
    expected : bool
    notes : tuple of str
        What was read, repaired, flagged and set aside.

    Examples
    --------
    >>> MortalityData([[1, 30]], [[900, 400]], ages=[0, 65], years=[2020])
    <MortalityData: 1 area x 1 year (2020) x 2 age groups (0 to 65+), 31 deaths>
    """

    deaths: Floats
    exposure: Floats
    population: Floats
    structural_zeros: Bools
    strata: parts.Strata | None = None
    projected: Floats | None = None
    bounds: Bounds | None = None
    expected: bool = False
    age_groups: Bools | None = None

    def __init__(
        self,
        deaths: ArrayLike,
        exposure: ArrayLike,
        *,
        ages: ArrayLike | None = None,
        years: ArrayLike | None = None,
        areas: pd.DataFrame | Iterable[Any] | None = None,
        neighbours: pd.DataFrame | None = None,
        boundaries: Any = None,
        sex: str | None = None,
        notes: Iterable[str] = (),
        strata: Mapping[str, Sequence[Any]] | pd.DataFrame | None = None,
        causes: Sequence[Any] | str | None = None,
        suppressed: tuple[ArrayLike, ArrayLike] | None = None,
        rounded: int | None = None,
        bounds: Bounds | None = None,
        structural_zeros: Sequence[Mapping[str, Any]] | Bools | None = None,
        expected: bool = False,
        age_groups: ArrayLike | Mapping[int, ArrayLike] | None = None,
    ) -> None:
        self.expected = bool(expected)
        if expected and ages is None:
            ages, deaths, exposure = [0], *(np.asanyarray(values)[..., None] for values in (deaths, exposure))
        if expected and years is None:
            years, deaths, exposure = [0], *(np.expand_dims(values, -2) for values in (deaths, exposure))
        table = None if areas is None else area_table(areas)
        labels = {"area": None if table is None else table.index, "year": years, "age": ages}
        layered = strata is not None or causes is not None
        if not layered:
            deaths, exposure, labels = axes.unlabelled(deaths, exposure, labels)
        self.ages, self.years = axes.checked_ages(labels["age"]), axes.checked_years(labels["year"])
        self.sex, self.strata, self.projected = chosen_sex(sex), None, None
        starts = grouped.declared(age_groups, self.ages, self.years)
        deaths = grouped.on_finer_ages(deaths, starts)
        if starts is not None and suppressed is not None:
            suppressed = tuple(grouped.on_finer_ages(end, starts) for end in hiding.checked_range(suppressed))  # type: ignore[assignment]
        if layered:
            self.strata = parts.labelled(deaths, exposure, strata, causes, (len(self.years), len(self.ages)))
            deaths, exposure = self.strata.deaths[0], self.strata.exposure[0]
        arrays, sizes = {"deaths": deaths, "exposure": exposure}, {"years": len(self.years), "ages": len(self.ages)}
        counts = [axes.checked_counts(values, name, **sizes) for name, values in arrays.items()]
        if table is None:
            unnamed = ["all"] if np.ndim(deaths) == 2 or (layered and len(counts[0]) == 1) else range(len(counts[0]))
            table = area_table(unnamed if labels["area"] is None else labels["area"])
        if not len(counts[0]) == len(counts[1]) == len(table):
            raise DataError(
                f"`deaths` has {amount(len(counts[0]), 'area')}, `exposure` {len(counts[1]):,} and `areas` "
                f"{len(table):,}. Give all three the same areas, in the same order."
            )

        with noting(notes) as record:
            self.areas, self.boundaries, self.neighbours = placed(table, boundaries, neighbours)
            named = axes_of(self)
            given = self.strata or parts.Strata.of(parts.UNLABELLED, counts[0][None], counts[1][None], None)
            died = given.deaths if layered else counts[0]
            bounds = hiding.declared(died, suppressed, rounded, bounds, named, True if starts is None else starts)
            given = replace(given, bounds=bounds and bounds.mapped(lambda limits: limits.reshape(given.deaths.shape)))
            given = grouped.in_groups(given, starts, named)
            if structural_zeros is None:
                given = mended(given, named)
                given = zeros.with_zeros(given, zeros.found(given, named))
            else:
                given = mended(zeros.with_zeros(given, zeros.declared(given, structural_zeros, named, self.sex)), named)
            hold(self, given)
        self.notes = tuple(record)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of areas, years and age groups."""
        return len(self.areas), len(self.years), len(self.ages)

    def _mapped(self, change: Callable[[Floats], Floats], **labels: Any) -> "MortalityData":
        """The data with one change made to every array of counts."""
        return rebuilt(self, parts.mapped(as_strata(self), change, self.age_groups), **labels)

    def _regrouped(self, cells: Callable[[Floats], Floats], year: Ints, age: Ints, **labels: Any) -> "MortalityData":
        """Some `cells`, of the years at positions `year`, summed into the age groups that start at positions `age`."""
        starts = labels.pop("age_groups", None if self.age_groups is None else self.age_groups[np.ix_(year, age)])
        if starts is not None and not starts[:, 0].all():
            raise DataError(
                f"Age {self.ages[age[0]]:g} lies inside one of the groups in which the deaths are counted, which start "
                f"at {grouped.described(self.age_groups, self.ages, self.years)}. Start at one of those."  # type: ignore[arg-type]
            )
        groups = np.ones(self.shape[1:], dtype=bool)
        groups[year, age[0] :] = False
        groups[np.ix_(year, age)] = True if starts is None else starts
        counts, starts = as_strata(self), None if starts is None or starts.all() else starts
        exposure = grouped.effective_exposure(counts, groups, self.ages)
        if exposure is not counts.exposure and any(cells(each).any() for each in exposure != counts.exposure):
            labels["notes"] += (_PARTLY_KNOWN,)
        counts = parts.mapped(counts, lambda values: np.add.reduceat(cells(values), age, axis=2), starts, exposure)
        return rebuilt(self, counts, ages=self.ages[age], years=self.years[year], **labels)

    def with_counts(self, deaths: ArrayLike, exposure: ArrayLike) -> "MortalityData":
        """The same areas, years and ages with other counts, which are checked and repaired in turn.

        Interval-censored deaths keep their bounds if `deaths` are unchanged, and the `population` stays if `exposure`
        is. Structural zeros stay where they have no deaths.

        Parameters
        ----------
        deaths, exposure : array_like
            Of shape (area, year, age) or, for data with strata, (stratum, area, year, age), as in `strata`.

        Returns
        -------
        MortalityData

        Examples
        --------
        >>> data = MortalityData([[1, 30]], [[900, 400]], ages=[0, 65], years=[2020])
        >>> data.with_counts(2 * data.deaths, data.exposure).deaths
        array([[[ 2., 60.]]])
        """
        current, strata = self.strata or self, as_strata(self)
        bounds = current.bounds if current.bounds and np.array_equal(deaths, current.deaths, equal_nan=True) else None
        impossible = None
        if strata.structural_zeros.any() and np.shape(deaths) == current.deaths.shape:
            died = np.reshape(np.asarray(deaths, dtype=float) > 0, strata.deaths.shape).any(axis=1)
            impossible = strata.structural_zeros & ~(died & parts.without_deaths(strata))
        by_age, groups = exposure, self.age_groups
        if groups is not None and np.shape(exposure) == current.exposure.shape:
            by_age = (
                exposure
                if np.any(np.asarray(exposure)[..., ~groups])
                else shared_out(np.asarray(exposure, dtype=float), current.population, groups)
            )
        changed = _like(self, deaths, by_age, bounds=bounds, structural_zeros=impossible, age_groups=groups)
        if np.array_equal(exposure, current.exposure):
            hold(changed, replace(as_strata(changed), population=strata.population))
        return changed

    def stratum(self, **labels: Any) -> "MortalityData":
        """The data of one stratum or cause, or of several.

        Parameters
        ----------
        **labels
            For any of the stratifying factors, a label or a list of labels, as in ``sex="male"``.

        Returns
        -------
        MortalityData
            Its strata are the factors that still have several labels.

        Examples
        --------
        >>> sexes = {"sex": ["female", "male"]}
        >>> data = MortalityData([[[20]], [[30]]], [[[900]], [[800]]], ages=[0], years=[2020], strata=sexes)
        >>> data.stratum(sex="male")
        <MortalityData: male, 1 area x 1 year (2020) x 1 age group (0+), 30 deaths>
        """
        return some_strata(self, parts.members(self.strata, labels))

    def select(self, areas: Any = None, years: Any = None, ages: Any = None) -> "MortalityData":
        """The data of some areas, years or ages.

        Parameters
        ----------
        areas, years, ages : optional
            A label, a list of labels, a boolean mask, a ``range``, or a ``slice`` that includes both ends.
            Ages must be consecutive groups. The last one chosen becomes the open group, and takes in the
            deaths and exposure of all older ages. By default, all.

        Returns
        -------
        MortalityData

        Examples
        --------
        >>> data = MortalityData([[1, 30], [2, 35]], [[900, 400], [910, 420]], ages=[0, 65], years=[2020, 2021])
        >>> data.select(years=2021, ages=slice(65, None))
        <MortalityData: 1 area x 1 year (2021) x 1 age group (65+), 35 deaths>
        """
        area = axes.positions(self.areas.index, areas, "areas")
        year = np.sort(axes.positions(pd.Index(self.years), years, "years"))
        age = np.sort(axes.positions(pd.Index(self.ages), ages, "ages"))
        if (np.diff(age) > 1).any():
            raise DataError(
                f"Ages {listing(self.ages[age])} are not consecutive groups. "
                f"For all between, use ages=slice({self.ages[age[0]]:g}, {self.ages[age[-1]]:g})."
            )
        said = f"Selected {_extent(len(area), self.years[year], self.ages[age], self.expected)}"
        if age[-1] < len(self.ages) - 1:
            said += ", with all older ages summed into the last group"
        ids, pairs = self.areas.index[area], self.neighbours
        return self._regrouped(
            lambda values: values[np.ix_(area, year)],
            year,
            age,
            areas=self.areas.iloc[area],
            neighbours=None if pairs is None else pairs[pairs["area"].isin(ids) & pairs["neighbour"].isin(ids)],
            boundaries=None if self.boundaries is None else self.boundaries.iloc[area],
            notes=(*self.notes, f"{said}."),
        )

    def pool_ages(self, ages: ArrayLike, *, ungroup: bool = False) -> "MortalityData":
        """Sum the counts into broader age groups.

        Parameters
        ----------
        ages : array_like
            The lower bounds of the groups, which must be among the data's, from its first. The last group is open.
        ungroup : bool
            Whether to pool the deaths alone. The population then keeps its ages, and so do the rates of a fit.

        Returns
        -------
        MortalityData

        Examples
        --------
        >>> data = MortalityData([[1, 4, 30]], [[900, 600, 400]], ages=[0, 45, 65], years=[2020])
        >>> data.pool_ages([0, 65]).deaths
        array([[[ 5., 30.]]])
        """
        age, every = grouped.positions_of(ages, self.ages, "The pooled ages"), np.arange(len(self.ages))
        bounds, year = listing(self.ages[age].tolist(), 30), np.arange(len(self.years))
        said = Note(f"Summed the {'deaths' if ungroup else 'ages'} into groups from {bounds}.", publishable=True)
        if not ungroup:
            return self._regrouped(np.asarray, year, age, notes=(*self.notes, said))
        starts = np.isin(every, age) & (np.ones(self.shape[1:], bool) if self.age_groups is None else self.age_groups)
        return self._regrouped(np.asarray, year, every, age_groups=starts, notes=(*self.notes, said))

    def aggregate(self, by: str) -> "MortalityData":
        """Merge the areas into groups, such as districts, by summing their counts.

        Centroids are means weighted by exposure, boundaries are joined, and groups are neighbours where
        any of their areas are. Other columns stay if they are constant within every group.

        Parameters
        ----------
        by : str
            The column of `areas` that gives each area's group. None of its values may be missing. ``"all"`` makes one
            area of them all.

        Returns
        -------
        MortalityData
            Its areas are the groups, in sorted order.

        Examples
        --------
        >>> areas = pd.DataFrame({"area": ["a", "b"], "district": "North"})
        >>> data = MortalityData([[[20]], [[30]]], [[[900]], [[800]]], ages=[0], years=[2020], areas=areas)
        >>> data.aggregate("district")
        <MortalityData: 1 area x 1 year (2020) x 1 age group (0+), 50 deaths>
        """
        areas = self.areas.assign(all="all") if by == "all" and by not in self.areas else self.areas
        merger = Merger.of(areas, by)
        return self._mapped(
            merger.summed,
            areas=merger.table(self.exposure.sum(axis=(1, 2))),
            neighbours=None if self.neighbours is None else merger.neighbours(self.neighbours),
            boundaries=None if self.boundaries is None else merger.boundaries(self.boundaries),
            notes=(*self.notes, f"Summed {amount(len(self.areas), 'area')} into {len(merger.groups):,} by {by!r}."),
        )

    def to_frame(self) -> pd.DataFrame:
        """The raw counts as a long table, with one row a cell.

        Returns
        -------
        DataFrame
            ``area``, ``year``, ``sex`` if known, any stratifying factors, ``age``, ``deaths`` and ``exposure``. If any
            count is interval-censored, ``deaths_lower`` and ``deaths_upper`` give the limits of each. If the deaths
            are in `age_groups`, the rows are those groups, and ``age`` is the first of each.

        Examples
        --------
        >>> MortalityData([[1, 30]], [[900, 400]], ages=[0, 65], years=[2020]).to_frame()
          area  year  age  deaths  exposure
        0  all  2020    0     1.0     900.0
        1  all  2020   65    30.0     400.0
        """
        cells = pd.MultiIndex.from_product([self.areas.index, self.years, self.ages], names=axes.DIMENSIONS)
        counts, frame = as_strata(self), cells.to_frame(index=False)
        if counts.kinds:  # The merge is slow on millions of cells.
            frame = counts.table.merge(frame, how="cross")[["area", "year", *counts.kinds, "age"]]
        frame = frame.assign(deaths=counts.deaths.ravel(), exposure=counts.exposure.ravel())
        if counts.bounds is not None:
            frame = frame.assign(deaths_lower=counts.bounds.lower.ravel(), deaths_upper=counts.bounds.upper.ravel())
        if self.sex is not None:
            frame.insert(2, "sex", self.sex)
        if self.age_groups is not None:
            frame = frame[np.resize(self.age_groups, len(frame))].reset_index(drop=True)
        return frame

    def _facts(self) -> dict[str, str]:
        counts = as_strata(self)
        known = {"centroids": "x" in self.areas, "boundaries": self.boundaries is not None}
        places = [name for name, present in known.items() if present]
        starts = self.age_groups
        counted = self.exposure == 0 if starts is None else (self.exposure == 0)[:, starts]
        if self.neighbours is not None:
            places.append(f"{amount(len(self.neighbours) // 2, 'pair')} of neighbours")
        return {
            **({} if "sex" in counts.kinds else {"Sex": self.sex or "not given"}),
            **({"Strata": parts.described(self.strata)} if self.strata else {}),
            "Grid": _extent(len(self.areas), self.years, self.ages, self.expected),
            "Areas": listing(self.areas.index, 3),
            "Counts": f"{all_deaths(self)}{all_exposure(self)}",
            **hiding.facts(counts.deaths, counts.bounds),
            **({} if starts is None else {"Deaths in": grouped.described(starts, self.ages, self.years)}),
            "No weight": f"{np.count_nonzero(counted):,} of {amount(counted.size, 'cell')}",
            "Geography": ", ".join(places) or "none",
        }

    def summary(self) -> str:
        """Describe what the data hold, and what was read, repaired, flagged and set aside.

        Returns
        -------
        str
            Lines to print. The notes among them can quote the deaths of single cells.

        Examples
        --------
        >>> print(MortalityData([[1, 30]], [[900, 400]], ages=[0, 65], years=[2020]).summary())
        Sex        not given
        Grid       1 area x 1 year (2020) x 2 age groups (0 to 65+)
        Areas      'all'
        Counts     31 deaths in 1,300 person-years
        No weight  0 of 2 cells
        Geography  none
        """
        lines = [f"{name:<11}{fact}" for name, fact in self._facts().items()]
        if self.notes:
            lines += ["Notes", *(f"- {note}" for note in self.notes)]
        return "\n".join(lines)

    def __repr__(self) -> str:
        sex = "" if self.sex is None else f"{self.sex}, "
        grid = _extent(len(self.areas), self.years, self.ages, self.expected)
        if self.strata is not None:
            grid += f" x {len(self.strata)} strata ({', '.join(self.strata.kinds)})"
        return f"<MortalityData: {sex}{grid}, {all_deaths(self)}>"

    def _repr_html_(self) -> str:
        return _CARD.render(facts=self._facts(), notes=self.notes)


def as_strata(data: MortalityData) -> parts.Strata:
    """The data's strata. Data without any are one stratum, which has no labels."""
    return data.strata or parts.Strata(parts.UNLABELLED, cause=None, **parts.indexed(data, np.newaxis))


def hold(data: MortalityData, strata: parts.Strata) -> None:
    """Give `data` these `strata`, and their sums as its own arrays. Nothing is checked or repaired."""
    data.strata, data.age_groups = strata if strata.kinds else None, strata.age_groups
    data.deaths, data.exposure, data.bounds = parts.together(strata)
    data.population = parts.shared_if_equal(parts.over_populations(strata, strata.population), data.exposure)
    data.structural_zeros = np.logical_and.reduce(strata.structural_zeros)
    data.projected = None if strata.projected is None else parts.over_populations(strata, strata.projected)


def rebuilt(data: MortalityData, strata: parts.Strata, **labels: Any) -> MortalityData:
    """New data from the counts of these `strata`, checked again, with the labels of `data` except for `labels`."""
    shape = strata.deaths.shape[0 if strata.kinds else 1 :]
    bounds = strata.bounds and strata.bounds.mapped(lambda limits: limits.reshape(shape))
    deaths, exposure = strata.deaths.reshape(shape), grouped.exposure_by_age(strata).reshape(shape)
    labels |= {"structural_zeros": strata.structural_zeros, "age_groups": strata.age_groups}
    changed = _like(data, deaths, exposure, bounds=bounds, **labels)
    hold(changed, replace(as_strata(changed), population=strata.population))
    return changed


def _like(data: MortalityData, deaths: ArrayLike, exposure: ArrayLike, **changes: Any) -> MortalityData:
    """New data with these counts, and with the labels of `data` except for `changes`."""
    names = ("ages", "years", "areas", "neighbours", "boundaries", "sex", "notes", "expected")
    kept = {name: getattr(data, name) for name in names}
    if data.strata is not None:
        kept |= {"strata": data.strata.table, "causes": data.strata.cause}
    return MortalityData(deaths, exposure, **kept | changes)


def axes_of(data: MortalityData) -> axes.Axes:
    """The labels by which messages name the cells."""
    return axes.Axes(data.areas.index, data.years, data.ages, data.areas.get("name"))


def observed_years(data: MortalityData) -> list[int]:
    """The years that have any exposure."""
    return data.years[data.exposure.any(axis=(0, 2))].tolist()


def has_hidden(data: MortalityData) -> bool:
    """Whether any cell's deaths are suppressed, and so known only to lie in an interval."""
    counts = as_strata(data)
    return counts.bounds is not None and bool(np.isnan(counts.deaths).any())


def all_deaths(data: MortalityData) -> str:
    """The number of deaths, or its range, in words."""
    if data.bounds is None or not has_hidden(data):
        return amount(data.deaths.sum(), "death")
    return f"{data.bounds.lower.sum():,.0f} to {amount(data.bounds.upper.sum(), 'death')}"


def all_exposure(data: MortalityData, digits: int = 2) -> str:
    """The words that follow `all_deaths`: the person-years, or the expected count."""
    total = round(float(data.exposure.sum()), digits)
    return f", where {total:,.1f} were expected" if data.expected else f" in {amount(total, 'person-year')}"


def people(data: MortalityData) -> Floats:
    """The population and, in the years of a forecast, the projected one."""
    return parts.with_projected(data.population, data.projected)


def pooled(data: MortalityData) -> MortalityData:
    """All the areas as one population."""
    alone = {"areas": ["all"], "neighbours": None, "boundaries": None, "sex": None, "notes": ()}
    return data._mapped(lambda values: values.sum(axis=0, keepdims=True), **alone)


def as_published(data: MortalityData) -> MortalityData:
    """The data in the age groups that the deaths of all years share, for what takes each age as a raw rate."""
    if data.age_groups is None:
        return data
    with noting(quietly=True):
        return data.pool_ages(data.ages[data.age_groups.all(axis=0)])


def engine_counts(data: MortalityData) -> tuple[Floats, Floats, Bounds | None]:
    """The deaths, the exposure and the bounds, with any strata end to end along the age axis.

    Structural zeros have no exposure there, and so no weight in the likelihood.
    """
    strata = as_strata(data)
    impossible = parts.without_deaths(strata)
    exposure = strata.exposure * ~impossible[:, None] if impossible.any() else strata.exposure
    return parts.stacked(strata.deaths), parts.stacked(exposure), strata.bounds and strata.bounds.mapped(parts.stacked)


def link_of(data: MortalityData) -> Link:
    """What joins the rates to the counts of `engine_counts`."""
    if data.age_groups is None:
        return Link()
    return CompositeLink(data.age_groups, parts.stacked(as_strata(data).population), data.ages, model_rates(data.ages))


def some_strata(data: MortalityData, positions: Ints) -> MortalityData:
    """The data of the strata at these positions. The arrays may be shared, and are not repaired again."""
    assert data.strata is not None
    part, strata = copy(data), parts.taken(data.strata, positions)
    hold(part, strata)
    if "sex" in data.strata.kinds and "sex" not in strata.kinds:
        part.sex = sex_of(str(data.strata.table["sex"].iloc[positions[0]]))
    return part


def single_strata(data: MortalityData) -> list[MortalityData]:
    """The data of each stratum by itself: the data themselves if they have no strata."""
    if data.strata is None:
        return [data]
    return [some_strata(data, np.array([position])) for position in range(len(data.strata))]


def _extent(areas: int, years: np.ndarray, ages: np.ndarray, expected: bool) -> str:
    """The size and the span of a grid, in words. `expected` counts need have no years or ages."""
    span = f"{years[0]}" if len(years) == 1 else f"{years[0]}-{years[-1]}"
    groups = f"{ages[0]:g}+" if len(ages) == 1 else f"{ages[0]:g} to {ages[-1]:g}+"
    time = f"{amount(len(years), 'year')} ({span})"
    axes = [amount(areas, "area"), time, f"{amount(len(ages), 'age group')} ({groups})"]
    shown = [True, years.any(), len(ages) > 1] if expected else [True] * 3
    return " x ".join(compress(axes, shown))
