"""The spatial P-spline model, with its deviation split into main effects and interactions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import observed_years
from spmort.data.filling import by_every_age
from spmort.data.grouped import by_themselves
from spmort.data.strata import Strata
from spmort.models.shocks import in_shocks
from spmort.models.splines import SplineModel
from spmort.priors.processes import brownian_basis
from spmort.terms import Penalty, Term, age_basis, centred, identity, midpoints, space_basis, spline_basis, year_basis
from spmort.terms.ages import (
    STAGES,
    age_curve,
    log_size,
    narrowing,
    period_hats,
    population_structure,
    stage_basis,
    stage_swings,
)
from spmort.terms.strata import interactions, renamed, stratum_interaction
from spmort.terms.term import effect

_ADULT = 40  # Age slopes are level below this age, where deaths are few.
_RICH = 750  # The deaths in an average area that can tell the stages' variances apart.
# Causes differ too much to share one variance for these terms' penalties.
_SCALED = {"curve": "curve_rough", "period": "period", "area": "area", "area_walk": "area_walk"}


@dataclass(frozen=True, kw_only=True, repr=False)
class PSplineAnova(SplineModel):
    """`PSpline` with a smoothing of its own for each part of the deviation, at three scales.

    - All areas: the ``common`` surface, a step at the ``open_age``, each year's ``period`` effect and
      ``period_age_slope``, and a random walk for each part of the age range, ``period_walk``.
    - Smooth over space: ``space``, ``space_age``, ``space_year`` and ``space_shock``. Towns differ from the country,
      so the logarithm of each area's size has an effect by age, ``area_size``, and over time, ``area_size_walk``.
      So has the age structure and growth of its population, ``area_structure``.
    - Each area's own: its level ``area``, its ``area_age_slope``, curves ``area_age`` and ``area_year``, and its
      ``area_shock``; and for each stage of life a level (``area_young``, ``area_middle``, ``area_old``) and a random
      walk, ``area_walk``.

    A term's size is held by the smoothing parameter of its name; its roughness by ``NAME_rough``, and by
    ``dev_age`` and ``dev_year`` in the spatial interactions. Interactions have under half the `space_segments`.
    Where areas average 750 deaths or more, the walks of the young and the old have parameters of their own,
    ``area_walk_young`` and ``area_walk_old``, and children have a further walk, ``area_walk_child``. Naming one of
    these in `smoothing` brings it in for any data; naming ``area_walk`` alone keeps all the stages under it.

    Strata share all these terms. Each has a level, ``stratum``, and the main terms have an interaction with each
    stratifying factor, such as ``area_sex``, which shrinks to nothing if the strata are alike.

    Parameters
    ----------
    three_way
        Add ``space_age_year``. It is slow, and needs many deaths to be of use.

    References
    ----------
    Lee and Durbán (2011), P-spline ANOVA-type interaction models for spatio-temporal smoothing.
    Statistical Modelling 11.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
    >>> fit = spmort.PSplineAnova(shocks=[2020]).fit(data)
    >>> [name for name in fit.ed_by_term if "shock" in name]
    ['space_shock', 'area_shock']
    """

    three_way: bool = False

    _flexible = True

    def terms(self, data: MortalityData) -> list[Term]:
        # Where the data are too small for a basis, it has no columns, and its term drops out.
        self._check(data := by_every_age(data))
        age_segments, year_segments, _ = self._segments(data)
        terms = [self._common(data, age_segments[0], year_segments[0]), *self._region(data)]
        terms += self._covariate_terms(data)
        if data.shape[0] > 1:
            curve = age_basis(data.ages, age_segments[1])
            trend = self._trend(data, year_segments[1])
            terms += [*self._spatial(data, curve, trend), *self._local(data, curve, trend), *self._stages(data)]
        return self._with_strata(terms, data, data.strata) if data.strata else terms

    def _with_strata(self, shared: list[Term], data: MortalityData, strata: Strata) -> list[Term]:
        """The terms that all strata share, then those for each factor, then the factors' interactions."""
        each, beyond = np.eye(len(strata)), interactions(strata)
        unshared = {"open_age", *(term.name for term in self._covariate_terms(data) if term.ties is None)}
        terms = [replace(term, strata=each) if term.name in unshared else term for term in shared]
        terms.append(Term("stratum", strata=each, penalties=[Penalty("stratum", fixed=0.01)], shock_columns=()))
        differences = self._differences({term.name: term for term in shared}, data, few=len(strata) <= 4)
        for factor in strata.varying_kinds:
            terms += [stratum_interaction(term, strata, factor, scaled=_SCALED.get(term.name)) for term in differences]
        left = [term for term in differences if term.name in ("curve", "area")]
        left.append(_random_effect("period_walk", 0.01, year=_walk(data, data.deaths.sum() / 100, most=3)))
        return terms + [renamed(replace(term, strata=beyond), "_strata") for term in left]

    def _differences(self, shared: dict[str, Term], data: MortalityData, *, few: bool) -> list[Term]:
        """The ways in which strata may differ: coarser than what is shared, and fewer if the strata are many."""
        (fine, coarse), (_, years), _ = self._segments(data)
        curve, rough_age = age_curve(data, fine)
        surface = self._common(data, coarse, years)
        terms = [
            _smooth("curve", 0.3, {"age": rough_age}, age=curve),
            replace(surface, penalties=[*surface.penalties, Penalty("common", start=3)]),
            shared["period"],
        ]
        if few:
            terms.append(_slowest(shared["period_walk"], 5))
        if data.shape[0] == 1:
            return terms
        each, stages = shared["area"].space, stage_basis(data.ages)
        walk = _walk(data, data.deaths.sum() / data.shape[0] / 4, most=8 if few else 4)
        terms += [shared["space"], shared["area"]]
        if not few:
            more = [shared[name] for name in ("area_age_slope", "area_shock")]
            return [*terms, *more, _random_effect("area_walk", 0.02, space=each, year=walk)]
        return [
            *terms,
            _smooth(
                "space_age",
                30,
                {"space": shared["space_age"].penalties[1].space},
                space=shared["space_age"].space,
                age=stages[:, stages.any(axis=0)],
            ),
            *(shared[name] for name in ("area_young", "area_middle", "area_age") if name in shared),
            _random_effect("area_walk", 0.015, space=each, year=walk, age=stage_swings(data.ages)),
        ]

    def _trend(self, data: MortalityData, segments: int) -> tuple[Floats, Floats]:
        """Centred splines over the years. Shocks have terms of their own: one variance does not suit both."""
        basis, roughness = year_basis(data.years, segments, shocks=self.shocks)
        smooth = slice(basis.shape[1] - len(self.shocks))
        return centred(basis[:, smooth], roughness[smooth, smooth], ~np.isin(data.years, self.shocks))

    def _region(self, data: MortalityData) -> list[Term]:
        """What all areas share, beyond the smooth surface."""
        _, years, ages = data.shape
        ordinary = ~np.isin(data.years, self.shocks)
        oldest = np.eye(ages)[:, -1:] if ages > 2 and by_themselves(data.age_groups, ages)[-1] else np.empty((ages, 0))
        periods = np.eye(years)[:, ordinary] if ordinary.sum() > 2 else np.empty((years, 0))
        # The common surface holds the slowest changes already, so this walk needs more deaths for each eigenvector.
        walk = _walk(data, data.deaths.sum() / 100, most=10 if ordinary.sum() > 2 else 0)
        return [
            Term("open_age", age=oldest, penalties=[Penalty("open_age", fixed=1.0)]),
            _random_effect("period", 0.01, year=periods),
            _random_effect("period_age_slope", 0.01, year=periods, age=_age_slope(data)),
            _random_effect("period_walk", 0.015, year=walk, age=period_hats(data.ages)),
        ]

    def _spatial(self, data: MortalityData, curve: tuple[Floats, Floats], trend: tuple[Floats, Floats]) -> list[Term]:
        """What an area shares with those near it, and with those whose people are like its own."""
        x, y, size = data.areas["x"], data.areas["y"], log_size(data)
        segments = self.space_segments or min(8, 2 * self._segments(data)[2])  # A main effect is cheap, so it is finer.
        fine, fine_x, fine_y = space_basis(x, y, segments)
        coarse, coarse_x, coarse_y = space_basis(x, y, max(1, round(0.4 * segments)))
        (age, rough_age), (year, rough_year) = centred(*curve, data.deaths.sum(axis=(0, 1))), trend
        across = {"space": coarse_x + coarse_y}
        along_age, along_year = Penalty("dev_age", age=rough_age), Penalty("dev_year", year=rough_year)
        walk = _walk(data, data.deaths.sum(), most=4)
        terms = [
            _smooth("space", 10, {"space": fine_x + fine_y}, space=fine),
            _smooth("space_age", 10, across, along_age, space=coarse, age=age),
            _smooth("space_year", 30, across, along_year, space=coarse, year=year),
            _smooth("space_shock", 100, across, space=coarse, **in_shocks(data.years, self.shocks)),
            _smooth("area_size", 100, {"age": curve[1]}, space=size, age=curve[0]),
            _structure(data, min(3, self._segments(data)[0][1])),
            _random_effect("area_size_walk", 0.005, space=size, year=walk, age=stage_swings(data.ages)),
        ]
        if self.three_way:
            rough = across, along_age, along_year
            terms.append(_smooth("space_age_year", 100, *rough, space=coarse, age=age, year=year))
        return terms

    def _local(self, data: MortalityData, curve: tuple[Floats, Floats], trend: tuple[Floats, Floats]) -> list[Term]:
        """Each area's level, and its curves over age and time."""
        each, (year, rough_year) = identity(data.shape[0]), trend
        age, rough_age = centred(curve[0] * narrowing(data.ages), curve[1], data.deaths.sum(axis=(0, 1)))
        return [
            _random_effect("area", 0.05, space=each),
            _random_effect("area_age_slope", 0.02, space=each, age=_age_slope(data)),
            _smooth("area_age", 20, {"age": rough_age}, space=each, age=age),
            _smooth("area_year", 300, {"year": rough_year}, space=each, year=year),
            _random_effect("area_shock", 0.02, space=each, **in_shocks(data.years, self.shocks)),
        ]

    def _stages(self, data: MortalityData) -> list[Term]:
        """Each area's level and random walk in each stage of life."""
        each, stages = identity(data.shape[0]), stage_basis(data.ages)
        deaths, present = data.deaths.sum() / data.shape[0], stages.any(axis=0)
        walk, rich = _walk(data, deaths, most=20), deaths >= _RICH
        # Large areas are mostly few, and REML then often puts a real variance at zero. A flat prior on the standard
        # deviation does not. With few deaths, the same prior would invent variation.
        flat = (-0.5, 0.0) if self.criterion == "reml" else (0.0, 0.0)
        prior: dict[str, Any] = {"prior": flat, "minimum": 4.0} if rich else {}
        terms = [
            Term(f"area_{name}", space=each, age=stage, penalties=[Penalty(f"area_{name}", start=300, **prior)])
            for name, stage in zip(STAGES, stages.T, strict=True)
            if stage.any() and present.sum() > 1
        ]

        def parameter(stage: str) -> str:
            name = f"area_walk_{stage}"
            apart = name in self.smoothing or (rich and "area_walk" not in self.smoothing)
            return name if apart and stage != "middle" else "area_walk"

        names = np.array([parameter(stage) for stage in STAGES])[present].tolist()
        penalties = [
            Penalty(name, age=np.diag([float(other == name) for other in names]), start=5000, **prior)
            for name in dict.fromkeys(names)
        ]
        swings = stage_swings(data.ages)
        terms.append(Term("area_walk", space=each, year=walk, age=swings, penalties=penalties, shock_columns=()))
        child = np.interp(midpoints(data.ages), [10, 25], [1, 0])
        if parameter("child") != "area_walk" and child.any():
            slow = walk[:, : 1 + walk.shape[1] // 4]
            terms.append(_random_effect("area_walk_child", 0.03, space=each, year=slow, age=child))
        return terms

    def _parameters(self) -> list[str]:
        smooth = ["space", "space_age", "space_year", "space_shock", "area_size", "area_age", "area_year"]
        smooth.append("area_structure")
        if self.three_way:
            smooth.append("space_age_year")
        local = ["age_slope", "shock", *STAGES, "walk", "walk_young", "walk_old", "walk_child"]
        shared = ["dev_age", "dev_year", "area_size_walk", "area"]
        return [*smooth, *(f"{name}_rough" for name in smooth), *shared, *(f"area_{name}" for name in local)]


def _random_effect(name: str, typical: float, **bases: Any) -> Term:
    """Independent coefficients, whose standard deviation starts at a `typical` value."""
    return effect(name, Penalty(name, start=typical**-2), **bases)


def _smooth(name: str, start: float, roughness: dict[str, Any], *more: Penalty, **bases: Any) -> Term:
    """A term with a ridge of its own name, and a penalty on its `roughness`."""
    penalties = [Penalty(name, start=start), Penalty(f"{name}_rough", **roughness, start=start)]
    return effect(name, *penalties, *more, **bases)


def _structure(data: MortalityData, segments: int) -> Term:
    """A curve over age for each component of the areas' population structure."""
    curve, roughness = spline_basis(midpoints(data.ages), segments)
    bases = {"space": population_structure(data), "age": curve * narrowing(data.ages)}
    return _smooth("area_structure", 300, {"age": roughness}, **bases)


def _slowest(term: Term, modes: int) -> Term:
    """A term on the Karhunen-Loeve basis of a random walk, cut to its first and smoothest `modes`."""
    return replace(term, year=term.year[:, :modes])


def _walk(data: MortalityData, deaths: float, *, most: int) -> Floats:
    """The Karhunen-Loeve basis of a random walk, with as many of its modes as these `deaths` can inform.

    Mode ``k`` has a signal of ``deaths * years * (step / (pi k))**2`` times its noise. Modes are kept until that
    falls to a twentieth, for a step of 3.5%.
    """
    years = observed_years(data)
    count = round((deaths * (years[-1] - years[0] + 1)) ** 0.5 / 20)
    return brownian_basis(data.years, min(max(count, 1), most, len(years) - 1))


def _age_slope(data: MortalityData) -> Floats:
    """Decades of adult age from the mean age at death, as a column: none if the data have one adult age."""
    adult = np.maximum(midpoints(data.ages), _ADULT)
    if np.ptp(adult) == 0:
        return np.empty((len(adult), 0))
    return (adult - np.average(adult, weights=data.deaths.sum(axis=(0, 1))))[:, None] / 10
