"""Effects of what is known about each area."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from spmort.data import MortalityData
from spmort.data.geography import area_column
from spmort.errors import DataError, listing
from spmort.terms import Penalty, Term, age_basis, centred, spline_basis

_SEGMENTS = 6


@dataclass(frozen=True)
class Covariate:
    """The effect of a numeric column of ``data.areas``, as a term of that name.

    It is zero on average over the areas. A linear effect's coefficient is for one standard deviation.

    Parameters
    ----------
    smooth
        A P-spline in place of a straight line, with the smoothing parameter ``NAME_smooth``.
    by_age
        Let the effect vary smoothly with age, with the smoothing parameter ``NAME_age``.
    """

    name: str
    _: KW_ONLY
    smooth: bool = False
    by_age: bool = False

    def term(self, data: MortalityData) -> Term:
        """The effect as a term, for a model of one's own."""
        values = pd.to_numeric(area_column(data.areas, self.name), errors="coerce").astype(float).to_numpy()
        if not np.isfinite(values).all():
            bad = data.areas.index[~np.isfinite(values)]
            raise DataError(f"Covariate {self.name!r} is not a finite number in area {listing(bad)}. Correct it.")
        if np.ptp(values) == 0:
            raise DataError(f"Covariate {self.name!r} is the same in every area. Leave it out.")

        # The ridge is too weak to shrink an effect. It keeps one finite where an age has no deaths.
        penalties = [Penalty("covariates", fixed=0.1)]
        space, age = (values - values.mean()) / values.std(), None
        if self.smooth:
            space, roughness = centred(*spline_basis(values, _SEGMENTS), np.ones(len(values)))
            penalties.append(Penalty(f"{self.name}_smooth", space=roughness, start=1e3))
        if self.by_age:
            age, roughness = age_basis(data.ages, _SEGMENTS)
            penalties.append(Penalty(f"{self.name}_age", age=roughness, start=1e3))
        return Term(self.name, space=space, age=age, penalties=penalties)
