"""What a fit knows, and the arrays that follow from its solution. `Tables` adds the tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, wraps
from hashlib import sha256
from numbers import Integral
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import sparse

from spmort.arrays import Floats, Ints
from spmort.data import MortalityData
from spmort.data.container import some_strata
from spmort.data.strata import groups, name_of, population_kinds, shares
from spmort.engine.design import Predictor
from spmort.engine.selection import SIZE
from spmort.engine.solution import Solution
from spmort.engine.strata import StratumView
from spmort.errors import DataError, about
from spmort.linalg import Factor
from spmort.terms import Term

SomeFit = TypeVar("SomeFit", bound="Fitted")
Method = TypeVar("Method", bound=Callable[..., pd.DataFrame])


class NormalEquations(NamedTuple):
    """``X'WX + P`` on the shared coefficients, once the local ones are eliminated.

    ``rows[name]`` gives the rows of a shared term's coefficients, as an array (space, year, age).
    """

    matrix: sparse.csc_array
    factor: Factor
    rows: dict[str, Ints]

    def __repr__(self) -> str:
        return f"<NormalEquations of order {self.factor.size:,}: matrix, factor, and rows of {', '.join(self.rows)}>"


@dataclass(frozen=True, eq=False)
class Part:
    """Which strata of the `whole` data a fit shows, and the `kinds` for which its tables have columns."""

    whole: MortalityData
    positions: Ints
    kinds: tuple[str, ...]


@dataclass(eq=False, repr=False)
class Fitted:
    """A solution, with the labels of its data and its model.

    Attributes
    ----------
    model : str
        The call that made the model.
    data : MortalityData
    shocks : tuple of int
    notes : tuple of str
        Warnings and choices made during the fit.
    local_shocks : tuple of (area, year)
    """

    _solution: Solution
    model: str
    data: MortalityData
    shocks: tuple[int, ...]
    notes: tuple[str, ...] = ()
    _part: Part | None = None
    local_shocks: tuple[tuple[Any, int], ...] = ()

    def __post_init__(self) -> None:
        if self._part is None and (strata := self.data.strata) is not None:
            self._part = Part(self.data, np.arange(len(strata)), tuple(population_kinds(strata)))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def terms(self) -> list[Term]:
        """The terms that were fitted."""
        return self._solution.terms

    @property
    def criterion(self) -> str:
        """What chose the smoothing."""
        return self._solution.criterion

    @property
    def smoothing(self) -> dict[str, float]:
        """Every smoothing parameter by name, fixed or selected; and the negative binomial's ``size``."""
        return self._solution.smoothing

    @property
    def standard_deviations(self) -> dict[str, float]:
        """``1 / sqrt(lambda)`` for each parameter that is the precision of a random effect."""
        return self._solution.standard_deviations

    @property
    def deviance(self) -> float:
        """The deviance of the areas' cells."""
        return self._solution.deviance

    @property
    def ed_by_term(self) -> dict[str, float]:
        """Each term's share of the effective dimension."""
        return self._solution.ed_by_term

    @property
    def ed(self) -> float:
        """The effective dimension: the trace of the hat matrix."""
        return sum(self.ed_by_term.values())

    @property
    def converged(self) -> bool:
        """Whether both the coefficients and the smoothing parameters settled."""
        return self._solution.selection.converged

    @property
    def criterion_value(self) -> float:
        """The criterion on the scale of a deviance: lower is better."""
        return float(self._solution.selection.value)

    @property
    def history(self) -> pd.DataFrame:
        """A row for each iteration of the search: the criterion, the work done, and the selected parameters."""
        return pd.DataFrame(self._solution.selection.history).rename_axis("iteration")

    @property
    def coefficients(self) -> dict[str, Floats]:
        """Each term's coefficients, as an array (space, year, age)."""
        return {term.name: self._solution.coef[self._solution.design.index[term.name]] for term in self.terms}

    @cached_property
    def log_rate(self) -> Floats:
        """The fitted log death rates, (area, year, age): minus infinity at structural zeros.

        With strata, they are those of all together: see `stratum`.
        """
        log_rate = self._lens.log_rates(self._lens.view)
        log_rate[:, self.data.structural_zeros] = -np.inf
        return log_rate

    @cached_property
    def log_rate_se(self) -> Floats:
        """Their standard errors."""
        return np.sqrt(self._lens.cell_variance()) * ~self.data.structural_zeros

    def component(self, term: str) -> Floats:
        """One term's part of `log_rate`. With the model's offset, if it has one, the parts sum to it."""
        view = self._additive()
        mask = self._solution.design.mask(term)
        return self._lens.log_rates(view.with_years(view.year * mask, np.zeros_like(view.offset)))

    def component_se(self, term: str) -> Floats:
        """The standard errors of `component`."""
        self._additive()
        return np.sqrt(self._solution.posterior.cell_variance(term)[:, :, self._lens.columns])

    def normal_equations(self) -> NormalEquations:
        """The assembled system at the fit, and its factor, whose ``selected_inverse`` is the covariance."""
        system, design = self._solution.posterior.hessian.system, self._solution.design
        if system.ties is not None:
            raise DataError("This model has tied coefficients, and its equations are not sparse. Use component_se.")
        rows = {term.name: system.design.index[term.name].copy() for group in design.shared for term in group.terms}
        return NormalEquations(system.matrix.tocsc(), Factor(system.matrix), rows)

    @cached_property
    def _lens(self) -> StratumView:
        return lens_on(self._solution, self.data, None if self._part is None else self._part.positions)

    @property
    def _kinds(self) -> tuple[str, ...]:
        return () if self._part is None else self._part.kinds

    def _additive(self) -> Predictor:
        if not isinstance(view := self._lens.view, Predictor):
            raise DataError("Terms add up within one stratum, not over several. Choose one with fit.stratum(...).")
        return view

    def _seed(self, given: int | None) -> int:
        if given is not None and (not isinstance(given, Integral) or given < 0):
            raise DataError(f"seed={given!r} cannot be used. Give a whole number, zero or more.")
        return self._own_seed if given is None else given

    @cached_property
    def _own_seed(self) -> int:
        """The same for the same model and data, however far it forecasts; and otherwise unrelated."""
        data = self.data if self._part is None else self._part.whole
        past = slice(len(data.years) - self._solution.horizon)
        model = (self.shocks, list(self.smoothing)) if self._solution.horizon else self.model
        digest = sha256(repr((model, list(self.ed_by_term), data.sex, data.areas.index.tolist())).encode())
        for values in (data.years[past], data.ages, data.deaths[:, past], data.exposure[:, past]):
            digest.update(
                np.ascontiguousarray(values if data.bounds is None else np.nan_to_num(values), dtype="<f8").data
            )
        return int.from_bytes(digest.digest()[:16])


