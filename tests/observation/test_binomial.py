"""The binomial family, through the same engine, tables and checks as the others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmort
from spmort.observation import FAMILIES
from spmort.observation.family import family_named
from spmort.terms import Term

AGES, CHANCES = [70, 80, 90, 100], np.array([0.03, 0.1, 0.3, 0.6])


class ByAge(spmort.Model):
    def terms(self, data):
        return [Term("age", age=np.eye(4))]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    people = rng.integers(20, 200, (40, 1, 4)).repeat(10, axis=1)
    return spmort.MortalityData(rng.binomial(people, CHANCES), people, ages=AGES, years=range(2001, 2011))


def test_free_rates_are_the_textbooks_proportions(data, tmp_path):
    ByAge(family="binomial").fit(data).save(tmp_path / "fit")
    fit, (deaths, people) = spmort.load(tmp_path / "fit"), (v.sum(axis=(0, 1)) for v in (data.deaths, data.exposure))
    p = deaths / people
    assert_allclose([np.exp(fit.log_rate[0, 0]), fit.log_rate_se[0, 0]], [p, np.sqrt((1 - p) / deaths)], rtol=1e-6)
    fitted, best = (stats.binom.logpmf(data.deaths, data.exposure, q) for q in (p, data.deaths / data.exposure))
    assert fit.deviance == pytest.approx(2 * (best - fitted).sum())
    assert_allclose(fit.residuals() ** 2, 2 * (best - fitted), atol=1e-7)
    oldest, n = fit.predicted_deaths(years=2001, ages=[100]), data.exposure[:, 0, -1]
    assert_allclose(oldest["se"] ** 2, n * p[-1] * (1 - p[-1]) * (1 + n / people[-1]), rtol=1e-6)
    assert_allclose(oldest["upper"], stats.binom.ppf(0.975, n, p[-1]), atol=1)
    assert fit.checks["passed"].all() and stats.kstest(fit.residuals("randomised").ravel(), "uniform").pvalue > 0.01


def test_a_poisson_fit_to_the_same_deaths_says_that_they_vary_too_little(data):
    with pytest.warns(spmort.SpmortWarning) as said:
        ByAge().fit(data)
    assert "So little scatter" in str(said[-1].message)


def test_a_smooth_model_stays_finite_where_everyone_dies(data, unchecked):
    deaths = data.deaths.copy()
    deaths[:2, :, -1] = data.exposure[:2, :, -1]
    with pytest.warns(spmort.SpmortWarning, match="Everyone died in"):
        fit = spmort.Hierarchical(family="binomial").fit(data.with_counts(deaths, data.exposure).select(areas=range(6)))
    assert fit.converged and (np.exp(fit.log_rate[:2, :, -1]) > 0.9).all() and fit.log_rate.max() <= 0
    assert np.isfinite(fit.predicted_deaths()[["se", "lower", "upper"]]).all(axis=None)
    deaths[3, 4, -1] = 500
    with pytest.raises(spmort.DataError, match="more deaths than people in area 3 in 2005 at age 100"):
        ByAge(family="binomial").fit(data.with_counts(deaths, data.exposure))


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_simulates_its_own_mean_and_variance(name):
    family, mu, exposure = family_named(name), np.full(100_000, 12.0), np.full(100_000, 30.0)
    drawn = family.simulate(mu, exposure, np.random.default_rng(0))
    assert_allclose([drawn.mean(), drawn.var()], [12, 12 + 144 * np.mean(family.dispersion(mu, exposure))], rtol=0.02)
    assert family.name == name
