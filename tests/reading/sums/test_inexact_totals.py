"""Totals and subtotals among counts that are hidden or rounded."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import spmort
from spmort import DataError, SpmortWarning
from tests.reading.layouts import population

AGES = [0, 1, *range(5, 86, 10)]


def towns(seed, count=24, years=6, scale=1):
    """A long table of small towns, with `scale` times the usual people."""
    rng = np.random.default_rng(seed)
    deaths, people = (own[:, :, 0] for own in population(rng, count, years, AGES))
    levels = [[f"T{town:02}" for town in range(count)], range(2010, 2010 + years), AGES]
    table = pd.MultiIndex.from_product(levels, names=["area", "year", "age"]).to_frame(index=False)
    return table.assign(deaths=rng.poisson(scale * (deaths.ravel() + 0.1)), population=np.ceil(scale * people.ravel()))


def hidden(table):
    return table.assign(deaths=table["deaths"].astype(object).mask(table["deaths"].between(1, 9), "Suppressed"))


def rounded(table):
    return table.assign(deaths=3 * np.floor(table["deaths"] / 3 + np.random.default_rng(0).random(len(table))))


WAYS = {"hidden": (hidden, {"suppressed": (1, 9)}), "rounded": (rounded, {"rounded": 3})}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(6))
def test_regions_are_set_aside_and_their_towns_are_not(way, seed):
    table, (publish, option) = towns(seed, scale=0.2), WAYS[way]
    regions = table.assign(area="Z" + (table["area"].str[1:].astype(int) // 4).astype(str))
    regions = regions.groupby(["area", "year", "age"], as_index=False).sum()
    data = spmort.read(publish(pd.concat([table, regions])), **option)
    assert data.areas.index.tolist() == table["area"].unique().tolist()
    assert_array_equal(data.exposure.ravel(), table["population"])


def by_cause(table, total, shares=(0.5, 0.3, 0.2)):
    """With the deaths split among three causes, and under the label `total` if there is one."""
    split = np.random.default_rng(1).multinomial(table["deaths"], shares).T
    causes = [table.assign(cause=x, deaths=own) for x, own in zip(["Heart", "Cancer", "Other"], split, strict=True)]
    return pd.concat([*causes, table.assign(cause=total)] if total else causes, ignore_index=True)


@pytest.mark.parametrize("total", ["C0", None])
@pytest.mark.parametrize("scale", [0.2, 1, 10])
def test_a_rounded_total_under_a_code_is_no_cause_and_half_the_deaths_are_no_total(total, scale):
    table = towns(0, scale=scale)
    data = spmort.read(rounded(by_cause(table, total)), causes="cause", rounded=3)
    assert sorted(data.strata.table["cause"]) == ["Cancer", "Heart", "Other"]
    assert data.deaths.sum() == pytest.approx(table["deaths"].sum(), rel=0.03)


def test_a_rounded_total_beside_only_some_causes_is_warned_of():
    table = by_cause(towns(0, scale=0.2), "C0").query("cause != 'Other'")
    with pytest.warns(SpmortWarning, match="'C0' seems to take in the others"):
        spmort.read(rounded(table), causes="cause", rounded=3)


@pytest.mark.parametrize("way", WAYS)
def test_a_remainder_that_would_add_deaths_is_refused(way):
    publish, option = WAYS[way]
    table = publish(by_cause(towns(0, scale=0.3), "All causes").query("cause != 'Other'"))
    with pytest.raises(DataError, match=r"cannot be negative.*rows of their own"):
        spmort.read(table, causes="cause", **option)
    named = spmort.read(table, causes="cause", where={"cause": ["Heart", "Cancer"]}, **option)
    assert named.strata.table["cause"].tolist() == ["Heart", "Cancer"]


@pytest.mark.parametrize("way", WAYS)
def test_a_remainder_of_large_counts_keeps_the_total(way):
    table, (publish, option) = towns(0, scale=50), WAYS[way]
    with pytest.warns(SpmortWarning, match="worked out from hidden or rounded"):
        data = spmort.read(publish(by_cause(table, "All causes").query("cause != 'Other'")), causes="cause", **option)
    left = data.stratum(cause="remaining causes")
    assert left.bounds.as_plain(left.deaths, left.exposure)[0].sum() == pytest.approx(
        0.2 * table["deaths"].sum(), rel=0.02
    )


def test_a_remainder_does_not_take_in_rows_that_were_left_out():
    table = by_cause(people := towns(0), "All causes").query("cause != 'Other' and deaths > 9")
    with pytest.raises(DataError, match="would count again"):
        spmort.read(table, population=people.drop(columns="deaths"), causes="cause", suppressed=(0, 9))


def test_a_total_beside_causes_that_are_all_hidden_is_not_counted_in_silence():
    table = by_cause(towns(0, scale=0.2), "C0")
    table = table.assign(deaths=table["deaths"].mask((table["cause"] != "C0") | (table["deaths"] < 10)))
    with pytest.warns(SpmortWarning, match="'C0' seems to take in the others"):
        spmort.read(table, causes="cause", suppressed=(0, 9))


def test_the_codes_of_all_causes_name_the_total():
    table = towns(0)
    data = spmort.read(by_cause(table, "A00-Y89").query("cause != 'Other'"), causes="cause")
    assert_array_equal(data.deaths.ravel(), table["deaths"])
