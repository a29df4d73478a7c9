"""Further dimensions, picked rows, months, and populations at the turn of the year."""

import numpy as np
import pandas as pd
import pytest

from spmort import DataError, SpmortWarning, read
from tests.reading.layouts import with_total


def split(table, heading, labels, *, people=True):
    """The table with the deaths, and perhaps the people, shared out at random among the labels."""
    rng, shares = np.random.default_rng(0), np.arange(2, len(labels) + 2) / np.arange(2, len(labels) + 2).sum()
    parts = table.loc[table.index.repeat(len(labels))].assign(**{heading: list(labels) * len(table)})
    for column in ("deaths", "population")[: 1 + people]:
        parts[column] = rng.multinomial(table[column], shares).ravel()
    return parts.reset_index(drop=True)


@pytest.mark.parametrize("total", ["Total", "All races", "Everyone", ""])
def test_the_total_is_used_if_there_is_one(country, total):
    table = with_total(split(country.women, "race", "ABC"), "race", total)
    assert f"took the total of 'race', {total!r}" in country.check(read(table))


def test_parts_are_summed_and_a_population_counts_once(country):
    with pytest.warns(SpmortWarning, match=r"summed the (deaths|exposure) over 'race'"):
        country.check(read(split(country.women, "race", "ABC")))
    with pytest.warns(SpmortWarning, match="summed the deaths over 'cause'"):
        assert "counted once" in country.check(read(split(country.women, "cause", "ABC", people=False)))


def test_a_subtotal_among_the_parts_is_not_summed(country):
    table = with_total(
        split(country.women, "cause", ["Lung", "Bowel", "Heart"]), "cause", "All cancers", ["Lung", "Bowel"]
    )
    with pytest.warns(SpmortWarning, match="without the subtotals 'All cancers'"):
        country.check(read(table.drop(columns="population"), population=country.women))


def test_what_cannot_be_summed_is_refused_and_can_be_picked(country):
    causes = split(country.women, "cause", ["C00-C97", "C34", "I00-I99"], people=False)
    with pytest.raises(DataError, match="'C00-C97' and 'C34' overlap"):
        read(causes)
    for heading, message in (("version", "They differ in 'version'"), ("Stand", "nearly equal")):
        versions = pd.concat([country.women.assign(**{heading: label}) for label in ("first", "final")])
        with pytest.raises(DataError, match=message) as caught:
            read(versions)
        assert "sum" not in str(caught.value)
        country.check(read(versions, where={heading: "final"}))


def test_a_column_that_may_be_the_sex_is_not_summed_into_one_sex(country):
    table = country.table.rename(columns={"sex": "Sugu"}).replace({"Sugu": {"female": "Naiste", "male": "Meeste"}})
    with pytest.raises(DataError, match="'Sugu' may be one"):
        read(with_total(table, "Sugu", "Alls"), sex="female")
    country.check(read(table, sex="female", columns={"sex": "Sugu"}, labels={"sex": {"Naiste": "F", "Meeste": "M"}}))


def test_where_picks_rows_in_every_table(country):
    table = split(country.women, "race", "ABC")
    data = read(**country.apart(table), where={"race": ["A", "C"], "year": 2019, "area": ["Ash", "Elm"]})
    chosen = table.query("race != 'B' and year == 2019 and area in ('Ash', 'Elm')")
    assert (data.shape[:2], data.deaths.sum(), data.exposure.sum()) == ((2, 1), *chosen[["deaths", "population"]].sum())
    for where, message in (
        ({"race": "D"}, "no 'race' 'D'"),
        ({"rcae": "A"}, "no column 'rcae'"),
        ({"year": 1}, "no year"),
    ):
        with pytest.raises(DataError, match=message):
            read(with_total(table, "race", "Total"), where=where)


def test_one_part_is_not_set_against_everyone(country):
    table = with_total(split(country.women, "race", "ABC"), "race", "Total")
    with pytest.raises(DataError, match="only for 'race' 'A'"):
        read(table.query("race == 'A'").drop(columns="population"), population=table)
    with pytest.raises(DataError, match="is read whole"):
        read(table.drop(columns="population"), population=country.women, where={"race": "C"})


def test_a_column_of_units_says_what_is_a_count(country):
    counts = country.women.drop(columns="population").rename(columns={"deaths": "value"}).assign(unit="Number")
    rates = counts.assign(value=counts["value"] / country.women["population"] * 1e5, unit="Rate per 100,000")
    country.check(read(pd.concat([rates, counts]), population=country.women))
    with pytest.raises(DataError, match="'unit' says that the values are 'Rate per 100,000'"):
        read(rates, population=country.women)


