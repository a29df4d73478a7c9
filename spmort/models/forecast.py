"""Mortality in the years to come, from terms that are stochastic processes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import observed_years
from spmort.data.filling import by_every_age
from spmort.data.strata import Strata
from spmort.errors import DataError, amount, warn
from spmort.models.future import extended
from spmort.models.shocks import check_shocks, in_shocks
from spmort.models.standard import AboutStandard
from spmort.priors.processes import (
    brownian_covariance,
    forecast_basis,
    integrated_covariance,
    ornstein_uhlenbeck_covariance,
)
from spmort.terms import Penalty, Term, age_basis, centred, identity, midpoints, space_basis
from spmort.terms.ages import (
    age_curve,
    age_penalty,
    coarse_segments,
    log_size,
    narrowing,
    period_hats,
    stage_basis,
    stage_swings,
)
from spmort.terms.strata import interactions, renamed, stratum_interaction
from spmort.terms.term import effect

# The years over which a change in the pace of improvement, an area's departure from the whole, and a stratum's from
# the others, fade to about a third.
_PACE, _LOCAL, _GROUPS = 10, 10, 30
_RICH = 750  # The deaths in an average area that can show its own age groups, and their changes.
_MANY = 30  # The areas that can show what places of one size, or neighbours, have in common.


@dataclass(frozen=True, kw_only=True, repr=False)
class Forecast(AboutStandard):
    """Rates up to the year `until`, as an ordinary `Fit` whose years run on.

    - All areas: a curve over ``age`` and each age's own effect, a ``drift`` that is smooth in age, a random ``walk``
      and one for each part of the age range, ``age_walk``; changes in the ``pace`` of improvement, which fade; and each
      year's ``period`` effect.
    - Each area: its level ``area``, its curve ``area_age``, and a departure from the whole that fades, ``area_path``;
      where deaths are many, also one for each stage of life, ``area_stage_path``. Among many areas, neighbours move
      together, ``space``, and so do places of like size, ``area_size``. Areas, and strata, do not drift apart.

    Parameters
    ----------
    until
        The last year.
    shocks
        Past years, such as those of a pandemic, that are to say nothing of the trend.
    population
        The people of the years to come, which weight groups of areas and give predicted deaths: any table that
        `spmort.read` takes as a population, or an array (area, year, age) for those years. Years between those given
        are interpolated. By default the last population stands for them all.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(1, range(2008, 2020), [0, 45, 65, 85], people=1e6).data
    >>> spmort.Forecast(until=2022).fit(data).data.years[-4:].tolist()
    [2019, 2020, 2021, 2022]
    """

    until: int | None = None
    shocks: Sequence[int] = ()
    population: Any = field(default=None, hash=False)

    _flexible = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._as_tuple("shocks", Real, "years")
        if not isinstance(self.until, Integral | None):
            raise DataError(f"until={self.until!r} is not a year. Give the last year to forecast, such as 2030.")

    def _prepared(self, data: MortalityData) -> MortalityData:
        seen = observed_years(data)
        if self.until is None or not seen[-1] < self.until <= seen[-1] + 100:
            raise DataError(f"until={self.until} cannot be used. Give a year from {seen[-1] + 1} to {seen[-1] + 100}.")
        check_shocks(self.shocks, seen)
        ordinary = [year for year in seen if year not in self.shocks]
        if len(ordinary) < 3:
            raise DataError(
                f"A trend needs three ordinary years or more, and the data have {len(ordinary)}. Add years."
            )
        span, horizon = ordinary[-1] - ordinary[0] + 1, self.until - seen[-1]
        if span < max(8, 1.5 * horizon):
            warn(
                f"{span} years of data are too few for a forecast {amount(horizon, 'year')} on: the trend, and the "
                "width of the intervals, rest largely on what is usual elsewhere. Give earlier years, or forecast "
                "fewer.",
                publishable=True,
            )
        return extended(data, self.until, self.population, self.shocks)

    def terms(self, data: MortalityData) -> list[Term]:
        data = by_every_age(data)
        terms = [*self._region(data), *(self._local(data) if data.shape[0] > 1 else [])]
        return terms if data.strata is None else self._with_strata(terms, data, data.strata)

    def _yearly(self, data: MortalityData) -> Floats:
        return np.eye(len(data.years))[:, ~np.isin(data.years, self.shocks)]

    def _region(self, data: MortalityData) -> list[Term]:
        ages, last = len(data.ages), observed_years(data)[-1]
        fine, rough_fine = age_curve(data, 3 * coarse_segments(data))
        coarse, rough = age_basis(data.ages, coarse_segments(data))
        decades, hats = (data.years - last) / 10, period_hats(data.ages)
        known = _known(data)
        walk, pace = brownian_covariance(data.years, known), integrated_covariance(data.years, _PACE, known)
        yearly = self._yearly(data)
        slope = np.maximum(midpoints(data.ages) - 60, 0) / 30
        vague = Penalty("vague", fixed=1e-3)
        return [
            Term("age", age=fine, penalties=[age_penalty(data, rough_fine), vague]),
            _random_effect("each_age", 0.03, age=np.eye(ages)),
            Term("drift", year=decades, penalties=[Penalty("drift", fixed=4.0)]),
            _smooth("age_drift", 0.1, rough, year=decades, age=coarse),
            _random_effect("walk", 0.008, year=forecast_basis(walk, known, 60)),
            _random_effect("age_walk", 0.01, year=forecast_basis(walk, known, 4 + known // 3), age=hats),
            _random_effect("pace", 0.003, year=forecast_basis(pace, known, 8)),
            _random_effect("age_pace", 0.003, year=forecast_basis(pace, known, 4), age=hats),
            # What passes with its year: so an odd last year, even at some ages alone, is not carried on.
            _random_effect("period", 0.012, year=yearly),
            _random_effect("period_old", 0.015, year=yearly, age=slope),
            _random_effect("stage_period", 0.01, year=yearly, age=stage_basis(data.ages)[:, :2] * [2, 1]),
            # A shock's level is all but free. Shrunk, it would leave part of itself in the walks.
            Term("shock_level", **in_shocks(data.years, self.shocks), penalties=[Penalty("shock_level", fixed=1.0)]),
            _smooth("shock", 0.2, rough, age=coarse, **in_shocks(data.years, self.shocks)),
        ]

    def _local(self, data: MortalityData) -> list[Term]:
        each, deaths, known = identity(data.shape[0]), data.deaths.sum() / data.shape[0], _known(data)
        rich, stages = deaths >= _RICH, stage_swings(data.ages)
        curve, rough = age_basis(data.ages, coarse_segments(data) if rich else min(2, coarse_segments(data)))
        curve, rough = centred(curve * narrowing(data.ages), rough, data.deaths.sum(axis=(0, 1)))
        fading, count = (
            ornstein_uhlenbeck_covariance(data.years, _LOCAL),
            int(np.clip((deaths * known) ** 0.5 / 35, 2, 8)),
        )
        coarse = forecast_basis(fading, known, max(2, count * 2 // 3))
        path = forecast_basis(fading, known, count) if rich else coarse
        terms = [
            _random_effect("area", 0.08, space=each),
            _smooth("area_age", 0.2, rough, space=each, age=curve),
            _random_effect("area_path", 0.04, space=each, year=path),
            _random_effect("area_shock", 0.03, space=each, **in_shocks(data.years, self.shocks)),
        ]
        if rich:
            terms.append(_random_effect("area_stage_path", 0.03, space=each, year=coarse, age=stages))
        if rich and len(data.ages) <= 25:
            terms.append(_random_effect("area_each_age", 0.03, space=each, age=np.eye(len(data.ages))))
        return terms + (self._alike(data, coarse) if data.shape[0] >= _MANY else [])

    def _alike(self, data: MortalityData, path: Floats) -> list[Term]:
        """What places of one size share, and neighbours. Without it, groups of areas would be drawn to the whole."""
        size, stages = log_size(data), stage_swings(data.ages)
        size -= np.average(size, axis=0, weights=data.exposure.sum(axis=(1, 2)))
        terms = [
            _random_effect("area_size", 0.03, space=size, year=np.c_[np.ones(len(path)), path], age=stages),
            _random_effect("size_period", 0.01, space=size, year=self._yearly(data), age=stages),
            _random_effect("size_shock", 0.03, space=size, age=stages, **in_shocks(data.years, self.shocks)),
        ]
        if "x" not in data.areas:
            return terms
        fine, coarse = (space_basis(data.areas["x"], data.areas["y"], segments)[0] for segments in (8, 3))
        return [
            *terms,
            _random_effect("space", 0.15, space=fine),
            _random_effect("space_age", 0.1, space=coarse, age=stages),
            _random_effect("space_path", 0.05, space=coarse, year=path),
            _random_effect("space_shock", 0.1, space=coarse, **in_shocks(data.years, self.shocks)),
        ]

    def _with_strata(self, shared: list[Term], data: MortalityData, strata: Strata) -> list[Term]:
        """Populations share their drift and their walks, and depart from them for a time. Causes have their own."""
        named, each = {term.name: term for term in shared}, np.eye(len(strata))
        terms = [replace(term, strata=each) if term.name in ("age", "each_age") else term for term in shared]
        if strata.cause is not None:
            # A cause may have no deaths at some ages. Under a vague prior its draws there would be wild, so its curve
            # is held, loosely, to a common one.
            near = [named["age"].penalties[0], Penalty("age_strata", fixed=0.1)]
            level = Term("stratum", strata=each, penalties=[Penalty("stratum", fixed=0.01)])
            terms[0:1] = named["age"], level, replace(terms[0], name="age_strata", penalties=near)
        fading, known = ornstein_uhlenbeck_covariance(data.years, _GROUPS), _known(data)
        differences = [
            _random_effect("path", 0.05, year=forecast_basis(fading, known, 10)),
            _random_effect("age_path", 0.05, year=forecast_basis(fading, known, 6), age=period_hats(data.ages)),
            *(named[name] for name in ("period", "shock", "area", "area_age", "area_path") if name in named),
        ]
        trends = [named[name] for name in ("age_drift", "walk", "pace")]
        for factor in strata.varying_kinds:
            terms += [
                stratum_interaction(term, strata, factor)
                for term in differences + (trends if factor == strata.cause else [])
            ]
        return [*terms, renamed(replace(differences[0], strata=interactions(strata)), "_strata")]


def _known(data: MortalityData) -> int:
    """How many of the years are past."""
    return int(np.searchsorted(data.years, observed_years(data)[-1], side="right"))


def _variance(name: str, typical: float) -> Penalty:
    """A few years say little of a variance, and one of zero would make a forecast sure. So each has a weak prior."""
    return Penalty(name, start=typical**-2, prior=(1.0, typical**2))


def _random_effect(name: str, typical: float, **bases: Any) -> Term:
    """Independent coefficients, whose standard deviation is expected to be near a `typical` value."""
    return effect(name, _variance(name, typical), **bases)


def _smooth(name: str, typical: float, roughness: Any, **bases: Any) -> Term:
    """As `_random_effect`, and smooth over age."""
    rough = Penalty(f"{name}_rough", age=roughness, start=typical**-2, prior=(0.5, 0.5 * typical**2))
    return effect(name, _variance(name, typical), rough, **bases)