def solution_of(fit: Fitted) -> Solution:
    """The way to the engine for the rest of the package, which is no part of a fit's public face."""
    return fit._solution


def lens_of(fit: Fitted) -> StratumView:
    """As `solution_of`, with the view of the fit's own strata."""
    return fit._lens


def lens_on(solution: Solution, data: MortalityData, positions: Ints | None) -> StratumView:
    """The view of the strata at these `positions` in a solution, if it has strata. `data` are theirs."""
    if positions is None:
        return StratumView.whole(solution)
    return StratumView.of(solution, positions, len(data.ages), None if data.strata is None else shares(data.strata))


def narrowed(fit: SomeFit, positions: Ints, kinds: Sequence[str]) -> SomeFit:
    """The fit of those of its strata that are at these `positions`, with columns for these `kinds`."""
    assert fit._part is not None
    data = fit.data if len(positions) == len(fit._part.positions) else some_strata(fit.data, positions)
    kinds = [kind for kind in kinds if data.strata is not None and kind in data.strata.kinds]
    return replace(fit, data=data, _part=Part(fit._part.whole, fit._part.positions[positions], tuple(kinds)))


def own_part(fit: Fitted, data: MortalityData) -> MortalityData:
    """The fit's own strata of other `data`, which have all the strata that were fitted."""
    return data if fit._part is None else some_strata(data, fit._part.positions)


def strata_of(fit: SomeFit, kinds: Sequence[str]) -> dict[tuple[Any, ...], SomeFit]:
    """The fit of each combination of labels of these `kinds`."""
    if fit.data.strata is None or not (kinds or fit._kinds):
        return {(): fit}
    return {labels: narrowed(fit, own, ()) for labels, own in groups(fit.data.strata, kinds).items()}


def each_stratum(*, compares: bool = False) -> Callable[[Method], Method]:
    """Make a table for each stratum, with a column for each kind. One that `compares` strata has none for theirs.

    A table of areas ends with their ``name``, if they have one.
    """

    def decorate(method: Method) -> Method:
        @wraps(method)
        def for_each(self: Fitted, *arguments: Any, **options: Any) -> pd.DataFrame:
            kinds = [kind for kind in self._kinds if not (compares and kind in options)]
            if not kinds:
                return with_names(method(self, *arguments, **options), self.data)
            tables = []
            for labels, part in strata_of(self, kinds).items():
                with about(name_of(labels)):
                    table = method(part, *arguments, **options)
                at = 2 if table.columns[1] in ("year", "period") else 1
                for kind, label in reversed(list(zip(kinds, labels, strict=True))):
                    table.insert(at, kind, pd.Series([label] * len(table), table.index), allow_duplicates=True)
                tables.append(table)
            return with_names(pd.concat(tables, ignore_index=True), self.data)

        return cast(Method, for_each)

    return decorate


def with_names(table: pd.DataFrame, data: MortalityData) -> pd.DataFrame:
    """The table with a last column ``name``, if its rows are areas that have names."""
    taken = data.strata is not None and "name" in data.strata.kinds
    if taken or "name" not in data.areas or table.columns[0] != "area":
        return table
    if not table.iloc[:, 0].isin(data.areas.index).all():
        return table
    names = data.areas["name"].reindex(table.iloc[:, 0]).to_numpy()
    return table.drop(columns="name", errors="ignore").assign(name=names)


def size_of(fit: Fitted) -> float:
    """The negative binomial's size, which is infinite for Poisson deaths."""
    return fit.smoothing.get(SIZE, np.inf)
