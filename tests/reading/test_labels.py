"""Ages, sexes, years, totals and faults in the numbers."""

from datetime import datetime
from math import inf

import numpy as np
import pandas as pd
import pytest

from spmort import DataError, SpmortWarning, read
from spmort.reading.labels.ages import span_of, spans_of

AGES = {
    (0, 1): "0|<1|< 1 year|Under 1 year|Y_LT1|Aged under 1|unter 1 Jahr|Menos de 1 año|Y0|00",
    (1, 5): "1-4|01-04|1 - 4 years|1\u20134|Y1-4|age_1_4|Aged 1 to 4|[1,5)|(0, 4]|De 1 a 4 años|1 bis unter 5 Jahre",
    (5, 10): "5 to 9 years|Y5-9|5-9 år|05_09|5-<10|5-Sep|Sep-05|May-09|09-May|2024-09-05|9/5/2024|5. Sep",
    (10, 15): "Oct-14|14-Oct|2014-10-01|10/14/2023|Y10T14|okt.14",
    (
        85,
        inf,
    ): "85+|85-|85 +|85 and over|85 years and older|Y_GE85|>=85|≥85|"
    "85plus|85 & over|85+ years|85 ans et plus|85 y más años|85-999",
}


@pytest.mark.parametrize(("label", "expected"), [(x, span) for span, labels in AGES.items() for x in labels.split("|")])
def test_age_labels(label, expected):
    span = span_of(label)
    assert (span.lower, span.upper) == expected


@pytest.mark.parametrize("label", ["-1", "9-5", "adult", "0-27 days", "<1 month", "3-Mar"])
def test_labels_that_are_no_age(label):
    assert span_of(label) is None


@pytest.mark.parametrize(
    ("labels", "uppers"),
    [
        ("0-5|5-10|10+", [5, 10, inf]),
        ("0-1|1-4|5-9|>9", [1, 5, 10, inf]),
        ("0|1|5|10", [1, 5, 10, inf]),
        ("Y_LT1|Y1|Y2|Y_OPEN", [1, 2, 3, inf]),
        ("0-84|over 85", [85, inf]),
        ("0|1|2|4|5|6", [1, 2, 3, 5, 6, inf]),
    ],
)
def test_neighbouring_labels_settle_a_group(labels, uppers):
    spans = spans_of(labels.split("|"))
    assert [span.upper for span in spans] == uppers
    assert spans[-1].lower == uppers[-2]


def test_groups_turned_into_dates_are_named(truth, tmp_path):
    dates = {"1-4": datetime(2024, 4, 1), "5-9": "5-Sep", "10-14": datetime(2014, 10, 1)}
    truth.women.astype({"age": object}).replace({"age": dates}).to_excel(tmp_path / "d.xlsx", index=False)
    with pytest.warns(SpmortWarning, match="turned into a date") as caught:
        truth.check(read(tmp_path / "d.xlsx"))
    assert any("'5-Sep'" in str(w.message) and "read as 5-9" in str(w.message) for w in caught)


@pytest.mark.parametrize("pair", ["F M", "Women Men", "2 1", "kvinnor män", "M H", "FEMALES MALES", "w m"])
def test_spellings_of_sex(truth, pair):
    table = truth.table.replace({"sex": dict(zip(["female", "male"], pair.split(), strict=True))})
    truth.check(read(table, sex="Females"))


def test_choice_of_sex(truth):
    with pytest.raises(DataError, match="several sexes: 'female', 'male'"):
        read(truth.table)
    np.testing.assert_array_equal(read(truth.table, sex="total").deaths, truth.deaths.sum(axis=0))
    assert read(truth.table.query("sex == 'male'")).sex == "male"
    with pytest.raises(DataError, match="no deaths for sex 'female'"):
        read(truth.table.query("sex == 'male'"), sex="female")
    with pytest.raises(DataError, match="by sex, but the population"):
        read(truth.table, population=truth.women, sex="male")
    with pytest.raises(DataError, match="sex '0' is not a known spelling"):
        read(truth.table.replace({"sex": {"female": "0", "male": "1"}}), sex="male")


def with_totals(table, key, label):
    others = [name for name in ("area", "year", "sex", "age") if name != key]
    totals = table.groupby(others, as_index=False)[["deaths", "exposure"]].sum().assign(**{key: label})
    return pd.concat([table, totals], ignore_index=True)


