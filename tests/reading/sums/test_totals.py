"""The numbers check the labels: totals under any name, and what is read against them."""

import warnings

import numpy as np
import pandas as pd
import pytest

from spmort import DataError, SpmortError, SpmortWarning, read
from tests.reading.layouts import ordered, population, with_total, written

NORTH, SOUTH = ["Ash", "Cedar", "Fir"], ["Birch", "Elm", "Oak"]


def in_order_of_size(values):
    return sorted(values.reshape(len(values), -1).tolist())


def test_any_layout_gives_the_array_or_an_error(tmp_path):
    read_whole = 0
    for seed in range(60):
        case = written(seed, tmp_path)
        try:
            with warnings.catch_warnings(action="ignore", category=SpmortWarning):
                data = read(**case.arguments)
        except SpmortError:
            continue
        read_whole += 1
        assert (data.ages.tolist(), data.years.tolist()) == (case.ages, case.years), case.choices
        assert in_order_of_size(data.deaths) == in_order_of_size(case.deaths), case.choices
        assert in_order_of_size(data.exposure) == in_order_of_size(case.exposure), case.choices
    assert read_whole > 40


def nested(table):
    table = with_total(table, "area", "Nation")
    return with_total(with_total(table, "area", "North", NORTH), "area", "South", SOUTH)


@pytest.mark.parametrize(
    "order",
    [
        ["Nation", "North", *NORTH, "South", *SOUTH],
        [*NORTH, "North", *SOUTH, "South", "Nation"],
        ["North", "South", *NORTH, *SOUTH],
        sorted(["Nation", "North", "South", *NORTH, *SOUTH]),
        sorted(["South", *NORTH, *SOUTH]),
    ],
)
def test_nested_areas_in_any_order(country, order):
    table = nested(country.women)
    notes = country.check(read(ordered(table[table["area"].isin(order)], "area", order)))
    assert "each is the sum of others" in notes
    assert ("add up to the file's own totals over areas" in notes) == ("Nation" in order)


def test_a_region_of_one_town_and_rounded_counts(country):
    table = with_total(with_total(country.women, "area", "Rest", country.towns[1:]), "area", "Ash region", ["Ash"])
    table = ordered(table, "area", ["Ash region", "Ash", "Rest", *country.towns[1:]])
    rounded = table.assign(population=(table["population"] / 5).round() * 5 + 5 * (table["population"] < 3))
    with warnings.catch_warnings(action="ignore"):
        assert tuple(read(rounded).areas.index) == country.towns


def test_the_level_that_every_file_has_is_kept(country):
    table = nested(country.women)
    regions = table[table["area"].isin(["Nation", "North", "South"])]
    centroids = pd.DataFrame({"area": ["North", "South"], "x": [0, 1], "y": 0})
    with warnings.catch_warnings(action="ignore"):
        for data in (read(regions.drop(columns="population"), population=table), read(table, centroids)):
            assert data.areas.index.tolist() == ["North", "South"]
            assert data.deaths.sum() == country.deaths[:, :, 0].sum()


def test_many_unrelated_areas_are_all_kept():
    deaths, people = population(np.random.default_rng(1), 2000, 1, [0, 30, 60, 80])
    table = pd.DataFrame({"area": np.arange(2000).repeat(4) + 1, "age": [0, 30, 60, 80] * 2000})
    data = read(table.assign(deaths=deaths[:, 0, 0].ravel(), population=people[:, 0, 0].ravel()))
    assert data.shape == (2000, 1, 4)


def test_areas_of_one_shape_do_not_add_up():
    sizes = np.array([1, 2, 3, 5, 8]).repeat(2)
    table = pd.DataFrame({"area": sizes, "age": [0, 65] * 5, "deaths": sizes * ([1, 9] * 5), "pop": sizes * 400})
    assert len(read(table).areas) == 5


@pytest.mark.parametrize(("key", "label"), [("age", "99"), ("age", "999"), ("age", "Samtals"), ("year", "2018-2019")])
def test_a_total_under_any_name(country, key, label):
    assert f"{key} '{label}'" in country.check(read(with_total(country.women, key, label)))


def test_a_code_for_both_sexes_can_be_chosen(country):
    table = with_total(country.table.replace({"sex": {"female": "2", "male": "1"}}), "sex", "0")
    country.check(read(table, sex="male"), sex=1)
    np.testing.assert_array_equal(read(table, sex="total").deaths, country.deaths.sum(axis=2))


