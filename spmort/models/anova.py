"""The spatial P-spline model, with its deviation split into main effects and interactions."""

from dataclasses import dataclass

import numpy as np

from spmort.data import MortalityData
from spmort.models.splines import SplineModel
from spmort.terms import Penalty, Term, age_basis, centred, identity, midpoints, space_basis, year_basis


@dataclass(frozen=True, kw_only=True, repr=False)
class PSplineAnova(SplineModel):
    """The paper's model with a smoothing of its own for each part of the deviation."""

    three_way: bool = False

    def terms(self, data: MortalityData) -> list[Term]:
        self._check(data)
        age_segments, year_segments, space_segments = self._segments(data)
        age, rough_age = age_basis(data.ages, age_segments[0])
        year, rough_year = year_basis(data.years, year_segments[0], shocks=self.shocks)
        penalties = [Penalty("age", age=rough_age, start=3), Penalty("year", year=rough_year, start=300)]
        terms = [Term("common", year=year, age=age, penalties=penalties)]
        if data.shape[0] == 1:
            return terms
        x, y, each = data.areas["x"], data.areas["y"], identity(data.shape[0])
        fine, coarse = space_basis(x, y, 8), space_basis(x, y, 3)
        by_age = data.deaths.sum(axis=(0, 1))
        age, rough_age = centred(*age_basis(data.ages, age_segments[1]), by_age)
        year, rough_year = centred(
            *year_basis(data.years, year_segments[1], shocks=self.shocks), ~np.isin(data.years, self.shocks)
        )
        old = np.maximum(midpoints(data.ages), 40)
        return [
            *terms,
            Term(
                "space",
                space=fine[0],
                penalties=[Penalty("space", space=fine[1] + fine[2]), Penalty("space_shrink")],
            ),
            Term(
                "space_age",
                space=coarse[0],
                age=age,
                penalties=[
                    Penalty("space_age", space=coarse[1] + coarse[2]),
                    Penalty("dev_age", age=rough_age),
                    Penalty("space_age_shrink"),
                ],
            ),
            Term(
                "space_year",
                space=coarse[0],
                year=year,
                penalties=[
                    Penalty("space_year", space=coarse[1] + coarse[2]),
                    Penalty("dev_year", year=rough_year),
                    Penalty("space_year_shrink"),
                ],
            ),
            Term("area", space=each, penalties=[Penalty("area", start=100)]),
            Term(
                "area_age",
                space=each,
                age=(old - np.average(old, weights=by_age)) / 10,
                penalties=[Penalty("area_age", start=1000)],
            ),
            *self._covariate_terms(data),
        ]
