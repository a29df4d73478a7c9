"""Deaths and population that do not cover the same years or ages."""

import pytest

from spmort import DataError, SpmortWarning, read

YEARS = {"year": range(2015, 2021), "pop": [100, 200, 300, 400, 500, 600]}


def test_years_are_summed_into_the_periods_of_the_other_table():
    data = read({"period": ["2015-2017", "2018-20"], "deaths": [7, 9]}, population=YEARS)
    assert (data.years.tolist(), data.exposure.ravel().tolist()) == ([2016, 2019], [600, 1500])
    data = read({"year": [2015, 2016], "deaths": [7, 9]}, population={"period": ["2015-2016"], "pop": [900]})
    assert (data.deaths.item(), data.exposure.item()) == (16, 900)


def test_a_financial_year_is_one_year():
    data = read({"year": ["2015/16", "2016/17"], "deaths": [17, 19]}, population=YEARS)
    assert data.exposure.ravel().tolist() == [100, 200]


def test_one_year_of_population_does_not_pass_for_a_period():
    deaths = {"period": ["2015-2019"], "deaths": [50]}
    with pytest.raises(DataError, match=r"deaths for 2015-2019, but .* exposure for 2017"):
        read(deaths, population={"year": [2017], "pop": [1000]})
    with pytest.warns(SpmortWarning, match="total over a whole period"):
        read(deaths, population={"pop": [1000]})


@pytest.mark.parametrize(("ages", "absent"), [(["0-64", "65-84"], 85), (["65-84", "85+"], 0)])
def test_ages_that_the_deaths_leave_out_are_flagged(ages, absent):
    population = {"age": ["0-64", "65-84", "85+"], "pop": [200_000, 20_000, 5000]}
    with pytest.warns(SpmortWarning, match=f"no row for the age groups from {absent},"):
        read({"age": ages, "deaths": [300, 900]}, population=population)


def test_a_mistyped_year_across_the_columns_is_named(write):
    population = {"area": "A", "year": [2018, 2019, 2020], "pop": 100}
    with pytest.raises(DataError, match="'20190' lies among the years"):
        read(write("area,2018,20190,2020\nA,1,2,3\n"), population=population)


def test_a_column_of_unknown_ages_is_reported(write):
    with pytest.warns(SpmortWarning, match="3 deaths whose age is not stated: 'Unknown'"):
        data = read(write("area,0-64,65+,Unknown\nA,1,2,3\n"), population={"area": "A", "age": [0, 65], "pop": 90})
    assert (data.deaths.sum(), data.areas.columns.tolist()) == (3, [])


def test_sexes_coded_as_floats(write):
    data = read(write("sex,deaths,pop\n1.0,3,100\n2.0,4,100\nBoth sexes combined,7,200\n"), sex="female")
    assert data.deaths.item() == 4
