"""Answers published by statistical agencies and a textbook."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmort
from spmort import demography


def known(reference, name):
    return (pd.read_csv(reference / "known" / name / f"{part}.csv") for part in ("input", "expected"))


def test_phe_life_expectancy(reference):
    given, expected = known(reference, "phe_life_expectancy")
    table = spmort.life_table(given["deaths"], given["population"], given["age"])
    assert list(table) == ["age", "mx", "qx", "lx", "Lx", "ex", "se", "lower", "upper"]
    assert_allclose(table["ex"], expected["ex"], atol=1e-7, rtol=0)
    assert_allclose(table[["lower", "upper"]], expected[["lower95", "upper95"]], atol=1e-5, rtol=0)


def test_preston_austria(reference):
    given, expected = known(reference, "preston_austria_1992")
    table = spmort.life_table(given["deaths"], given["population"], given["age"], given["ax"])
    assert_allclose(table[["lx", "Lx"]], expected[["lx", "Lx"]], atol=0.51, rtol=0)
    assert_allclose(table["ex"], expected["ex"], atol=1e-3, rtol=0)


@pytest.mark.parametrize("area", ["testdata_big", "testdata_small"])
@pytest.mark.parametrize(("level", "suffix"), [(0.95, "95_0cl"), (0.998, "99_8cl")])
def test_phe_standardised_rate(reference, area, level, suffix):
    given, expected = known(reference, "phe_dsr")
    given, expected = given[given["area"] == area], expected.set_index("area").loc[area]
    rate = demography.direct_rate(given["count"].fillna(0), given["pop"], range(0, 95, 5), level=level)
    assert_allclose(demography.esp2013(range(0, 95, 5)), given["esp2013"])
    assert_allclose([rate.value, rate.lower, rate.upper], expected[["value", f"lower{suffix}", f"upper{suffix}"]])


def test_nine_deaths_are_flagged_where_phe_gives_no_rate(reference):
    given = next(known(reference, "phe_dsr")).query("area == 'testdata_tiny'")
    with pytest.warns(spmort.SpmortWarning, match="fewer than ten"):
        demography.direct_rate(given["count"].fillna(0), given["pop"], range(0, 95, 5))


@pytest.mark.parametrize("case", ["deciles_1", "deciles_2", "quintiles_1", "quintiles_2"])
def test_phe_slope_and_relative_index(reference, case):
    given, expected = (frame.set_index("case").loc[case] for frame in known(reference, "phe_sii"))
    arguments = given["value"], given["se"], given["population"]
    slope = demography.slope_index(*arguments)
    assert_allclose([slope.value, demography.relative_index(*arguments).value], expected[["sii", "rii"]], 1e-11)
    if case.startswith("deciles"):
        # The published limits are simulated.
        assert_allclose([slope.lower, slope.upper], expected[["sii_lower95", "sii_upper95"]], atol=0.05)


def test_ons_national_tables(reference):
    published = pd.read_csv(reference / "data/uk_life_tables/life_tables.csv.gz")
    published = published.sort_values(["period", "sex", "age"])
    rates = published["mx"].to_numpy(copy=True).reshape(-1, 101)
    # The agency takes q0 from births, and its e100 from ages that it does not publish.
    q0 = published.loc[published["age"] == 0, "qx"]
    rates[:, 0], rates[:, 100] = q0 / (1 - 0.9 * q0), 1 / published.loc[published["age"] == 100, "ex"]
    table = demography.life_table_from_rates(rates, range(101))
    assert len(rates) == 76
    assert_allclose(table["ex"], published["ex"], atol=0.011, rtol=0)
    assert_allclose(table["lx"], published["lx"], atol=1, rtol=0)
    closed = published["age"].between(0, 99).to_numpy()
    assert_allclose(table["qx"][closed], published["qx"][closed], atol=1.5e-6, rtol=0)


@pytest.mark.filterwarnings("ignore::spmort.errors.SpmortWarning")
@pytest.mark.parametrize(("open_age", "closure"), [(95, "chiang"), (100, "chiang"), (95, "silcocks")])
def test_swedish_municipalities(reference, open_age, closure):
    folder = reference / "data/sweden_municipalities"
    counts = pd.read_csv(folder / "counts.csv.gz").query("year >= 2015")
    counts["age"] = counts["age"].clip(upper=open_age)
    totals = counts.groupby(["area", "sex", "age"])[["deaths", "exposure"]].sum().unstack()
    published = pd.read_csv(folder / "published_e0.csv").query("period == '2015-2019'")
    published = published.set_index(["area", "sex"])["e0"].reindex(totals.index)
    e0 = demography.direct_life_expectancy(totals["deaths"], totals["exposure"], range(open_age + 1), closure=closure)
    assert np.isfinite(e0).all()
    assert (published - e0.value).abs().median() < 0.1
