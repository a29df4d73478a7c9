"""What every result is a function of: a solution, the labels of its data, and the strata that are in view."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from hashlib import sha256
from numbers import Integral
from typing import Any, Self, TypeGuard, TypeVar

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.data import MortalityData
from spmort.data.container import as_strata, some_strata
from spmort.data.strata import groups, population_kinds, shares
from spmort.engine.design import Design, Predictor
from spmort.engine.pooling import AnyPredictor, GroupedPredictor, PooledPredictor
from spmort.engine.posterior import Linearised, Posterior
from spmort.engine.solution import Solution
from spmort.errors import DataError
from spmort.observation.composite import CompositeLink
from spmort.observation.counts import Counts
from spmort.threads import spread

AnyFit = TypeVar("AnyFit", bound=Any)  # A `Fitted`, or the `Fit` that holds one.


@dataclass(eq=False, repr=False)
class Fitted:
    """A fitted model, with some of its strata in view. Data without strata are the case of one stratum.

    Attributes
    ----------
    solution, whole
        The solved regression, and all the data that it was fitted to.
    positions, factors
        The strata in view, and the stratifying factors for which a table has columns. Over the others it pools.
    model, shocks, local_shocks, notes
        As on a `Fit`.
    flexible
        Whether the model is the most flexible that is built in, so that a failed check has no other to advise.
    """

    solution: Solution
    whole: MortalityData
    positions: Ints
    factors: tuple[str, ...]
    model: str = ""
    shocks: tuple[int, ...] = ()
    local_shocks: tuple[tuple[Any, int], ...] = ()
    notes: tuple[str, ...] = ()
    flexible: bool = False

    @classmethod
    def of(cls, solution: Solution, data: MortalityData, **labels: Any) -> Self:
        """With all the strata in view, and a column for every factor but the cause."""
        return cls(solution, data, np.arange(len(as_strata(data))), tuple(population_kinds(data.strata)), **labels)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _identity(self) -> tuple[str, Solution, Ints]:
        return type(self).__name__, self.solution, self.positions

    def _narrowed(self, positions: Ints, factors: Sequence[str] = ()) -> Self:
        """With only those of the strata in view that are at these `positions`, and columns for these `factors`."""
        if len(positions) == len(self.positions) and tuple(factors) == self.factors:
            return self  # With all that it has worked out.
        varying = as_strata(self.data).table.iloc[positions].nunique() > 1
        return replace(self, positions=self.positions[positions], factors=tuple(f for f in factors if varying[f]))

    def in_view(self, data: MortalityData) -> MortalityData:
        """The part that is in view of any `data` that have all the strata that were fitted."""
        return data if len(self.positions) == len(as_strata(data)) else some_strata(data, self.positions)

    @cached_property
    def data(self) -> MortalityData:
        return self.in_view(self.whole)

    @property
    def coef(self) -> Floats:
        return self.solution.coef

    @property
    def design(self) -> Design:
        return self.solution.design

    @property
    def posterior(self) -> Posterior:
        return self.solution.posterior

    @property
    def conditional(self) -> Posterior:
        return self.solution.conditional

    @cached_property
    def columns(self) -> Ints | slice:
        """Where the strata in view lie on the engine's age axis."""
        ages = len(self.whole.ages)
        columns = (self.positions[:, None] * ages + np.arange(ages)).ravel()
        return slice(columns[0], columns[-1] + 1) if (np.diff(columns) == 1).all() else columns

    @property
    def observation(self) -> Counts:
        """The observation model of the strata in view, which lie end to end along its age axis."""
        return self.solution.observation.selected(lambda cells: cells[:, :, self.columns])

    @property
    def is_corrected(self) -> bool:
        """Whether the rates take in deaths that were not registered."""
        return bool(np.any(self.solution.nuisance_offset))

    @cached_property
    def with_nuisance(self) -> Predictor:
        """As `by_stratum`, with the nuisance terms too: the rates of registered deaths among the stated people."""
        design = self.design
        year = design.predictor.year * design.mask(*design.counted)
        return Predictor(design.groups, year, design.offset[..., self.columns], self.columns)

    @cached_property
    def by_stratum(self) -> Predictor | GroupedPredictor:
        """The predictor of each stratum's own log rates, end to end along the age axis."""
        year = self.design.predictor.year * self.design.mask(*self.design.reported)
        return self.with_nuisance.with_years(year, self.solution.offset[..., self.columns])

    @cached_property
    def registered(self) -> Predictor:
        """As `with_nuisance`, with the terms that are cut from the likelihood too: for deaths at any single age."""
        year = self.design.predictor.year * self.design.mask(*self.design.counted, *self.design.reported)
        return self.with_nuisance.with_years(year, self.design.offset[..., self.columns])

    def of_term(self, name: str) -> Predictor:
        """As `by_stratum`, for one term's part alone."""
        year = self.design.predictor.year * self.design.mask(name)
        return self.with_nuisance.with_years(year, np.zeros(self.with_nuisance.shape))

    @property
    def observed(self) -> "Fitted":
        """The fit as its counts see it, for all that holds it against them."""
        plain = self.data.age_groups is None and not self.is_corrected
        return self if plain and self.design.reported == self.design.counted else self._observed

    @cached_property
    def _observed(self) -> "Observed":
        return Observed(**self.__getstate__())

    @cached_property
    def predictor(self) -> AnyPredictor:
        """That of all the strata in view together: causes are summed, and populations weighted by their size."""
        if len(self.positions) == 1:
            return self.by_stratum
        return PooledPredictor(self.by_stratum, len(self.positions), shares(as_strata(self.data)), self.coef)

    def log_rates(self, predictor: AnyPredictor, coef: Floats | None = None) -> Floats:
        """The values of a `predictor` in every cell, at the mode or at other `coef`."""
        log_rates = predictor.log_rates((self.coef if coef is None else coef)[None])
        out = np.empty((self.design.shape[0], *predictor.shape))
        spread(lambda rows: np.copyto(out[rows], log_rates(rows)[:, 0]), self.design.chunks(self.design.cells))
        return out

    @cached_property
    def log_rate(self) -> Floats:
        """(area, year, age), with minus infinity at structural zeros."""
        log_rate = self.log_rates(self.predictor)
        log_rate[:, self.data.structural_zeros] = -np.inf
        return log_rate

    @cached_property
    def log_rate_se(self) -> Floats:
        return np.sqrt(self.cell_variance(self.posterior)) * ~self.data.structural_zeros

    def cell_variance(self, posterior: Posterior) -> Floats:
        """The variance of each log rate under a `posterior`, (area, year, age)."""
        if len(self.positions) == 1:
            return self.by_stratum_variance(posterior)
        blank = np.zeros(self.data.shape[::2])
        years = (self.predictor.select(np.array([year])) for year in range(len(self.data.years)))
        return np.stack([posterior.variance(Linearised(blank, year.by_age, None)) for year in years], axis=1)

    def by_stratum_variance(self, posterior: Posterior, *, about_mean: bool = False) -> Floats:
        """That of the log rates of `by_stratum`."""
        return posterior.cell_variance(self.design.reported, about_mean=about_mean)[:, :, self.columns]

    def seed(self, given: int | None) -> int:
        """The seed that is `given`, or else the fit's own."""
        if given is not None and (not isinstance(given, Integral) or given < 0):
            raise DataError(f"seed={given!r} cannot be used. Give a whole number, zero or more.")
        return self._default_seed if given is None else given

    @cached_property
    def _default_seed(self) -> int:
        """The same for the same model and data, however far it forecasts; and otherwise unrelated."""
        data, solution = self.whole, self.solution
        past = slice(len(data.years) - solution.horizon)
        model = (self.shocks, list(solution.smoothing)) if solution.horizon else self.model
        digest = sha256(repr((model, list(solution.ed_by_term), data.sex, data.areas.index.tolist())).encode())
        for values in (data.years[past], data.ages, data.deaths[:, past], data.exposure[:, past]):
            digest.update(np.ascontiguousarray(np.nan_to_num(values), dtype="<f8").data)
        return int.from_bytes(digest.digest()[:16])


