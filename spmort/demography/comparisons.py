"""Ways to judge a set of small-area estimates: their shape, their consistency and their clustering."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike
from scipy import sparse

from spmort.arrays import Ints
from spmort.demography import inputs
from spmort.errors import DataError, listing
from spmort.priors.graphs import adjacency


class Normality(NamedTuple):
    """Skewness and kurtosis (0 and 3 if normal), D'Agostino's test of each, and the joint test."""

    skewness: float
    kurtosis: float
    skewness_p: float
    kurtosis_p: float
    p: float


class Correlation(NamedTuple):
    """Pearson's and Spearman's coefficients, with two-sided p-values for independent areas."""

    pearson: float
    spearman: float
    pearson_p: float
    spearman_p: float


class Moran(NamedTuple):
    """Moran's I, its mean and standard deviation if the values are shuffled, and the two-sided test."""

    value: float
    expected: float
    sd: float
    z: float
    p: float


def normality(values: ArrayLike) -> Normality:
    """How far the estimates of twenty or more areas are from a normal distribution.

    Parameters
    ----------
    values
        One estimate for each area, such as its life expectancy.

    Returns
    -------
    Normality
        A named tuple of the ``skewness`` and ``kurtosis`` (0 and 3 if normal), the p-values ``skewness_p`` and
        ``kurtosis_p`` of D'Agostino's test of each, and the p-value ``p`` of the joint test.

    Examples
    --------
    Evenly spaced values have lighter tails than the normal distribution.

    >>> found = normality(range(50))
    >>> round(found.kurtosis, 2), round(found.p, 3)
    (1.8, 0.002)
    """
    x = _by_area(values, "values", fewest=20).to_numpy()
    tests = (test(x).pvalue for test in (scipy.stats.skewtest, scipy.stats.kurtosistest, scipy.stats.normaltest))
    return Normality(float(scipy.stats.skew(x)), float(scipy.stats.kurtosis(x, fisher=False)), *map(float, tests))


def correlation(first: ArrayLike, second: ArrayLike) -> Correlation:
    """The correlation of two estimates for the same areas, such as two sexes or two periods.

    Two Series are matched by their index, and anything else by position.

    Parameters
    ----------
    first, second
        One estimate for each of three or more areas.

    Returns
    -------
    Correlation
        A named tuple of the coefficients ``pearson`` and ``spearman``, and their two-sided p-values ``pearson_p`` and
        ``spearman_p``, which take the areas as independent.

    Examples
    --------
    >>> found = correlation([78, 80, 81, 85], [82, 83, 86, 87])
    >>> round(found.pearson, 2), round(found.spearman, 2)
    (0.9, 1.0)
    """
    x, y = _by_area(first, "first", fewest=3), _by_area(second, "second", fewest=3)
    if isinstance(first, pd.Series) and isinstance(second, pd.Series):
        if len(alone := x.index.symmetric_difference(y.index, sort=False)):
            raise DataError(f"Only one of first and second has {listing(alone)}. Give the same areas in both.")
        y = y.reindex(x.index)
    elif len(x) != len(y):
        raise DataError(f"first has {len(x):,} values and second {len(y):,}. Give the same areas in both.")
    linear, ranked = scipy.stats.pearsonr(x.to_numpy(), y.to_numpy()), scipy.stats.spearmanr(x.to_numpy(), y.to_numpy())
    return Correlation(*map(float, (linear.statistic, ranked.statistic, linear.pvalue, ranked.pvalue)))


def morans_i(values: ArrayLike, neighbours: pd.DataFrame, *, row_standardise: bool = False) -> Moran:
    """Moran's I: whether neighbouring areas have similar values.

    Parameters
    ----------
    values
        A Series indexed by area, or an array whose areas are its positions.
    neighbours
        Pairs, in columns area and neighbour, in either direction or both. An area may have none.
    row_standardise
        Make each area's weights sum to 1, as esda does by default. Otherwise every pair has weight 1.

    Returns
    -------
    Moran
        A named tuple of the ``value`` of I, its mean ``expected`` and its ``sd`` under random permutation of the
        values, the score ``z``, and the two-sided p-value ``p`` from the normal approximation.

    References
    ----------
    Cliff and Ord (1981). *Spatial Processes: Models and Applications*. Pion.

    Examples
    --------
    Five areas in a row, with values that rise along it:

    >>> import pandas as pd
    >>> pairs = pd.DataFrame({"area": [0, 1, 2, 3], "neighbour": [1, 2, 3, 4]})
    >>> found = morans_i([78, 79, 80, 81, 82], pairs)
    >>> round(found.value, 2), found.expected
    (0.5, -0.25)
    """
    x = _by_area(values, "values", fewest=4)
    w = adjacency(_pairs(neighbours, x.index), len(x))
    if not w.nnz:
        raise DataError("neighbours has no pair of different areas. List the pairs that share a boundary.")
    if row_standardise:
        w = sparse.diags_array(1 / np.maximum(w.sum(axis=1), 1)) @ w
    n, z = len(x), (x - x.mean()).to_numpy()
    s0, s1, s2 = w.sum(), (w + w.T).power(2).sum() / 2, ((w.sum(axis=0) + w.sum(axis=1)) ** 2).sum()
    value, expected = n / s0 * (z @ (w @ z)) / (z @ z), -1 / (n - 1)

    # Cliff and Ord's second moment over all permutations of the values.
    kurtosis = n * (z**4).sum() / (z @ z) ** 2
    moment = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    moment -= kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * s0**2)
    variance = moment / ((n - 1) * (n - 2) * (n - 3) * s0**2) - expected**2
    if variance <= 1e-9 * expected**2:
        raise DataError(
            "Moran's I is the same however these values are arranged, as when all areas are neighbours. "
            "List only the pairs that share a boundary."
        )
    score = (value - expected) / np.sqrt(variance)
    return Moran(*map(float, (value, expected, np.sqrt(variance), score, 2 * scipy.stats.norm.sf(abs(score)))))


def _by_area(values: ArrayLike, name: str, *, fewest: int) -> pd.Series:
    """One finite number for each area, not all the same."""
    array = inputs.numbers(values, name)
    if array.ndim != 1 or len(array) < fewest:
        raise DataError(f"{name} has shape {array.shape}. Give one number for each of {fewest} or more areas.")
    x = pd.Series(array, index=values.index if isinstance(values, pd.Series) else None)
    if len(twice := x.index[x.index.duplicated()].unique()):
        raise DataError(f"{name} has several values for {listing(twice)}. Select one year and one sex.")
    if len(missing := x.index[~np.isfinite(array)]):
        raise DataError(f"{name} is missing or infinite for area {listing(missing)}. Leave such areas out.")
    if np.ptp(array) <= 1e-12 * np.abs(array).max():
        raise DataError(f"{name} is the same in every area, so there is nothing to compare. Check the column.")
    return x


def _pairs(neighbours: pd.DataFrame, areas: pd.Index) -> Ints:
    """The neighbours' positions among the `areas`."""
    if not isinstance(neighbours, pd.DataFrame) or not {"area", "neighbour"} <= set(neighbours.columns):
        raise DataError("Moran's I needs neighbours. Pass a DataFrame of pairs, with columns area and neighbour.")
    ids = neighbours[["area", "neighbour"]].to_numpy().ravel()
    found = areas.get_indexer(ids)
    if (found < 0).any():
        raise DataError(
            f"neighbours names {listing(pd.unique(ids[found < 0]))}, for which there is no value. "
            "Pass values as a Series indexed by area, and drop the pairs of any area left out."
        )
    return found.reshape(-1, 2)
