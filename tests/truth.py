"""A small simulated data set, as arrays and as a clean table, for the readers to recover."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest


@dataclass(frozen=True)
class Truth:
    """Arrays (sex, area, year, age), and the same numbers in a long table."""

    deaths: np.ndarray
    exposure: np.ndarray
    table: pd.DataFrame
    areas = ("007", "010", "NA")
    years = (2018, 2019, 2020)
    ages = (0, 1, 5, 10, 15, 45, 65, 85)
    labels = ("0", "1-4", "5-9", "10-14", "15-44", "45-64", "65-84", "85+")

    @property
    def women(self):
        return self.table[self.table["sex"] == "female"].drop(columns="sex")

    def check(self, data, sex=0):
        assert data.areas.index.tolist() == list(self.areas)
        assert (tuple(data.years), tuple(data.ages)) == (self.years, self.ages)
        np.testing.assert_array_equal(data.deaths, self.deaths[sex])
        np.testing.assert_array_equal(data.exposure, self.exposure[sex])


@pytest.fixture
def truth():
    rng = np.random.default_rng(3)
    exposure = rng.integers(400, 9000, (2, 3, 3, 8)) / 2
    deaths = rng.poisson(exposure * [0.004, 4e-4, 2e-4, 3e-4, 0.001, 0.006, 0.03, 0.15]).astype(float)
    levels = [["female", "male"], Truth.areas, Truth.years, Truth.labels]
    table = pd.MultiIndex.from_product(levels, names=["sex", "area", "year", "age"]).to_frame(index=False)
    table = table.assign(deaths=deaths.ravel().astype(int), exposure=exposure.ravel())
    return Truth(deaths, exposure, table[["area", "year", "sex", "age", "deaths", "exposure"]])
