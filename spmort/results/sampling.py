"""Results from joint draws of all the rates."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from spmort import demography
from spmort.arrays import Floats
from spmort.demography.estimate import tail
from spmort.errors import DataError
from spmort.observation.link import rates
from spmort.progress import progress_bar
from spmort.results.core import Fitted
from spmort.results.grouping import grouping
from spmort.results.quantities import check_draws
from spmort.threads import pieces, spread


def draw_rates(fit: Fitted, draws: int, years: Any, seed: int | None) -> Iterator[Floats]:
    """Joint draws of the rates, about the posterior mean, one array (area, year, age) at a time."""
    check_draws(draws, least=1)
    predictor = fit.predictor.select(grouping(fit.data, years=years).years)
    shape = fit.data.shape[0], *predictor.shape

    def some(coef: Floats) -> Floats:
        log_rates, out = predictor.log_rates(coef), np.empty((len(coef), *shape))
        chunks = fit.design.chunks(out[:, 0].size / 2)
        spread(lambda areas: rates(log_rates(areas).swapaxes(0, 1), out=out[:, areas]), chunks)
        return out

    batches = fit.posterior.draws(draws, fit.seed(seed), about_mean=True)
    return (one for batch in batches for part in pieces(len(batch), 4e6 / np.prod(shape)) for one in some(batch[part]))


def derive(
    fit: Fitted, function: Callable[[Floats], Any], years: Any, level: float, draws: int, seed: int | None
) -> demography.Estimate:
    """A `function` of the rates at the mode, with the standard deviation and the percentiles of its draws."""
    check_draws(draws)
    limits = [tail(level), 1 - tail(level)]
    value = np.asarray(function(rates(fit.log_rate[:, grouping(fit.data, years=years).years])), dtype=float)
    if value.size * draws > 500_000_000:
        raise DataError(f"{draws:,} draws of {value.size:,} values will not fit. Return less, or ask for fewer years.")
    values = np.empty((draws, *value.shape))
    with progress_bar("Drawing", total=draws, unit="draw") as bar:
        for i, drawn in enumerate(draw_rates(fit, draws, years, seed)):
            values[i] = function(drawn)
            bar.update()
    if not (np.isfinite(value).all() and np.isfinite(values).all()):
        raise DataError("The function returned NaN or infinity. Make it finite for any positive rates.")
    se = values.std(axis=0, ddof=1)
    return demography.Estimate(value[()], se, *np.quantile(values, limits, axis=0, overwrite_input=True))


def dissimilarity(fit: Fitted, years: Any, level: float, draws: int, seed: int | None) -> pd.DataFrame:
    """The index of dissimilarity of each year and age, with an interval unless there are no `draws`."""
    rows = grouping(fit.data, years=years)
    exposure = rows.people[:, rows.years]
    lived = exposure.any(axis=0) & ~fit.data.structural_zeros[rows.years]
    exposure[:, ~lived] = 1

    def index(drawn: Floats) -> Floats:
        return demography.dissimilarity(drawn, exposure)

    columns = (
        [index(rates(fit.log_rate[:, rows.years]))] if draws == 0 else derive(fit, index, years, level, draws, seed)
    )
    cells = pd.MultiIndex.from_product([rows.periods, pd.Index(fit.data.ages, name="age")])
    frame = pd.DataFrame(
        dict(zip(("dissimilarity", "se", "lower", "upper"), map(np.ravel, columns), strict=False)), cells
    )
    return frame[lived.ravel()].reset_index()
