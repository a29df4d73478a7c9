"""Effects of what is known about each area."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from spmort.data import MortalityData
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
        if self.name not in data.areas:
            raise DataError(
                f"The areas have no covariate {self.name!r}. Their columns: {listing(data.areas, 20) or 'none'}."
            )
        values = pd.to_numeric(data.areas[self.name], errors="coerce").astype(float).to_numpy()
        if not np.isfinite(values).all():
            bad = data.areas.index[~np.isfinite(values)]
            raise DataError(f"Covariate {self.name!r} is missing or not a number in area {listing(bad)}. Fill it in.")
        if np.ptp(values) == 0:
            raise DataError(f"Covariate {self.name!r} is the same in every area. Leave it out.")

        # The ridge is too weak to shrink an effect. It keeps one finite where an age has no deaths.
        space, age, penalties = (
            (values - values.mean()) / values.std(),
            None,
            [Penalty("covariates", fixed=0.1)],
        )
        if self.smooth:
            space, roughness = centred(*spline_basis(values, _SEGMENTS), np.ones(len(values)))
            penalties.append(Penalty(f"{self.name}_smooth", space=roughness, start=1e3))
        if self.by_age:
            age, roughness = age_basis(data.ages, _SEGMENTS)
            penalties.append(Penalty(f"{self.name}_age", age=roughness, start=1e3))
        return Term(self.name, space=space, age=age, penalties=penalties)
