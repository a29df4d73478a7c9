"""The limits of every interval of a fit, at two levels, against the dense covariance and SciPy's quantiles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit, logit

from spmort import demography
from tests import oracle

pytestmark = pytest.mark.parametrize("level", [0.5, 0.99])
PLAIN, LOG, LOGIT = (np.array, np.array), (np.log, np.exp), (logit, expit)
LIMITS = ["lower", "upper"]


def limits(dense, function, level, scale=PLAIN):
    """Normal limits for a function of the rates, made on this `scale`: a row for each of its values."""
    forth, back = scale

    def scaled(eta):
        return np.ravel(forth(function(np.exp(eta))))

    return back(np.transpose(stats.norm.interval(level, scaled(dense.log_rate), oracle.standard_error(dense, scaled))))


def verdicts(bounds):
    return ["higher" if low > 0 else "lower" if high < 0 else "not significant" for low, high in bounds]


@pytest.fixture
def e0(fit):
    return lambda rates: oracle.life_expectancy(rates, fit.data.ages)


@pytest.fixture
def whole(fit):
    """The region's rates, (year, age)."""
    return lambda rates: (rates * fit.data.exposure).sum(axis=0) / fit.data.exposure.sum(axis=0)


def test_rates(fit, dense, level):
    assert_allclose(fit.rates(level=level)[LIMITS], limits(dense, np.array, level, LOG), rtol=1e-5)


def test_life_expectancy(fit, dense, level, whole):
    expected = limits(dense, lambda m: oracle.life_expectancy(m[..., 7:], fit.data.ages[7:]), level)
    assert_allclose(fit.life_expectancy(60, level)[LIMITS], expected, rtol=1e-5)
    expected = limits(dense, lambda m: oracle.life_expectancy(whole(m), fit.data.ages), level)
    assert_allclose(fit.life_expectancy(level=level, by="all")[LIMITS], expected, rtol=1e-6)


def test_death_probability(fit, dense, level):
    def dying(rates):
        return 1 - np.prod((1 - 5 * rates[..., 4:8]) / (1 + 5 * rates[..., 4:8]), axis=-1)

    assert_allclose(fit.death_probability(30, 70, level=level)[LIMITS], limits(dense, dying, level, LOGIT), rtol=1e-5)


def test_standardised_rate(fit, dense, level):
    table = fit.standardised_rate(standard=np.arange(10), start=20, end=50, level=level)
    expected = limits(dense, lambda m: 1e5 * np.average(m[..., 3:6], axis=-1, weights=[3, 4, 5]), level, LOG)
    assert_allclose(table[LIMITS], expected, rtol=1e-5)

    poor, exposure = (fit.data.areas["deprivation"] > 0).to_numpy(), fit.data.exposure

    def mean_of_classes(m):
        return np.mean([(m * exposure)[c].sum(0) / exposure[c].sum(0) for c in (poor, ~poor)], 0) @ np.full(10, 1e4)

    table = fit.standardised_rate(standard=np.ones(10), deciles=poor, level=level)
    assert_allclose(table[LIMITS], limits(dense, mean_of_classes, level, LOG), rtol=1e-5)


def test_smr(fit, dense, level):
    exposure = fit.data.exposure
    expected = (exposure * (exposure * np.exp(dense.log_rate)).sum(axis=0) / exposure.sum(axis=0)).sum(axis=2)
    bounds = limits(dense, lambda m: (m * exposure).sum(axis=2) / expected, level, LOG)
    assert_allclose(fit.smr(level=level)[LIMITS], bounds, rtol=1e-5)


def test_change(fit, dense, level, e0):
    table, bounds = fit.change(2018, 2021, level=level), limits(dense, lambda m: e0(m[:, 4]) - e0(m[:, 1]), level)
    assert_allclose(table[LIMITS], bounds, atol=1e-4)
    assert table["verdict"].tolist() == verdicts(bounds)


@pytest.mark.parametrize(("first", "last"), [(2017, 2021), (2019, 2020), (2020, 2021)])
def test_change_by_overlap(fit, dense, level, e0, first, last):
    ends = limits(dense, e0, level).reshape(24, 5, 2)
    gaps = ends[:, last - 2017] - ends[:, first - 2017, ::-1]
    assert fit.change(first, last, level=level, rule="overlap")["verdict"].tolist() == verdicts(gaps)


def test_difference(fit, dense, level, e0, whole):
    table, bounds = fit.difference(level=level), limits(dense, lambda m: e0(m) - e0(whole(m)), level)
    assert_allclose(table[LIMITS], bounds, atol=1e-4)
    assert table["verdict"].tolist() == verdicts(bounds)
    assert table["verdict"].nunique() == 3


