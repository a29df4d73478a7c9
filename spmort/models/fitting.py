"""From terms and data, through the engine, to a checked `Fit`."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from spmort.data import MortalityData
from spmort.data.limits import MAX_COEFFICIENTS
from spmort.engine.solution import solve
from spmort.errors import DataError, warn
from spmort.fit import Fit
from spmort.results.diagnosis import checking
from spmort.terms.term import Term, completed, widths


def fit_terms(
    data: MortalityData,
    terms: list[Term],
    *,
    offset: ArrayLike,
    totals: float,
    criterion: str,
    fixed: Mapping[str, float],
    model: str,
    shocks: tuple[int, ...],
) -> Fit:
    """Solve, and warn of the checks that fail. The caller collects the notes."""
    offset = np.asarray(offset, dtype=float)
    sizes = zip(offset.shape[::-1], data.shape[::-1], strict=False)
    if offset.ndim > 2 or any(n not in (1, m) for n, m in sizes) or not np.isfinite(offset).all():
        raise DataError(f"The offset has shape {offset.shape}. Give finite log rates, {data.shape[1:]}.")
    terms = [term for term in (completed(term, data.shape) for term in terms) if all(widths(term))]
    if (count := sum(int(np.prod(widths(term))) for term in terms)) > MAX_COEFFICIENTS:
        raise DataError(
            f"The model has {count:,} coefficients, past the limit of {MAX_COEFFICIENTS:,}. "
            "Use fewer segments, or group the ages."
        )
    solution = solve(
        terms,
        data.deaths,
        data.exposure,
        labels=(data.years, data.ages),
        offset=np.broadcast_to(offset, data.shape[1:]).copy(),
        totals=totals,
        criterion=criterion,
        fixed=fixed,
    )
    fit = Fit(solution, model, data, shocks)
    if checking.get():
        for finding in fit.checks.loc[~fit.checks["passed"], "finding"]:
            warn(finding)
    return fit
