"""Residuals and overdispersion against SciPy's distributions and simulated truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from spmort import DataError
from spmort.diagnostics.dispersion import overdispersion
from spmort.observation.residuals import deviance_residuals, quantile, randomised_residuals

MEANS = np.exp(np.random.default_rng(0).normal(-1, 1.2, 20_000))


def law(mean, size):
    """A negative size is minus the number of binomial trials."""
    if size < 0:
        return stats.binom(-size, mean / -size)
    return stats.poisson(mean) if np.isinf(size) else stats.nbinom(size, size / (size + mean))


@pytest.mark.parametrize("size", [np.inf, 3.0, -60])
def test_deviance_is_twice_the_log_likelihood_ratio(size):
    y, mu = np.array([0, 1, 4, 30]), np.array([0.5, 2, 4, 11])
    ratio = law(y, size).logpmf(y) - law(mu, size).logpmf(y)
    assert_allclose(deviance_residuals(y, mu, 1 / size), np.sign(y - mu) * np.sqrt(2 * ratio))


@pytest.mark.parametrize("size", [np.inf, 3.0, -60])
def test_randomised_residuals_are_uniform_only_under_the_truth(size):
    y = law(MEANS, size).rvs(random_state=1)
    right, wrong = (stats.kstest(randomised_residuals(y, k * MEANS, 1 / size, seed=2), "uniform") for k in (1, 1.3))
    assert wrong.pvalue < 1e-6 and right.pvalue > 0.01


@pytest.mark.parametrize("size", [np.inf, 3.0, -60])
def test_overdispersion_finds_the_variance_ratio(size):
    truth = law(MEANS, size).var().sum() / MEANS.sum()
    estimate = overdispersion(law(MEANS, size).rvs(random_state=1), MEANS)
    assert abs(estimate.value - truth) < 3 * estimate.se < 0.2 * truth


@pytest.mark.parametrize("size", [np.inf, 3.0, -60])
def test_quantiles(size):
    mu = np.array([0.5, 4, 50])
    for p in (0.025, 0.975):
        assert_allclose(quantile(p, mu, np.full(3, 1 / size)), law(mu, size).ppf(p))


def test_deaths_where_none_are_expected_are_refused():
    with pytest.raises(DataError, match="none are expected at index 1"):
        deviance_residuals(np.array([1, 1]), np.array([1, 0]))


def test_a_fractional_count_is_rounded_up_as_often_as_its_fraction():
    residuals = randomised_residuals(np.full(20_000, 1.2), np.full(20_000, 2.0))
    assert np.mean(residuals > stats.poisson.cdf(1, 2)) == pytest.approx(0.2, abs=0.01)
