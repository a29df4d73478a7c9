"""Long, wide and separate tables give one result."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

from spmort import DataError, SpmortWarning, read

KEYS = ["area", "year", "sex", "age"]


@pytest.mark.parametrize(
    "across", [["year"], ["age"], ["sex"], ["year", "sex"], ["sex", "age"], ["year", "sex", "age"]], ids="-".join
)
@pytest.mark.parametrize("kind", ["frame", "csv", "xlsx"])
def test_labels_across_the_columns(truth, tmp_path, across, kind):
    sources = []
    for measure in ("deaths", "exposure"):
        frame, path = (
            truth.table.pivot(index=[k for k in KEYS if k not in across], columns=across, values=measure),
            tmp_path / f"{measure}.{kind}",
        )
        if kind != "frame":
            (frame.to_csv if kind == "csv" else frame.to_excel)(path)
        sources.append(frame if kind == "frame" else path)
    truth.check(read(sources[0], population=sources[1], sex="male"), sex=1)


@pytest.mark.parametrize(
    ("across", "heading"),
    [
        ("year", "{measure}_{label}"),
        ("year", "{label} {measure}"),
        ("year", "{measure}{label}"),
        ("sex", "{label}_{measure}"),
        ("age", "{measure} {label}"),
        ("age", "{measure}_age_{label}"),
    ],
)
def test_both_measures_across_one_table(truth, write, across, heading):
    table = truth.table.pivot(index=[key for key in KEYS if key != across], columns=across)
    table.columns = [heading.format(measure=measure, label=label) for measure, label in table.columns]
    truth.check(read(write(table.reset_index()), sex="female"))


def test_single_ages_across_with_a_column_of_totals(write):
    head = "Table 2\nCode,Name,All Ages,0,1,2,3+\n"
    deaths = write(head + "E1,North,10,1,2,3,4\nE2,South,3,0,1,0,2\nSource: none\n")
    population = write(head + "E1,North,100,10,20,30,40\nE2,South,26,5,6,7,8\n", "population.csv")
    data = read(deaths, population=population)
    assert data.deaths[:, 0].tolist() == [[1, 2, 3, 4], [0, 1, 0, 2]]
    assert data.exposure[:, 0].tolist() == [[10, 20, 30, 40], [5, 6, 7, 8]]
    assert data.areas["name"].to_dict() == {"E1": "North", "E2": "South"}
    with pytest.raises(DataError, match="'3 and ovr' lies among the years or ages"):
        read(write(deaths.read_text().replace("3+", "3 and ovr")), population=population)


@pytest.mark.parametrize("matrix", ["year,0,65|2018,{0},{1}|2019,{2},{3}", ",2018,2019|0,{0},{2}|65,{1},{3}"])
def test_a_plain_matrix(write, matrix):
    deaths, population = (write(matrix.replace("|", "\n").format(*n * np.arange(1, 5)), f"{n}.csv") for n in (1, 100))
    data = read(deaths, population=population)
    assert (data.years.tolist(), data.ages.tolist()) == ([2018, 2019], [0, 65])
    assert data.deaths.tolist() == [[[1, 2], [3, 4]]]


def test_headings_on_rows_of_their_own(write):
    data = read(write("area,age,Dx,Ex\nNorth,,,\n,0-64,1,90\n,65+,5,50\nSouth,,,\n,0-64,2,90\n,65+,6,50\n"))
    assert data.deaths[:, 0].tolist() == [[1, 5], [2, 6]]


def test_a_file_cut_short_is_flagged(truth, write):
    with pytest.warns(SpmortWarning, match="row 73 is incomplete"):
        read(write(truth.women[:-1].to_csv(index=False) + "NA,2020"), population=truth.women)


def test_a_column_that_says_what_is_counted(truth):
    truth.check(read(truth.women.melt(["area", "year", "age"], var_name="indicator")))


def test_eurostat_layout(truth, write):
    paths = []
    for measure in ("deaths", "exposure"):
        table = truth.table.pivot(index=["sex", "age", "area"], columns="year", values=measure).astype(str) + " p"
        table.index = [f"NR,{sex[0].upper()},Y{age},{area}" for sex, age, area in table.index]
        paths.append(write(table, f"{measure}.tsv", sep="\t", index=True, index_label="unit,sex,age,geo\\time"))
    truth.check(read(paths[0], population=paths[1], sex="F"))


def test_xarray(truth):
    cube = xarray.Dataset.from_dataframe(truth.table.set_index(KEYS))
    truth.check(read(cube, sex="female"))
    truth.check(read(cube["deaths"].rename(None), population=cube["exposure"], sex="female"))


def test_named_columns(truth, write):
    table = truth.women.set_axis(["Where", "When", "Band", "Cases", "Base"], axis=1)
    names = dict(zip(["area", "year", "age", "deaths", "population"], table.columns, strict=True))
    truth.check(read(write("A title\n" + table.to_csv(index=False)), columns=names))
    truth.check(read(write(table, header=False), columns={role: i for i, role in enumerate(names)}))
    other = table.rename(columns={"Where": "Unit"}).drop(columns="Cases")
    truth.check(read(table, population=other, columns=names | {"area": ["Where", "Unit"]}))
    for columns, message in (
        (None, "no column of deaths among 'Where'"),
        ({"deaths": "Csaes"}, "no column 'Csaes'"),
        ({"Cases": "deaths"}, "no role 'Cases'"),
        (
            {"deaths": "Cases", "exposure": "Base", "year": "When", "age": "Band"},
            "differ in 'Where'.*No column of area",
        ),
    ):
        with pytest.raises(DataError, match=message):
            read(table, columns=columns)


def test_a_named_column_wins_over_a_usual_one(truth):
    table = truth.women.assign(all_causes=truth.women["deaths"], deaths=0)
    truth.check(read(table, columns={"deaths": "all_causes"}))


def test_rates_and_thousands_are_not_taken_for_counts(truth):
    deaths, keys = truth.women.drop(columns="exposure"), truth.women.drop(columns="deaths")
    with pytest.raises(DataError, match="no column of exposure or population"):
        read(deaths, population=keys.rename(columns={"exposure": "Population (thousands)"}))
    with pytest.raises(DataError, match="not in thousands"):
        read(deaths, population=keys.assign(exposure=keys["exposure"] / 1000))
    with pytest.raises(DataError, match="could both be the deaths"):
        read(truth.women.assign(Deaths=1))


def test_absent_rows_mean_no_deaths_only_in_a_table_of_their_own(truth):
    died = truth.women[truth.women["deaths"] > 0]
    assert len(died) < len(truth.women)
    truth.check(read(died.drop(columns="exposure"), population=truth.women.drop(columns="deaths")))
    with pytest.warns(SpmortWarning, match="lacks rows.*biased upwards"):
        data = read(died)
    np.testing.assert_array_equal(data.exposure > 0, truth.deaths[0] > 0)


def test_years_that_the_deaths_do_not_cover_are_not_zeros(truth):
    data = read(truth.women.query("year > 2018").drop(columns="exposure"), population=truth.women)
    assert data.years.tolist() == [2019, 2020]


def test_a_year_without_population_keeps_its_place(truth):
    with pytest.warns(SpmortWarning, match="lacks rows|Exposure is missing"):
        data = read(truth.women, population=truth.women.query("year != 2019"))
    assert data.years.tolist() == [2018, 2019, 2020]
    assert not data.exposure[:, 1].any()


def test_ids_are_matched_across_tables(truth):
    deaths, population = truth.women.drop(columns="exposure"), truth.women.drop(columns="deaths")
    truth.check(
        read(deaths.replace({"area": {"007": 7, "010": 10, "NA": "na"}}).replace("na", "NA"), population=population)
    )
    names = deaths["area"].map({"007": "North", "010": "South", "NA": "East"})
    truth.check(read(deaths.assign(name=names), population=population.assign(area=names)))
    with pytest.raises(DataError, match="'010' is only in `counts`, and 'ten' only in `population`"):
        read(deaths, population=population.replace("010", "ten"))
    with pytest.raises(DataError, match="Use the same ids"):
        read(deaths, population=population.assign(area=names))


def test_the_finest_geography_is_the_area(truth):
    table = truth.women.rename(columns={"area": "district"})
    data = read(table.assign(region=np.where(table["district"] == "NA", "East", "West")).iloc[:, ::-1])
    truth.check(data)
    assert data.areas["region"].tolist() == ["West", "West", "East"]


def test_one_population(truth):
    data = read(truth.women.query("area == '010'").drop(columns="area"))
    np.testing.assert_array_equal(data.deaths, truth.deaths[0, 1:2])


def by_age(values, name):
    return pd.DataFrame({"year": 2020, "age": list(values), name: list(values.values())})


@given(st.sets(st.integers(1, 29)), st.sets(st.integers(1, 29)))
def test_different_groups_are_brought_to_common_ones(first, second):
    single = np.arange(1.0, 32)

    def table(cuts, name, scale):
        starts = sorted({0, 30, *cuts})
        labels = [f"{a} to under {b}" for a, b in pairwise(starts)] + ["30+"]
        return by_age(dict(zip(labels, scale * np.add.reduceat(single, starts), strict=True)), name)

    data = read(table(first, "deaths", 1), population=table(second, "exposure", 100))
    common = sorted({0, 30, *(first & second)})
    assert data.ages.tolist() == common
    assert data.deaths.ravel().tolist() == np.add.reduceat(single, common).tolist()
    assert (data.exposure == 100 * data.deaths).all()


@pytest.mark.parametrize(
    ("deaths", "population", "ages", "expected"),
    [
        ({0: 1, 5: 2, 10: 3}, range(13), [0, 5, 10], [1, 2, 3]),
        ({0: 1, 3: 2, 7: 1}, range(9), list(range(9)), [1, 0, 0, 2, 0, 0, 0, 1]),
        ({0: 1, 10: 2, 15: 1, 20: 3}, [0, 5, 10, 15, 20], [0, 5, 10, 15, 20], [1, 0, 2, 1, 3]),
        ({0: 30, 10: 40, 20: 90}, [0, 5, 10, 15, 20, 25], [0, 10, 20], [30, 40, 90]),
        ({0: 3, 5: 1, 10: 9}, [0, 1, 5, 10], [0, 5, 10], [3, 1, 9]),
        ({"5-9": 2}, ["0-4", "5-9", "10+"], [0, 5, 10], [0, 2, 0]),
    ],
)
def test_bare_ages_in_a_table_of_deaths(deaths, population, ages, expected):
    data = read(by_age(deaths, "deaths"), population=by_age(dict.fromkeys(population, 1000), "exposure"))
    assert data.ages.tolist() == ages[: len(expected)]
    assert data.deaths.ravel().tolist() == expected
    assert data.exposure.sum() == 1000 * len(population)


def test_groups_that_change_over_the_years():
    early = by_age({"0-84": 5, "85+": 9}, "deaths").assign(year=2019)
    with pytest.warns(SpmortWarning, match="All are closed at 85"):
        data = read(pd.concat([early, by_age({"0-84": 6, "85-89": 4, "90+": 3}, "deaths")]).assign(exposure=100))
    assert data.deaths.tolist() == [[[5, 9], [6, 7]]]
    assert data.exposure.tolist() == [[[100, 100], [100, 200]]]


def test_open_age(truth):
    data = read(truth.women, open_age=45)
    assert data.ages[-1] == 45
    np.testing.assert_array_equal(data.deaths[..., -1], truth.deaths[0, ..., 5:].sum(axis=-1))
    with pytest.raises(DataError, match="open_age=50 is not the start of an age group"):
        read(truth.women, open_age=50)
