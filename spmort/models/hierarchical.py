"""The hierarchical model of Rashid and others."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from spmort.data import MortalityData
from spmort.data.container import observed_years
from spmort.data.places.geography import area_column
from spmort.errors import DataError, note
from spmort.models.shocks import check_shocks, in_shocks
from spmort.models.standard import AboutStandard
from spmort.terms import Penalty, Term, icar, identity, indicators, random_walk
from spmort.terms.term import effect


@dataclass(frozen=True, kw_only=True, repr=False)
class Hierarchical(AboutStandard):
    """Intercepts and slopes for age and for place, an age-area interaction, and random walks over time.

    Terms and their standard deviations share their names: ``age_intercept``, ``age_slope`` and ``age_walk``;
    ``LEVEL_intercept`` and ``LEVEL_slope`` for each level; ``area_intercept``, ``area_slope``, ``area_walk``
    and ``area_age``; and, for BYM, ``spatial_intercept`` and ``spatial_slope``. Time runs from the first year.
    The `family` is by default the negative binomial.

    Parameters
    ----------
    levels
        Columns of ``data.areas`` in which the areas nest, the largest first.
    spatial : {"nested", "bym"}
        BYM adds an ICAR intercept and slope.
    shocks
        Years, such as those of a pandemic, that depart from the trend. The published model has none, and its walks
        spread such a year over those around it. Each gets a level, ``shock``; a random walk over age, ``age_shock``;
        and an effect for each place, ``LEVEL_shock`` and ``area_shock``.

    References
    ----------
    Rashid and others (2021), Life expectancy and risk of death in 6791 communities in England from 2002 to 2019.
    The Lancet Public Health 6. Their model is sampled by MCMC; here it is fitted by the Laplace approximation.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
    >>> fit = spmort.Hierarchical(family="poisson").fit(data)
    >>> [name for name in fit.standard_deviations if name.startswith("area")]
    ['area_intercept', 'area_slope', 'area_age', 'area_walk']
    """

    levels: Sequence[str] = ()
    spatial: str = "nested"
    family: str = "negative_binomial"
    shocks: Sequence[int] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._as_tuple("shocks", Real, "years")
        self._as_tuple("levels", str, "names of columns")
        if self.spatial not in ("nested", "bym"):
            raise DataError(f"spatial={self.spatial!r} is not known. Choose 'nested' or 'bym'.")

    def terms(self, data: MortalityData) -> list[Term]:
        areas, years, ages = data.shape
        # With one year, the slopes and the walks have no columns, and drop out.
        time = (data.years - data.years[0])[:, None] if years > 1 else np.empty((1, 0))
        (age_walk, age_steps), (year_walk, year_steps) = random_walk(range(ages)), random_walk(data.years)
        vague = [Penalty("overall", fixed=1e-5)]
        check_shocks(self.shocks, observed_years(data))
        shocked = in_shocks(data.years, self.shocks)
        terms = [
            Term("intercept", penalties=vague),
            Term("slope", year=time, penalties=vague, shock_columns=()),
            _random_effect("age_intercept", 0.5, {"age": age_steps}, age=age_walk),
            _random_effect("age_slope", 0.004, {"age": age_steps}, age=age_walk, year=time),
            _random_effect("age_walk", 0.02, {"year": year_steps}, age=np.eye(ages), year=year_walk),
        ]
        if self.shocks:
            terms.append(Term("shock", **shocked, penalties=[Penalty("shock", fixed=1.0)]))
            terms.append(_random_effect("age_shock", 0.03, {"age": age_steps}, age=age_walk, **shocked))
        if areas == 1:
            return terms

        each = identity(areas)
        places: list[tuple[str, Any, dict[str, Any]]] = [(name, groups, {}) for name, groups in self._nested(data)]
        if self.spatial == "bym":
            places.append(("spatial", each, {"space": icar(data.areas, data.neighbours)}))
        for name, space, structure in [*places, ("area", each, {})]:
            terms.append(_random_effect(f"{name}_intercept", 0.1, structure, space=space))
            terms.append(_random_effect(f"{name}_slope", 0.004, structure, space=space, year=time))
            if self.shocks and name != "spatial":
                terms.append(_random_effect(f"{name}_shock", 0.03, structure, space=space, **shocked))
        return [
            *terms,
            _random_effect("area_age", 0.1, {}, space=each, age=np.eye(ages)),
            _random_effect("area_walk", 0.02, {"year": year_steps}, space=each, year=year_walk),
        ]

    def _parameters(self) -> list[str]:
        places = [*self.levels, "spatial", "area"] if self.spatial == "bym" else [*self.levels, "area"]
        parts = ("intercept", "slope", "shock") if self.shocks else ("intercept", "slope")
        return [*(f"{place}_{part}" for place in places for part in parts), "area_age", "area_walk"]

    def _nested(self, data: MortalityData) -> list[tuple[str, Any]]:
        """Each level's indicators. Districts of one name in two regions are two districts."""
        levels, count = [], 1
        for depth, name in enumerate(self.levels):
            labels = area_column(data.areas, name)
            groups = indicators(pd.MultiIndex.from_frame(data.areas[list(self.levels[: depth + 1])]).factorize()[0])
            if groups.shape[1] > count:
                levels.append((name, groups))
            elif labels.nunique() < count:
                raise DataError(f"Level {name!r} is coarser than {self.levels[depth - 1]!r}. List the largest first.")
            else:
                note(f"Level {name!r} divides nothing, and is left out.", publishable=True)
            count = groups.shape[1]
        return levels


def _random_effect(name: str, typical: float, structure: dict[str, Any], **bases: Any) -> Term:
    """A random effect whose standard deviation is uniform on (0, 2) a priori, and starts at a `typical` value."""
    penalty = Penalty(name, **structure, prior=(-0.5, 0.0), minimum=0.25, start=typical**-2)
    return effect(name, penalty, **bases)
