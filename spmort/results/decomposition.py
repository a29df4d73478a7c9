"""A change, a gap or an area's difference in life expectancy, taken apart by age and cause."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort import demography
from spmort.arrays import Floats
from spmort.data.container import as_strata, observed_years
from spmort.data.strata import groups
from spmort.demography import inputs
from spmort.demography.estimate import normal_interval
from spmort.errors import DataError
from spmort.progress import progress_bar
from spmort.results.contrasts import sides
from spmort.results.core import Fitted
from spmort.results.grouping import grouping, without_traces
from spmort.results.quantities import HELD, check_draws, drawn_schedules
from spmort.threads import pieces

#: One side of a comparison: a fit, its groups of areas, and its years.
Side = tuple[Fitted, Any, Any]


def decompose(
    fit: Fitted,
    compared: list[Side],
    age: float,
    ages: ArrayLike | None,
    by_cause: bool,
    level: float,
    draws: int,
    seed: int,
) -> pd.DataFrame:
    """Arriaga's decomposition of the second side's life expectancy less the first's, with errors from joint draws."""
    check_draws(draws)
    start = inputs.boundary(fit.data.ages, age, "age")
    bounds = fit.data.ages[start:]
    bands = np.arange(len(bounds)) if ages is None else _bands(bounds, ages)
    (before, causes), (after, others) = (_schedules(*side, by_cause=by_cause) for side in compared)
    if causes != others:
        raise DataError("The two strata do not have the same causes. Compare populations, or give by_cause=False.")

    def parts(coef: Floats) -> Floats:
        each = demography.decompose(before(coef)[..., start:], after(coef)[..., start:], bounds, by_cause=True)
        return np.add.reduceat(each, bands, axis=-1).mT

    value = parts(fit.coef[None])[:, 0]
    sums = np.zeros((2, *value.shape))
    with progress_bar("Drawing", total=draws, unit="draw") as bar:
        for batch in fit.posterior.draws(draws, seed, about_mean=False):
            for some in pieces(len(batch), HELD / 8 / (len(value) * max(len(causes), 1) * len(bounds))):
                departures = parts(batch[some]) - value[:, None]
                sums += departures.sum(axis=1), (departures**2).sum(axis=1)
                bar.update(some.stop - some.start)
    se = np.sqrt(np.maximum(sums[1] - sums[0] ** 2 / draws, 0) / (draws - 1))
    labels = [grouping(fit.data, compared[1][1]).groups, pd.Index(bounds[bands], name="age")]
    if causes:
        labels.append(pd.Index(causes, name=as_strata(fit.data).cause))
    columns = zip(("contribution", "se", "lower", "upper"), normal_interval(value, se, level), strict=True)
    return pd.DataFrame(
        {name: without_traces(v.ravel()) for name, v in columns}, pd.MultiIndex.from_product(labels)
    ).reset_index()


def _bands(bounds: Floats, ages: ArrayLike) -> list[int]:
    starts = [inputs.boundary(bounds, age, "ages") for age in inputs.lower_bounds(ages)]
    if starts[0]:
        raise DataError(f"ages starts at {bounds[starts[0]]:g}, and leaves out the younger. Start it at {bounds[0]:g}.")
    return starts


def compared(fit: Fitted, years: Any, period: Any, by: Any, pair: dict[str, Any]) -> list[Side]:
    """The two sides that the options of `Fit.decompose` name: what is subtracted, and what from."""
    if pd.api.types.is_list_like(years):
        if len(years) != 2 or pair or period is not None:
            raise DataError(
                f"years={years!r} cannot be used here. Give two years for a change; for a gap or a difference, give "
                "one year, or a period=(first, last) to pool."
            )
        return [(fit, by, end) for end in years]
    if years is not None and period is not None:
        raise DataError("Both years and period are given. Give one year, or a period to pool.")
    when = next(given for given in (years, period, observed_years(fit.data)[-1]) if given is not None)
    if pair:
        return [(side, by, when) for side in reversed(sides(fit, pair))]
    return [(fit, np.zeros(fit.data.shape[0]), when), (fit, by, when)]


def _schedules(fit: Fitted, by: Any, years: Any, *, by_cause: bool) -> tuple[Callable[[Floats], Floats], list[Any]]:
    """A function from `k` coefficient vectors to the rates (group, k, cause, age); and the causes."""
    rows, strata = grouping(fit.data, by, periods={"": years}), as_strata(fit.data)
    causes = groups(strata, [strata.cause]) if by_cause and strata.cause else {}
    rates = [drawn_schedules(part, rows) for part in [*map(fit._narrowed, causes.values())] or [fit]]
    return lambda coef: np.concatenate([each(coef) for each in rates], axis=2), [labels[0] for labels in causes]
