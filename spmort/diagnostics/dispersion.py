"""Whether single cells scatter about the fit as its family says: randomised residuals, and overdispersion."""

import numpy as np
from scipy.special import chdtrc, ndtri

from spmort.arrays import Floats
from spmort.demography.estimate import Estimate, normal_interval
from spmort.diagnostics.finding import RARE, Finding
from spmort.errors import DataError
from spmort.observation.residuals import randomised_residuals
from spmort.results.core import Fitted
from spmort.results.observed import Cells
from spmort.threads import pieces, spread

BINS = 20
_SAMPLE = 500_000  # Cells whose randomised residuals are enough to judge them all.
_MATTERS = 0.1  # The smallest relative departure that fails a check.
_NEGLIGIBLE = 0.005  # A share of the scatter that the fit may absorb before exact leverages are needed.


def residual_counts(cells: Cells) -> Floats:
    """A histogram of the randomised residuals of the largest cells, which hold three quarters of the deaths."""
    areas = np.flatnonzero(cells.fitted.any(axis=(1, 2)))[:: _stride(cells.fitted)]
    deaths, fitted, dispersion = cells.deaths[areas], cells.fitted[areas], cells.dispersion[areas]
    # Cells that expect next to no deaths have even residuals under any model, and would drown the rest.
    ordered = np.sort(fitted, axis=None)
    below = np.cumsum(ordered)
    telling = fitted >= ordered[np.searchsorted(below, below[-1] / 4)]
    residuals = randomised_residuals(deaths[telling], fitted[telling], dispersion[telling])
    return np.bincount((residuals * BINS).astype(np.intp), minlength=BINS).astype(float)


def _dimension(fit: Fitted) -> float:
    """The effective dimension; or a stratum's even share of it."""
    return fit.solution.ed * len(fit.data.ages) / fit.design.shape[2]


def _stride(fitted: Floats) -> int:
    """The residuals are those of one area in this many."""
    return min(1 + fitted.size // _SAMPLE, len(fitted))


def residual_check(fit: Fitted, cells: Cells) -> Finding:
    """Whether the randomised residuals are uniform."""
    counts = residual_counts(cells)
    excess = counts / counts.mean() - 1
    # With millions of deaths any model fails a test, so a departure must also be large enough to matter.
    uneven = chdtrc(BINS - 1, counts.mean() * excess @ excess) < RARE and abs(excess).max() > _MATTERS
    # A fit with a dimension for every few cells shrinks their residuals, however right it is.
    flexible = 5 * _dimension(fit) > counts.sum() * _stride(cells.fitted)
    heavy_tails = excess[0] > 0 and excess[-1] > 0
    if uneven and (heavy_tails or not flexible):
        return Finding("residuals_uneven")
    return Finding("residuals_few" if flexible or counts.mean() < 5 else "residuals_even")


def dispersion(fit: Fitted, cells: Cells, level: float) -> Estimate:
    """`overdispersion` about a fit."""
    leverage, fitted = None, cells.fitted
    # Exact leverages cost every cell's variance, which is wasted where the fit absorbs next to none of the scatter.
    if _dimension(fit) * np.vdot(fitted, fitted) > _NEGLIGIBLE * fitted.sum() ** 2:
        leverage = fit.observed.cell_variance(fit.conditional) * cells.informative / (1 + fitted * cells.dispersion)
    return overdispersion(cells.deaths, fitted, ed=max(_dimension(fit), 0), leverage=leverage, level=level)


def dispersion_check(fit: Fitted, cells: Cells) -> Finding:
    """Whether the deaths have the variance that the family gives them, unless it has a parameter for that."""
    if _dimension(fit) + 1 > np.count_nonzero(cells.fitted):
        return Finding("dispersion_few")
    value, se, lower, upper = map(float, dispersion(fit, cells, 0.95))
    modelled, free = 1 + cells.extra_variance.sum() / cells.fitted.sum(), bool(cells.observation.family.hyperparameters)
    agrees = free or abs(value - modelled) <= max(_MATTERS, -ndtri(RARE / 2) * se)
    facts = {"value": value, "lower": lower, "upper": upper, "modelled": modelled, "free": free}
    return Finding("dispersion_as_modelled" if agrees else "dispersion_departs", facts)


def overdispersion(
    y: Floats, mu: Floats, *, ed: float = 0, leverage: Floats | None = None, level: float = 0.95
) -> Estimate:
    """The variance of the counts over the Poisson variance: 1 if they are Poisson.

    The estimate is ``1 + sum((y - mu)**2 - y) / sum(mu)``. It is unbiased at any sparsity, unlike the
    mean deviance; and it divides by no single ``mu``, so one death in a tiny cell cannot swamp it as
    it does Pearson's statistic.

    Parameters
    ----------
    y, mu
        Counts and their means.
    ed
        The effective dimension of the fit that gave `mu`, which draws them towards the counts.
    leverage
        Each cell's share of `ed`. By default it is in proportion to their means, which overstates the variance
        if the fit all but passes through the largest cells.
    level
        Coverage of the interval. The standard error is the larger of the empirical and the Poisson one.
    """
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
