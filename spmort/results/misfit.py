"""What a user should be told of a result that the arithmetic alone would pass."""

import numpy as np
import pandas as pd

from spmort.arrays import Floats
from spmort.engine.families import rates
from spmort.errors import listing, note, warn
from spmort.results.core import Fitted
from spmort.results.grouping import Grouping
from spmort.threads import spread

_OLDEST = 110  # No population's mean age at death comes near this.
_MANY = 4  # Standard deviations by which chance does not move a year's total.


def yearly_deaths(fit: Fitted) -> tuple[Floats, Floats]:
    """The whole region's deaths in each year: observed and fitted."""
    design, exposure = fit._design, fit.data.exposure
    log_rates = design.view.predictor(fit._mode.coef[None])

    def task(areas: slice) -> Floats:
        return np.einsum("ita,ita->t", exposure[areas], rates(log_rates(areas)[:, 0]))

    return fit.data.deaths.sum(axis=(0, 2)), np.sum(spread(task, design.chunks(design.cells)), axis=0)


def note_uneven_years(fit: Fitted) -> None:
    """Say so if the region's deaths vary from year to year in a way that the model does not hold."""
    observed, fitted = yearly_deaths(fit)
    if (uneven := abs(observed - fitted) > _MANY * np.sqrt(fitted + 1)).any() and fit._size is None:
        note(
            f"The deaths of {listing(fit.data.years[uneven])} depart from the fitted trend by more than chance. "
            "Intervals for large groups of areas describe the trend, not those years. Name such years as shocks, "
            "or use PSplineAnova, which gives each year an effect."
        )


def warn_of_smoothed_shocks(fit: Fitted, years: pd.Index) -> None:
    """A year that is no shock to the model is drawn towards its neighbours, and its effect with it."""
    observed, fitted = yearly_deaths(fit)
    smoothed = np.isin(fit.data.years, years.difference(fit.shocks)) & (abs(observed - fitted) > np.sqrt(fitted) / 2)
    if smoothed.any():
        t = smoothed.argmax()
        warn(
            f"The model smooths over {listing(fit.data.years[smoothed])}: it fits {fitted[t]:,.0f} deaths in "
            f"{fit.data.years[t]}, against {observed[t]:,.0f} observed. So the effect is understated, and its "
            "interval too narrow. Fit a P-spline model with shocks=[...]."
        )


def warn_of_long_lives(fit: Fitted, rows: Grouping, age: float, ex: Floats) -> None:
    """Life expectancy takes the open group's rate to hold for ever, which a low one cannot."""
    if (absurd := (age + ex > _OLDEST).ravel()).any():
        places = (f"{group} {period}" for group, period in rows.frame()[absurd].itertuples(index=False))
        warn(
            f"The mean age at death passes {_OLDEST} in {listing(places, 3)}. The rate of the open group, "
            f"{fit.data.ages[-1]:g}+, is taken to hold at all its ages, and is too low for that. Check its deaths, "
            "and that it starts in old age; or try closure='brass'."
        )
    elif len(fit.data.ages) == 1 and age < 65:
        warn("With one age group, life expectancy is only one over the crude rate. Give deaths by age, or use smr.")
