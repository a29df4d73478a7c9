"""The check of a forecast's past: years that lie off the trend, which it would carry into the future."""

import numpy as np
import scipy

from spmort.arrays import Floats
from spmort.data.grouped import in_shared_groups
from spmort.diagnostics.finding import WORST, Finding
from spmort.observation.age_groups import throughout
from spmort.results.core import Fitted
from spmort.results.observed import Cells

_RECENT = 12  # The years that set a forecast's level and pace.
_LEAST = 5  # Fewer years give no trend to depart from.
# The least departures, as log ratios, that are no ordinary year's. A bad winter adds about 5% to all deaths.
_OF_ALL_CAUSES, _OF_ONE_CAUSE = 0.08, 0.4
_DEVIATIONS = 3.5


def trend_check(fit: Fitted, cells: Cells, *, one_cause: bool = False) -> Finding:
    """Whether the recent years that are not declared shocks lie near a robust line."""
    data = fit.data
    deaths, exposure = (
        cells.expected.sum(axis=0),
        data.exposure.sum(axis=0) * ~throughout(data.structural_zeros, data.age_groups),
    )
    deaths, exposure = (in_shared_groups(values, data.age_groups) for values in (deaths, exposure))
    ordinary = exposure.any(axis=1) & ~np.isin(data.years, fit.shocks)
    years, deaths, exposure = (values[ordinary][-_RECENT:] for values in (data.years, deaths, exposure))
    if len(years) < _LEAST:
        is_new = data.structural_zeros[0].all() and len(years) and not data.structural_zeros[-1].all()
        return Finding("new_cause", _shocks(fit, years), years=years) if is_new else Finding("trend_short")
    by_age = exposure.sum(axis=0)
    observed, expected = deaths.sum(axis=1), exposure @ (deaths.sum(axis=0) / np.where(by_age > 0, by_age, 1))
    level, time = np.log((observed + 0.5) / (expected + 0.5)), years - years[-1]
    chance = np.sqrt(expected + 0.5 + cells.extra_variance.sum(axis=(0, 2))[ordinary][-_RECENT:]) / (expected + 0.5)
    least = _OF_ONE_CAUSE if one_cause else _OF_ALL_CAUSES
    departure, se = _departures(level, time, chance, least)
    odd = abs(departure) > np.maximum(least, _DEVIATIONS * se)
    cases = [{"year": year, "gap": gap} for year, gap in zip(years[odd], np.expm1(departure[odd]), strict=True)]
    departs = Finding("trend_departs", _shocks(fit, years[odd]), years=years[odd], cases=cases[-WORST:])
    return departs if cases else Finding("trend_steady")


def _departures(level: Floats, time: Floats, chance: Floats, least: float) -> tuple[Floats, Floats]:
    """Each year's distance from a line through the years that agree, and its standard error as a prediction."""
    # Repeated medians: nearly half the years may be off this line.
    slope, intercept = scipy.stats.siegelslopes(level, time)
    distance = abs(level - intercept - slope * time)
    agree = distance <= max(0.75 * least, np.sort(distance)[max(_LEAST - 2, len(level) // 2)])
    x = np.vander(time, 2)
    inverse = np.linalg.inv(x[agree].T @ x[agree])
    departure = level - x @ inverse @ x[agree].T @ level[agree]
    scatter = np.maximum(chance, np.sqrt((departure[agree] ** 2).sum() / (agree.sum() - 2)))
    return departure, scatter * np.sqrt(1 + np.vecdot(x @ inverse, x))


def _shocks(fit: Fitted, years: np.ndarray) -> dict[str, list[int]]:
    return {"shocks": sorted({*fit.shocks, *years.tolist()})}
