"""Residuals and overdispersion of counts against their expected values.

The arrays have any shape. A cell with nothing observed and nothing expected holds no information.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammaincc, kl_div, xlog1py, xlogy

from spmort.arrays import Floats
from spmort.demography import inputs
from spmort.demography.estimate import Estimate, normal_interval
from spmort.errors import DataError
from spmort.threads import pieces, spread


def deviance_residuals(observed: ArrayLike, expected: ArrayLike, *, size: float | Floats | None = None) -> Floats:
    """Signed square roots of each cell's deviance.

    The counts are Poisson or, given `size` (one, or one for each cell), negative binomial with variance
    ``mu + mu**2 / size``. These residuals are far from normal where few deaths are expected;
    `randomised_residuals` are exact.
    """
    y, mu = _cells(observed, expected, size)
    if size is None or np.isinf(size).all():
        half = kl_div(y, mu)
    else:
        half = xlogy(y, y) - xlogy(y, mu) - xlog1py(y + size, (y - mu) / (mu + size))
    return np.sign(y - mu) * np.sqrt(2 * np.maximum(half, 0))


def randomised_residuals(
    observed: ArrayLike,
    expected: ArrayLike,
    *,
    size: float | Floats | None = None,
    seed: int | np.random.Generator | None = 0,
) -> Floats:
    """A uniform draw between ``P(Y < y)`` and ``P(Y <= y)`` for each cell.

    If the model is right these are independent and uniform on (0, 1), however sparse the counts
    (Cairns, Kleinow and Wen, appendix D). They stay strictly inside that range, so
    ``scipy.stats.norm.ppf`` makes them finite normal scores. A fractional count is first rounded
    up with probability equal to its fraction, which keeps its mean. `size` is as in `deviance_residuals`.
    """
    y, mu = _cells(observed, expected, size)
    rng = np.random.default_rng(seed)
    position = rng.random(y.shape)
    whole = np.floor(y)
    if (whole != y).any():
        whole = np.where(rng.random(y.shape) < y - whole, whole + 1, whole)

    def below(count: Floats) -> Floats:
        if size is None or np.isinf(size).all():
            return gammaincc(count, mu)
        return betainc(size, count, size / (size + mu))

    lower = np.where(whole > 0, below(np.maximum(whole, 1)), 0)
    limits = np.finfo(float)
    return np.clip(lower + position * (below(whole + 1) - lower), limits.tiny, 1 - limits.epsneg)


def overdispersion(
    observed: ArrayLike, expected: ArrayLike, *, ed: float = 0, leverage: Floats | None = None, level: float = 0.95
) -> Estimate:
    """The variance of the counts over the Poisson variance: 1 if they are Poisson.

    The estimate is ``1 + sum((y - mu)**2 - y) / sum(mu)``. It is unbiased at any sparsity, unlike the
    mean deviance; and it divides by no single ``mu``, so one death in a tiny cell cannot swamp it as
    it does Pearson's statistic.

    Parameters
    ----------
    observed, expected
        Counts and their means.
    ed
        The effective dimension of the fit that gave `expected`, which draws them towards the counts.
    leverage
        Each cell's share of `ed`. By default it is in proportion to their means, which overstates the variance
        if the fit all but passes through the largest cells.
    level
        Coverage of the interval. The standard error is the larger of the empirical and the Poisson one.
    """
    y, mu = _cells(observed, expected, None)
    if not 0 <= ed < np.count_nonzero(mu):
        raise DataError(
            f"ed={ed} must be at least 0 and below the {np.count_nonzero(mu):,} cells with expected deaths. "
            "Give more cells, or a smaller ed."
        )
    total, y, mu = mu.sum(), y.ravel(), mu.ravel()

    def products(part: slice) -> Floats:
        share = ed * mu[part] / total if leverage is None else leverage.ravel()[part]
        absorbed = np.minimum(share, 1) * mu[part]
        excess, free = (y[part] - mu[part]) ** 2 - y[part] + absorbed, mu[part] - absorbed
        return np.array([excess.sum(), free.sum(), excess @ excess, excess @ free, free @ free, mu[part] @ free])

    excess, free, excess_excess, excess_free, free_free, mu_free = np.sum(spread(products, pieces(len(y), 2**16)), 0)
    ratio = excess / free
    variance = max(excess_excess - 2 * ratio * excess_free + ratio**2 * free_free, 2 * mu_free)
    estimate = normal_interval(np.maximum(1 + ratio, 0), np.sqrt(variance) / free, level)
    return estimate._replace(lower=np.maximum(estimate.lower, 0))


def _cells(observed: ArrayLike, expected: ArrayLike, size: float | Floats | None) -> tuple[Floats, Floats]:
    y, mu = inputs.counts(observed, expected, ("observed", "expected"))
    if (impossible := (y > 0) & (mu == 0)).any():
        raise DataError(
            f"There are deaths where none are expected{inputs.places(impossible)}. "
            "Leave out the cells without exposure."
        )
    if size is not None and not np.all(np.asarray(size) > 0):
        raise DataError(f"size={size} is not positive. Leave it out for Poisson counts.")
    return y, mu
