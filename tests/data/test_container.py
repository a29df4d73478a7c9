"""MortalityData: its checks, its repair and the data sets derived from one."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray

from spmort import DataError, MortalityData, SpmortWarning, read


@pytest.fixture
def data(truth):
    areas = pd.DataFrame({"x": [0.0, 4, 9], "y": 1.0, "region": ["a", "a", "b"]}, index=truth.areas)
    links = pd.DataFrame({"area": ["007", "010"], "neighbour": ["010", "NA"]})
    axes = {"ages": truth.ages, "years": truth.years, "areas": areas, "neighbours": links}
    return MortalityData(truth.deaths[0], truth.exposure[0], sex="F", **axes)


def test_deaths_without_exposure_are_repaired_and_the_total_kept():
    exposure = np.array([[300.0, 100, 0]])
    with pytest.warns(SpmortWarning, match="Repaired 1 cell"):
        data = MortalityData([[1, 2, 4]], exposure, ages=[0, 50, 90], years=[2020])
    np.testing.assert_allclose(data.exposure.ravel(), [297, 99, 4])
    assert exposure.tolist() == [[300, 100, 0]]


def test_a_year_without_exposure_is_not_repaired():
    with pytest.warns(SpmortWarning, match="Set aside 3 deaths in 1 area-year"):
        data = MortalityData([[1, 2], [1, 2]], [[50, 50], [0, 0]], ages=[0, 50], years=[2019, 2020])
    assert data.deaths[0, 1].tolist() == data.exposure[0, 1].tolist() == [0, 0]


def test_an_implausible_lack_of_deaths_is_flagged(data):
    deaths = data.deaths.copy()
    deaths[1, 2] = 0
    with pytest.warns(SpmortWarning, match="implausible, in 1 area-year: area '010' in 2020"):
        data.with_counts(deaths, data.exposure)


def test_labelled_arrays_are_aligned(truth):
    axes = {"area": list(truth.areas), "year": list(truth.years), "age": list(truth.ages)}
    deaths, exposure = (xarray.DataArray(values[0], axes) for values in (truth.deaths, truth.exposure))
    truth.check(MortalityData(deaths.T, exposure.isel(area=[2, 0, 1], year=[1, 0, 2])))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"deaths": [[1, -2]]}, "Negative deaths: area 'all' in 2020 at age 50"),
        ({"exposure": [[1, np.inf]]}, "Infinite exposure"),
        ({"exposure": [[0, 0]], "deaths": [[0, 0]]}, "No cell has"),
        ({"deaths": [[1, 2, 3]]}, r"shape \(1, 3\)"),
        ({"deaths": [["a", "b"]]}, "real numbers"),
        ({"ages": [50, 0]}, "must increase"),
        ({"ages": ["0-49", "50+"]}, "use spmort.read"),
        ({"years": [20190]}, "Year 20190"),
        ({"areas": ["a", "b"]}, "same areas"),
        ({"sex": "q"}, "Unknown sex"),
    ],
)
def test_bad_arrays(change, message):
    good = {"deaths": [[1, 2]], "exposure": [[9, 9]], "ages": [0, 50], "years": [2020]}
    with pytest.raises(DataError, match=message):
        MortalityData(**good | change)


def test_select(data):
    part = data.select(areas=["NA", "010"], years=slice(2019, None), ages=slice(5, 45))
    assert part.shape == (2, 2, 4)
    assert part.deaths[0, 0, -1] == data.deaths[2, 1, 5:].sum()
    assert len(part.neighbours) == 2
    with pytest.raises(DataError, match="do not include 1999"):
        data.select(years=1999)


def test_aggregate(data):
    regions, weights = data.aggregate("region"), data.exposure.sum(axis=(1, 2))
    np.testing.assert_array_equal(regions.deaths, [data.deaths[:2].sum(axis=0), data.deaths[2]])
    assert regions.areas["x"].tolist() == pytest.approx([np.average([0, 4], weights=weights[:2]), 9])
    assert regions.neighbours.to_numpy().tolist() == [["a", "b"], ["b", "a"]]


def test_aggregate_all(data):
    whole = data.aggregate("all")
    np.testing.assert_array_equal(whole.deaths, data.deaths.sum(axis=0, keepdims=True))
    assert whole.areas.index.tolist() == ["all"] and "all" not in data.areas


def test_round_trips(truth, data):
    for again in (read(data.to_frame()), pickle.loads(pickle.dumps(data)), copy.deepcopy(data)):
        truth.check(again)
        assert again.sex == "female"
