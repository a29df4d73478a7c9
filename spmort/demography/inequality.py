"""The index of dissimilarity, and the slope and relative indices of inequality."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spmort.arrays import Floats
from spmort.demography import inputs
from spmort.demography.estimate import Estimate, normal_interval
from spmort.errors import DataError, warn


def dissimilarity(rates: ArrayLike, exposure: ArrayLike, *, axis: int = 0) -> Floats:
    """The share of deaths that would have to move between areas for all to have the same rate.

    That is half the sum over areas of ``|share of deaths - share of exposure|``. On raw rates it
    mostly measures Poisson noise, so give smoothed ones. Where no deaths are expected in any area
    it is NaN, with a warning.

    Parameters
    ----------
    rates, exposure
        Arrays such as ``(area, year, age)``. `rates` may have further leading axes, such as draws.
    axis
        The axis of `rates` that holds the areas. The result has the others.

    Returns
    -------
    ndarray
        The index, from 0 to 1, in the shape of `rates` without the axis of the areas.

    References
    ----------
    Martin and Camarda. *Modeling smooth and localized mortality patterns across age, time, and space to uncover
    small-area inequalities*.

    Examples
    --------
    >>> float(dissimilarity([0.01, 0.03], [100, 100]))
    0.25
    """
    m, lived = inputs.amounts(rates, "rates"), inputs.amounts(exposure, "exposure")
    extra = m.ndim - lived.ndim
    if extra < 0 or m.shape[extra:] != lived.shape:
        raise DataError(f"rates has shape {m.shape} and exposure {lived.shape}. Give an exposure for every rate.")
    if not -m.ndim <= axis < m.ndim or axis % m.ndim < extra:
        raise DataError(f"axis={axis} is not an axis that rates and exposure share. Give that of the areas.")
    axis = axis % m.ndim - m.ndim
    deaths = m * lived
    total, people = deaths.sum(axis=axis, keepdims=True), lived.sum(axis=axis, keepdims=True)
    if (empty := total.squeeze(axis) == 0).any():
        warn(f"No area has deaths{inputs.places(empty)}, so the index of dissimilarity is NaN there.")
    deaths /= np.where(total > 0, total, np.nan)
    deaths -= lived / np.where(people > 0, people, np.nan)
    return np.abs(deaths, out=deaths).sum(axis=axis) / 2


@dataclass(frozen=True, eq=False)
class RankLine:
    """The least-squares line of the areas' values on their rank, as weights on those values.

    The line is ``values @ bottom`` at rank 0 and ``values @ top`` at rank 1. Values have any leading
    shape, such as draws, with the areas last.
    """

    bottom: Floats
    top: Floats

    @property
    def slope_weights(self) -> Floats:
        """The derivatives of the slope index by the values, in which it is linear."""
        return self.top - self.bottom

    def log_ratio_gradient(self, values: ArrayLike) -> tuple[Floats, Floats]:
        """The log of the relative index, which is the top of the line over its bottom, and its gradient."""
        array = self.checked(values)
        bottom, top = array @ self.bottom, np.asarray(array @ self.top)
        if (crosses := (bottom <= 0) | (top <= 0)).any():
            warn(
                f"The fitted line is not positive at both ends{inputs.places(crosses)}, so the relative "
                "index is NaN. Use the slope index."
            )
        bottom = np.where(crosses, np.nan, bottom)
        return np.log(top / bottom), self.top / top[..., None] - self.bottom / bottom[..., None]

    def checked(self, values: ArrayLike) -> Floats:
        """`values` as an array, once they are known to be finite with the areas last."""
        array = inputs.finite(values, "values")
        if array.shape[-1:] != self.top.shape:
            raise DataError(
                f"values has shape {array.shape}, but population has {len(self.top)} areas or groups. "
                "Give a value for each, on the last axis."
            )
        return array


def rank_line(population: ArrayLike, *, rank: ArrayLike | None = None) -> RankLine:
    """The weighted regression on fractional rank behind `slope_index`, which describes the arguments."""
    people = inputs.amounts(population, "population")
    score = np.arange(people.size) if rank is None else inputs.finite(rank, "rank")
    if people.ndim != 1 or score.shape != people.shape:
        raise DataError(
            f"population has shape {people.shape}"
            + ("" if rank is None else f" and rank {score.shape}")
            + ". Give one number for each area or group."
        )
    tier = np.unique(score, return_inverse=True)[1]
    tiers = np.bincount(tier, people)
    if np.count_nonzero(tiers) < 2:
        raise DataError("Everybody has the same rank, so there is no slope. Give two or more ranks with people.")
    share = people / people.sum()
    x = ((np.cumsum(tiers) - tiers / 2) / people.sum())[tier] - 0.5
    slope = share * x / (share @ x**2)
    return RankLine(share - slope / 2, share + slope / 2)


def slope_index(
    values: ArrayLike, se: ArrayLike, population: ArrayLike, *, rank: ArrayLike | None = None, level: float = 0.95
) -> Estimate:
    """The slope index of inequality: the fitted gap from the first person in rank to the last.

    Each area sits at the midpoint of its share of the cumulative population, and the line is
    weighted by that share.

    Parameters
    ----------
    values, se
        Independent estimates and their standard errors, with the areas or groups on the last axis.
    population
        The size of each.
    rank
        A score for each, such as its deprivation decile; the lowest comes first, and ties share a
        midpoint. By default, the order given.
    level
        Coverage of the interval, which reflects `se` and not the scatter about the line.

    Returns
    -------
    Estimate
        The index, in the units of `values`, with its standard error and limits. Each has the leading shape of `values`.

    References
    ----------
    Pamuk (1985). Social class inequality in mortality from 1921 to 1972 in England and Wales. *Population Studies* 39,
    17-31.

    Examples
    --------
    >>> float(slope_index([78, 82], [0.5, 0.5], [1000, 1000]).value)
    8.0
    """
    line = rank_line(population, rank=rank)
    return normal_interval(line.checked(values) @ line.slope_weights, _delta_se(line.slope_weights, values, se), level)


def relative_index(
    values: ArrayLike, se: ArrayLike, population: ArrayLike, *, rank: ArrayLike | None = None, level: float = 0.95
) -> Estimate:
    """The relative index of inequality: the line of `slope_index` at the last rank over the first.

    The interval is symmetric on the log scale. A line that reaches zero gives NaN, with a warning.

    Parameters
    ----------
    values, se
        Independent estimates and their standard errors, with the areas or groups on the last axis.
    population
        The size of each.
    rank
        A score for each, such as its deprivation decile; the lowest comes first. By default, the order given.
    level
        Coverage of the interval.

    Returns
    -------
    Estimate
        The ratio, with its standard error and limits. Each has the leading shape of `values`.

    Examples
    --------
    Two halves of a population sit at ranks 0.25 and 0.75, so this line runs from 800 to 1,200.

    >>> float(relative_index([900, 1100], [30, 30], [1000, 1000]).value.round(2))
    1.5
    """
    log_ratio, gradient = rank_line(population, rank=rank).log_ratio_gradient(values)
    logs = normal_interval(log_ratio, _delta_se(gradient, values, se), level)
    return Estimate(np.exp(logs.value), np.exp(logs.value) * logs.se, np.exp(logs.lower), np.exp(logs.upper))


def _delta_se(gradient: Floats, values: ArrayLike, se: ArrayLike) -> Floats:
    """The standard error of a function of independent `values`, by the delta method."""
    errors = inputs.amounts(se, "se")
    if errors.shape != np.shape(values):
        raise DataError(f"se has shape {errors.shape} and values {np.shape(values)}. Give one for each value.")
    return np.linalg.norm(gradient * errors, axis=-1)
