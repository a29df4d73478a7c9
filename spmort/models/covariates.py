"""Effects of what is known about each area."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spmort.arrays import Floats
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
    name
        The column of ``data.areas``; or, with `values`, any name for the term.
    smooth
        A P-spline in place of a straight line, with the smoothing parameter ``NAME_smooth``.
    by_age
        Let the effect vary smoothly with age, with the smoothing parameter ``NAME_age``.
    values
        For a covariate that changes over time, in place of a column of the areas: an array (area, year), or a
        DataFrame with areas down and years across. Its effect is one straight line for all years.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
    >>> fit = spmort.PSpline(covariates=[Covariate("x", by_age=True)]).fit(data)
    >>> list(fit.ed_by_term)
    ['common', 'deviation', 'area', 'x']
    """

    name: str
    _: KW_ONLY
    smooth: bool = False
    by_age: bool = False
    values: Any = field(default=None, repr=False, compare=False)

    def term(self, data: MortalityData) -> Term:
        """The effect as a term, for a model of one's own.

        Parameters
        ----------
        data
            What is to be fitted, whose areas have the column.

        Returns
        -------
        Term
            Its space basis is the covariate, standardised; or a spline basis in it.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
        >>> [penalty.name for penalty in Covariate("x", smooth=True).term(data).penalties]
        ['covariates', 'x_smooth']
        """
        values = self._values(data)
        if (bad := ~np.isfinite(values).reshape(len(values), -1).all(axis=1)).any():
            areas = listing(data.areas.index[bad])
            raise DataError(f"Covariate {self.name!r} is not a finite number in area {areas}. Correct it.")
        if np.ptp(values) == 0:
            raise DataError(f"Covariate {self.name!r} is the same in every area. Leave it out.")

        # The ridge is too weak to shrink an effect. It keeps one finite where an age has no deaths.
        penalties = [Penalty("covariates", fixed=0.1)]
        space, age = (values - values.mean()) / values.std(), None
        if self.values is not None:
            return self._yearly(data, space, penalties)
        if self.smooth:
            space, roughness = centred(*spline_basis(values, _SEGMENTS), np.ones(len(values)))
            penalties.append(Penalty(f"{self.name}_smooth", space=roughness, start=1e3))
        if self.by_age:
            age, roughness = age_basis(data.ages, _SEGMENTS)
            penalties.append(Penalty(f"{self.name}_age", age=roughness, start=1e3))
        return Term(self.name, space=space, age=age, penalties=penalties)

    def _values(self, data: MortalityData) -> Floats:
        if self.values is None:
            return pd.to_numeric(area_column(data.areas, self.name), errors="coerce").astype(float).to_numpy()
        values = self.values
        if isinstance(values, pd.DataFrame):
            if repeated := [*values.index[values.index.duplicated()], *values.columns[values.columns.duplicated()]]:
                raise DataError(f"Covariate {self.name!r} has {listing(repeated)} twice. Give each area and year once.")
            values = values.rename(columns=str).reindex(index=data.areas.index, columns=data.years.astype(str))
            values = values.apply(pd.to_numeric, errors="coerce")
        if np.shape(values) != data.shape[:2] or self.smooth:
            raise DataError(
                f"Covariate {self.name!r}: give `values` the shape (area, year), {data.shape[:2]}, and leave out "
                "`smooth`."
            )
        return np.asarray(values, dtype=float)

    def _yearly(self, data: MortalityData, values: Floats, penalties: list[Penalty]) -> Term:
        """Each year's values act in that year alone, and their slopes are tied to be one."""
        years, (age, roughness) = len(data.years), age_basis(data.ages, _SEGMENTS) if self.by_age else (None, None)
        if self.by_age:
            penalties.append(Penalty(f"{self.name}_age", ties=roughness, start=1e3))
        ties = sparse.kron(np.eye(years).reshape(-1, 1), sparse.eye_array(1 if age is None else age.shape[1]))
        return Term(self.name, space=values, year=np.eye(years), age=age, ties=ties, penalties=penalties)
