"""The functions of `families` for counts that are hidden or rounded.

Each is the function of an exact count at its conditional mean, less what the count's conditional spread takes away
(Louis 1982). ``s`` is the derivative of the natural parameter by the log rate: ``size / (size + mu)``.
"""

import numpy as np

from spmort.arrays import Floats
from spmort.engine import families
from spmort.observation.censoring import CensoredCells


def evaluate(cells: CensoredCells, mu: Floats, size: float) -> tuple[float, Floats, Floats]:
    """Minus the log likelihood; and each cell's score and weight."""
    log_likelihood, mean, variance = cells.moments(mu, size)
    s = 1 / (1 + mu / size)
    # The likelihood is log-concave, so a weight is below zero by rounding alone.
    return -float(log_likelihood.sum()), (mean - mu) * s, np.maximum(s**2 * (mu * (1 + mean / size) - variance), 0)


def weight_slopes(cells: CensoredCells, mu: Floats, size: float) -> tuple[Floats, Floats]:
    """The weights' derivatives by the log rate and by ``log(size)``."""
    y = cells.further(mu, size)
    if np.isinf(size):
        return mu - y.third, np.zeros_like(mu)
    s, rest = size / (size + mu), mu / (size + mu)
    by_rate, by_size = families.weight_slopes(y.mean, mu, size)
    moved_mean, moved_variance = y.covariance_z_h + rest * y.variance, y.covariance_z2_h + rest * y.third
    return (
        by_rate + s**2 * (3 * rest * y.variance - s * y.third),
        by_size + s * rest * moved_mean - s**2 * (2 * rest * y.variance + moved_variance),
    )


def size_slopes(cells: CensoredCells, mu: Floats, size: float) -> tuple[float, float, Floats]:
    """By ``log(size)``: the loss's derivative, its approximate curvature, and the scores' derivatives."""
    y, s, rest = cells.further(mu, size), size / (size + mu), mu / (size + mu)
    slope, _, scores = families.size_slopes(y.mean, mu, size)
    shown = np.clip(1 - s * y.variance / mu, 0, 1)
    curvature = float(((shown * rest) ** 2).sum() / 2)
    return slope - float(y.mean_h.sum()), curvature, scores + s * (y.covariance_z_h + rest * y.variance)
