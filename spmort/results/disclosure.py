"""What can be published: no count under ten, and no figure that gives one away."""

import numpy as np

from spmort.arrays import Floats
from spmort.data.container import observed_years
from spmort.errors import age_group
from spmort.results.core import Fitted, lens_of, size_of, strata_of
from spmort.results.grouping import Grouping, grouping
from spmort.results.observed import fitted_cells
from spmort.results.quantities import weighted_sum

LEAST = 10  # The smallest count that may be shown.
DIRECT = 50  # The fewest deaths behind a direct life expectancy that may be shown.
_FOLLOWS = 0.9  # Fitted deaths that move by this much for each death are as good as the count.


def safe_bands(deaths: Floats) -> list[int]:
    """Where runs of these counts start, so that each run holds `LEAST` or more. A short last one joins the one before.

    >>> safe_bands(np.array([3, 0, 8, 40, 12, 2])), safe_bands(np.array([4, 5]))
    ([0, 3, 4], [])
    """
    starts, start, held = [], 0, 0.0
    for position, count in enumerate(deaths):
        held += count
        if held >= LEAST:
            starts.append(start)
            start, held = position + 1, 0.0
    return starts


def gives_away(fit: Fitted) -> str:
    """Why the estimates themselves cannot be published, or nothing if they can.

    A model that hardly smooths repeats its data: its rates times the population are the counts.
    """
    for own in strata_of(fit, [] if fit.data.strata is None else fit.data.strata.kinds).values():
        data, years = own.data, observed_years(own.data)
        every_age, everyone = np.ones(len(data.ages)), np.zeros(data.shape[0])
        whole = grouping(data, everyone, periods={"": years})
        sums = [("a whole population or cause", whole, every_age)]
        sums += [("a year", grouping(data, everyone, years), every_age)]
        sums += [("an area", grouping(data, periods={"": years}), every_age)]
        sums += [("an area in a year", grouping(data, years=years), every_age)]
        for k in np.flatnonzero(data.deaths.sum(axis=(0, 1)) < LEAST):
            sums += [(f"{age_group(data.ages, data.ages[k])}, in all areas,", whole, np.eye(len(data.ages))[k])]
        for what, rows, ages in sums:
            if _repeats_a_small_count(own, rows, ages):
                return (
                    f"The estimates for {what} with fewer than {LEAST} deaths follow those deaths so closely that the "
                    "count can be worked out. Pool areas, years, ages or causes, or use a model that smooths more."
                )
    return ""


def _repeats_a_small_count(fit: Fitted, rows: Grouping, ages: Floats) -> bool:
    """A sum's leverage is the variance of its fitted deaths over that of its deaths."""
    deaths, exposure = (rows.total(cells)[..., ages > 0].sum(axis=2) for cells in (fit.data.deaths, fit.data.exposure))
    if not (small := (deaths < LEAST) & (exposure > 0)).any():
        return False
    lens = lens_of(fit)
    fitted = weighted_sum(lens, rows, lambda areas: rows.exposure(areas) * ages)
    variance = fitted.value
    if np.isfinite(size := size_of(fit)):
        variance = variance + rows.total(fitted_cells(fit) ** 2) @ ages / size
    return bool((lens.posterior.variance(fitted) > _FOLLOWS * variance)[small].any())
