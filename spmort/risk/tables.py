"""Deciles, and actual against expected deaths by region."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort.errors import DataError
from spmort.risk.inputs import numbers


def deciles(values: ArrayLike) -> pd.Series:
    """Ten groups with equal numbers of areas: 1 has the highest values, and 10 the lowest.

    Equal values share a decile. A Series keeps its index.

    >>> deciles([0.5, 2.0, 1.0, 1.0, 0.9]).tolist()
    [10, 2, 5, 5, 8]
    """
    if np.ndim(values) != 1:
        raise DataError(f"The values to rank have shape {np.shape(values)}. Give one value for each area.")
    given = pd.Series(values)
    name = "values" if given.name is None else str(given.name)
    rank = pd.Series(numbers(given.to_frame(name), [name])[:, 0], given.index).rank(ascending=False)
    return (10 * (rank - 0.5) // len(rank) + 1).astype(int).rename("decile")


def by_region(table: pd.DataFrame, regions: pd.Series) -> pd.DataFrame:
    """Observed over expected deaths in each region that expects any, before and after F1."""
    counts = table[["observed", "expected"]].assign(adjusted=table["expected"] * table["f1"])
    sums = counts.groupby(regions.to_numpy()).sum().rename_axis(regions.name)
    sums = sums[sums["expected"] > 0]
    return sums[["observed", "expected"]].assign(
        unadjusted=sums["observed"] / sums["expected"], adjusted=sums["observed"] / sums["adjusted"]
    )


def by_decile(table: pd.DataFrame, regions: pd.Series, decile: pd.Series) -> pd.DataFrame:
    """Observed over expected deaths, with a row for each decile, a column for each region, and margins."""

    def sums(name: str) -> pd.DataFrame:
        cells = table[name].groupby([decile.to_numpy(), regions.to_numpy()]).sum().unstack(fill_value=0)
        cells = pd.concat([cells, cells.sum(axis=1).rename("All")], axis=1)
        return pd.concat([cells, cells.sum().to_frame("All").T])

    return (sums("observed") / sums("expected")).rename_axis(index="decile", columns=regions.name)
