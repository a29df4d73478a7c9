"""Expected deaths, deciles, regional tables, standardised rates and periods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spmort import DataError, SpmortWarning
from spmort.risk import compare_periods, decile_rates, deciles, region_rates

# The European Standard Population of 2013 at ages 60-69 and 70-79.
STANDARD = {60: 11_500, 70: 9_000}


def test_expected_deaths_use_the_pooled_rate_of_each_year_and_age(world, data):
    cells = data.to_frame().query("60 <= age < 80 and year >= 2017")
    pooled = cells.groupby(["year", "age"])[["deaths", "exposure"]].transform("sum")
    cells = cells.assign(expected=cells.exposure * pooled.deaths / pooled.exposure)
    sums = cells.groupby("area")[["deaths", "expected"]].sum().loc[data.areas.index]
    table = world.fit(data, ages=(60, 79), years=range(2017, 2020)).table
    assert_allclose(table[["observed", "expected"]], sums)
    assert world.fit(data, ages=(70, None)).table.observed.sum() == data.deaths[..., 2:].sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": (65, 79)}, "whole age groups"),
        ({"ages": (70, 89)}, "open group, 80"),
        ({"years": (2010, 2019)}, "from 2016 to 2019"),
        ({"years": (2019, 2016)}, "first and the last"),
        ({"observed": "deaths"}, "its own deaths"),
    ],
)
def test_a_range_that_the_data_lack_is_refused(world, data, options, message):
    with pytest.raises(DataError, match=message):
        world.fit(data, **options)


def test_deciles_are_equal_and_rank_risk_without_care_homes(world, frame):
    fit = world.fit(frame)
    ordered = fit.table.decile[fit.case("B").f1.sort_values(ascending=False).index]
    assert ordered.tolist() == np.repeat(range(1, 11), 14).tolist()
    assert deciles([3, 3, 3, 3]).nunique() == 1


def test_regional_tables_are_ratios_of_sums(world, frame):
    frame["region"] = np.where(frame.poverty > 0, "North", "South")
    fit = world.fit(frame)
    north, table = fit.table[frame.region == "North"], fit.by_region("region")
    ratios = north.observed.sum() / np.array([north.expected.sum(), north.expected @ north.f1])
    assert_allclose(table.loc["North", ["unadjusted", "adjusted"]], ratios)
    assert fit.explained("region") > 0.99

    grid, poorest = fit.by_decile("region", rank_by="poverty"), frame.nlargest(14, "poverty")
    assert_allclose(grid.loc[1, ["North", "All"]], poorest.observed.sum() / poorest.expected.sum())
    assert np.isnan(grid.loc[1, "South"])
    assert_allclose(grid.loc["All"], [*table.unadjusted, frame.observed.sum() / frame.expected.sum()])


def test_standardised_rates_follow_their_definitions(data):
    decile = deciles(data.areas.poverty)
    cells = data.to_frame().query("60 <= age < 80").join(data.areas.region, on="area").join(decile, on="area")

    def asmr(*keys):
        sums = cells.groupby([*keys, "year", "age"])[["deaths", "exposure"]].sum()
        rates = (sums.deaths / sums.exposure).unstack()
        return 1e5 * sum(rates[age] * people for age, people in STANDARD.items()) / sum(STANDARD.values())

    def check(table, name, wanted):
        found = table.set_index(wanted.index.names)[name]
        assert_allclose(found, wanted.loc[found.index])
        assert len(found) == len(wanted)

    check(decile_rates(data, decile[::-1], ages=(60, 79)), "asmr", asmr("decile"))
    check(decile_rates(data, decile, by="region", ages=(60, 79)), "asmr", asmr("region", "decile"))
    regions = region_rates(data, decile.to_numpy(), by="region", ages=(60, 79))
    check(regions, "asmr", asmr("region"))
    check(regions, "adsmr", asmr("region", "decile").groupby(["region", "year"]).mean())
    with pytest.raises(DataError, match="do not match the 200 areas"):
        decile_rates(data, decile[1:])


def test_a_region_that_lacks_a_decile_is_named(data):
    decile = deciles(data.areas.poverty).mask(lambda d: (d == 1) & (data.areas.region == "West"), 2)
    with pytest.warns(SpmortWarning) as caught:
        table = region_rates(data, decile, by="region")
    assert "no people in region 'West'." in str(caught[0].message)
    assert table.groupby("region").deciles.max().to_dict() == {"East": 10, "West": 9}


def test_periods_show_a_widening_gap_whatever_the_order_of_areas(world, data):
    earlier = world.fit(data, years=(2016, 2017))
    later = world.fit(data.select(areas=data.areas.index[::-1]), years=(2018, 2019))
    change = compare_periods(earlier, later)
    assert np.polyfit(np.log(change.earlier), np.log(change.later), 1)[0] == pytest.approx(1.5, abs=0.1)
    assert_allclose(change.se**2, (earlier.table.f1_se**2 + later.table.f1_se**2).loc[change.index])
    with pytest.raises(DataError, match=f"'{data.areas.index[0]}' is not in both"):
        compare_periods(earlier, world.fit(data.select(areas=data.areas.index[1:])))
