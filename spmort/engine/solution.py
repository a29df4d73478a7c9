"""What the engine takes and what it hands back: terms and counts in, one frozen solution out."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.coarse.bounds import Bounds
from spmort.engine.design import Design
from spmort.engine.identification import identified
from spmort.engine.posterior import Posterior
from spmort.engine.problem import Problem
from spmort.engine.selection import SIZE, Selection, select
from spmort.errors import listing, note, warn
from spmort.terms.term import Term

_STIFFEST = 1e10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A solved regression. Its fields are plain data, from which all else follows.

    Attributes
    ----------
    deaths, exposure, bounds, terms, offset, totals, criterion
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
    _posterior: Posterior | None = None

    def __getstate__(self) -> dict[str, Any]:
        # CHOLMOD's factor cannot be copied. It is rebuilt, to the last bit, when it is next needed.
        return {f.name: getattr(self, f.name) for f in fields(self)} | {"_posterior": None}

    @property
    def coef(self) -> Floats:
        return self.selection.mode.coef

    @cached_property
    def design(self) -> Design:
        """Products with the model matrix."""
        if self._posterior is not None:
            return self._posterior.design
        return Design(self.terms, self.deaths.shape, self.offset, self.totals)  # type: ignore[arg-type]

    @cached_property
    def posterior(self) -> Posterior:
        """Variances and draws."""
        if self._posterior is not None:
            return self._posterior
        mode = self.selection.mode
        problem = Problem(self.design, self.deaths, self.exposure, self.block_order, self.bounds)
        hessian = problem.factorise(problem.likelihood.evaluate(mode.anchor, mode.size).weights, mode.lam)
        return Posterior(problem.likelihood, mode, hessian)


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
) -> Solution:
    """Select the smoothing parameters that are not `fixed`, and find the coefficients of these completed `terms`.

    Counts are (area, year, age), and `labels` are the years and ages, for messages. `offset` and `totals` are as
    in `Design`. The counts are Poisson if `fixed` sets `SIZE` to infinity, and otherwise negative binomial.
    With `bounds`, deaths that are NaN are hidden, and the others may be rounded.
    """
    off = {p.name for term in terms for p in term.penalties if fixed.get(p.name, p.fixed) == 0}
    terms = identified(terms, deaths if bounds is None else bounds.lower, off, *labels)
    problem = Problem(Design(terms, deaths.shape, offset, totals), deaths, exposure, None, bounds)  # type: ignore[arg-type]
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
        _posterior=Posterior(problem.likelihood, mode, hessian),
    )
