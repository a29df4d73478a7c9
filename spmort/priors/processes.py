"""Stochastic processes over the years: their covariances, and bases that give them under a ridge."""

import numpy as np
from numpy.typing import ArrayLike

from spmort.arrays import Floats


def _lags(times: ArrayLike) -> Floats:
    at = np.asarray(times, dtype=float)
    return abs(np.subtract.outer(at, at))


def _centred(covariance: Floats, known: int | None) -> Floats:
    """That of a process less its mean over the first `known` times."""
    centring = np.eye(len(covariance))
    centring[:, :known] -= 1 / len(covariance[:known])
    return centring @ covariance @ centring.T


def brownian_covariance(times: ArrayLike, known: int | None = None) -> Floats:
    """The covariance of a random walk whose steps have variance 1 in each unit of time, about its `known` mean."""
    return _centred(-_lags(times) / 2, known)


def ornstein_uhlenbeck_covariance(times: ArrayLike, memory: float) -> Floats:
    """The covariance of a process of variance 1 whose correlation falls by ``e`` in each `memory` of time."""
    return np.exp(-_lags(times) / memory)


def integrated_covariance(times: ArrayLike, memory: float, known: int | None = None) -> Floats:
    """The covariance of a process whose slope is an Ornstein-Uhlenbeck process."""
    lags = _lags(times) / memory
    return _centred(-(memory**2) * (lags + np.expm1(-lags)), known)


def karhunen_loeve_basis(covariance: Floats, count: int) -> Floats:
    """A basis of the `count` leading modes, which hold most of a process. Coefficients of variance 1 give it."""
    values, vectors = np.linalg.eigh(covariance)
    leading = np.flatnonzero(values > 1e-10 * values[-1])[::-1][:count]
    return vectors[:, leading] * np.copysign(np.sqrt(values[leading]), vectors[0, leading])


def brownian_basis(times: ArrayLike, count: int) -> Floats:
    """The modes of a random walk. On even `times` they are cosines, and three hold over four fifths of its variance."""
    return karhunen_loeve_basis(brownian_covariance(times), count)


def forecast_basis(covariance: Floats, known: int, count: int) -> Floats:
    """A basis for a forecast: `count` modes of the first `known` times, and an innovation for each later time.

    Modes of all the times together would carry a misfit of the past into the future as a wave. These go on as the
    process's own conditional mean does. The innovations are the Cholesky factor of the covariance that is left, so
    every contrast between later times has its whole variance, however many more times follow.
    """
    before, across, after = covariance[:known, :known], covariance[known:, :known], covariance[known:, known:]
    past = karhunen_loeve_basis(before, count)
    conditional_mean = across @ past / (past**2).sum(axis=0)
    innovations = np.linalg.cholesky(after - conditional_mean @ conditional_mean.T)
    return np.block([[past, np.zeros((known, len(after)))], [conditional_mean, innovations]])
