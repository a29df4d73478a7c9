"""The limits of every interval on raw counts, at two levels, against the textbook formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from spmort import SpmortWarning, demography
from spmort.diagnostics.dispersion import overdispersion

pytestmark = pytest.mark.parametrize("level", [0.5, 0.99])
AGES = np.array([0, 1, 20, 50, 70, 85])
DEATHS, EXPOSURE = np.array([4.0, 3, 22, 90, 210, 160]), np.array([900.0, 17_000, 30_000, 16_000, 6000, 1100])


def garwood(count, level):
    return stats.chi2.ppf([(1 - level) / 2, (1 + level) / 2], [2 * count, 2 * count + 2]) / 2


@pytest.mark.parametrize("closure", ["chiang", "silcocks"])
def test_life_table_has_chiangs_variance(level, closure):
    m, n = DEATHS / EXPOSURE, np.diff(AGES)
    a = np.append(0.1, n[1:] / 2)
    q = n * m[:-1] / (1 + (n - a) * m[:-1])
    alive = np.append(1, np.cumprod(1 - q))
    lived = np.append(alive[:-1] * (n - (n - a) * q), alive[-1] / m[-1])
    ex = np.cumsum(lived[::-1])[::-1] / alive
    closed = (alive[:-1] * (n - a + ex[1:])) ** 2 * q**2 * (1 - q) / DEATHS[:-1]
    variance = np.cumsum(np.append(closed, lived[-1] ** 2 / DEATHS[-1])[::-1])[::-1] / alive**2
    if closure == "silcocks":
        ex -= lived[-1] * (1 - m[-1]) / DEATHS[-1] / alive
    expected = np.array(stats.norm.interval(level, ex, np.sqrt(variance)))

    table = demography.life_table(DEATHS, EXPOSURE, AGES, closure=closure, level=level)
    assert_allclose(table[["lower", "upper"]].T, expected)
    one = demography.direct_life_expectancy(DEATHS, EXPOSURE, AGES, age=50, closure=closure, level=level)
    assert_allclose(one[2:], expected[:, 3])


def dobson(deaths, per_death, level):
    value, variance, total = (np.sum(deaths * per_death**power) for power in (1, 2, 0))
    return np.maximum(0, value + np.sqrt(variance / total) * (garwood(total, level) - total))


def test_standardised_rates_have_dobsons_limits(level):
    standard = np.arange(1.0, 7)
    per_death = 1e5 * standard / standard.sum() / EXPOSURE
    rate = demography.direct_rate(DEATHS, EXPOSURE, AGES, standard=standard, level=level)
    assert_allclose(rate[2:], dobson(DEATHS, per_death, level), rtol=3e-5)  # Byar's limits are this near exact ones.
    assert_allclose(rate.se, np.sqrt(DEATHS @ per_death**2))

    deaths, exposure = np.array([DEATHS, DEATHS + 7]), np.array([EXPOSURE, EXPOSURE / 2])
    both = demography.adsmr(deaths, exposure, AGES, standard=standard, level=level)
    assert_allclose(both[2:], dobson(deaths, np.array([per_death / 2, per_death]), level), rtol=3e-5)

    few = np.array([0, 0, 1, 1, 3, 2])
    with pytest.warns(SpmortWarning, match="fewer than ten"):
        rate = demography.direct_rate(few, EXPOSURE, AGES, standard=standard, level=level)
    assert_allclose(rate[2:], dobson(few, per_death, level))


def test_smr_has_garwoods_limits(level):
    ratio = demography.smr(DEATHS, EXPOSURE, reference=np.full(6, 0.01), level=level)
    assert_allclose(ratio[1:], np.array([np.sqrt(489), *garwood(489, level)]) / 710)


def test_indices_of_inequality(level):
    values, se, people = np.array([900.0, 1000, 1300, 1350]), np.array([30.0, 45, 25, 60]), np.array([3, 1, 4, 2])
    share = people / 10

    def indices(v):
        slope, bottom = np.polyfit(np.cumsum(share) - share / 2, v, 1, w=np.sqrt(share))
        return np.array([slope, np.log(1 + slope / bottom)])

    spread = np.linalg.norm([(indices(values + h) - indices(values - h)) / 2e-4 for h in 1e-4 * np.diag(se)], axis=0)
    bounds = np.array(stats.norm.interval(level, indices(values), spread))
    assert_allclose(demography.slope_index(values, se, people, level=level)[2:], bounds[:, 0])
    relative = demography.relative_index(values, se, people, level=level)
    assert_allclose(relative[1:], [relative.value * spread[1], *np.exp(bounds[:, 1])], rtol=1e-6)


@pytest.mark.parametrize("size", [5.0, 1e9])
def test_overdispersion_with_equal_means_is_the_sample_variance_over_the_mean(level, size):
    y = stats.nbinom(size, size / (size + 8)).rvs(70_000, random_state=0)
    excess = (y - 8) ** 2 - y
    se = max(excess.std() / 8, np.sqrt(2)) / np.sqrt(len(y))
    estimate = overdispersion(y, np.full(len(y), 8.0), level=level)
    assert_allclose(estimate[2:], stats.norm.interval(level, 1 + excess.mean() / 8, se))
    # Each dimension of a fit takes one cell's worth of variance from the residuals.
    fitted = overdispersion(y, np.full(len(y), 8.0), ed=7000)
    assert fitted.value == pytest.approx(estimate.value / 0.9)
