"""Nothing is set aside on a guess, labels are known by their contents, and all problems are reported at once."""

import json
import warnings
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spmort import DataError, SpmortWarning, describe, read
from tests.reading.layouts import with_total


def test_codes_that_start_others_are_areas_unless_a_sum_shows_otherwise(country):
    order = np.argsort(-country.people.sum(axis=(1, 2, 3)))
    towns = [country.towns[at] for at in order]
    flat = country.women.replace({"area": dict(zip(towns, ["21", "22", "2", "6", "61", "62"], strict=True))})
    assert read(flat).deaths.sum() == flat["deaths"].sum()
    large = flat.copy()
    large.loc[large["area"].isin(["2", "6"]), ["deaths", "population"]] *= 200
    with pytest.raises(DataError, match=r"code of area '2', '6' starts those of others.*area.keep"):
        read(large)


def test_a_part_is_not_taken_for_the_total_by_its_name(country):
    def classes(*labels):
        parts = [
            country.women.assign(deaths=lambda t, n=n: (t["deaths"] + n) // 3, marital=x) for n, x in enumerate(labels)
        ]
        return pd.concat([parts[0], parts[1].assign(deaths=lambda t: 2 * t["deaths"]), parts[2]])

    with pytest.warns(SpmortWarning, match="summed the deaths over 'marital'"):
        assert read(table := classes("D", "M", "T")).deaths.sum() == table["deaths"].sum()
    with pytest.raises(DataError, match="'Total' is called a total, but 'Married' has more"):
        read(classes("Single", "Married", "Total"))


def test_the_wrong_column_of_labels_is_refused_by_a_sample():
    table = pd.DataFrame({"age": [f"id{n}x" for n in range(3000)], "deaths": 1, "population": 9})
    with pytest.raises(DataError, match="3,000 labels of age, such as 'id0x'"):
        read(table)


def test_a_small_area_that_is_called_total_is_asked_about(country):
    smallest = country.towns[country.people.sum(axis=(1, 2, 3)).argmin()]
    with pytest.raises(DataError, match="'Total Bay' is called a total, but is not seen to be the sum"):
        read(country.women.replace({smallest: "Total Bay"}))
    with pytest.raises(DataError, match=r"'Unknown Lake' has people.*area.keep"):
        read(country.women.replace({smallest: "Unknown Lake"}))
    country.check(read(with_total(country.women, "area", "North total", country.towns[:2])))


@pytest.mark.parametrize(
    ("age", "heading"),
    [("0", "Babies"), ("90+", "The eldest"), ("40-44", "Middle"), ("0", "Youngest age group"), ("90+", "Top class")],
)
def test_a_column_of_counts_with_a_strange_heading_is_asked_about(country, age, heading):
    wide = country.women.pivot(index=["area", "year"], columns="age", values="deaths")[list(country.labels)]
    people = country.women.drop(columns="deaths")
    with pytest.raises(DataError, match=f"'{heading}' lies among.*not_counted"):
        read(wide.rename(columns={age: heading}), population=people)
    summed = wide.assign(Alles=wide.sum(axis=1), Kinder=wide.iloc[:, :4].sum(axis=1), share=0.25)
    assert 'not_counted = ["Alles", "Kinder", "share"]' in str(describe(summed, population=people))
    country.check(read(summed, population=people))


@pytest.mark.parametrize(
    ("sexes", "first", "middle", "last"),
    [
        (("nők", "férfiak"), "0 éves", "{}\N{EN DASH}{} éves", "90 éves és idősebb"),
        (("Женщины", "Мужчины"), "до 1 года", "от {} до {} лет", "90 и старше"),
        (("女", "男"), "0歳", "{}~{}歳", "90歳以上"),
    ],
)
@pytest.mark.parametrize("across", [False, True])
def test_ages_years_and_sexes_are_known_by_their_labels(country, sexes, first, middle, last, across):
    ages = [first, *(middle.format(*label.split("-")) for label in country.labels[1:-1]), last]
    spelt = {
        "sex": dict(zip(("female", "male"), sexes, strict=True)),
        "age": dict(zip(country.labels, ages, strict=True)),
    }
    table = country.table.replace(spelt).rename(columns={"year": "aaa", "sex": "bbb", "age": "ccc"})
    tables = country.apart(table)
    if across:
        tables["counts"] = table.pivot(index=["area", "aaa", "bbb"], columns="ccc", values="deaths")[ages].reset_index()
    country.check(read(**tables, sex="male"), sex=1)


def test_quarters_are_averaged_within_their_own_years():
    quarters = [
        (f"{year}Q{q}", age, 1000 * (year - 2016) + q)
        for year in (2017, 2018, 2019)
        for q in range(1, 5)
        for age in ("0-64", "65+")
    ]
    people = pd.DataFrame(quarters, columns=["Year_Quarter", "age", "population"])
    deaths = pd.DataFrame({"year": [2018, 2018, 2019, 2019], "age": ["0-64", "65+"] * 2, "deaths": [5, 80, 6, 99]})
    assert read(deaths, population=people).exposure[0, :, 0].tolist() == [2002.5, 3002.5]


@pytest.mark.parametrize(("ends", "weeks"), [(700, 53), (400, 52)])
def test_a_year_of_53_whole_weeks_has_their_exposure(ends, weeks):
    deaths = pd.DataFrame({"year": 2020, "week": range(1, 54), "deaths": [ends, *[700] * 51, ends]})
    assert_allclose(read(deaths, population={"year": [2020], "population": [52e5]}).exposure, weeks * 1e5)


def test_deaths_at_ages_with_no_population_are_refused(country):
    table = country.women.astype({"population": object})
    table.loc[table["age"].isin(["85-89", "90+"]), "population"] = "Not Applicable"
    lost = f"{country.deaths[:, :, 0, -2:].sum():,} deaths"
    for arguments in ({"counts": table}, country.apart(table) | {"open_age": 85}):
        with pytest.raises(DataError, match=f"no population at ages 85.* {lost}"):
            read(**arguments)


def test_all_problems_are_in_one_error(country):
    deaths, people = (table.reset_index(drop=True).astype(object) for table in country.apart(country.table).values())
    deaths.loc[3, "deaths"], deaths.loc[9, "deaths"], deaths.loc[20, "age"] = "twelve", -4, "teens"
    people.loc[5, "sex"], people.loc[7, "year"] = "Q", "soon"
    areas = pd.DataFrame({"area": country.towns[1:], "x": range(5), "y": 0})
    with pytest.raises(DataError, match="There are 7 problems") as caught:
        read(deaths, areas, population=pd.concat([people, people[-1:]]), sex="female")
    for fault in (
        "'twelve'",
        "negative deaths",
        "'teens'",
        "sex 'Q'",
        "'soon'",
        "duplicate exposure",
        "'Ash' has no centroid",
    ):
        assert fault in str(caught.value)


def test_ids_that_were_stored_as_floats(write):
    path = write("fips,deaths,population\n1001.0,3,400\n1003.0,5,600\n")
    assert read(path, write("fips,x,y\n1001.0,0,0\n1003.0,1,1\n", "areas.csv")).areas.index.tolist() == ["1001", "1003"]


def test_the_reference_cases_are_read_rightly_or_refused_by_their_cause(reference, tmp_path):
    for path in sorted(reference.glob("cases/*/expected.json")):
        case = json.loads(path.read_text("utf-8"))
        with chdir(path.parent), warnings.catch_warnings(action="ignore", category=SpmortWarning):
            (description := describe(**case["read"])).save(tmp_path / "files.toml")
            if questions := " ".join(description.questions).lower():
                assert case["outcome"] != "read" and any(word in questions for word in case["cause"]), path
                continue
            data = read(tmp_path / "files.toml")
        assert case["outcome"] != "refuse", path
        found = {"deaths": data.deaths.sum(), "exposure": data.exposure.sum(), "areas": len(data.areas)}
        for key in found.keys() & case.keys():
            assert found[key] == pytest.approx(case[key], abs=0.25), path


def weekly(heading):
    weeks = {2019: 52, 2020: 53, 2021: 20}
    rows = [("A", year, week, "0+", 50) for year, count in weeks.items() for week in range(1, count + 1)]
    return pd.DataFrame(rows, columns=["area", "year", heading, "age", "deaths"])


@pytest.mark.parametrize("layout", ["Semana", "Uke", "across", "dates"])
def test_weeks_are_known_however_they_are_headed(layout):
    deaths = weekly("week" if layout in ("across", "dates") else layout)
    if layout == "across":
        deaths = deaths.pivot(index=["area", "week"], columns="year", values="deaths").reset_index()
    if layout == "dates":
        deaths = deaths.drop(columns="week").assign(year=pd.date_range("2019-01-02", periods=len(deaths), freq="7D"))
    with pytest.warns(SpmortWarning, match="Set aside '2021' as incomplete"):
        data = read(deaths, population={"area": "A", "year": [2019, 2020, 2021], "population": 260_000})
    assert data.years.tolist() == [2019, 2020]
    assert_allclose(data.deaths / data.exposure, 0.01)


def test_flagged_years_and_an_open_group_called_total_are_read(write):
    people = {"area": "A", "year": [2018, 2019, 2020], "population": 900}
    for last in ("2020p", "2020*", "2020 (p)"):
        assert read(write(f"area,2018,2019,{last}\nA,7,8,9\n"), population=people).deaths.ravel().tolist() == [7, 8, 9]
    people = {"area": "A", "age": ["0-64", "65-84", "85+"], "population": [9000, 900, 90]}
    assert read(write("area,0-64,65-84,85+ total\nA,7,18,15\n"), population=people).deaths.sum() == 40


def test_a_covariate_beside_ages_that_are_complete_is_not_asked_about(country):
    wide = country.women.pivot(index=["area", "year"], columns="age", values="deaths")[list(country.labels)]
    country.check(read(wide.assign(Households=range(900, 912)), population=country.women.drop(columns="deaths")))


def test_deaths_in_an_area_that_the_population_lacks_are_refused(country):
    people, deaths = country.women.drop(columns="deaths"), country.women.drop(columns="population")
    abroad = pd.concat([deaths, deaths[-1:].assign(area="9999", deaths=7)])
    with pytest.raises(DataError, match=r"no row for area '9999', so 7 deaths .* area.leave_out = \["):
        read(abroad, population=people)
    with pytest.warns(SpmortWarning, match="no row for area|lacks rows|Exposure is missing"):
        assert read(abroad, population=people, unusual=True).deaths.sum() == deaths["deaths"].sum()
