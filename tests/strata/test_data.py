"""Strata from files and from arrays."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spmort import DataError, MortalityData, SpmortWarning, read
from tests.reading.layouts import with_total


@pytest.fixture
def table(truth):
    return truth[0].to_frame().rename(columns={"exposure": "population"})


def check(data, expected):
    pd.testing.assert_frame_equal(data.strata.table, expected.strata.table, check_dtype=False)
    assert_allclose(data.strata.deaths, expected.strata.deaths)
    assert_allclose(data.strata.exposure, expected.strata.exposure)


def test_the_whole_counts_each_person_once(truth, table):
    data = truth[0]
    assert data.deaths.sum() == table["deaths"].sum()
    assert data.exposure.sum() == pytest.approx(table["population"].sum() / 3)
    assert data.aggregate("region").select(ages=slice(0, 60)).strata.deaths.sum() == table["deaths"].sum()


def test_one_table_or_two_with_totals_and_absent_rows(truth, table):
    check(read(table, strata="sex", causes="cause"), truth[0])
    people = table.drop(columns=["deaths", "cause"]).drop_duplicates(["area", "year", "sex", "age"])
    deaths = with_total(with_total(table, "cause", "All causes"), "sex", "Persons").drop(columns="population")
    check(read(deaths[deaths["deaths"] > 0], population=people, strata="Sex", causes="cause"), truth[0])
    check(read(table, sex="male", causes="cause"), truth[0].stratum(sex="male"))


def test_social_groups_with_numbers_for_labels(truth, table):
    table = table.query("cause == 'other'").drop(columns="cause")
    table = table.assign(decile=table.pop("area").str[1:].astype(int))
    data = read(with_total(table, "decile", "All"), strata=["sex", "decile"])
    assert (data.shape, len(data.strata)) == ((1, 6, 11), 32)
    assert_allclose(data.stratum(sex="male", decile=3).deaths[0], truth[0].strata.deaths[5, 2])


def test_what_the_causes_leave_of_their_total_is_a_cause(truth, table):
    deaths = with_total(table, "cause", "Total").query("cause != 'other'").drop(columns="population")
    data = read(deaths, population=table.query("cause == 'other'"), strata="sex", causes="cause")
    assert data.strata.table["cause"].tolist()[:3] == ["heart", "cancer", "remaining causes"]
    assert_allclose(data.strata.deaths, truth[0].strata.deaths)


@pytest.mark.parametrize(("role", "label"), [("year", 2015), ("area", "A00002"), ("age", 90)])
@pytest.mark.filterwarnings("ignore::spmort.SpmortWarning")
def test_strata_that_share_too_little_are_named(table, role, label):
    with pytest.raises(DataError, match=f"stratum 'male' has no exposure for {role} '?{label}.*which 'female' has"):
        read(table[(table["sex"] == "female") | (table[role] != label)], strata="sex", causes="cause")


def test_options_that_do_not_fit_the_file(table):
    for options, message in [
        ({"strata": "sex", "sex": "male", "causes": "cause"}, "chooses one sex"),
        ({"strata": "class"}, "no column 'class'"),
        ({"causes": "sex", "where": {"cause": "other"}}, "do not share one population"),
        ({"strata": ["sex", "cause"], "population": table.query("cause == 'other'").drop(columns="cause")}, "`causes`"),
    ]:
        with pytest.raises(DataError, match=message):
            read(table, **options)


def test_a_hidden_cause_costs_only_its_own_cell():
    deaths, exposure = np.full((2, 2, 1, 2), 6.0), np.full((2, 1, 2), 900.0)
    deaths[0, 0, 0, 0] = np.nan
    with pytest.warns(SpmortWarning, match="from some cause are suppressed"):
        data = MortalityData(deaths, exposure, ages=[0, 65], years=[2020], causes=["a", "b"], areas={"A": 0, "B": 0})
    assert data.strata.exposure[:, 0, 0, 0].tolist() == [0, 900] and data.exposure[0, 0].tolist() == [0, 900]
    assert data.select(ages=[0]).strata.deaths.ravel().tolist() == [12, 12, 12, 12]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": {"sex": ["f", "m", "x"]}}, r"give it the shape \(3, areas, 1, 2\)"),
        ({"strata": {"year": [1, 2]}}, "cannot be called 'year'"),
        ({"strata": {"sex": ["f", "f"]}}, "labels of its own"),
        ({"strata": "sex"}, "must give each kind's labels"),
        ({"strata": {"cause": ["a", "b"]}, "causes": "cause"}, "causes have different exposures"),
    ],
)
def test_faulty_arrays(options, message):
    with pytest.raises(DataError, match=message):
        MortalityData(
            np.ones((2, 3, 1, 2)), np.arange(100, 112).reshape(2, 3, 1, 2), ages=[0, 65], years=[1], **options
        )
