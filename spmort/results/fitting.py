"""From terms and data, through the engine, to a `Fit`."""

from collections.abc import Mapping

import numpy as np

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.limits import MAX_COEFFICIENTS
from spmort.engine.design import Design
from spmort.engine.identification import identified
from spmort.engine.problem import Problem
from spmort.engine.selection import SIZE, select
from spmort.errors import DataError, note, warn
from spmort.phrases import listing
from spmort.results.core import Kind
from spmort.terms.term import Term, completed, widths

_STIFFEST = 1e10


def fit_terms(
    kind: type[Kind],
    data: MortalityData,
    terms: list[Term],
    *,
    offset: Floats,
    totals: float,
    criterion: str,
    fixed: Mapping[str, float],
    overdispersed: bool,
    model: str,
    shocks: tuple[int, ...],
) -> Kind:
    """Select the smoothing, and make a fit of this `kind`. The caller collects its notes."""
    terms = [term for term in (completed(term, data.shape) for term in terms) if all(widths(term))]
    if (count := sum(int(np.prod(widths(term))) for term in terms)) > MAX_COEFFICIENTS:
        raise DataError(
            f"The model has {count:,} coefficients, past the limit of {MAX_COEFFICIENTS:,}. "
            "Use fewer segments, or group the ages."
        )
    off = {p.name for term in terms for p in term.penalties if fixed.get(p.name, p.fixed) == 0}
    terms = identified(terms, data.deaths, off, data.ages, data.years)

    problem = Problem(Design(terms, data.shape, offset, totals), data.deaths, data.exposure)
    if huge := {name: value for name, value in fixed.items() if value > _STIFFEST and name != SIZE}:
        note(f"Rounding would swamp smoothing above {_STIFFEST:g}, so that value stands in for {listing(huge)}.")
    selection = select(problem, criterion, dict(fixed) | dict.fromkeys(huge, _STIFFEST), overdispersed=overdispersed)
    if not selection.converged:
        warn(
            f"The {'smoothing parameters' if selection.mode.converged else 'coefficients'} did not converge: "
            "see fit.history. Fix the smoothing parameters that still move, or use fewer segments."
        )
    mode, prior = selection.mode, problem.prior
    smoothing = {name: float(huge.get(name, value)) for name, value in zip(prior.names, mode.lam, strict=True)}
    return kind(
        model=model,
        data=data,
        terms=terms,
        shocks=shocks,
        criterion=criterion,
        smoothing=smoothing | ({SIZE: float(mode.size)} if overdispersed else {}),
        standard_deviations={name: smoothing[name] ** -0.5 for name in prior.variances(mode.lam)},
        ed_by_term=problem.effective_dimensions(mode.lam),
        deviance=problem.likelihood.deviance(mode.coef, mode.size),
        notes=(),
        _offset=offset,
        _totals=totals,
        _selection=selection,
        _block_order=problem.system.matrix.block_order,
        _problem=problem,
    )
