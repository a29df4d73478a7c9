"""Indices of inequality against their definitions and simulated truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spmort import DataError, SpmortWarning
from spmort.demography import dissimilarity, relative_index, slope_index
from spmort.demography.inequality import rank_line


def test_dissimilarity_is_the_share_of_deaths_in_excess():
    rng = np.random.default_rng(0)
    rates, exposure = rng.random((2, 6, 3, 4)), rng.random((6, 3, 4))
    deaths = rates[1] * exposure
    excess = np.maximum(deaths - exposure * deaths.sum(axis=0) / exposure.sum(axis=0), 0)
    expected = excess.sum(axis=0) / deaths.sum(axis=0)
    assert_allclose(dissimilarity(rates[1], exposure), expected)
    assert_allclose(dissimilarity(rates, exposure, axis=1)[1], expected)
    with pytest.raises(DataError, match="axis=0"):
        dissimilarity(rates, exposure)


def test_dissimilarity_without_exposure_is_explained():
    with pytest.warns(SpmortWarning, match="at index 1"):
        assert_allclose(dissimilarity(np.ones((2, 2)), [[3, 0], [5, 0]]), [0, np.nan])


def test_tied_areas_act_as_their_group():
    rng = np.random.default_rng(0)
    values, people, rank = rng.normal(80, 2, 30), rng.uniform(1, 9, 30), rng.permutation(30) % 5
    size = np.bincount(rank, people)
    x = (np.cumsum(size) - size / 2) / size.sum()
    slope, bottom = np.polyfit(x, np.bincount(rank, people * values) / size, 1, w=np.sqrt(size))
    line = rank_line(people, rank=rank)
    assert_allclose(
        [values @ line.slope_weights, np.exp(line.log_ratio_gradient(values)[0])], [slope, 1 + slope / bottom]
    )
    steps = 1e-5 * np.eye(30)
    numeric = (line.log_ratio_gradient(values + steps)[0] - line.log_ratio_gradient(values - steps)[0]) / 2e-5
    assert_allclose(line.log_ratio_gradient(values)[1], numeric, atol=1e-9)


@pytest.mark.parametrize(("index", "truth"), [(slope_index, 600), (relative_index, 1.75)])
def test_intervals_cover_the_truth(index, truth):
    se = np.broadcast_to(np.linspace(30, 90, 10), (5000, 10))
    values = np.random.default_rng(0).normal(800 + 600 * np.arange(0.05, 1, 0.1), se)
    estimate = index(values, se, np.ones(10))
    assert 0.94 < np.mean((estimate.lower < truth) & (truth < estimate.upper)) < 0.96


def test_lines_that_cannot_be_used():
    with pytest.warns(SpmortWarning, match="not positive at both ends"):
        assert np.isnan(relative_index([1, 9], [1, 1], [5, 5])).all()
    with pytest.raises(DataError, match="same rank"):
        rank_line([5, 5], rank=[1, 1])
    with pytest.raises(DataError, match="population has 3"):
        slope_index([1, 2], [1, 1], [5, 5, 5])
