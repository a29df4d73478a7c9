"""Each model finds what it was made to find, in simulated data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spmort
from bench._cases import NESTED_SDS, NESTED_SIZE, nested_areas
from tests import oracle

AGES = [0, 1, *range(5, 91, 10)]


def test_default_intervals_cover_and_agree_with_the_bootstrap():
    covered = []
    for seed in range(4):
        city = spmort.simulate(180, range(2016, 2022), [0, 1, *range(5, 91, 5)], people=3000, seed=seed)
        fit = spmort.PSpline().fit(city.data)
        table, truth = fit.life_expectancy(), city.life_expectancy().ravel()
        covered.append(((table["lower"] <= truth) & (truth <= table["upper"])).mean())
    assert 0.92 <= np.mean(covered) <= 0.98
    drawn = fit.life_expectancy(method="bootstrap")
    for limit in ("lower", "upper"):
        assert np.median(abs(drawn[limit] - table[limit]) / table["se"]) < 0.15


def test_anova_puts_each_pattern_in_its_own_term():
    data = spmort.simulate(100, range(2014, 2022), AGES, people=100_000).data
    rng, east = np.random.default_rng(0), data.areas["x"].to_numpy()[:, None, None] / 25_000
    level, trend = rng.normal(0, 0.1, (100, 1, 1)), 0.04 * east * (data.years - 2017.5)[:, None]
    fit = spmort.PSplineAnova().fit(
        data.with_counts(rng.poisson(data.exposure * np.exp(0.09 * data.ages - 9 + level + trend)), data.exposure)
    )
    assert_allclose(fit.component("space_year"), np.broadcast_to(trend, data.shape), atol=0.03)
    assert np.corrcoef(fit.component("area")[:, 0, 0], level.ravel())[0, 1] > 0.9
    assert abs(fit.component("space_age")).max() < 0.03


def test_topals_finds_a_spatial_offset_at_one_knot():
    data = spmort.simulate(100, [2020], range(91), people=1_000_000).data
    standard, east = 2e-4 * np.exp(0.07 * data.ages), data.areas["x"].to_numpy()[:, None, None] / 25_000
    truth = np.log(standard) + 0.6 * east * np.interp(data.ages, [20, 40, 70], [0, 1, 0])
    data = data.with_counts(np.random.default_rng(0).poisson(data.exposure * np.exp(truth)), data.exposure)
    fit = spmort.Topals(standard=standard).fit(data)
    assert np.sqrt(((fit.log_rate - truth) ** 2).mean()) < 0.04
    assert fit.standard_deviations["spatial_40"] > 1.5 * fit.standard_deviations["spatial_70"]


def test_topals_covers_its_own_truth_but_not_levels_common_to_all_ages_and_says_so():
    data = spmort.simulate(1000, [2020], AGES, people=20_000).data
    rng, standard = np.random.default_rng(0), 2e-4 * np.exp(0.07 * data.ages)
    hats = spmort.terms.hat_basis(spmort.terms.midpoints(data.ages) - 0.5, spmort.Topals.knots)
    covered = []
    for offsets in (rng.normal(0, 0.12, (1000, 1, 7)), rng.normal(0, 0.12, (1000, 1, 1)) * np.ones(7)):
        rates = standard * np.exp(offsets @ hats.T)
        fit = spmort.Topals(standard=standard).fit(data.with_counts(rng.poisson(data.exposure * rates), data.exposure))
        table, truth = fit.life_expectancy(), oracle.life_expectancy(rates, data.ages).ravel()
        covered.append(((table["lower"] < truth) & (truth < table["upper"])).mean())
    assert covered[0] == pytest.approx(0.95, abs=0.02)
    assert covered[1] < 0.93
    assert "offsets at different ages to be independent" in fit.summary()


def test_hierarchical_recovers_its_standard_deviations():
    """One data set of this size gives them to about 6%, so three are averaged."""
    model = spmort.Hierarchical(levels=["region", "district"])
    fits = [model.fit(nested_areas(400, 40, 4, seed)) for seed in range(3)]
    for name in ("district_intercept", "area_intercept", "area_age"):
        mean = np.mean([fit.standard_deviations[name] for fit in fits])
        assert mean == pytest.approx(NESTED_SDS[name], rel=0.1)
    assert np.mean([fit.smoothing["size"] for fit in fits]) == pytest.approx(NESTED_SIZE, rel=0.1)


@pytest.mark.usefixtures("unchecked")
def test_posterior_mean_is_nearer_the_exact_one_than_the_mode_is():
    """With a flat prior on its logarithm, a rate's posterior is Gamma(d, e), and its inverse has mean e / (d - 1)."""

    class Flat(spmort.Model):
        def terms(self, data):
            return [spmort.terms.Term("level")]

    fit = Flat().fit(spmort.MortalityData([[12.0]], [[120.0]], ages=[85], years=[2020]))
    assert fit.life_expectancy(85)["ex"][0] == pytest.approx(10)
    assert fit.life_expectancy(85, method="posterior", draws=50_000)["ex"][0] == pytest.approx(120 / 11, rel=0.01)
