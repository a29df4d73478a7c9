"""Simulated deaths by sex and cause, and one fit to them."""

import numpy as np
import pytest

import spmort
from spmort.diagnostics import checks as diagnosis

AGES = [0, 1, *range(10, 91, 10)]


@pytest.fixture(scope="package")
def truth():
    """The data, and the true rates (sex, cause, area, year, age)."""
    city = spmort.simulate(16, range(2015, 2021), AGES, people=20_000)
    rng, age, year = np.random.default_rng(0), np.array(AGES), np.arange(6)[:, None]
    shares = np.array([0.1 + age / 200 - 0.01 * year, 0.25 + 0 * age + 0 * year, 0.65 - age / 200 + 0.01 * year])
    rates = np.exp(city.log_rate) * shares[:, None] * np.reshape([0.8, 1.3], (2, 1, 1, 1, 1))
    exposure = city.data.exposure * np.array([1 + age / 300, 1 - age / 300])[:, None, None]
    data = spmort.MortalityData(
        rng.poisson(rates * exposure[:, None]),
        exposure,
        ages=AGES,
        years=city.data.years,
        areas=city.data.areas,
        strata={"sex": ["female", "male"]},
        causes=["heart", "cancer", "other"],
    )
    return data, rates


@pytest.fixture(scope="package")
def fit(truth):
    with diagnosis.unchecked():
        return spmort.PSplineAnova().fit(truth[0])
