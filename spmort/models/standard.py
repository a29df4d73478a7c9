"""Models whose terms are departures from a standard schedule, which gives the shape within broad age groups."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import as_strata, single_strata
from spmort.data.sexes import sex_of
from spmort.demography import life_table_from_rates, model_rates
from spmort.errors import ASSUMED, DataError, note
from spmort.models.base import Model
from spmort.priors.processes import karhunen_loeve_basis, matern_covariance
from spmort.terms import Penalty, Term, midpoints
from spmort.terms.term import effect

# How far real schedules stray from the formula, but for a level and a slope: a standard deviation at each of these
# ages, and the years of age over which a departure fades. One cause of death strays much further than all together.
_AGES, _STRAY, _RANGE, _OF_ONE_CAUSE = (25, 50), (0.33, 0.17), 15, 4


@dataclass(frozen=True, kw_only=True, repr=False)
class AboutStandard(Model):
    """A model that can be fitted about a standard schedule.

    Parameters
    ----------
    standard
        Death rates from which the terms are departures: a table with columns age, mx and perhaps sex; or an array by
        age or by (year, age). Deaths in broad groups need one for the shape within them, and by default have
        `spmort.demography.model_rates`. The terms ``shape`` and ``shape_within`` then say how wrong that may be.
    """

    standard: Any = field(default=None, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.standard, str | PathLike):
            raise DataError(f"standard={self.standard!r} is a path. Give spmort.read_standard(path, sex=...).")

    def offset(self, data: MortalityData) -> Floats | float:
        if self.standard is not None and "sex" not in getattr(self.standard, "columns", ()):
            return np.log(self._given(data))
        if self.standard is None and data.age_groups is None:
            return 0.0
        parts = single_strata(data)
        each = np.log([model_rates(p.ages, p.sex) if self.standard is None else self._given(p) for p in parts])
        return each[0] if len(each) == 1 else each[:, None]

    def _within_groups(self, data: MortalityData, offset: Any) -> list[Term]:
        whose = "a formula for countries of low mortality" if self.standard is None else "the one that was given"
        note(
            "The deaths are in broader age groups than the rates. Within each, the shape over age comes mostly from a "
            f"standard schedule, {whose}. The intervals allow for as much error in it as is usual.",
            kind=ASSUMED,
        )
        strata, x = as_strata(data), midpoints(data.ages)
        sd = np.interp(x, _AGES, _STRAY)
        covariance = np.outer(sd, sd) * matern_covariance(x, _RANGE)
        # The first year of life, and the open group, can be out by themselves.
        covariance[[0, -1], [0, -1]] += sd[[0, -1]] ** 2 * [data.ages[0] == 0, 0.25]
        age, between = karhunen_loeve_basis(covariance, 14), None
        if len(strata) > 1:
            own = _OF_ONE_CAUSE if strata.cause else 0.5**0.5
            between = np.linalg.cholesky(0.5 + own**2 * np.eye(len(strata)))
        (seen, hidden), ridge = _parted(age / _STRAY[0], data), Penalty("shape", fixed=_STRAY[0] ** -2)
        within = [effect("shape_within", ridge, age=hidden, strata=between, cut=True)] if hidden.size else []
        return [effect("shape", ridge, age=seen, strata=between), *within]

    def _given(self, data: MortalityData) -> Floats:
        """The user's standard as rates on the data's ages."""
        standard, table = self.standard, isinstance(self.standard, pd.DataFrame)
        if table and not {"age", "mx"} <= set(standard.columns):
            raise DataError("The standard needs columns age and mx. spmort.read_standard makes such a table.")
        if table and "sex" in standard and standard["sex"].nunique() > 1:
            standard = standard[standard["sex"].astype(str).map(sex_of) == data.sex]
            if standard.empty:
                whose = "do not say theirs" if data.sex is None else f"are for {data.sex!r}, which is not among them"
                raise DataError(f"The standard has several sexes, and the data {whose}. Give the one that they need.")
        rates = np.asarray(standard["mx"] if table else standard, dtype=float)
        if not (np.isfinite(rates) & (rates > 0)).all():
            raise DataError("The standard's rates must be positive. If they are logarithms, give their exponential.")
        rates = _regrouped(rates, standard["age"].to_numpy(dtype=float), data.ages) if table else rates
        if rates.shape not in (data.shape[2:], data.shape[1:]):
            raise DataError(
                f"The standard has shape {rates.shape}, but the data have {data.shape[2]} ages. "
                "Give a rate for each, or a table with columns age and mx."
            )
        return rates


def _parted(basis: Floats, data: MortalityData) -> tuple[Floats, Floats]:
    """Two rotations of a `basis` over age: the departures that move some group's deaths, and those that move none.

    The deaths bear on the latter only through differences in the areas' mixes of ages, and through the areas' own
    variation. Both are confounded, and on real deaths they lead further from the truth than the standard is.
    """
    assert data.age_groups is not None
    deaths = (as_strata(data).population.sum(axis=(0, 1, 2)) + 1) * model_rates(data.ages)
    groups = np.unique(data.age_groups, axis=0).cumsum(axis=1)
    shares = np.array([deaths * (each == k) / deaths[each == k].sum() for each in groups for k in np.unique(each)])
    rotation, rank = np.linalg.svd(shares @ basis)[2], np.linalg.matrix_rank(shares @ basis)
    return basis @ rotation[:rank].T, basis @ rotation[rank:].T


def _regrouped(rates: Floats, given: Floats, ages: Floats) -> Floats:
    """Finer groups are merged by their person-years; otherwise log rates are interpolated."""
    if np.isin(ages, given).all():
        lived = np.maximum(life_table_from_rates(rates, given)["Lx"].to_numpy(), 1e-12)
        starts = np.searchsorted(given, ages)
        return np.add.reduceat(lived * rates, starts) / np.add.reduceat(lived, starts)
    if ages[0] < given[0] or ages[-1] > given[-1] or (np.diff(given) <= 0).any():
        raise DataError(
            f"The standard has ages {given[0]:g} to {given[-1]:g}, and the data {ages[0]:g} to {ages[-1]:g}. "
            "Give one row an age, in order, over all the data's ages; or lower the open age."
        )
    note("The standard's age groups differ from the data's, so its log rates are interpolated.", publishable=True)
    return np.exp(np.interp(midpoints(ages), midpoints(given), np.log(rates)))
