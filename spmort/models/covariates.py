"""Effects of what is known about each area."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spmort.data import MortalityData
from spmort.data.places.geography import area_column, by_labels
from spmort.errors import DataError, listing
from spmort.terms import Penalty, Term, age_basis, centred, spline_basis

_SEGMENTS = 6
_MOST_CATEGORIES = 100
_WEAK = Penalty("covariates", fixed=0.1)  # It keeps an effect finite where an age or a category has no deaths.


@dataclass(frozen=True, repr=False)
class Covariate:
    """The effect of a column of ``data.areas``, or of values by area and year, as a term of that name.

    The effect of a number is zero on average over the areas, and its coefficient is for one standard deviation. A
    category's is its log rate ratio against the first category. Each has a normal prior of variance 10, which is too
    weak to shrink it. See `Fit.fixed_effects`.

    Parameters
    ----------
    name
        The column of ``data.areas``; or, with `values`, any name for the term.
    smooth
        A P-spline in place of a straight line, with the smoothing parameter ``NAME_smooth``.
    by_age
        Let the effect vary smoothly with age, with the smoothing parameter ``NAME_age``.
    values
        In place of a column of the areas: a value for each area, as an array or a Series. Or, for a covariate that
        changes over time, an array (area, year), or a DataFrame with areas down and years across. Its effect is then
        one line or curve for all years.
    categorical
        Take numbers as the labels of categories, such as deciles. Text and a pandas ``Categorical`` always are.
    standardise
        If false, a straight line passes through zero and its coefficient is for one unit, as in a plain regression.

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
    categorical: bool = False
    standardise: bool = True

    def __repr__(self) -> str:
        more = ", categorical=True" * self.categorical + ", standardise=False" * (not self.standardise)
        return f"Covariate(name={self.name!r}, smooth={self.smooth}, by_age={self.by_age}{more})"

    def term(self, data: MortalityData) -> Term:
        """The effect as a term, for a model of one's own.

        Parameters
        ----------
        data
            What is to be fitted, whose areas have the column.

        Returns
        -------
        Term
            Its space basis is the covariate, standardised; or a spline basis in it, or its categories' indicators.

        Examples
        --------
        >>> import spmort
        >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
        >>> [penalty.name for penalty in Covariate("x", smooth=True).term(data).penalties]
        ['covariates', 'x_smooth']
        """
        term = self._listed(data)
        return _tied(term, data) if term.yearly and term.space.shape[1] == 1 and term.labels is None else term

    def _listed(self, data: MortalityData) -> Term:
        values, numbers = self._values(data), None
        if not (self.categorical or isinstance(values.dtype, pd.CategoricalDtype)):
            numbers = pd.to_numeric(values, errors="coerce").astype(float).to_numpy()
        is_text = numbers is None or np.isnan(numbers).all()
        if (bad := values.isna().to_numpy() if is_text else ~np.isfinite(numbers)).any():  # type: ignore[arg-type]
            areas = listing(data.areas.index[bad.reshape(data.shape[0], -1).any(axis=1)])
            wanted = "is missing" if is_text and values.notna().any() else "is not a finite number"
            raise DataError(f"Covariate {self.name!r} {wanted} in area {areas}. Correct it.")
        if values.nunique() == 1:
            raise DataError(f"Covariate {self.name!r} is the same in every area. Leave it out.")

        term = self._of_categories(values) if is_text else self._of_numbers(numbers)  # type: ignore[arg-type]
        if self.by_age:
            age, roughness = age_basis(data.ages, _SEGMENTS)
            term = replace(
                term, age=age, penalties=[*term.penalties, Penalty(f"{self.name}_age", age=roughness, start=1e3)]
            )
        return replace(term, yearly=len(values) > data.shape[0])

    def _of_numbers(self, values: np.ndarray) -> Term:
        if self.smooth:
            space, roughness = centred(*spline_basis(values, _SEGMENTS), np.ones(len(values)))
            return Term(
                self.name, space=space, penalties=[_WEAK, Penalty(f"{self.name}_smooth", space=roughness, start=1e3)]
            )
        if self.standardise:
            return Term(self.name, space=((values - values.mean()) / values.std())[:, None], penalties=[_WEAK])
        return Term(self.name, space=values[:, None], penalties=[replace(_WEAK, space=[[values.var()]])])

    def _of_categories(self, values: pd.Series) -> Term:
        if self.smooth:
            raise DataError(f"Covariate {self.name!r} has categories, so it cannot be smooth. Leave that out.")
        codes, labels = pd.factorize(values, sort=True)
        if len(labels) > _MOST_CATEGORIES:
            raise DataError(
                f"Covariate {self.name!r} has {len(labels):,} categories, and may have {_MOST_CATEGORIES}. Use a "
                f"random effect: Effect({self.name!r}, space=IID(), by={self.name!r})."
            )
        space = sparse.eye_array(len(labels), format="csr")[codes][:, 1:]
        return Term(self.name, space=space, penalties=[_WEAK], labels=tuple(map(str, labels[1:])))

    def _values(self, data: MortalityData) -> pd.Series:
        """One for each area; or one for each area and year, with an area's years together."""
        if self.values is None and self.name not in data.areas:
            raise DataError(
                f"The areas have no column {self.name!r}. Their columns: {listing(data.areas, 20) or 'none'}. Add it "
                "to the table of areas; or, if it changes by year, give it from Python as Covariate(name, values=...)."
            )
        values = area_column(data.areas, self.name) if self.values is None else self.values
        if isinstance(values, pd.Series | pd.DataFrame):
            values = by_labels(values, data.areas.index, data.years, f"Covariate {self.name!r}")
        if np.shape(values) not in (data.shape[:1], data.shape[:2]):
            raise DataError(
                f"Covariate {self.name!r}: give `values` the shape (area, year), {data.shape[:2]}; or one value for "
                "each area. A DataFrame or a Series is matched by its labels, so it also serves for part of the areas."
            )
        if isinstance(values, pd.DataFrame):  # Stacking keeps the order of any categories that its columns share.
            return values.stack(future_stack=True)
        return pd.Series(values if np.ndim(values) == 1 else np.ravel(values))


def _tied(term: Term, data: MortalityData) -> Term:
    """A yearly straight line as `Covariate.term` gives it: a slope for each year, tied to be one."""
    years, ages = len(data.years), 1 if term.age is None else term.age.shape[1]
    penalties = [replace(p, space=None, age=None, ties=_on_ties(p, ages)) for p in term.penalties]
    ties = sparse.kron(np.eye(years).reshape(-1, 1), sparse.eye_array(ages))
    space = term.space.reshape(data.shape[:2])
    return replace(term, space=space, year=np.eye(years), ties=ties, penalties=penalties, yearly=False)


def _on_ties(penalty: Penalty, ages: int) -> Any:
    return penalty.age if penalty.space is None else np.kron(penalty.space, np.eye(ages))
