"""Whatever pandas can hold in the table of areas comes back from a saved fit."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst
from pandas.testing import assert_frame_equal, assert_series_equal

import spmort

AREAS = 4


def each(elements, dtype=None, missing=True):
    values = st.lists(st.none() | elements if missing else elements, min_size=AREAS, max_size=AREAS)
    return values.map(lambda given: pd.Series(given, dtype=dtype))


def plain(*dtypes):
    return st.sampled_from(dtypes).flatmap(lambda dtype: npst.arrays(dtype, AREAS)).map(pd.Series)


def with_dtypes(elements, *dtypes):
    return st.sampled_from(dtypes).flatmap(lambda dtype: each(elements, dtype))


moments = st.datetimes(pd.Timestamp("1950").to_pydatetime(), pd.Timestamp("2035").to_pydatetime())
times = each(moments, "datetime64[ns]")
zones = st.sampled_from(["UTC", "Europe/Stockholm", "Pacific/Chatham", "+05:30"])
zoned = st.builds(lambda column, zone: column.dt.tz_localize("UTC").dt.tz_convert(zone), times, zones)
durations = st.timedeltas(pd.Timedelta(days=-9999).to_pytimedelta(), pd.Timedelta(days=9999).to_pytimedelta())
scores = st.lists(st.floats(-1e9, 1e9, width=32), min_size=AREAS, max_size=AREAS, unique=True).map(pd.Series)
sides = st.sampled_from(["left", "right", "both", "neither"])


def intervals(ends, closed):
    ordered = ends.sort_values(ignore_index=True)
    return pd.Series(pd.arrays.IntervalArray.from_arrays(ordered.where(ordered.isna(), ordered.min()), ordered, closed))


objects = st.one_of(
    st.text(),
    st.integers(),
    st.floats(),
    st.booleans(),
    st.binary(),
    st.dates(),
    st.times(),
    moments,
    durations,
    st.decimals(allow_nan=False),
    st.complex_numbers(allow_nan=False),
    st.tuples(st.integers(), st.text()),
    st.sampled_from([pd.NA, pd.NaT]),
)
COLUMNS = {
    "numpy": plain("?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "c8", "c16"),
    "masked": st.one_of(
        with_dtypes(st.integers(0, 127), *(f"{kind}{bits}" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64))),
        each(st.integers(-(2**63), 2**63 - 1), "Int64"),
        with_dtypes(st.floats(width=32), "Float32", "Float64"),
        each(st.booleans(), "boolean"),
    ),
    "text": with_dtypes(st.text(), "str", "string[python]", "string[pyarrow]", object),
    "times": st.builds(
        lambda column, unit: column.dt.as_unit(unit),
        times | zoned | each(durations, "m8[ns]"),
        st.sampled_from(["s", "ms", "us", "ns"]),
    ),
    "periods": st.builds(
        lambda column, freq: column.dt.to_period(freq), times, st.sampled_from(["Y", "Q", "M", "W", "D"])
    ),
    "intervals": st.builds(intervals, scores | plain("i8") | times | zoned | each(durations, "m8[ns]"), sides),
    "cuts": st.one_of(
        scores.map(lambda values: pd.qcut(values, 2)),
        scores.map(lambda values: pd.cut(values, [-np.inf, 0, 1 / 3], right=False)),
        scores.map(lambda values: pd.cut(values, [-5, 0, 20])),
    ),
    "categories": st.builds(
        lambda column, ordered: column.astype(pd.CategoricalDtype(ordered=ordered)),
        each(st.text(), "str") | plain("i8", "?", "f8") | times | zoned | each(st.dates(), object),
        st.booleans(),
    ),
    "sparse": st.builds(
        lambda column, n: column.astype(pd.SparseDtype(column.dtype, column.tolist()[n])),
        plain("?", "i8", "f8"),
        st.integers(0, 1),
    ),
    "arrow": st.one_of(
        each(elements, pd.ArrowDtype(kind))
        for elements, kind in [
            (st.integers(0, 99), pa.int16()),
            (st.text(), pa.string()),
            (moments, pa.timestamp("us", "UTC")),
            (st.decimals(-99, 99, places=2), pa.decimal128(4, 2)),
            (st.lists(st.integers(0, 9)), pa.list_(pa.int64())),
        ]
    ),
    "objects": each(objects, object),
}


@pytest.fixture(scope="module")
def reloaded(tmp_path_factory):
    fit = spmort.Topals.classic().fit(spmort.simulate(AREAS, [2020], [0, 50, 80], people=50_000).data)
    path = tmp_path_factory.mktemp("columns") / "fit"

    def through_a_file(areas):
        fit.data = copy.copy(fit.data)
        fit.data.areas = areas
        fit.save(path)
        return spmort.load(path).data.areas

    return through_a_file


@pytest.mark.parametrize("kind", COLUMNS)
@settings(max_examples=20)
@given(data=st.data())
def test_every_dtype_comes_back(reloaded, kind, data):
    column = data.draw(COLUMNS[kind])
    areas = column.to_frame("value")
    if column.dtype != "f2" and data.draw(st.booleans()):
        areas.index = pd.Index(column, dtype=column.dtype, name="area", tupleize_cols=False)
    assert_frame_equal(reloaded(areas), areas, check_exact=True)


def test_odd_names_and_further_shapes_come_back(reloaded):
    geopandas = pytest.importorskip("geopandas")
    areas = pd.DataFrame(np.eye(AREAS), pd.Index(list("abcd"), name="area"), [2020, "twice", "twice", ("a", 1)])
    areas["centre"] = geopandas.points_from_xy(range(AREAS), range(AREAS), crs=27700)
    assert_frame_equal(reloaded(areas), areas)


@pytest.mark.parametrize("value", [{1, 2}, {1: "a"}, Path("a")])
def test_what_cannot_come_back_is_saved_as_text_with_a_warning(reloaded, value):
    with pytest.warns(spmort.SpmortWarning, match="'odd' is saved as text"):
        assert reloaded(pd.DataFrame({"odd": [value] * AREAS}))["odd"].tolist() == [str(value)] * AREAS


def test_version_1_files_with_intervals_open():
    with pytest.warns(spmort.SpmortWarning, match="'lists'.* was saved as text"):
        fit = spmort.load(Path(__file__).with_name("saved") / "1/1-intervals.spmort")
    areas = fit.data.areas
    score = pd.Series([0.1, 1 / 3, 2.5, 7, -3e-9, 11], areas.index)
    days = pd.Series(pd.date_range("2001-01-01", periods=6, tz="Europe/London"), areas.index)
    expected = {
        "quantile": pd.qcut(score, 3),
        "band": pd.cut(score, [0, 1, np.inf], right=False),
        "whole": pd.cut(score, [-5, 0, 20]),
        "era": pd.cut(days.dt.tz_localize(None), 2),
        "span": pd.arrays.IntervalArray.from_breaks(np.arange(7) / 3),
        "opened": days,
        "month": pd.period_range("2020-01", periods=6, freq="M"),
    }
    for name, column in expected.items():
        assert_series_equal(areas[name].astype(object), pd.Series(column, areas.index, object, name), check_exact=True)
    assert areas["quantile"].cat.ordered
    assert len(fit.life_expectancy(by="quantile")) == 3