@pytest.mark.parametrize("form", ["{y}M{m:02}", "{m:02}.{y}", "{y}-{m:02}", "{y}-{m:02}-01", "{y}{m:02}"])
@pytest.mark.parametrize("across", [False, True])
def test_months_are_summed_into_years(country, write, form, across):
    table = split(country.women, "month", range(1, 13), people=False)
    table["year"] = [form.format(y=y, m=m) for y, m in zip(table["year"], table.pop("month"), strict=True)]
    deaths = table.pivot(index=["area", "age"], columns="year", values="deaths").reset_index() if across else table
    country.check(read(write(deaths), population=country.women))


def test_months_in_a_column_or_as_headings(country):
    table = split(country.women, "month", range(1, 13), people=False)
    country.check(read(table))
    wide = table.pivot(index=["area", "year", "age"], columns="month", values="deaths")
    country.check(read(wide.rename(columns="M{:02}".format), population=country.women))


def test_a_year_that_lacks_months_is_not_read_as_whole(country):
    table = split(country.women, "month", range(1, 13), people=False)
    with pytest.warns(SpmortWarning, match="only 9 of the 12 months of 2019"):
        assert read(table.query("year == 2018 or month < 10")).years.tolist() == [2018]
    with pytest.raises(DataError, match="only 9 of the 12 months"):
        read(table.query("month < 10"))


DEATHS = {"year": [2018, 2019], "deaths": [11, 12]}


@pytest.mark.parametrize(
    "content",
    [
        "Population on 1 January\nyear,value\n2018,1000\n2019,1100\n2020,1300",
        "year,Population at 31 December\n2017,1000\n2018,1100\n2019,1300",
        "date,population\n2017-12-31,1000\n2018-12-31,1100\n2019-12-31,1300",
        "area,01.01.2018,01.01.2019,01.01.2020\nA,1000,1100,1300",
        "area,2018Q1,2019Q1,2020Q1\nA,1000,1100,1300",
        "date,population\n2018-01-01,1000\n2018-12-31,1100\n2019-01-01,1150\n2019-12-31,1250",
        "year,population\n2018,1000\n2019-,1100\n2019+,1400\n2020,1000",
        "Mean population (updated 1 January 2021)\nyear,value\n2018,1050\n2019,1200\n2020,1300",
    ],
)
def test_stocks_are_averaged(write, content):
    assert read(DEATHS, population=write(content)).exposure.ravel().tolist() == [1050, 1200]


def test_the_user_can_date_a_population_and_one_end_is_flagged():
    people = {"year": [2018, 2019, 2020], "pop": [1000, 1100, 1300]}
    data = read(DEATHS, population=people, dated="1 January", where={"year": 2019})
    assert (data.exposure.item(), "mean of those at its two ends" in data.summary()) == (1200, True)
    with pytest.warns(SpmortWarning, match="only one end of 2018"):
        assert read(DEATHS, population=people, dated="31 December").exposure.ravel().tolist() == [1000, 1050]
    with pytest.raises(DataError, match="`dated` cannot be"):
        read(DEATHS, population=people, dated="Easter")


def test_dates_that_only_name_years_are_not_stocks():
    data = read({"date": ["2018-01-01", "2019-01-01"], "deaths": [11, 12], "pop": [1000, 1100]})
    assert data.exposure.ravel().tolist() == [1000, 1100]


def test_a_week_that_is_not_known_is_part_of_its_year(country):
    table = split(country.women, "week", [99, *range(1, 53)], people=False)
    table["year"] = table["year"].astype(str) + table.pop("week").map("-W{:02}".format)
    country.check(read(table.drop(columns="population"), population=country.women))


def test_a_label_that_takes_in_others_is_not_summed_with_them(country):
    table = split(country.women, "cause", ["Lung cancer", "Heart", "Rest"], people=False).drop(columns="population")
    for label, parts, dropped in (("1000", None, "Rest"), ("Cancer", ["Lung cancer", "Rest"], "Rest")):
        wider = with_total(table.assign(population=0), "cause", label, parts).drop(columns="population")
        with pytest.raises(DataError, match=f"'{label}' seems to take in"):
            read(wider[wider["cause"] != dropped], population=country.women)
