"""Shape, correlation and Moran's I against closed forms and esda."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spmort import DataError
from spmort.demography import correlation, morans_i, normality


def test_shape_of_a_two_point_distribution():
    shape = normality([1] * 20 + [0] * 80)
    assert_allclose([shape.skewness, shape.kurtosis], [0.6 / 0.4, 1 / 0.16 - 3])
    assert shape.p < 0.001 < normality(np.random.default_rng(0).normal(size=500)).p


def test_correlation_matches_areas_by_label():
    first = pd.Series([1.0, 2, 3, 9], index=list("abcd"))
    result = correlation(first, (first**3)[::-1])
    assert_allclose([result.pearson, result.spearman], [np.corrcoef(first, first**3)[0, 1], 1])
    with pytest.raises(DataError, match="has 'd'"):
        correlation(first, first[:3])


@pytest.mark.filterwarnings("ignore:The weights matrix is not fully connected")
@pytest.mark.parametrize("transformation", ["B", "R"])
def test_morans_i_agrees_with_esda(transformation):
    esda, weights = pytest.importorskip("esda"), pytest.importorskip("libpysal.weights")
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((79, 2)), [5, 5]])  # The last is an island.
    near = np.linalg.norm(points[:, None] - points, axis=-1) < 0.2
    np.fill_diagonal(near, False)
    values = points[:, 0].clip(max=1) + rng.exponential(size=80)
    graph = weights.W({i: np.flatnonzero(row).tolist() for i, row in enumerate(near)})
    expected = esda.Moran(values, graph, transformation=transformation, permutations=0)
    names = np.array([f"a{i}" for i in range(80)])
    one_way = pd.DataFrame(names[np.argwhere(np.triu(near))], columns=["area", "neighbour"])
    for pairs in (one_way, pd.DataFrame(names[np.argwhere(near)], columns=one_way.columns)):
        result = morans_i(pd.Series(values, names)[::-1], pairs, row_standardise=transformation == "R")
        assert_allclose(result, [expected.I, expected.EI, expected.seI_rand, expected.z_rand, expected.p_rand])


@pytest.mark.parametrize(
    ("values", "pairs", "message"),
    [
        ([1, np.nan, 3, 5], ["ab"], "for area 'b'"),
        ([2, 2, 2, 2], ["ab"], "same in every area"),
        ([1, 2, 3, 5], ["az"], "names 'z'"),
        ([1, 2, 3, 5], ["aa"], "no pair"),
        ([1, 2, 3, 5], ["ab", "ac", "ad", "bc", "bd", "cd"], "all areas are neighbours"),
    ],
)
def test_morans_i_explains_bad_input(values, pairs, message):
    with pytest.raises(DataError, match=message):
        morans_i(pd.Series(values, list("abcd")), pd.DataFrame(map(list, pairs), columns=["area", "neighbour"]))
