"""Deciles of areas, ranked by a risk or a score."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort.errors import DataError
from spmort.risk.inputs import numbers


def deciles(values: ArrayLike) -> pd.Series:
    """Ten groups with equal numbers of areas: 1 has the highest values, and 10 the lowest.

    Equal values share a decile. A Series keeps its index.

    Parameters
    ----------
    values
        A finite number for each area, such as its relative risk or its deprivation score.

    Returns
    -------
    Series
        The decile of each area, from 1 to 10.

    Examples
    --------
    >>> deciles([0.5, 2.0, 1.0, 1.0, 0.9]).tolist()
    [10, 2, 5, 5, 8]
    """
    if np.ndim(values) != 1:
        raise DataError(f"The values to rank have shape {np.shape(values)}. Give one value for each area.")
    given = pd.Series(values)
    name = "values" if given.name is None else str(given.name)
    rank = pd.Series(numbers(given.to_frame(name), [name])[:, 0], given.index).rank(ascending=False)
    return (10 * (rank - 0.5) // len(rank) + 1).astype(int).rename("decile")
