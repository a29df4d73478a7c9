"""Signs, in the numbers themselves, that a table does not mean what its labels say."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from spmort.errors import note, warn
from spmort.reading.joining.grid import Grid


def without_whole(grid: Grid, located: Collection[str]) -> Grid:
    """The grid without an area that is the sum of all the others, such as the nation among its districts."""
    sizes = np.nansum(grid.exposure, axis=(1, 2)) if np.isnan(grid.exposure.sum()) else grid.exposure.sum(axis=(1, 2))
    top = int(sizes.argmax())
    if len(sizes) < 3 or sizes[top] <= 0:
        return grid
    # Nation, regions and districts in one table sum to a whole number of nations.
    levels = sizes.sum() / sizes[top] - 1
    if round(levels) not in (1, 2, 3) or abs(levels - round(levels)) > 0.002 or np.sort(sizes)[-2] > 0.9 * sizes[top]:
        return grid
    rest = np.nansum(grid.exposure, axis=0) - np.nan_to_num(grid.exposure[top])
    if np.nansum(np.abs(rest / round(levels) - grid.exposure[top])) > 0.005 * sizes[top]:
        return grid
    name, own = grid.areas[top], np.nansum(grid.deaths[top])
    alike = abs(np.nansum(grid.deaths) - 2 * own) <= 0.02 * own or np.isnan(grid.deaths).any()
    whole = round(levels) == 1 and alike and name not in located
    if whole and len(sizes) > 3:
        (note if len(sizes) > 4 else warn)(f"Set aside area {name!r}: it is the total of all the others.")
        keep = np.arange(len(sizes)) != top
        areas = [area for area in grid.areas if area != name]
        return replace(grid, deaths=grid.deaths[keep], exposure=grid.exposure[keep], areas=areas)
    if whole or len(sizes) > 4 * round(levels) + 2:
        warn(
            f"Area {name!r} looks like a total of the others. If the table mixes levels of geography, deaths "
            "are counted more than once: keep one level."
        )
    return grid


def flag_units(grid: Grid) -> None:
    """Warn of population in thousands, of tables given in the wrong order, and of ages that are codes."""
    deaths, exposure = (values[:: 1 + len(values) // 1000] for values in (grid.deaths, grid.exposure))
    known = ~np.isnan(deaths) & (exposure > 0)
    died, exposed = (np.where(known, values, 0).sum(axis=(0, 1)) for values in (deaths, exposure))
    if died.sum() > exposed.sum():
        warn(
            "There are more deaths than person-years. Check that the population is not in thousands, and "
            "that it has not changed places with the deaths."
        )
    elif 8 <= len(grid.ages) <= 25 and grid.ages[-1] <= 25 and died[-2] > 0.03 * exposed[-2]:
        warn(
            f"The ages run from {grid.ages[0]:g} to {grid.ages[-1]:g} but the rates are those of old age. If "
            "they are codes for groups, replace them by the ages at which the groups start."
        )