class Observed(Fitted):
    """A fit whose rates are those of its counts: with the nuisance terms, and the same throughout each age group."""

    @property
    def observed(self) -> Fitted:
        return self

    @cached_property
    def by_stratum(self) -> Predictor | GroupedPredictor:
        link = self.solution.link.part(lambda cells: cells[:, :, self.columns])
        return (
            GroupedPredictor(self.with_nuisance, link, self.coef)
            if isinstance(link, CompositeLink)
            else self.with_nuisance
        )

    def by_stratum_variance(self, posterior: Posterior, *, about_mean: bool = False) -> Floats:
        return posterior.count_variance(about_mean=about_mean)[:, :, self.columns]


def fitted_of(fit: Any) -> Fitted:
    """What a `Fit` holds. It is for the rest of the package, and is no part of a fit's public face."""
    return fit._fitted


def is_fit(source: object) -> TypeGuard[Any]:
    """Whether this is a `Fit`, for the packages that lie below that class."""
    return isinstance(getattr(source, "_fitted", None), Fitted)


def strata_of(fit: AnyFit, factors: Sequence[str]) -> dict[tuple[Any, ...], AnyFit]:
    """The fit for each combination of the labels of these stratifying `factors`, pooled over any others."""
    each = groups(as_strata(fit.data), factors)
    return {labels: fit._narrowed(positions) for labels, positions in each.items()}
