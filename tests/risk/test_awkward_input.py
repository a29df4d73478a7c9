"""Each awkward input gets a stated treatment, or an error that names the place."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmort
from spmort import DataError, SpmortWarning


def test_a_class_smaller_than_k1_uses_all_its_areas(world, frame):
    with pytest.warns(SpmortWarning, match="'rural' has 70, 'town' has 70"):
        fit = world.fit(frame, k1=2500)
    assert_allclose(fit.table, world.fit(frame, k1=70).table)
    assert fit.notes[0] in fit.summary()
    with pytest.warns(SpmortWarning, match="k2 is 250, but there are 140"):
        assert_allclose(world.fit(frame, k2=250).table, world.fit(frame, k2=140).table)


def test_areas_tied_at_a_bandwidth_of_zero_are_pooled(world, frame):
    frame = frame.assign(poverty=np.sign(frame.poverty), x=frame.x.round(), y=0)
    with pytest.warns(SpmortWarning, match="'poverty' does not vary among the neighbours of 140 areas"):
        table = world.fit(frame, covariates="poverty", nuisance=[], group=None, k1=10, k2=5).table
    sums = frame.groupby("poverty")[["observed", "expected"]].transform("sum")
    assert_allclose(table.f1, sums.observed / sums.expected)
    assert_allclose(table.groupby(frame.x).fitted.sum(), frame.observed.groupby(frame.x).sum())


def test_a_class_without_care_homes_is_fitted_without_that_column(world, frame):
    rural = frame.kind == "rural"
    frame.loc[rural, "care"] = 0
    with pytest.warns(SpmortWarning, match="'care' does not vary among the neighbours of 70 areas"):
        fit = world.fit(frame)
    assert (fit.slopes.care[rural] == 0).all()
    assert_allclose(fit.table.f1[rural], world.fit(frame, nuisance=[]).table.f1[rural])


def test_columns_collinear_in_one_class_still_give_least_squares(world, frame):
    frame["care"] = frame.care.where(frame.kind == "town", 0.1 + 0.02 * frame.poverty)
    with pytest.warns(SpmortWarning, match="collinear among the neighbours of 70 areas"):
        fit = world.fit(frame)
    rural = frame.kind == "rural"
    assert_allclose(fit.table.f1[rural], world.fit(frame, nuisance=[]).table.f1[rural])


def test_an_area_without_expected_deaths_is_predicted_from_the_rest(world, frame):
    empty = frame.index[3]
    frame.loc[empty, ["observed", "expected"]] = 0
    with pytest.warns(SpmortWarning, match=f"No deaths are expected in area '{empty}'"):
        fit = world.fit(frame, k1=[40, 50], k2=[10, 20])
    line = world.line(frame, frame.loc[empty], fit.k1, pool=frame.drop(empty).query("kind == @frame.kind.iloc[3]"))
    assert fit.table.f1[empty] == pytest.approx(line.value)
    assert np.isfinite(fit.table.assign(residual=fit.residuals())).all(axis=None)


def test_a_line_below_zero_is_held_at_the_floor():
    frame = pd.DataFrame({"z": range(8), "observed": [0, 0, 0, 0, 0, 10, 30, 40], "expected": 10})
    with pytest.warns(SpmortWarning, match="near or below zero for .* areas \\(0, 1"):
        fit = spmort.relative_risk(frame, covariates=["z"], k1=8, k2=None)
    assert fit.table.f1.min() == pytest.approx(0.01)


def test_longitude_and_latitude_are_projected(world, frame):
    degrees = frame.assign(longitude=frame.x / 50, latitude=60 + frame.y / 100).drop(columns=["x", "y"])
    assert_allclose(world.fit(degrees).table.f2, world.fit(frame).table.f2, atol=1e-4)


def test_polygons_give_the_centroids(world, frame):
    geopandas = pytest.importorskip("geopandas")
    discs = geopandas.points_from_xy(frame.x, frame.y).buffer(0.01)
    fit = world.fit(geopandas.GeoDataFrame(frame.drop(columns=["x", "y"]).reset_index(), geometry=discs))
    assert_allclose(fit.table, world.fit(frame).table)
    assert fit.boundaries.index.equals(fit.table.index)


def test_repeated_areas_and_far_predictions_are_warned_of(world, frame):
    with pytest.warns(SpmortWarning, match="more than one row"):
        world.fit(pd.concat([frame, frame]).reset_index(), k1=100)
    with pytest.warns(SpmortWarning, match="extrapolation"):
        world.fit(frame).predict(frame[:1].assign(poverty=30))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("poverty", np.nan, "'poverty' is missing for area 'odd'"),
        ("care", "n/a", "'care' is not a finite number for area 'odd'"),
        ("x", np.inf, "'x' is not a finite number for area 'odd'"),
        ("kind", None, "'kind' is missing for area 'odd'"),
        ("kind", "island", "Class 'island' of column 'kind' has only area 'odd'"),
        ("expected", 0, "'expected' is 0 for area 'odd'"),
        ("observed", -1, "'observed' is negative for area 'odd'"),
    ],
)
def test_a_bad_cell_is_named(world, frame, column, value, message):
    frame = frame.rename(index={frame.index[7]: "odd"}).astype({column: object})
    frame.loc["odd", column] = value
    with pytest.raises(DataError, match=message):
        world.fit(frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["poverty", "one"]}, "'one' has the same value"),
        ({"covariates": ["poverty", "schooling", "total"]}, "'poverty', 'schooling', 'total' are collinear"),
        ({"covariates": ["poverty", "care"]}, "'care' is repeated"),
        ({"covariates": ["wealth"]}, "no column 'wealth'"),
        ({"covariates": []}, "No covariates"),
        ({"k1": 4}, "Use at least 5"),
        ({"k2": 2.5}, "whole number"),
        ({"kernel": "normal"}, "'cubic' or 'tricube'"),
        ({"scales": {"city": 2}}, "no class 'city'"),
        ({"scales": {"town": 0}}, "positive"),
        ({"ages": (60, 69)}, "no ages or years"),
    ],
)
def test_a_bad_option_is_explained(world, frame, options, message):
    with pytest.raises(DataError, match=message):
        world.fit(frame.assign(one=1, total=frame.poverty + frame.schooling), **options)


def test_bad_questions_are_explained(world, frame):
    fit = world.fit(frame.assign(nation="England"))
    for ask, message in [
        (lambda: fit.case("F"), "no case 'F'"),
        (lambda: fit.case("E"), "needs a `benchmark`"),
        (lambda: fit.predict(frame.assign(kind="city")), "no class 'city'"),
        (lambda: fit.explained("nation"), "does not differ"),
        (lambda: world.fit(frame.drop(columns=["x", "y"])), "k2=None"),
        (lambda: world.fit(frame[:0]), "no deaths"),
    ]:
        with pytest.raises(DataError, match=message):
            ask()
