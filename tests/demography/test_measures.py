"""Measures against life tables, and their gradients against finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spmort import DataError
from spmort.demography import direct_rate, life_table_from_rates
from spmort.demography.measures import death_probability, life_expectancy, standardised_rate


@pytest.fixture
def rates(world):
    """Mild schedules, and wild ones that cap q and bend the Brass curve above the observed."""
    spread = np.repeat([0.1, 1.5], 20)[:, None]
    return world.rates * np.exp(spread * np.random.default_rng(0).normal(size=(40, 19)))


def check_gradient(measure, rates):
    value, gradient = measure.gradient(rates)
    steps = np.exp(1e-6 * np.eye(rates.shape[-1]))[:, None]
    numeric = (measure.value(rates * steps) - measure.value(rates / steps)).T / 2e-6
    assert_allclose(value, measure.value(rates))
    assert_allclose(gradient, numeric, rtol=1e-5, atol=1e-8 * np.abs(value).max())


@pytest.mark.filterwarnings("ignore::spmort.errors.SpmortWarning")
@pytest.mark.parametrize("age", [0, 65, 80, 85])
def test_life_expectancy(world, rates, closure, age):
    measure = life_expectancy(world.ages, age=age, open_deaths=6, **closure)
    table = life_table_from_rates(rates, world.ages, open_deaths=6, **closure)
    assert_allclose(measure.value(rates), table.loc[table["age"] == age, "ex"])
    check_gradient(measure, rates)


@pytest.mark.parametrize("age", [0, 70, 75, 85])
def test_brass_gradient_with_data_beyond_its_end(world, rates, age):
    options = {"closure": "brass", "standard": world.standard, "brass_ages": (40, 70, 80)}
    check_gradient(life_expectancy(world.ages, age=age, **options), rates)


def test_death_probability(world, rates):
    measure = death_probability(world.ages, 30, 70)
    lx = life_table_from_rates(rates[0], world.ages).set_index("age")["lx"]
    assert measure.value(rates[0]) == pytest.approx(1 - lx[70] / lx[30])
    check_gradient(measure, rates)


def test_standardised_rate(world, rates):
    measure = standardised_rate(world.ages, end=75)
    direct = direct_rate(1e4 * rates, np.full(rates.shape, 1e4), world.ages, end=75)
    assert_allclose(measure.value(rates), direct.value)
    check_gradient(measure, rates)


@pytest.mark.usefixtures("threaded")
def test_large_arrays_give_the_same_rows(world, rates):
    measure = life_expectancy(world.ages)
    assert_allclose(measure.value(np.tile(rates, (1500, 1, 1)))[[0, -1]], [measure.value(rates)] * 2)


def test_bad_rates_and_ages_are_named():
    with pytest.raises(DataError, match=r"missing or infinite at index \(1, 0\)"):
        life_expectancy([0, 50]).value([[0.1, 0.1], [np.nan, 0.1]])
    with pytest.raises(DataError, match="open age group is zero"):
        life_expectancy([0, 50]).value([0.01, 0])
    with pytest.raises(DataError, match="Choose from 0, 50"):
        life_expectancy([0, 50], age=65)
