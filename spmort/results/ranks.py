"""The order of the areas, and how sure it is."""

import numpy as np
import pandas as pd
import scipy
from scipy.special import betaincinv

from spmort.arrays import Floats
from spmort.demography import Estimate
from spmort.demography.estimate import tail
from spmort.demography.measures import Measure
from spmort.errors import DataError
from spmort.results.core import Fitted
from spmort.results.grouping import Grouping
from spmort.results.quantities import drawn_values, table


def ranks(fit: Fitted, measure: Measure, rows: Grouping, level: float, draws: int, seed: int) -> pd.DataFrame:
    """The posterior distribution of each row's rank, from joint draws. See `Fit.rank`."""
    count = rows.shape[0]
    if count == 1:
        raise DataError("There is one area or group, and nothing to rank it among. Choose by= with several.")
    sign = 1 if measure.worse == "lower" else -1
    summary, times = np.empty((4, *rows.shape)), np.empty(rows.shape)
    for block, values in drawn_values(fit, measure, rows, draws, seed, about_mean=True):
        # In single precision, areas that a model does not tell apart are tied, and share the middle rank.
        drawn = scipy.stats.rankdata((sign * values).astype(np.float32), axis=0)
        summary[:, :, block] = (
            np.quantile(drawn, 0.5, axis=2, method="nearest"),
            drawn.std(axis=2, ddof=1),
            np.quantile(drawn, tail(level), axis=2, method="lower"),
            np.quantile(drawn, 1 - tail(level), axis=2, method="higher"),
        )
        times[:, block] = (drawn <= max(1, (count + 5) // 10)).sum(axis=2)
    rank, middle, chance = Estimate(*summary), (count + 1) / 2, times / draws
    halves = [rank.upper < middle, rank.lower > middle]
    return table(
        rows,
        "rank",
        rank,
        verdict=np.select(halves, ["worse half", "better half"], "not significant"),
        worst_tenth=chance,
        worst_tenth_lower=_least_chance(times, draws, level),
        worst_tenth_upper=1 - _least_chance(draws - times, draws, level),
        worst_tenth_verdict=np.select([chance >= level, 1 - chance >= level], ["in", "out"], "not significant"),
    )


def _least_chance(times: Floats, draws: int, level: float) -> Floats:
    """Clopper and Pearson's lower limit for what happened so many `times`."""
    return np.where(times > 0, betaincinv(np.maximum(times, 1), draws - times + 1, tail(level)), 0)
