"""A prior that is not linear in its hyperparameters, written outside the package, against dense algebra."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.linalg import block_diag
from scipy.special import xlogy

import spmort
from spmort.engine.newton import find_mode
from spmort.engine.problem import Problem
from spmort.engine.selection import criteria
from spmort.errors import noting
from spmort.priors.hyperparameters import Hyperparameter
from spmort.priors.prior import Prior
from spmort.results.core import fitted_of
from spmort.terms import Term, identity
from tests import oracle

pytestmark = pytest.mark.usefixtures("unchecked")
AREAS, YEARS, AGES = 8, 7, [50, 70]


@dataclass(frozen=True, eq=False)
class Autoregressive(Prior):
    """A stationary AR1 process over the years."""

    years: int

    def hyperparameters(self):
        return [Hyperparameter("sd", 0.1, 1e-3, 10), Hyperparameter("rho", 0.3, -0.99, 0.99, support=(-1, 1))]

    def matrices(self):
        inner, adjacent = np.diag([0, *[1] * (self.years - 2), 0]), np.eye(self.years, k=1) + np.eye(self.years, k=-1)
        return [{}, {"year": inner}, {"year": adjacent}]

    def weights(self, theta):
        sd, rho = theta
        scale = 1 / (sd**2 * (1 - rho**2))
        weights = scale * np.array([1, rho**2, -rho])
        by_rho = weights * 2 * rho / (1 - rho**2) + scale * np.array([0, 2 * rho, -1])
        return weights, np.column_stack([-2 * weights / sd, by_rho])

    def logdet(self, theta, size):
        (sd, rho), steps = theta, size - size // self.years
        return -2 * size * np.log(sd) - steps * np.log(1 - rho**2), np.array(
            [-2 * size / sd, 2 * rho * steps / (1 - rho**2)]
        )


class Drifting(spmort.Model):
    def terms(self, data):
        drift = Term("drift", space=identity(AREAS), year=np.eye(YEARS), prior=Autoregressive("drift", YEARS))
        return [Term("age", age=np.eye(2)), drift]


def covariance(sd, rho):
    return sd**2 * rho ** abs(np.subtract.outer(np.arange(YEARS), np.arange(YEARS)))


@pytest.fixture(scope="module")
def data():
    rng, exposure = np.random.default_rng(0), np.full((AREAS, YEARS, 2), 4000)
    drift = rng.multivariate_normal(np.zeros(YEARS), covariance(0.25, 0.7), AREAS, method="cholesky")
    deaths = rng.poisson(exposure * [0.01, 0.05] * np.exp(drift)[..., None])
    return spmort.MortalityData(deaths, exposure, ages=AGES, years=range(2001, 2001 + YEARS))


def dense(data, sd, rho):
    """The dense fit, and its REML criterion."""
    x = np.hstack([np.tile(np.eye(2), (AREAS * YEARS, 1)), np.kron(np.eye(AREAS * YEARS), np.ones((2, 1)))])
    precision = np.kron(np.eye(AREAS), np.linalg.inv(covariance(sd, rho)))
    fit = oracle.irls(x, block_diag(np.zeros((2, 2)), precision), data)
    deviance = 2 * (xlogy(fit.deaths, fit.deaths / fit.mu) - fit.deaths + fit.mu).sum()
    determinants = np.linalg.slogdet(fit.hessian)[1] - np.linalg.slogdet(precision)[1]
    return fit, deviance + fit.coef @ fit.penalty @ fit.coef + determinants


def test_it_is_selected_fitted_and_saved_as_dense_algebra_says(data, tmp_path):
    Drifting(uncertain_smoothing=False).fit(data).save(tmp_path / "fit")
    fit = spmort.load(tmp_path / "fit")
    expected, criterion = dense(data, fit.smoothing["drift.sd"], fit.smoothing["drift.rho"])
    assert_allclose([fit.log_rate, fit.log_rate_se], [expected.log_rate, expected.se], rtol=1e-6)
    best = optimize.minimize(lambda theta: dense(data, *theta)[1], [0.25, 0.7], bounds=[(0.05, 1), (0, 0.98)], tol=1e-6)
    assert fit.criterion_value == pytest.approx(criterion) and criterion == pytest.approx(best.fun, abs=0.03)
    assert fit.converged and len(fit.history) < 6 and "drift.rho" in fit.summary()


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("criterion", ["reml", "aic"])
def test_gradients_against_finite_differences(data, family, criterion):
    fixed = {"drift.sd": 0.2, "drift.rho": -0.4} | ({} if family == "poisson" else {"size": 40})
    solution = fitted_of(Drifting(smoothing=fixed, family=family).fit(data)).solution
    engine, h = Problem(solution.design, solution.observation), 5e-3

    def value(each, change):
        values = fixed | {each.name: each.value(each.position(fixed[each.name]) + change)}
        return criteria.value(engine, *find_mode(engine, values, solution.coef), criterion)

    gradient = criteria.derivatives(engine, *find_mode(engine, fixed, solution.coef), criterion).gradient
    numeric = [(value(each, h) - value(each, -h)) / (2 * h) for each in engine.hyperparameters.values()]
    assert_allclose(gradient, numeric, rtol=1e-3, atol=2e-3)


def test_strata_that_are_fitted_apart_each_have_their_own(data):
    counts = [data.deaths, data.deaths[::-1]], [data.exposure] * 2
    both = spmort.MortalityData(*counts, ages=AGES, years=data.years, strata={"sex": ["female", "male"]})
    with noting(quietly=True):
        fit = Drifting(smoothing={"drift.rho": 0.5}).fit(both)
    assert fit.smoothing["drift [female].rho"] == fit.smoothing["drift [male].rho"] == 0.5
    expected = dense(data, fit.smoothing["drift [male].sd"], 0.5)[0]
    assert_allclose(fit.stratum(sex="male").log_rate, expected.log_rate[::-1], rtol=1e-6)


def test_a_value_outside_its_support_is_refused(data):
    with pytest.raises(spmort.DataError, match=r"'drift.rho'\] is 1.5. Give a finite number between -1 and 1"):
        Drifting(smoothing={"drift.rho": 1.5}).fit(data)
