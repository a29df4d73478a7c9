"""The check of a forecast's past: years that lie off the trend, which it would carry into the future."""

import numpy as np
from scipy.stats import siegelslopes

from spmort.arrays import Floats
from spmort.errors import listing, some
from spmort.results.core import Fitted
from spmort.results.observed import Cells

_RECENT = 12  # The years that set a forecast's level and pace.
_LEAST = 5  # Fewer years give no trend to depart from.
# The least departures, as log ratios, that are no ordinary year's. A bad winter adds about 5% to all deaths.
_OF_ALL_CAUSES, _OF_ONE_CAUSE = 0.08, 0.4
_DEVIATIONS = 3.5


def trend_check(fit: Fitted, cells: Cells, *, one_cause: bool = False) -> tuple[bool, str]:
    """Whether the recent years that are not declared shocks lie near a robust line, and a finding."""
    data = fit.data
    deaths, exposure = cells.expected.sum(axis=0), data.exposure.sum(axis=0) * ~data.structural_zeros
    ordinary = exposure.any(axis=1) & ~np.isin(data.years, fit.shocks)
    years, deaths, exposure = (values[ordinary][-_RECENT:] for values in (data.years, deaths, exposure))
    if len(years) < _LEAST:
        earlier = data.structural_zeros[0].all() and len(years)
        if not earlier or data.structural_zeros[-1].all():
            return True, "There are too few years to tell whether any lies off the trend."
        return False, (
            f"It has deaths only from {years[0]}, too few years for a trend, and the forecast keeps it on at about "
            f"their level. If it is passing, as a pandemic is, it will end with them if you give {_shocks(fit, years)}."
        )
    by_age = exposure.sum(axis=0)
    observed, expected = deaths.sum(axis=1), exposure @ (deaths.sum(axis=0) / np.where(by_age > 0, by_age, 1))
    level, time = np.log((observed + 0.5) / (expected + 0.5)), years - years[-1]
    chance = np.sqrt(expected + 0.5 + cells.extra_variance.sum(axis=(0, 2))[ordinary][-_RECENT:]) / (expected + 0.5)
    least = _OF_ONE_CAUSE if one_cause else _OF_ALL_CAUSES
    departure, se = _departures(level, time, chance, least)
    odd = abs(departure) > np.maximum(least, _DEVIATIONS * se)
    if not odd.any():
        return True, "No recent year lies far from the trend of the others, but for any that are named as shocks."
    phrases = [
        f"{abs(np.expm1(gap)):.0%} {'above' if gap > 0 else 'below'} it in {year}"
        for year, gap in zip(years[odd], departure[odd], strict=True)
    ]
    return False, (
        f"Mortality departs from the trend of the other years: it is {some(phrases[-3:], len(phrases))}. The forecast "
        f"carries part of that on. If it was passing, as a pandemic or a heatwave is, give {_shocks(fit, years[odd])}."
    )


def _departures(level: Floats, time: Floats, chance: Floats, least: float) -> tuple[Floats, Floats]:
    """Each year's distance from a line through the years that agree, and its standard error as a prediction."""
    slope, intercept = siegelslopes(level, time)  # Repeated medians: nearly half the years may be off this line.
    distance = abs(level - intercept - slope * time)
    agree = distance <= max(0.75 * least, np.sort(distance)[max(_LEAST - 2, len(level) // 2)])
    x = np.vander(time, 2)
    inverse = np.linalg.inv(x[agree].T @ x[agree])
    departure = level - x @ inverse @ x[agree].T @ level[agree]
    scatter = np.maximum(chance, np.sqrt((departure[agree] ** 2).sum() / (agree.sum() - 2)))
    return departure, scatter * np.sqrt(1 + np.vecdot(x @ inverse, x))


def _shocks(fit: Fitted, years: np.ndarray) -> str:
    every = sorted({*fit.shocks, *years.tolist()})
    return f"shocks=[{listing(every, 20)}] (--shocks {' '.join(map(str, every))})"
