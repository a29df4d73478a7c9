"""Methods of `Fit` that hold it against the raw counts."""

from typing import Any

import numpy as np
import pandas as pd

from spmort import demography
from spmort.arrays import Floats
from spmort.demography import residuals as cellwise
from spmort.demography.inputs import labelled
from spmort.engine.families import rates
from spmort.errors import DataError
from spmort.results.core import Fitted
from spmort.results.grouping import grouping
from spmort.results.measures import life_expectancy
from spmort.results.quantities import chosen_seed

_NEGLIGIBLE = 0.005


def compare_direct(
    fit: Fitted,
    *,
    age: float = 0,
    by: Any = None,
    years: Any = None,
    periods: Any = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """`life_expectancy` beside that of the raw counts: columns direct, direct_se, direct_lower, direct_upper.

    The two should agree where groups are large enough for a direct life table.
    """
    data, rows = fit.data, grouping(fit.data, by, years, periods)
    counts = rows.total(data.deaths), rows.total(data.exposure)
    with labelled(rows.groups, rows.periods):
        direct = demography.direct_life_expectancy(*counts, data.ages, age=age, level=level)
    names = ("direct", "direct_se", "direct_lower", "direct_upper")
    modelled = life_expectancy(fit, age, level, by=by, years=years, periods=periods)
    return modelled.assign(**{name: values.ravel() for name, values in zip(names, direct, strict=True)})


def residuals(fit: Fitted, kind: str = "deviance", *, seed: int | None = None) -> Floats:
    """Residuals (area, year, age), of `kind` "deviance" or "randomised".

    Randomised ones are uniform on (0, 1) under the model, however few the deaths. Cells without exposure have a
    deviance residual of zero, and a randomised one that is pure noise.
    """
    if kind == "deviance":
        return cellwise.deviance_residuals(fit.data.deaths, fitted_cells(fit), size=fit._size)
    if kind == "randomised":
        seed = chosen_seed(fit, seed)
        return cellwise.randomised_residuals(fit.data.deaths, fitted_cells(fit), size=fit._size, seed=seed)
    raise DataError(f"kind={kind!r} is not known. Choose 'deviance' or 'randomised'.")


def overdispersion(fit: Fitted, *, level: float = 0.95) -> demography.Estimate:
    """The variance of the deaths about the fit, over the Poisson variance: 1 if they are Poisson."""
    fitted, leverage = fitted_cells(fit), None
    # Exact leverages cost every cell's variance, which is wasted where the fit absorbs next to none of the scatter.
    if fit.ed * np.vdot(fitted, fitted) > _NEGLIGIBLE * fitted.sum() ** 2:
        leverage = fit._posterior.cell_variance() * fitted / (1 + fitted / fit._mode.size)
    return cellwise.overdispersion(fit.data.deaths, fitted, ed=max(fit.ed, 0), leverage=leverage, level=level)


def fitted_cells(fit: Fitted) -> Floats:
    """The fitted deaths, (area, year, age)."""
    fitted = rates(fit.log_rate)
    fitted *= fit.data.exposure
    return fitted