def test_wider_groups_beside_their_parts(country):
    table = with_total(country.women, "age", "85+", ["85-89", "90+"])
    table = with_total(with_total(table, "age", "0-4", ["0", "1-4"]), "age", "0-9", ["0", "1-4", "5-9"])
    assert "set aside age '85+'" in country.check(read(table))


def test_what_is_read_is_held_against_the_totals(country):
    table = with_total(country.women, "age", "Total")
    assert "the deaths read add up to the file's own totals over ages" in country.check(read(table))
    total = country.deaths[:, :, 0].sum()
    table.loc[len(table) - 1, "deaths"] += 3
    assert f"add up to {total:,}, which is 3 (" in country.check(read(table))
    with pytest.warns(SpmortWarning, match=r"less than the file's own totals over ages|closed but is taken as open"):
        read(table[table["age"] != "90+"])


def test_rows_that_count_twice_by_the_totals_are_refused(country):
    table = with_total(country.women, "area", "Total")
    city = country.women.query("area == 'Ash'").assign(area="Ash centre")
    city[["deaths", "population"]] //= 2
    with pytest.raises(DataError, match=r"more than the file's own totals over areas.*count twice"):
        read(pd.concat([table, city]))


def dashed(table):
    return table.astype({"deaths": object}).assign(deaths=lambda t: t["deaths"].mask(t["deaths"] == 0, "-"))


def test_a_dash_is_zero_where_the_file_shows_it(country, write):
    assert "as its totals show" in country.check(read(dashed(with_total(country.women, "age", "Total"))))
    assert "ones but no zeros" in country.check(read(dashed(country.women)))
    data = read(write("area,deaths,pop\nA,-,90\nB,12,800\n- = nil\n"))
    assert data.exposure.ravel().tolist() == [90, 800]


def test_a_dash_that_hides_small_counts_is_missing(country):
    table = with_total(country.women, "age", "Total")
    small = table["deaths"] < 3
    with pytest.warns(SpmortWarning, match=r"dashes for values, read as missing|Deaths are suppressed"):
        data = read(table.astype({"deaths": object}).assign(deaths=lambda t: t["deaths"].mask(small, "-")))
    np.testing.assert_array_equal(data.exposure > 0, country.deaths[:, :, 0] >= 3)


@pytest.mark.parametrize(("last", "short"), [("Y_OPEN", "Y_OPEN"), ("90+", "80+"), ("90", "80")])
def test_an_open_group_that_varies_is_never_at_the_wrong_age(country, last, short):
    table = country.women.replace({"age": {"90+": last}})
    old = (table["area"] == "Elm") & (table["year"] == 2018) & table["age"].isin(["80-84", "85-89", last])
    table = pd.concat([table[~old], with_total(table[old], "age", short)[-1:]])
    if last == "90":
        table["age"] = table["age"].str.partition("-")[0]
    with pytest.warns(SpmortWarning, match=r"starts at 80 in some areas or years.*closed at 80"):
        data = read(table)
    np.testing.assert_array_equal(data.deaths[..., -1], country.deaths[:, :, 0, -3:].sum(axis=-1))
    np.testing.assert_array_equal(data.exposure[..., -1], country.people[:, :, 0, -3:].sum(axis=-1))


def test_the_parts_of_infancy():
    deaths = {"age": ["0-6 days", "7-27 days", "28 days to 11 months", "1+"], "deaths": [3, 2, 1, 50]}
    people = {"age": [0, 1], "pop": [900, 7000]}
    assert read(deaths, population=people).deaths.ravel().tolist() == [6, 50]
    with pytest.raises(DataError, match="'0-6 days' is not an age"):
        read(pd.DataFrame(deaths).drop(index=2), population=people)


def test_codes_that_nest_show_totals_whose_parts_are_not_all_listed(country):
    codes = dict(zip(country.towns, ["XA11", "XA12", "XA13", "XA21", "XA22", "XA23"], strict=True))
    table = country.women.replace({"area": codes})
    for start in ("XA", "XA1", "XA2"):
        table = with_total(table, "area", start, [code for code in codes.values() if code.startswith(start)])
    assert read(table[table["area"] != "XA12"]).areas.index.tolist() == ["XA11", "XA13", "XA21", "XA22", "XA23"]
    with pytest.warns(SpmortWarning, match="'Nation' has more people than all the others"):
        read(with_total(country.women, "area", "Nation").query("area != 'Ash'"))
