"""Warnings on a table whose arithmetic is right, but whose figures do not mean what they seem to."""

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.data.container import MortalityData, as_strata
from spmort.data.grouped import YOUNGEST_OPEN
from spmort.data.strata import populations
from spmort.errors import listing, warn
from spmort.results.core import Fitted
from spmort.results.grouping import Grouping
from spmort.results.observed import Cells

ONE_CAUSE = "If the deaths are those of one cause, the measure to use is the standardised rate."
OLDEST = 110  # No population's mean age at death comes near this.


def warn_of_smoothed_shocks(fit: Fitted, years: Bools) -> None:
    """A year that is no shock to the model is drawn towards its neighbours, and its effect with it."""
    if not years.any():
        return
    data, cells = fit.data, Cells(fit)
    observed, fitted = (deaths.sum(axis=(0, 2)) for deaths in (cells.expected, cells.fitted))
    smoothed = years & (abs(observed - fitted) > np.sqrt(fitted) / 2)
    if smoothed.any():
        t = smoothed.argmax()
        warn(
            f"The model smooths over {listing(data.years[smoothed])}: it fits {fitted[t]:,.0f} deaths in "
            f"{data.years[t]}, against {observed[t]:,.0f} observed. So the effect is understated, and its "
            "interval too narrow. Fit the model with shocks=[...]."
        )


def warn_of_few_causes(fit: Fitted) -> None:
    """The life expectancy of a few causes is that of people who die of nothing else."""
    strata, shown = as_strata(fit.whole), fit.positions
    every = np.concatenate([causes for causes in populations(strata).values() if np.isin(causes, shown).any()])
    deaths = fit.solution.observation.least.sum(axis=(0, 1)).reshape(len(strata), -1).sum(axis=1)
    if deaths[shown].sum() < deaths[every].sum() / 2:
        warn(f"This is the life expectancy of people who could die of nothing else. {ONE_CAUSE}", publishable=True)


def warn_of_long_lives(rows: Grouping, age: float, ex: Floats) -> None:
    """Life expectancy takes the open group's rate to hold for ever, which a low one cannot."""
    if (absurd := (age + ex > OLDEST).ravel()).any():
        places = (f"{group} {period}" for group, period in rows.frame()[absurd].itertuples(index=False))
        warn(
            f"The mean age at death passes {OLDEST} in {listing(places, 3)}. The rate of the open group, "
            f"{rows.data.ages[-1]:g}+, is taken to hold at all its ages, and is too low for that. Check its deaths, "
            f"and that it starts in old age; or try closure='brass'. {ONE_CAUSE}"
        )
    elif len(rows.data.ages) == 1 and age < 65:
        warn(
            "With one age group, life expectancy is only one over the crude rate. Give deaths by age, or use smr.",
            publishable=True,
        )


def warn_of_young_open_group(data: MortalityData, closure: str) -> None:
    """The open group's rate depends on how old its people are. Brass's closure does not use it."""
    if len(data.ages) > 1 and data.ages[-1] < YOUNGEST_OPEN and closure != "brass":
        warn(
            f"The open age group, {data.ages[-1]:g}+, starts too young for a life table. Its rate is too low wherever "
            "the old are growing in number, and life expectancy is then too high, often by half a year or more, and in "
            "some areas by several. If the population has older groups, read the data with ungroup=True (--ungroup); "
            "or else try closure='brass'.",
            publishable=True,
        )
