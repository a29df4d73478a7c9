"""The order of the areas, and how sure it is."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv
from scipy.stats import rankdata

from spmort.arrays import Floats
from spmort.demography import Estimate
from spmort.demography.estimate import tail
from spmort.demography.measures import Measure
from spmort.errors import DataError
from spmort.results.contrasts import chosen_measure
from spmort.results.core import Fitted, each_stratum
from spmort.results.grouping import grouping
from spmort.results.quantities import drawn_values, table


class Ranks(Fitted):
    """The table of ranks."""

    @each_stratum()
    def rank(
        self,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
        draws: int = 1000,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Each area's ``rank`` in life expectancy, from 1 for the worst: the median over `draws` joint draws.

        The ``verdict`` is "worse half" or "better half" if the whole interval lies in that half of the areas, and
        otherwise "not significant". ``worst_tenth`` is the probability of being among the worst tenth of them, with
        limits for the error of the draws alone. ``worst_tenth_verdict`` is "in" if it reaches `level`, "out" if the
        opposite does, and otherwise "not significant". `measure` is as in `change`.
        """
        measure, rows = chosen_measure(self, measure, age), grouping(self.data, by, years, periods)
        count, lens = rows.shape[0], self._lens
        if count == 1:
            raise DataError("There is one area or group, and nothing to rank it among. Choose by= with several.")
        sign = 1 if measure.worse == "lower" else -1
        summary, times = np.empty((4, *rows.shape)), np.empty(rows.shape)
        for block, values in drawn_values(lens, measure, rows, draws, self._seed(seed), lens.posterior.mean):
            # In single precision, areas that a model does not tell apart are tied, and share the middle rank.
            ranks = rankdata((sign * values).astype(np.float32), axis=0)
            summary[:, :, block] = (
                np.quantile(ranks, 0.5, axis=2, method="nearest"),
                ranks.std(axis=2, ddof=1),
                np.quantile(ranks, tail(level), axis=2, method="lower"),
                np.quantile(ranks, 1 - tail(level), axis=2, method="higher"),
            )
            times[:, block] = (ranks <= max(1, (count + 5) // 10)).sum(axis=2)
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
