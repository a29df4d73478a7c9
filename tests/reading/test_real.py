"""Real data sets and agency exports, against their documented totals or a plain pandas reading."""

import numpy as np
import pandas as pd
import pytest

from spmort import DataError, SpmortWarning, read, read_standard


@pytest.fixture
def raw(reference):
    return reference / "data" / "raw_agency_files"


def folder(reference, name, **options):
    paths = [reference / "data" / name / file for file in ("counts.csv.gz", "areas.csv", "neighbours.csv")]
    return read(*(path for path in paths if path.exists()), **options)


@pytest.mark.parametrize(
    ("name", "sex", "shape", "deaths"),
    [
        ("england_msoa", None, (6791, 1, 1), 1_427_911),
        ("england_wales_districts", "total", (347, 1, 20), 500_314),
        ("national_ew_males", None, (1, 51, 101), 14_028_946),
    ],
)
def test_clean_data_read_without_warnings(reference, name, sex, shape, deaths):
    data = folder(reference, name, sex=sex)
    assert (data.shape, data.deaths.sum()) == (shape, deaths)


def test_odivelas_is_flagged(reference):
    with pytest.warns(SpmortWarning, match=r"\(Odivelas\) in 1992, 1993, 1994, 1995"):
        data = folder(reference, "portugal_municipalities", sex="total")
    assert (data.deaths.sum(), data.exposure.sum()) == (3_561_393, 343_486_089.5)


def test_hmd_pair(raw):
    data = read(raw / "JPN_Deaths_1x1.txt", population=raw / "JPN_Exposures_1x1.txt", sex="female")
    for values, name in ((data.deaths, "Deaths"), (data.exposure, "Exposures")):
        plain = pd.read_csv(raw / f"JPN_{name}_1x1.txt", sep=r"\s+", skiprows=2)
        np.testing.assert_allclose(values.ravel(), plain["Female"])


def test_cdc_wonder(raw):
    refusal = r"no population at ages 85, 90, 95, 100 in 2018.*250,237 deaths \(22% of all\)"
    with pytest.raises(DataError, match=refusal), pytest.warns(SpmortWarning, match="not stated|incomplete"):
        read(raw / "cdc_wonder_age_year.txt")
    with pytest.warns(SpmortWarning, match="not stated|incomplete|Exposure is missing|no population"):
        data = read(raw / "cdc_wonder_age_year.txt", unusual=True)
    plain = pd.read_csv(raw / "cdc_wonder_age_year.txt", sep="\t", nrows=115)
    plain = plain[plain["Population"] != "Not Applicable"]
    assert data.ages.tolist() == [0, 1, *range(5, 101, 5)]
    np.testing.assert_array_equal(data.deaths[..., :18].ravel(), plain["Deaths"].astype(float))
    assert not data.exposure[..., 18:].any()


def test_swedish_workbook(reference, raw):
    tidy = pd.read_csv(reference / "data" / "sweden_municipalities" / "counts.csv.gz").query("sex == 'male'")
    population = tidy.assign(area=tidy["area"].str.removeprefix("SE")).drop(columns="deaths")
    with pytest.warns(SpmortWarning, match="Repaired"):
        data = read(raw / "scb_se_deaths_2018-19.xlsx", population=population, sex="male")
    assert data.shape == (290, 2, 101)
    assert data.areas.loc["0114", "name"] == "Upplands Väsby"
    np.testing.assert_array_equal(data.deaths[:, 1].ravel(), tidy.query("year == 2019")["deaths"])


@pytest.mark.parametrize(("sex", "e0"), [("male", 79.37), ("female", 83.06)])
def test_life_tables_as_standards(reference, raw, sex, e0):
    path = reference / "data" / "uk_life_tables" / "life_tables.csv.gz"
    standard = read_standard(path, sex=sex, period="2017-19")
    assert (standard.columns.tolist(), standard["ex"][0]) == (["age", "mx", "lx", "ex"], e0)
    workbook = read_standard(raw / "ons_nationallifetables3yearuk.xlsx", sex=sex, period="2017-2019")
    pd.testing.assert_frame_equal(standard, workbook)
    with pytest.raises(DataError, match="more than one period"):
        read_standard(path, sex=sex)
    with pytest.raises(DataError, match="has no period 1900"):
        read_standard(path, sex=sex, period=1900)


@pytest.mark.filterwarnings("ignore:Repaired")
@pytest.mark.parametrize("order", ["by code", "shuffled"])
def test_swedish_counties_among_their_municipalities(reference, order):
    table = pd.read_csv(reference / "data" / "sweden_municipalities" / "counts.csv.gz").query("sex == 'male'")
    table = table[table["year"] == table["year"].max()]
    counties = table.assign(area=table["area"].str[:4]).groupby(["area", "year", "sex", "age"], as_index=False).sum()
    both = pd.concat([table, counties])
    data = read(both.sort_values("area") if order == "by code" else both.sample(frac=1, random_state=0))
    assert (len(data.areas), data.deaths.sum()) == (290, table["deaths"].sum())


def test_english_regions_among_their_districts(reference):
    """Twenty age groups are too few to tell which districts make up each region."""
    table = pd.read_csv(reference / "data" / "england_wales_districts" / "counts.csv.gz").query("sex == 'male'")
    areas = pd.read_csv(reference / "data" / "england_wales_districts" / "areas.csv", index_col="area")
    regions = (
        table.assign(area=table["area"].map(areas["region"].fillna("Wales")))
        .groupby(["area", "year", "sex", "age"])
        .sum()
    )
    data = read(pd.concat([table, regions.reset_index()]).sample(frac=1, random_state=0))
    assert (len(data.areas), data.deaths.sum()) == (347, table["deaths"].sum())