def test_shock_effect(fit, dense, level, e0):
    x = dense.x.reshape(*fit.data.shape, -1)
    ordinary = np.delete(x, 3, axis=1).any(axis=(0, 1, 2))

    def effects(coef):
        actual, trend = np.exp(x[:, 3] @ coef), np.exp(x[:, 3] @ (coef * ordinary))
        return np.array([e0(actual) - e0(trend), (fit.data.exposure[:, 3] * (actual - trend)).sum(axis=1)])

    steps = 1e-5 * np.linalg.cholesky(dense.widened).T
    se = np.sqrt(sum(((effects(dense.coef + c) - effects(dense.coef - c)) / 2e-5) ** 2 for c in steps))
    (lower, upper), table = stats.norm.interval(level, effects(dense.coef), se), fit.shock_effect(level=level)
    assert_allclose(table[["effect", "excess_deaths"]].T, effects(dense.coef), rtol=1e-5)
    assert_allclose(table[["se", "excess_se"]].T, se, rtol=1e-4)
    assert_allclose(table[["lower", "excess_lower"]].T, lower, atol=1e-3)
    assert_allclose(table[["upper", "excess_upper"]].T, upper, atol=1e-3)
    assert table["verdict"].tolist() == verdicts(zip(lower[0], upper[0], strict=True))


def test_inequality(fit, dense, level, e0):
    order = np.argsort(fit.data.areas["deprivation"].to_numpy())

    def lines(rates):
        shares = fit.data.exposure[order].sum(axis=2) / fit.data.exposure.sum(axis=(0, 2))
        pairs = zip(shares.T, e0(rates[order]).T, strict=True)
        return np.transpose([np.polyfit(np.cumsum(s) - s / 2, ex, 1, w=s**0.5) for s, ex in pairs])

    table = fit.inequality("deprivation", level=level)
    assert_allclose(table[["sii_lower", "sii_upper"]], limits(dense, lambda m: lines(m)[0], level), rtol=1e-5)
    ratios = limits(dense, lambda m: 1 + np.divide(*lines(m)), level, LOG)
    assert_allclose(table[["rii_lower", "rii_upper"]], ratios, rtol=1e-7)


def test_direct_beside_modelled(fit, dense, level, whole):
    table, data = fit.compare_direct(age=60, by="all", level=level), fit.data
    direct = demography.life_table(data.deaths.sum(axis=0), data.exposure.sum(axis=0), data.ages).query("age == 60")
    bounds = stats.norm.interval(level, direct["ex"], direct["se"])
    assert_allclose(table[["direct_lower", "direct_upper"]].T, bounds)
    modelled = limits(dense, lambda m: oracle.life_expectancy(whole(m)[:, 7:], data.ages[7:]), level)
    assert_allclose(table[LIMITS], modelled, rtol=1e-6)


def test_overdispersion(fit, dense, level):
    y, mu = dense.deaths, dense.mu
    free = mu * (1 - mu * np.vecdot(dense.x @ dense.covariance, dense.x))
    excess = (y - mu) ** 2 - y + mu - free
    ratio = excess.sum() / free.sum()
    se = np.sqrt(max(((excess - ratio * free) ** 2).sum(), 2 * mu @ free)) / free.sum()
    assert_allclose(fit.overdispersion(level=level)[2:], stats.norm.interval(level, 1 + ratio, se), rtol=1e-5)


def test_intervals_from_draws_are_their_percentiles(fit, level, e0):
    """The draws themselves are held against the dense covariance elsewhere."""
    drawn, tails = np.array(list(fit.draw_rates(60, years=2019, seed=2))), [50 - 50 * level, 50 + 50 * level]
    options = {"years": 2019, "level": level, "draws": 60, "seed": 2}
    ex = e0(drawn)[:, :, 0]
    table = fit.life_expectancy(method="posterior", **options)
    assert_allclose(table[["ex", "se"]].T, [ex.mean(axis=0), ex.std(axis=0, ddof=1)])
    assert_allclose(table[LIMITS].T, np.percentile(ex, tails, axis=0))
    derived = fit.derive(lambda rates: e0(rates)[:, 0], **options)
    assert_allclose(derived[1:], [ex.std(axis=0, ddof=1), *np.percentile(ex, tails, axis=0)])

    people = fit.data.exposure[:, 2]
    deaths = drawn[:, :, 0] * people
    index = abs(deaths / deaths.sum(axis=1, keepdims=True) - people / people.sum(axis=0)).sum(axis=1) / 2
    assert_allclose(fit.dissimilarity(**options)[LIMITS].T, np.percentile(index, tails, axis=0))


@pytest.fixture(scope="module")
def dense_draws(fit, dense):
    """Of the rates in 2019."""
    coef = np.random.default_rng(0).multivariate_normal(dense.coef, dense.widened, 20_000, method="cholesky")
    return np.exp(np.tensordot(coef, dense.x.reshape(*fit.data.shape, -1)[:, 2], (1, 2)))


def test_bootstrap_against_dense_draws(fit, dense_draws, level, e0):
    ex = e0(dense_draws)
    table = fit.life_expectancy(level=level, years=2019, method="bootstrap", draws=20_000, seed=1)
    gaps = (table[LIMITS].T - np.percentile(ex, [50 - 50 * level, 50 + 50 * level], axis=0)) / ex.std(axis=0)
    assert abs(gaps.mean(axis=1)).max() < 0.04
    assert_array_equal(table["ex"], fit.life_expectancy(years=2019)["ex"])
