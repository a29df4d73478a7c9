"""What the engine takes and what it hands back: terms and an observation model in, one frozen solution out."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.design import LOG_ZERO, Design
from spmort.engine.identification import identified
from spmort.engine.innovations import ForecastPosterior, split
from spmort.engine.posterior import Posterior
from spmort.engine.precision import Values
from spmort.engine.problem import Problem
from spmort.engine.selection.objective import Selection, select
from spmort.errors import listing, note, warn
from spmort.observation.counts import Counts
from spmort.priors.hyperparameters import Gamma
from spmort.terms.term import Term

_STIFFEST = 1e10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A solved regression. Its fields are plain data, from which all else follows.

    Attributes
    ----------
    observation, terms, offset, totals, criterion, horizon, strata
        What was solved: see `solve`.
    selection, block_order
        The mode and the search that found it; and the order of elimination, on which seeded draws depend.
    smoothing, standard_deviations, ed_by_term, deviance
        As on a `Fit`.
    """

    observation: Counts
    terms: list[Term]
    offset: Floats
    totals: float
    criterion: str
    selection: Selection
    block_order: Ints
    smoothing: dict[str, float]
    standard_deviations: dict[str, float]
    ed_by_term: dict[str, float]
    deviance: float
    horizon: int = 0
    strata: int = 1
    _posterior: Posterior | None = None

    def __getstate__(self) -> dict[str, Any]:
        # CHOLMOD's factor cannot be copied. It is rebuilt, to the last bit, when it is next needed.
        return {f.name: getattr(self, f.name) for f in fields(self)} | {"_posterior": None}

    @property
    def ed(self) -> float:
        """The effective dimension of the whole model."""
        return sum(self.ed_by_term.values())

    @cached_property
    def coef(self) -> Floats:
        """The coefficients at the mode, where a forecast's innovations are zero."""
        fitted = self.selection.mode.coef
        return np.pad(fitted, (0, self.design.size - len(fitted)))

    @cached_property
    def design(self) -> Design:
        """Products with the model matrix."""
        if self._posterior is not None:
            return self._posterior.design
        fitted, innovations = split(self.terms, self.horizon)
        return Design(fitted, self.observation.deaths.shape, self.offset, self.totals, innovations, self.strata)  # type: ignore[arg-type]

    @cached_property
    def posterior(self) -> Posterior:
        """Variances and draws."""
        if self._posterior is not None:
            return self._posterior
        mode = self.selection.mode
        problem = Problem(self.design.without_future(), self.observation, self.block_order)
        weights = problem.likelihood.evaluate(mode.anchor, mode.values).weights
        hessian = problem.factorise(weights, problem.precision.weights(mode.values))
        posterior = Posterior(problem.likelihood, mode, hessian)
        return ForecastPosterior(posterior, self.design, mode.values) if self.design.future else posterior


def solve(
    terms: list[Term],
    observation: Counts,
    *,
    labels: tuple[Ints, Floats],
    offset: Floats,
    totals: float,
    criterion: str,
    fixed: Values,
    horizon: int = 0,
    strata: int = 1,
) -> Solution:
    """Select the hyperparameters that are not `fixed`, and find the coefficients of these completed `terms`.

    `labels` are the years and ages, for messages. `offset`, `totals` and `strata` are as in `Design`. The last
    `horizon` years are forecast: they have no exposure, and take no part in the search.
    """
    off = {p.name for term in terms for p in term.penalties if fixed.get(p.name, p.fixed) == 0}
    terms = identified(terms, observation.least, off, offset > LOG_ZERO / 2, *labels)
    past = slice(len(offset) - horizon)
    observed = observation.selected(lambda cells: cells[:, past])
    fitted = [replace(term, year=term.year[past]) for term in split(terms, horizon)[0]]
    problem = Problem(Design(fitted, observed.deaths.shape, offset[past], totals, (), strata), observed)  # type: ignore[arg-type]
    priors = problem.precision.hyperparameters
    if huge := {name: value for name, value in fixed.items() if value > _STIFFEST and name in priors}:
        note(
            f"Rounding would swamp smoothing above {_STIFFEST:g}, so that value stands in for {listing(huge)}.",
            publishable=True,
        )
    selection, hessian = select(problem, criterion, dict(fixed) | dict.fromkeys(huge, _STIFFEST))
    _warn_of(selection, problem, criterion)
    mode = selection.mode
    smoothing = {name: float(huge.get(name, value)) for name, value in mode.values.items()}
    return Solution(
        observation=observation.at(mode.values),
        terms=terms,
        offset=offset,
        totals=totals,
        criterion=criterion,
        selection=selection,
        block_order=hessian.system.matrix.block_order,
        smoothing=smoothing,
        standard_deviations={name: smoothing[name] ** -0.5 for name in problem.precision.precisions(mode.values)},
        ed_by_term=hessian.effective_dimensions(),
        deviance=problem.likelihood.deviance(mode.coef, mode.values),
        horizon=horizon,
        strata=strata,
        _posterior=None if horizon else Posterior(problem.likelihood, mode, hessian),
    )


def _warn_of(selection: Selection, problem: Problem, criterion: str) -> None:
    ignored = [name for name in selection.selected if problem.hyperparameters[name].hyperprior != Gamma()]
    if ignored and criterion != "reml":
        warn(
            f"{criterion.upper()} takes no account of the priors on the smoothing parameters {listing(ignored)}, so "
            "they are selected without them. Use criterion='reml' for the priors to count.",
            publishable=True,
        )
    if not selection.converged:
        warn(
            f"The {'smoothing parameters' if selection.mode.converged else 'coefficients'} did not converge: "
            "see fit.history. Fix the smoothing parameters that still move, or use fewer segments.",
            publishable=True,
        )
