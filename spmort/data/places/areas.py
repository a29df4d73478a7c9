"""The geography of a data set: its areas, boundaries and neighbours, aligned and merged together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Floats, Ints
from spmort.data.places.boundaries import aligned, located, queen_pairs, split_geometry
from spmort.data.places.geography import area_column, neighbour_pairs, with_centroids


def placed(table: pd.DataFrame, boundaries: Any, neighbours: Any) -> tuple[pd.DataFrame, Any, pd.DataFrame | None]:
    """The areas with their centroids, their boundaries in the same plane, and the pairs of neighbours."""
    table, geometry = split_geometry(table)
    boundaries = geometry if boundaries is None else boundaries
    if boundaries is None:
        table = with_centroids(table)
    else:
        drawn = aligned(boundaries, table.index)
        table, boundaries = located(table, drawn)
        if neighbours is None and boundaries is not None:
            neighbours = queen_pairs(drawn)
    return table, boundaries, None if neighbours is None else neighbour_pairs(neighbours, table.index)


@dataclass(frozen=True, eq=False)
class Merger:
    """Merges the areas that share a value of the column `by`. Area ``i`` is part of ``groups[codes[i]]``."""

    areas: pd.DataFrame
    by: str
    codes: Ints
    groups: np.ndarray

    @classmethod
    def of(cls, areas: pd.DataFrame, by: str) -> "Merger":
        codes, groups = pd.factorize(area_column(areas, by).to_numpy(), sort=True)
        return cls(areas, by, codes, groups)

    def summed(self, values: Floats) -> Floats:
        """Sum an array over the areas of each group, along its first axis."""
        totals = np.zeros((len(self.groups), *values.shape[1:]))
        for code, row in zip(self.codes, values, strict=True):
            totals[code] += row
        return totals

    def table(self, people: Floats) -> pd.DataFrame:
        """The columns that are constant within every group, and centroids weighted by each area's `people`."""
        grouped = self.areas.drop(columns=self.by).groupby(self.codes)
        table = grouped.first().loc[:, (grouped.nunique(dropna=False) == 1).all()].set_axis(self.groups)
        if "x" in self.areas:
            weights = np.where(self.summed(people)[self.codes] == 0, 1.0, people)
            centroids = {c: self.summed(weights * self.areas[c].to_numpy()) / self.summed(weights) for c in "xy"}
            table = table.assign(**centroids)
        return table.rename_axis("area")

    def neighbours(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """The pairs with each area's group in its place."""
        return pd.DataFrame({c: self.groups[self.codes[self.areas.index.get_indexer(pairs[c])]] for c in pairs})

    def boundaries(self, shapes: Any) -> Any:
        """The union of each group's shapes."""
        return shapes.make_valid().to_frame("geometry").dissolve(self.codes).geometry.set_axis(self.groups)
