"""The likelihood of hidden and rounded counts, against sums of SciPy's probabilities."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import spmort
from spmort.engine.newton import find_mode
from spmort.engine.problem import Problem
from spmort.engine.selection import criteria
from spmort.observation import FAMILIES
from spmort.observation.binomial import Binomial
from spmort.observation.bounds import Bounds
from spmort.observation.censored import CensoredCounts
from spmort.observation.censoring import CensoredCells
from spmort.observation.negative_binomial import NegativeBinomial
from spmort.observation.poisson import Poisson
from spmort.results.core import fitted_of
from spmort.terms import Penalty, Term, differences, identity
from tests import oracle

# What is published, the hidden range, and the base.
KINDS = [(np.nan, 1, 9, 1), (np.nan, 0, 9, 1), (np.nan, 1, 2, 1), (np.nan, 40, 400, 1), (0, 0, 0, 3), (30, 0, 0, 5)]
WAYS = {"1-9": ((1, 9), None), "0-4": ((0, 4), None), "rounded": (None, 3), "both": ((1, 4), 5)}


def family_of(size):
    """A negative size is minus the number of binomial trials."""
    return Binomial() if size < 0 else Poisson() if np.isinf(size) else NegativeBinomial(size)


def one_cell(kind, size):
    deaths = np.array([float(kind[0])])
    counts = CensoredCounts(
        family_of(size), deaths, np.array([-size if size < 0 else 1.0]), Bounds.of(deaths, *kind[1:])
    )
    counts.prepared()
    return counts


def evaluated(kind, log_mean, size):
    """The loss, the score and the information."""
    counts, information = one_cell(kind, size), np.empty(1)
    score = log_mean - np.log(counts.exposure)
    return np.hstack([counts.evaluate(score, information), score, information])


def log_terms(kind, mu, size):
    published, low, high, base = kind
    y = np.arange(low, high + 1) if np.isnan(published) else np.arange(max(published - base + 1, 0), published + base)
    chance = 1 if np.isnan(published) else 1 - abs(y - published) / base
    law = stats.poisson(mu) if np.isinf(size) else stats.nbinom(size, size / (size + mu))
    law = stats.binom(-size, mu / -size) if size < 0 else law
    return y, law.logpmf(y) + np.log(chance)


def log_likelihood(kind, mu, size):
    return special.logsumexp(log_terms(kind, mu, size)[1])


@given(st.sampled_from(KINDS), st.floats(-4, 7), st.sampled_from([np.inf, 0.4, 3.0, 200.0, -1500]))
def test_score_weight_and_their_slopes_against_finite_differences(kind, eta, size):
    counts, h, ours = one_cell(kind, size), 1e-3, partial(evaluated, kind)
    below, at, above = (log_likelihood(kind, np.exp(eta + d), size) for d in (-h, 0, h))
    numeric = [-at, (above - below) / (2 * h), -(above - 2 * at + below) / h**2]
    assert_allclose(ours(eta, size), numeric, rtol=2e-3, atol=2e-5)
    by_rate, by_each = counts.sensitivities(eta - np.log(counts.exposure))
    assert_allclose(by_rate, (ours(eta + h / 10, size) - ours(eta - h / 10, size))[2] / (h / 5), rtol=1e-3, atol=1e-5)
    assert len(by_each) == (0 < size < np.inf)
    for by_size in by_each:
        numeric = (ours(eta, size * np.exp(h)) - ours(eta, size * np.exp(-h))) / (2 * h)
        assert_allclose([by_size.loss, *by_size.score, *by_size.information], numeric, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mu", [1e-99, 1e-12, 1e4, 1e12, 1e99])
def test_far_into_the_tails(kind, mu):
    y, terms = log_terms(kind, mu, np.inf)
    loss, score, weight = evaluated(kind, np.log(mu), np.inf)[:, None]
    assert loss[0] == pytest.approx(-special.logsumexp(terms), rel=1e-12, abs=1e-11)
    nearest = y[0] if mu < 1 else y[-1]
    assert score[0] == pytest.approx(nearest - mu, rel=1e-5, abs=1e-10)
    assert 0 <= weight[0] <= mu
    assert np.isfinite(evaluated(kind, np.log(mu), 2.0)).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [np.inf, 2.0])
def test_draws_and_the_best_likelihood(kind, size):
    deaths = np.full(20_000, float(kind[0]))
    cells = CensoredCells.of(deaths, Bounds.of(deaths, *kind[1:]))
    drawn, (y, terms) = cells.draw(np.full(20_000, 6.0), 1 / size, np.random.default_rng(0)), log_terms(kind, 6.0, size)
    assert_allclose([(drawn == own).mean() for own in y], special.softmax(terms), atol=0.012)
    best = optimize.minimize_scalar(lambda x: -log_likelihood(kind, np.exp(x), size), bounds=(-25, 5.1)).fun
    assert cells.saturated(1 / size)[0] == pytest.approx(-best, abs=1e-6)


class Small(spmort.Model):
    def terms(self, data):
        return [
            Term("age", age=np.eye(4), penalties=[Penalty("age", age=differences(4))]),
            Term("area", space=identity(6), penalties=[Penalty("area")]),
        ]


def small(publish, way, family):
    rng = np.random.default_rng(1)
    deaths = rng.poisson(np.array([1.5, 3, 8, 14]) * rng.gamma(8, 1 / 8, (6, 3, 4)) * rng.gamma(9, 1 / 9, (6, 1, 1)))
    data = spmort.MortalityData(deaths, np.full(deaths.shape, 500), ages=[50, 60, 70, 80], years=[1, 2, 3])
    smoothing = {"age": 3.0, "area": 9.0} | ({"size": 6.0} if family == "negative_binomial" else {})
    return Small(family=family, smoothing=smoothing).fit(publish(data, *WAYS[way]))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("way", WAYS)
def test_a_fit_against_a_general_optimiser(publish, way, family, unchecked):
    fit, (suppressed, rounded) = small(publish, way, family), WAYS[way]
    x, penalty, _ = oracle.matrices(fit.terms, fit.data.shape, fit.smoothing, 0)
    size, published, y = fit.smoothing.get("size", np.inf), fit.data.deaths.reshape(-1, 1), np.arange(60)
    inside = (y >= suppressed[0]) & (y <= suppressed[1]) if suppressed else 0
    chances = np.where(
        np.isnan(published), inside, (1 - inside) * np.maximum(1 - abs(y - published) / (rounded or 1), 0)
    )

    def cells(eta):
        mu = 500 * np.exp(eta)[:, None]
        each = stats.poisson.pmf(y, mu) if np.isinf(size) else stats.nbinom.pmf(y, size, size / (size + mu))
        each = stats.binom.pmf(y, 500, mu / 500) if family == "binomial" else each
        return -np.log((chances * each).sum(axis=1))

    found = optimize.minimize(lambda b: cells(x @ b).sum() + b @ penalty @ b / 2, np.r_[[-4.5] * 4, [0] * 6], tol=1e-9)
    eta, h = x @ found.x, 1e-3
    assert_allclose(fit.log_rate.ravel(), eta, atol=2e-5)
    covariance = np.linalg.inv(x.T * (cells(eta + h) - 2 * cells(eta) + cells(eta - h)) / h**2 @ x + penalty)
    assert_allclose(fit.log_rate_se.ravel() ** 2, (x @ covariance * x).sum(axis=1), rtol=1e-4)
    best = np.min([cells(np.full(len(x), own)) for own in np.r_[-25, np.arange(-9, -2, 0.02)]], axis=0)
    assert_allclose(fit.residuals().ravel() ** 2, 2 * (cells(eta) - best), atol=5e-3)
    assert fit.deviance == pytest.approx((fit.residuals() ** 2).sum())


@pytest.mark.parametrize("criterion", ["reml", "aic"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("way", WAYS)
def test_the_criterions_gradient_against_finite_differences(publish, way, family, criterion, unchecked):
    solution = fitted_of(small(publish, way, family)).solution
    engine, mode, h = Problem(solution.design, solution.observation), solution.selection.mode, 5e-3
    gradient = criteria.derivatives(engine, *find_mode(engine, mode.values, mode.coef), criterion).gradient

    def value(name, change):
        values = mode.values | {name: mode.values[name] * np.exp(change)}
        return criteria.value(engine, *find_mode(engine, values, mode.coef), criterion)

    numeric = [(value(name, h) - value(name, -h)) / (2 * h) for name in mode.values]
    assert_allclose(gradient, numeric, rtol=1e-3, atol=3e-4)