@pytest.mark.parametrize(
    ("key", "label"), [("age", "All ages"), ("age", "TOTAL"), ("area", "Total"), ("year", "Total"), ("sex", "Persons")]
)
def test_totals_are_reported_and_not_counted(truth, key, label):
    table = with_totals(truth.table, key, label)
    data = read(table, sex="female")
    truth.check(data)
    assert any("aside" in note and "total" in note for note in data.notes)
    np.testing.assert_array_equal(read(table, sex="total").deaths, truth.deaths.sum(axis=0))


def test_a_nation_among_its_areas(truth):
    with pytest.warns(SpmortWarning, match="'Ruritania': it is the total of all the others"):
        truth.check(read(with_totals(truth.table, "area", "Ruritania"), sex="female"))


def test_totals_marked_in_a_column_of_notes(truth):
    table = with_totals(with_totals(truth.table, "age", None), "sex", None)
    truth.check(read(table.assign(Notes=np.where(table.isna().any(axis=1), "Total", "")), sex="female"))


@pytest.mark.parametrize(
    ("key", "label"),
    [("age", "Not stated"), ("age", "UNK"), ("area", "Unknown"), ("sex", "U"), ("area", None), ("age", None)],
)
def test_deaths_that_are_not_stated_are_set_aside(truth, key, label):
    extra = truth.table[:1].assign(**{key: label, "deaths": 7, "exposure": np.nan})
    with pytest.warns(SpmortWarning, match=f"7 deaths whose {key} is not stated"):
        truth.check(read(pd.concat([truth.table, extra]), sex="female"))


@pytest.mark.parametrize("mark", ["Suppressed", "..", ":", "", "*", "NA", "[c]", "#N/A"])
def test_suppressed_cells_carry_no_weight(truth, write, mark):
    table = truth.women.astype({"deaths": object})
    table.loc[2, "deaths"] = mark
    with pytest.warns(SpmortWarning, match="suppressed or missing in 1 cell.*biased upwards"):
        data = read(write(table))
    assert np.flatnonzero(data.exposure != truth.exposure[0]).tolist() == [2]
    assert data.exposure[0, 0, 2] == 0


def test_a_blank_row_of_a_wide_table_is_missing_and_not_zero(write):
    population = write("area,2019,2020\nA,100,100\nB,100,100\nC,100,100\n", "population.csv")
    with pytest.warns(SpmortWarning, match="missing in 4 cells"):
        data = read(write("area,2019,2020\nA,1,2\nB,..,..\nC,,\nSource: none\n"), population=population)
    assert data.exposure.sum(axis=(1, 2)).tolist() == [200, 0, 0]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("deaths", -1, r"row 4: negative deaths, -1 \(area '007', year 2018, age '5-9'\)"),
        ("exposure", "inf", "row 4: infinite exposure"),
        ("age", "1-4", "rows 3, 4: duplicate deaths for area '007', year 2018, age '1-4'"),
        ("age", "4-9", "rows 3, 4: the age groups '1-4' and '4-9' overlap"),
        ("age", "999", "row 4: age '999' is past the limit"),
        ("age", "3-Mar", "row 4: age '3-Mar' is a date"),
        ("age", "child", "row 4: age 'child' is not an age"),
        ("year", 20190, "row 4: year '20190' is past the limit"),
        ("year", 218, "row 4: year '218' is past the limit"),
        ("year", "2O18", "row 4: year '2O18' is not a year"),
        ("year", "2018-2020", "overlaps"),
    ],
)
def test_faults_name_their_rows(truth, write, column, value, message):
    table = truth.women.astype(object)
    table.loc[2, column] = value
    with pytest.raises(DataError, match=message):
        read(write(table))


def test_periods_take_their_middle_year(truth):
    periods = {2018: "2000-2004", 2019: "2005-09", 2020: "2010 to 2014"}
    assert read(truth.women.assign(year=truth.women["year"].map(periods))).years.tolist() == [2002, 2007, 2012]


def test_a_closed_last_group_is_flagged(truth):
    with pytest.warns(SpmortWarning, match="'65-84', is closed"):
        read(truth.women.query("age != '85+'"))


@pytest.mark.parametrize(("rows", "message"), [(20_000, "past the limit of 500,000,000"), (1000, "for 1,000 rows")])
def test_a_grid_past_the_limit_is_refused(rows, message):
    n = np.arange(rows)
    table = pd.DataFrame({"area": n, "year": 1700 + n % 400, "age": n % 101, "deaths": 1, "exposure": 9})
    with pytest.raises(DataError, match=message):
        read(table)
