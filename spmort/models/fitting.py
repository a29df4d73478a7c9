"""From terms and data, through the engine, to a checked `Fit`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spmort.data import MortalityData
from spmort.data.container import as_strata, engine_counts
from spmort.data.limits import MAX_COEFFICIENTS
from spmort.data.strata import stacked
from spmort.diagnostics.checks import checking
from spmort.engine.design import LOG_ZERO
from spmort.engine.solution import solve
from spmort.errors import DataError, warn
from spmort.fit import Fit
from spmort.terms.term import Term, completed, folded, widths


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
    local_shocks: tuple[tuple[Any, int], ...],
) -> Fit:
    """Solve, and warn of the checks that fail. The caller collects the notes."""
    offset, count = np.asarray(offset, dtype=float), 1 if data.strata is None else len(data.strata)
    shape = data.shape[1:] if data.strata is None else (count, *data.shape[1:])
    sizes = zip(offset.shape[::-1], shape[::-1], strict=False)
    if offset.ndim > len(shape) or any(n not in (1, m) for n, m in sizes) or not np.isfinite(offset).all():
        raise DataError(f"The offset has shape {offset.shape}. Give finite log rates, {shape}.")
    deaths, exposure, bounds = engine_counts(data)
    offset = stacked((offset + LOG_ZERO * as_strata(data).structural_zeros)[:, None])[0].copy()
    if data.strata is not None or any(term.strata is not None for term in terms):
        terms = [folded(term, count, len(data.ages)) for term in terms]
    terms = [term for term in (completed(term, deaths.shape) for term in terms) if all(widths(term))]  # type: ignore[arg-type]
    if (count := sum(int(np.prod(widths(term))) for term in terms)) > MAX_COEFFICIENTS:
        raise DataError(
            f"The model has {count:,} coefficients, past the limit of {MAX_COEFFICIENTS:,}. "
            "Use fewer segments, or group the ages."
        )
    solution = solve(
        terms,
        deaths,
        exposure,
        labels=(data.years, np.resize(data.ages, deaths.shape[2])),
        offset=offset,
        totals=totals,
        criterion=criterion,
        fixed=fixed,
        bounds=bounds,
        horizon=0 if data.projected is None else data.projected.shape[1],
    )
    fit = Fit(solution, model, data, shocks, local_shocks=local_shocks)
    if checking.get():
        for finding in fit.checks.loc[~fit.checks["passed"], "finding"]:
            warn(finding)
    return fit
