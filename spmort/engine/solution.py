"""What the engine takes and what it hands back: terms and counts in, one frozen solution out."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.design import LOG_ZERO, Design
from spmort.engine.identification import identified
from spmort.engine.innovations import ForecastPosterior, split
from spmort.engine.posterior import Posterior
from spmort.engine.problem import Problem
from spmort.engine.selection import SIZE, Selection, select
from spmort.errors import listing, note, warn
from spmort.observation.bounds import Bounds
from spmort.terms.term import Term

_STIFFEST = 1e10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A solved regression. Its fields are plain data, from which all else follows.

    Attributes
    ----------
    deaths, exposure, bounds, terms, offset, totals, criterion, horizon
        What was solved: see `solve`.
    selection, block_order
        The mode and the search that found it; and the order of elimination, on which seeded draws depend.
    smoothing, standard_deviations, ed_by_term, deviance
        As on a `Fit`.
    """

    deaths: Floats
    exposure: Floats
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
    bounds: Bounds | None = None
    horizon: int = 0
    _posterior: Posterior | None = None

    def __getstate__(self) -> dict[str, Any]:
        # CHOLMOD's factor cannot be copied. It is rebuilt, to the last bit, when it is next needed.
        return {f.name: getattr(self, f.name) for f in fields(self)} | {"_posterior": None}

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
        return Design(fitted, self.deaths.shape, self.offset, self.totals, innovations)  # type: ignore[arg-type]

    @cached_property
    def posterior(self) -> Posterior:
        """Variances and draws."""
        if self._posterior is not None:
            return self._posterior
        mode, design = self.selection.mode, self.design
        if design.future:
            design = Design(design.terms, design.shape, self.offset, self.totals)
        problem = Problem(design, self.deaths, self.exposure, self.block_order, self.bounds)
        hessian = problem.factorise(problem.likelihood.evaluate(mode.anchor, mode.size).weights, mode.lam)
        posterior = Posterior(problem.likelihood, mode, hessian)
        return ForecastPosterior(posterior, self.design, self.smoothing) if self.design.future else posterior


def solve(
    terms: list[Term],
    deaths: Floats,
    exposure: Floats,
    *,
    labels: tuple[Ints, Floats],
    offset: Floats,
    totals: float,
    criterion: str,
    fixed: Mapping[str, float],
    bounds: Bounds | None = None,
    horizon: int = 0,
) -> Solution:
    """Select the smoothing parameters that are not `fixed`, and find the coefficients of these completed `terms`.

    Counts are (area, year, age), and `labels` are the years and ages, for messages. `offset` and `totals` are as
    in `Design`. The counts are Poisson if `fixed` sets `SIZE` to infinity, and otherwise negative binomial.
    With `bounds`, deaths that are NaN are hidden, and the others may be rounded. The last `horizon` years are
    forecast: they have no exposure, and take no part in the search.
    """
    off = {p.name for term in terms for p in term.penalties if fixed.get(p.name, p.fixed) == 0}
    terms = identified(terms, deaths if bounds is None else bounds.lower, off, offset > LOG_ZERO / 2, *labels)
    past = slice(len(offset) - horizon)
    observed = [replace(term, year=term.year[past]) for term in split(terms, horizon)[0]]
    design = Design(observed, deaths[:, past].shape, offset[past], totals)  # type: ignore[arg-type]
    limits = bounds and bounds.mapped(lambda values: values[:, past])
    problem = Problem(design, deaths[:, past], exposure[:, past], None, limits)
    if criterion != "reml":
        _warn_of_ignored_priors(problem, criterion, fixed)
    if huge := {name: value for name, value in fixed.items() if value > _STIFFEST and name != SIZE}:
        note(f"Rounding would swamp smoothing above {_STIFFEST:g}, so that value stands in for {listing(huge)}.")
    selection, hessian = select(problem, criterion, dict(fixed) | dict.fromkeys(huge, _STIFFEST))
    mode, prior = selection.mode, problem.prior
    if not selection.converged:
        warn(
            f"The {'smoothing parameters' if mode.converged else 'coefficients'} did not converge: "
            "see fit.history. Fix the smoothing parameters that still move, or use fewer segments."
        )
    smoothing = {name: float(huge.get(name, value)) for name, value in zip(prior.names, mode.lam, strict=True)}
    if np.isfinite(mode.size):
        smoothing[SIZE] = float(mode.size)
    return Solution(
        deaths=deaths,
        exposure=exposure,
        bounds=bounds,
        terms=terms,
        offset=offset,
        totals=totals,
        criterion=criterion,
        selection=selection,
        block_order=hessian.system.matrix.block_order,
        smoothing=smoothing,
        standard_deviations={name: smoothing[name] ** -0.5 for name in prior.variances(mode.lam)},
        ed_by_term=hessian.effective_dimensions(),
        deviance=problem.likelihood.deviance(mode.coef, mode.size),
        horizon=horizon,
        _posterior=None if horizon else Posterior(problem.likelihood, mode, hessian),
    )


def _warn_of_ignored_priors(problem: Problem, criterion: str, fixed: Mapping[str, float]) -> None:
    penalties = problem.prior.parameters.values()
    if names := [p.name for p in penalties if any(p.prior) and p.fixed is None and p.name not in fixed]:
        warn(
            f"{criterion.upper()} takes no account of the priors on the smoothing parameters {listing(names)}, so "
            "they are selected without them. Use criterion='reml' for the priors to count."
        )
