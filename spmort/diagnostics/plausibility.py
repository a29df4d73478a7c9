"""The plausibility check of data, which needs no fit: all that is beyond belief in deaths and populations.

`schedule` judges the overall death rates by age, and `jumps` compares years and areas with one another. The reader
refuses a file that fails the first, and every fit warns of both.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spmort.data.container import MortalityData, all_deaths, observed_years
from spmort.data.filling import filled
from spmort.diagnostics import jumps, schedule
from spmort.diagnostics.finding import Finding

_FEW = 30  # Deaths. Fewer give even the overall level an interval of a third either way.
_SLIVER = 0.1  # A year with less than this share of the fullest year's cells, and of its people, is no year of data.
_FAR = 20  # Years.


def implausible(
    data: MortalityData, shocks: Sequence[int] = (), local_shocks: Sequence[tuple[Any, int]] = ()
) -> list[Finding]:
    """All that is beyond belief in the counts. Deaths may rise by any amount in `shocks` and `local_shocks`.

    Hidden counts take rough values, which are in line with the rest: they raise no doubt, and are never quoted.
    """
    deaths = filled(data).deaths
    if deaths.sum() < _FEW:
        return [Finding("too_few_deaths", {"total": all_deaths(data)})]
    if data.expected:  # The rest know what is usual for death rates and populations.
        return []
    by_age = schedule.impossible(data.ages, deaths.sum(axis=(0, 1)), data.exposure.sum(axis=(0, 1)))
    found = [by_age, _stray(data), jumps.region_people(data), *jumps.region_years(data, deaths, shocks)]
    if len(data.areas) > 1:
        area_years, usual = jumps.area_years(data, deaths, shocks, local_shocks)
        found += [
            jumps.area_people(data),
            area_years,
            jumps.area_levels(data, deaths),
            jumps.area_ages(data, deaths, usual),
        ]
    return [finding for finding in found if finding]


def stray_years(data: MortalityData) -> list[int]:
    """The years that look mistyped: they have a sliver of the others' data, or lie alone and far from them."""
    cells, people = np.count_nonzero(data.population, axis=(0, 2)), data.population.sum(axis=(0, 2))
    years, cells, people = (values[cells > 0] for values in (data.years, cells, people))
    stray = (cells < _SLIVER * cells.max()) & (people < _SLIVER * people.max())
    for end, rest in ((0, years[1:]), (-1, years[:-1])) if len(years) > 2 else ():
        stray[end] |= abs(rest - years[end]).min() > max(_FAR, 2 * np.ptp(rest))
    return years[stray].tolist()


def _stray(data: MortalityData) -> Finding | None:
    stray = stray_years(data)
    rest = [year for year in observed_years(data) if year not in stray]
    return Finding("stray_year", {"first": rest[0], "last": rest[-1]}, years=stray) if stray and rest else None
