"""What a user should be told of a result that the arithmetic alone would pass."""

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.data import MortalityData
from spmort.engine.solution import Solution
from spmort.errors import listing, warn
from spmort.results.grouping import Grouping, grouping
from spmort.results.quantities import fitted_deaths

_OLDEST = 110  # No population's mean age at death comes near this.


def warn_of_smoothed_shocks(solution: Solution, data: MortalityData, years: Bools) -> None:
    """A year that is no shock to the model is drawn towards its neighbours, and its effect with it."""
    if not years.any():
        return
    observed, fitted = data.deaths.sum(axis=(0, 2)), fitted_deaths(solution, grouping(data)).value.sum(axis=0)
    smoothed = years & (abs(observed - fitted) > np.sqrt(fitted) / 2)
    if smoothed.any():
        t = smoothed.argmax()
        warn(
            f"The model smooths over {listing(data.years[smoothed])}: it fits {fitted[t]:,.0f} deaths in "
            f"{data.years[t]}, against {observed[t]:,.0f} observed. So the effect is understated, and its "
            "interval too narrow. Fit a P-spline model with shocks=[...]."
        )


def warn_of_long_lives(rows: Grouping, age: float, ex: Floats) -> None:
    """Life expectancy takes the open group's rate to hold for ever, which a low one cannot."""
    if (absurd := (age + ex > _OLDEST).ravel()).any():
        places = (f"{group} {period}" for group, period in rows.frame()[absurd].itertuples(index=False))
        warn(
            f"The mean age at death passes {_OLDEST} in {listing(places, 3)}. The rate of the open group, "
            f"{rows.data.ages[-1]:g}+, is taken to hold at all its ages, and is too low for that. Check its deaths, "
            "and that it starts in old age; or try closure='brass'."
        )
    elif len(rows.data.ages) == 1 and age < 65:
        warn("With one age group, life expectancy is only one over the crude rate. Give deaths by age, or use smr.")
