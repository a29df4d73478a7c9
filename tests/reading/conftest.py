"""Files for the readers to read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from tests.reading.layouts import KEYS, population


@pytest.fixture
def write(tmp_path):
    """Write text, bytes or a table to a file, and return its path."""

    def to_file(content, name="deaths.csv", **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(**{"index": False} | options)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return to_file


@dataclass(frozen=True)
class Country:
    """Six simulated towns in 2018-19: arrays (area, year, sex, age), and the same in a long table."""

    deaths: np.ndarray
    people: np.ndarray
    table: pd.DataFrame
    towns = ("Ash", "Birch", "Cedar", "Elm", "Fir", "Oak")
    ages = (0, 1, *range(5, 91, 5))
    labels = ("0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 90, 5)), "90+")

    @property
    def women(self):
        return self.table[self.table["sex"] == "female"].drop(columns="sex")

    def apart(self, table=None):
        """The arguments of `read` for two tables."""
        table = self.women if table is None else table
        return {"counts": table.drop(columns="population"), "population": table.drop(columns="deaths")}

    def check(self, data, sex=0):
        assert (tuple(data.areas.index), tuple(data.ages)) == (self.towns, self.ages)
        np.testing.assert_array_equal(data.deaths, self.deaths[:, :, sex])
        np.testing.assert_array_equal(data.exposure, self.people[:, :, sex])
        return "\n".join(data.notes)


@pytest.fixture
def country():
    deaths, people = population(np.random.default_rng(5), 6, 2, Country.ages)
    levels = [Country.towns, [2018, 2019], ["female", "male"], Country.labels]
    table = pd.MultiIndex.from_product(levels, names=KEYS).to_frame(index=False)
    return Country(deaths, people, table.assign(deaths=deaths.ravel(), population=people.ravel()))
