"""A model that is a list: of terms, random effects, covariates and offsets."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import as_strata
from spmort.errors import DataError, FitError, note
from spmort.models.base import Model
from spmort.models.covariates import Covariate
from spmort.priors import BYM2, ICAR, IID, RW
from spmort.terms import Effect, Offset, Term
from spmort.terms.term import completed, folded


@dataclass(frozen=True, repr=False)
class Additive(Model):
    """The log rate is the sum of the things in a list. Nothing is added, not even an intercept.

    If the data have strata and nothing in the list varies by them, each stratum is fitted apart.

    Parameters
    ----------
    effects
        Any of `spmort.terms.Effect`, for random effects; `Covariate`; `spmort.terms.Offset`; and `spmort.terms.Term`,
        for anything else. ``Term("intercept")`` is a level with a flat prior.
    shocks
        Years that depart from the trend, for `Fit.shock_effect` and the checks. No term is added for them.

    Examples
    --------
    >>> import spmort
    >>> from spmort.priors import BYM2, RW
    >>> from spmort.terms import Effect, Term
    >>> data = spmort.simulate(12, [2020], [0, 45, 65, 85], people=2e4).data
    >>> model = spmort.Additive([Term("intercept"), Effect("age", age=RW(2)), Effect("place", space=BYM2())])
    >>> model.fit(data).hyperparameters().index.tolist()
    ['age.sd', 'place.sd', 'place.phi']
    """

    effects: Sequence[Term | Effect | Covariate | Offset] = field(hash=False)
    _: KW_ONLY
    shocks: Sequence[int] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._as_tuple("shocks", Real, "years")
        listed: Any = self.effects if isinstance(self.effects, list | tuple) else [self.effects]
        if wrong := [each for each in listed if not isinstance(each, Term | Effect | Covariate | Offset)]:
            raise DataError(
                f"Additive cannot add {wrong[0]!r}. Give a list of Effect, Covariate, Offset and Term; a structure "
                "goes inside an Effect, as in Effect('place', space=BYM2())."
            )
        if all(isinstance(each, Offset) for each in listed):
            raise DataError("Additive's list has nothing to estimate. Add Term('intercept'), or an Effect.")
        self._set("effects", list(listed))

    def terms(self, data: MortalityData) -> list[Term]:
        estimated = [each for each in self.effects if not isinstance(each, Offset)]
        terms = [each if isinstance(each, Term) else each._listed(data) for each in estimated]
        _check_distinct([t for t in terms if t.space is t.prior is t.ties is None and not t.penalties], data)
        return terms

    def offset(self, data: MortalityData) -> Floats:
        return sum((each._by_cell(data) for each in self.effects if isinstance(each, Offset)), np.zeros((1, 1, 1, 1)))


def _check_distinct(flat: list[Term], data: MortalityData) -> None:
    """Refuse common terms with `flat` priors that can make the same surface. The engine would give them vague ones."""
    (_, years, ages), strata, columns = data.shape, len(as_strata(data)), []
    for term in flat if len(flat) > 1 else ():
        whole = completed(folded(term, strata, ages), (1, years, strata * ages))
        columns.append(np.kron(whole.year, whole.age))
        if np.linalg.matrix_rank(stacked := np.hstack(columns)) < stacked.shape[1]:
            raise FitError(
                f"The posterior is improper: see the term {term.name!r}, which can make the same surface as those "
                "before it. Leave one out, or give it a proper prior, as an Effect has."
            )


@dataclass(frozen=True, kw_only=True, repr=False)
class DiseaseMap(Model):
    """The usual model of observed and expected counts, which is the command line's default for them.

    It has an intercept and a BYM2 effect; and, with several years, a random walk and Knorr-Held's type IV interaction.
    Without neighbours or centroids, the areas are independent.

    Parameters
    ----------
    covariates
        Names of columns of ``data.areas``.
    """

    covariates: Sequence[str] = ()

    def terms(self, data: MortalityData) -> list[Term]:
        (areas, years, ages), spatial = data.shape, data.neighbours is not None or "x" in data.areas
        if not spatial:
            note("There are no neighbours or centroids, so the areas are independent.", publishable=True)
        wanted = {
            Effect("area", space=BYM2() if spatial else IID()): areas > 1,
            Effect("year", year=RW(1)): years > 1,
            Effect("area_year", space=ICAR() if spatial else IID(), year=RW(1)): areas > 1 and years > 1,
            Effect("age", age=RW(1)): ages > 1,
        }
        effects = [effect for effect, possible in wanted.items() if possible]
        return Additive([Term("intercept"), *map(Covariate, self.covariates), *effects]).terms(data)
