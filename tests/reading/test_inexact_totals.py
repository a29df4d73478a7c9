"""Totals and subtotals among counts that are hidden or rounded."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import spmort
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
