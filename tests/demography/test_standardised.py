"""Standardised rates and ratios against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from spmort import DataError, SpmortWarning, demography
from spmort.demography import adsmr, direct_rate, esp2013, smr


def test_single_ages_add_up_to_the_bands():
    assert_allclose(np.add.reduceat(esp2013(range(111)), range(0, 100, 5)), esp2013(range(0, 100, 5)))
    assert esp2013(range(111)).sum() == pytest.approx(100_000)


def test_adsmr_covers_the_mean_of_the_deciles_whatever_their_sizes(world):
    rates = np.outer(np.linspace(0.6, 1.6, 10), world.rates)
    exposure = np.broadcast_to(np.outer(np.linspace(4e3, 4e4, 10), world.share), (2000, *rates.shape))
    deaths = np.random.default_rng(0).poisson(exposure * rates)
    estimate, truth = adsmr(deaths, exposure, world.ages), (rates @ esp2013(world.ages)).mean()
    assert_allclose(estimate.value, (deaths / exposure @ esp2013(world.ages)).mean(axis=1))
    assert 0.93 < np.mean((estimate.lower < truth) & (truth < estimate.upper)) < 0.97


def test_smr_limits_leave_the_right_poisson_tails():
    ratio = smr([3, 4], [100, 50], reference=[0.02, 0.06])
    assert ratio.value == pytest.approx(7 / 5)
    assert_allclose([stats.poisson.sf(6, 5 * ratio.lower), stats.poisson.cdf(7, 5 * ratio.upper)], 0.025)


def test_missing_exposure_is_merged_or_nan():
    with pytest.warns(SpmortWarning, match="no exposure at index 1.*at index 0 are merged"):
        rate = direct_rate([[0, 20], [0, 0]], [[0, 1000], [0, 0]], [0, 50])
    assert_allclose(rate.value, [2000, np.nan])


def test_the_open_band_of_the_standard_falls_with_a_mean_of_three_years():
    assert_allclose(esp2013([0, 95, 98])[1:], 200 * np.array([1 - np.exp(-1), np.exp(-1)]))


def test_smr_is_by_default_against_the_pooled_rates():
    ratios = smr([[1, 10], [9, 20]], [[100, 100], [900, 50]])
    assert_allclose(ratios.value, [11 / (1 + 20), 29 / (9 + 10)])


def test_without_deaths_the_upper_limit_spreads_them_in_proportion_to_exposure():
    with pytest.warns(SpmortWarning, match="fewer than ten"):
        rate = direct_rate([0, 0], [900, 100], [0, 50], standard=[1, 1])
    per_death = 50_000 / np.array([900, 100])
    assert_allclose(rate[2:], [0, -np.log(0.025) * np.sqrt(per_death**2 @ [0.9, 0.1])])


def test_smr_from_one_total_for_each_area():
    exposure, reference = [[1000, 200], [500, 400]], [0.01, 0.1]
    found = smr([45, 9], exposure, reference=reference)
    assert found.value.tolist() == pytest.approx([45 / 30, 9 / 45])
    np.testing.assert_array_equal(found.upper, smr([[40, 5], [0, 9]], exposure, reference=reference).upper)
    with pytest.raises(DataError, match=r"one total for each population.*reference="):
        smr([45, 9], exposure)


def test_the_who_and_us_standards_are_the_published_ones():
    # The National Cancer Institute's standard millions, and the weights of the National Center for Health Statistics.
    who = demography.standard_population([0, 5, 80, 85], "WHO")
    assert (10 * who[[0, 2, 3]]).tolist() == pytest.approx([88_569, 9097, 6348], abs=1)
    ages, weights = (
        [0, 1, *range(5, 86, 10)],
        [13818, 55317, 145565, 138647, 135573, 162613, 134834, 87247, 66037, 44841, 15508],
    )
    assert (10 * demography.standard_population(ages, "US 2000")).tolist() == pytest.approx(weights)
    rate = demography.direct_rate(np.arange(11) + 10, np.full(11, 1e5), ages, standard="us2000").value
    assert rate == pytest.approx(np.average(np.arange(11) + 10, weights=weights))
    assert demography.standard_population(range(111), "who").sum() == pytest.approx(100_000)
    with pytest.raises(ValueError, match=r"no standard population 'segi'. Choose from 'esp2013', 'who', 'us2000'"):
        demography.standard_population(ages, "segi")
