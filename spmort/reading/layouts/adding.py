"""Summing interval-censored counts.

The bounds of a sum, and the pseudo-count and exposure fraction by which it is fitted, depend on the rough size of each
of its parts. That is estimated from the other areas and years, so the parts are first put on a grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Floats, Ints
from spmort.data import limits
from spmort.observation.aggregation import summed
from spmort.observation.bounds import Bounds
from spmort.observation.rough import rough_deaths
from spmort.reading.labels.cells import Coded, cells_of


@dataclass(frozen=True)
class Parts:
    """Records on a grid (area, year, part), where a part is a combination of their other labels.

    `at` has each record's position there, and `into` each part's place along the last axis of the sums.
    """

    deaths: Floats
    bounds: Bounds
    present: Bools
    at: tuple[Ints, Ints, Ints]
    into: Ints

    @classmethod
    def of(
        cls, values: Floats, bounds: Bounds, others: Sequence[Coded], cells: Sequence[Ints], shape: Sequence[int]
    ) -> "Parts":
        """Put records on the grid. `others` are their keys beyond area and year.

        `cells` are the positions of each record's sum, along the three axes of the sums' `shape`.
        """
        area, year, target = cells
        combinations = cells_of(others, len(values))[0] * shape[2] + target
        # Records whose labels were merged, as the years of a period are, stay parts of their own.
        turn = pd.Series(values).groupby([area, year, combinations]).cumcount().to_numpy()
        part, distinct = pd.factorize(combinations * (turn.max() + 1) + turn)
        limits.check_cells(shape[0], shape[1], len(distinct))
        at, into = (area, year, part), np.empty(len(distinct), dtype=np.intp)
        into[part] = target

        def spread(by_record: Floats) -> Floats:
            grid = np.zeros((*shape[:2], len(distinct)))
            grid[at] = by_record
            return grid

        # Where a table shows no zeros, they are the rows that it lacks.
        present = (spread(np.ones(len(values))) > 0) | (not (values == 0).any())
        return cls(spread(values), bounds.mapped(spread), present, at, into)

    def summed(self, count: int, exposure: Floats | None = None) -> Bounds:
        """The bounds of the sums, (area, year, `count`). Their `exposure`, if it is known, tells of their size."""

        def add(values: Floats) -> Floats:
            totals = np.zeros((count, *values.shape[:2]))
            np.add.at(totals, self.into, np.moveaxis(values, 2, 0))
            return np.ascontiguousarray(np.moveaxis(totals, 0, 2))

        deaths, size, bounds = self._known(1.0 if exposure is None else np.nan_to_num(exposure)[:, :, self.into])
        total = summed(deaths, size, bounds, add, self.present)
        return replace(total, lower=add(self.bounds.lower), upper=add(self.bounds.upper))

    def rough(self) -> Floats:
        """Each record's deaths, with rough imputed values for those that are censored."""
        return np.where(np.isnan(self.bounds.upper), np.nan, rough_deaths(*self._known(1.0)))[self.at]

    def _known(self, size: Floats | float) -> tuple[Floats, Floats, Bounds]:
        """The deaths, exposure and bounds, with nothing in the cells that are missing."""
        known = self.present & ~np.isnan(self.bounds.upper)
        deaths, exposure = np.where(known, self.deaths, 0), np.where(known, np.maximum(size, 1e-6), 0)
        return deaths, exposure, self.bounds.mapped(lambda values: np.where(known, values, 0))
