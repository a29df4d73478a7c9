"""Broad age bands and periods of about five years, in which one area has deaths enough to check a fit against."""

import numpy as np

from spmort.arrays import Floats
from spmort.data.container import MortalityData, observed_years

_BOUNDS = (45, 75)
_PERIOD = 5


def age_bands(ages: Floats) -> dict[str, slice]:
    """The age groups that start under 45, from 45 to 74, and from 75, named by the ages that they hold.

    >>> age_bands(np.array([0, 20, 50, 70, 80]))
    {'under 50': slice(0, 2, None), '50-79': slice(2, 4, None), '80+': slice(4, 5, None)}
    """
    starts = sorted({0, *np.searchsorted(ages, _BOUNDS).tolist()} - {len(ages)})
    bands = {}
    for start, stop in zip(starts, [*starts[1:], len(ages)], strict=True):
        if stop == len(ages):
            name = f"{ages[start]:g}+"
        elif ages[start] == 0:
            name = f"under {ages[stop]:g}"
        else:
            name = f"{ages[start]:g}-{ages[stop] - 1:g}"
        bands[name] = slice(start, stop)
    return bands


def five_year_periods(data: MortalityData) -> dict[str, list[int]]:
    """The years with exposure, cut into equal periods of about five calendar years, by name."""
    years = np.array(observed_years(data))
    span = years[-1] - years[0] + 1
    number = (years - years[0]) * max(1, round(span / _PERIOD)) // span
    periods = [years[number == n].tolist() for n in np.unique(number)]
    return {f"{period[0]}-{period[-1]}" if len(period) > 1 else f"{period[0]}": period for period in periods}
