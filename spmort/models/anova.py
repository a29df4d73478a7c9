"""The spatial P-spline model, with its deviation split into main effects and interactions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.models.splines import SplineModel
from spmort.terms import Penalty, Term, age_basis, centred, identity, midpoints, space_basis, year_basis

_ADULT = 40  # Local age slopes are level below this age, where deaths are few.


@dataclass(frozen=True, kw_only=True, repr=False)
class PSplineAnova(SplineModel):
    """`PSpline` with a smoothing of its own for each part of the deviation, at three scales.

    - All areas: the ``common`` surface, a step at the ``open_age``, and each year's ``period`` effect.
    - Smooth over space: ``space``, ``space_age`` and ``space_year``; and an ``area_size`` effect, by age, of
      the logarithm of each area's size, since towns differ from the country around them.
    - Each area's own: its level ``area``, its ``area_age_slope`` with age, and curves ``area_age`` and ``area_year``.

    A term's size is held by the smoothing parameter of its name; its roughness by ``NAME_rough``, and by
    ``dev_age`` and ``dev_year`` in the spatial interactions. Interactions have under half the `space_segments`.

    Parameters
    ----------
    three_way
        Add ``space_age_year``. It is slow, and needs many deaths to be of use.
    """

    three_way: bool = False

    def terms(self, data: MortalityData) -> list[Term]:
        self._check(data)
        age_segments, year_segments, space_segments = self._segments(data)
        areas, years, ages = data.shape
        by_age, ordinary = data.deaths.sum(axis=(0, 1)), ~np.isin(data.years, self.shocks)
        # Where the data are too small for one of these three bases, it has no columns, and its terms drop out.
        adult = np.maximum(midpoints(data.ages), _ADULT)[:, None]
        slope = (adult - np.average(adult[:, 0], weights=by_age))[:, np.ptp(adult, axis=0) > 0] / 10
        oldest = np.eye(ages)[:, [-1] * (ages > 2)]
        periods = np.eye(years)[:, ordinary & (ordinary.sum() > 2)]
        terms = [
            self._common(data, age_segments[0], year_segments[0]),
            Term("open_age", age=oldest, penalties=[Penalty("open_age", fixed=1.0)]),
            Term("period", year=periods, penalties=[Penalty("period", start=1e4)]),
            Term("period_age_slope", year=periods, age=slope, penalties=[Penalty("period_age_slope", start=1e4)]),
            *self._covariate_terms(data),
        ]
        if areas == 1:
            return terms

        x, y, each = data.areas["x"], data.areas["y"], identity(areas)
        space_segments = self.space_segments or min(8, 2 * space_segments)  # A main effect is cheap, so it is finer.
        fine, fine_x, fine_y = space_basis(x, y, space_segments)
        coarse, coarse_x, coarse_y = space_basis(x, y, max(1, round(0.4 * space_segments)))
        curve, rough_curve = age_basis(data.ages, age_segments[1])
        age, rough_age = centred(curve, rough_curve, by_age)
        year, rough_year = centred(*year_basis(data.years, year_segments[1], shocks=self.shocks), ordinary)
        across = {"space": coarse_x + coarse_y}
        along_age, along_year = Penalty("dev_age", age=rough_age), Penalty("dev_year", year=rough_year)
        terms += [
            _smooth("space", 10, {"space": fine_x + fine_y}, space=fine),
            _smooth("space_age", 10, across, along_age, space=coarse, age=age),
            _smooth("space_year", 30, across, along_year, space=coarse, year=year),
            _smooth("area_size", 100, {"age": rough_curve}, space=_log_size(data), age=curve),
            Term("area", space=each, penalties=[Penalty("area", start=200)]),
            Term("area_age_slope", space=each, age=slope, penalties=[Penalty("area_age_slope", start=2000)]),
            _smooth("area_age", 100, {"age": rough_age}, space=each, age=age),
            _smooth("area_year", 100, {"year": rough_year}, space=each, year=year),
        ]
        three_way = _smooth("space_age_year", 100, across, along_age, along_year, space=coarse, age=age, year=year)
        return terms + [three_way] * self.three_way

    def _parameters(self) -> list[str]:
        smooth = ["space", "space_age", "space_year", "area_size", "area_age", "area_year"]
        smooth += ["space_age_year"] * self.three_way
        return [*smooth, *(f"{name}_rough" for name in smooth), "dev_age", "dev_year", "area", "area_age_slope"]


def _smooth(name: str, start: float, roughness: dict[str, Any], *more: Penalty, **bases: Any) -> Term:
    """A term with a ridge of its own name, and a penalty on its `roughness`."""
    own = [Penalty(name, start=start), Penalty(f"{name}_rough", **roughness, start=start)]
    return Term(name, **bases, penalties=[*own, *more])


def _log_size(data: MortalityData) -> Floats:
    """The standardised logarithm of each area's yearly exposure, as a column: none if all are alike."""
    yearly = data.exposure.sum(axis=2)
    seen = yearly.any(axis=1)
    size = np.zeros(len(seen))
    size[seen] = np.log(yearly[seen].sum(axis=1) / np.count_nonzero(yearly[seen], axis=1))
    size[seen] -= size[seen].mean()
    return size[:, None] / size.std() if size.std() > 1e-6 else np.empty((len(size), 0))
