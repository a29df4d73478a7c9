"""Gaussian processes over years or ages: their covariance matrices, and bases that represent them.

A basis ``B`` represents a process if ``B @ B.T`` is close to its covariance. Independent standard normal coefficients
then give the process, so its prior is a ridge penalty.
"""

import numpy as np
from numpy.typing import ArrayLike

from spmort.arrays import Floats


def _lags(times: ArrayLike) -> Floats:
    """The absolute difference between each pair of `times`."""
    at = np.asarray(times, dtype=float)
    return abs(np.subtract.outer(at, at))


def _centred(covariance: Floats, known: int | None) -> Floats:
    """The covariance of a process less its mean over the first `known` times, or over all if that is None."""
    centring = np.eye(len(covariance))
    centring[:, :known] -= 1 / len(covariance[:known])
    return centring @ covariance @ centring.T


def brownian_covariance(times: ArrayLike, known: int | None = None) -> Floats:
    """The covariance of Brownian motion, with variance 1 in each unit of time.

    The process is centred on its mean over the first `known` times, by default all.
    """
    return _centred(-_lags(times) / 2, known)


def ornstein_uhlenbeck_covariance(times: ArrayLike, memory: float) -> Floats:
    """The covariance ``exp(-lag / memory)`` of a stationary Ornstein-Uhlenbeck process: an AR(1) in continuous time."""
    return np.exp(-_lags(times) / memory)


def matern_covariance(points: ArrayLike, scale: float) -> Floats:
    """The covariance of a Matérn process of order 3/2, whose paths are smooth. At a lag of `scale` it is about 1/2."""
    lags = 3**0.5 * _lags(points) / scale
    return (1 + lags) * np.exp(-lags)


def integrated_covariance(times: ArrayLike, memory: float, known: int | None = None) -> Floats:
    """The covariance of an integrated Ornstein-Uhlenbeck process: a trend whose slope reverts to zero.

    The slope has variance 1 and correlation ``exp(-lag / memory)``. The process is centred on its mean over the first
    `known` times, by default all.
    """
    lags = _lags(times) / memory
    return _centred(-(memory**2) * (lags + np.expm1(-lags)), known)


def karhunen_loeve_basis(covariance: Floats, count: int) -> Floats:
    """The `count` leading eigenvectors of a `covariance` matrix, each times the square root of its eigenvalue.

    This truncated Karhunen-Loeve expansion holds more of the variance than any other basis of its size.
    """
    values, vectors = np.linalg.eigh(covariance)
    leading = np.flatnonzero(values > 1e-10 * values[-1])[::-1][:count]
    return vectors[:, leading] * np.copysign(np.sqrt(values[leading]), vectors[0, leading])


def brownian_basis(times: ArrayLike, count: int) -> Floats:
    """The Karhunen-Loeve basis of centred Brownian motion, with `count` columns.

    At equally spaced `times` they are cosines, and three hold over four fifths of the variance.
    """
    return karhunen_loeve_basis(brownian_covariance(times), count)


def forecast_basis(covariance: Floats, known: int, count: int) -> Floats:
    """A basis for a process that is observed at the first `known` times and forecast at the rest.

    The first `count` columns are the Karhunen-Loeve basis of the known times, continued by the process's conditional
    mean. A basis of all the times together would carry a misfit of the past into the future as a wave.

    Each later time then has a column for its innovation. These are the Cholesky factor of the conditional covariance,
    so every contrast between later times has its whole variance, however many more times follow.
    """
    before, across, after = covariance[:known, :known], covariance[known:, :known], covariance[known:, known:]
    past = karhunen_loeve_basis(before, count)
    conditional_mean = across @ past / (past**2).sum(axis=0)
    innovations = np.linalg.cholesky(after - conditional_mean @ conditional_mean.T)
    return np.block([[past, np.zeros((known, len(after)))], [conditional_mean, innovations]])
