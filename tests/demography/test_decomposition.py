"""Arriaga's decomposition, life without a cause and life disparity, against published answers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from spmort import DataError
from spmort.demography import cause_deleted, decompose, life_disparity, measures
from tests import oracle

AGES = np.array([0, 1, 15, 45, 65, 85])
RATES = np.array([0.004, 2e-4, 0.001, 0.006, 0.03, 0.16])


def known(reference, name):
    return (pd.read_csv(reference / "known" / name / f"{part}.csv") for part in ("input", "expected"))


def test_us_females_from_1935_to_1995(reference):
    table, expected = known(reference, "arriaga_us_females_1935_1995")
    # The book's tables have two sets of ax, where a decomposition of rates has one.
    parts = decompose(table["mx_1935"], table["mx_1995"], table["age"])
    assert_allclose(parts, expected["symmetric"], atol=0.05)
    assert parts.sum() == pytest.approx(15.68, abs=0.1)


def test_india_against_china_by_cause(reference):
    table, expected = known(reference, "arriaga_causes_india_china_1990")
    causes = ["communicable", "noncommunicable", "injuries"]
    india, china = (
        table[[f"share_{cause}_{country}" for cause in causes]].to_numpy().T * table[f"mx_{country}"].to_numpy()
        for country in ("india", "china")
    )
    parts = decompose(india, china, table["age"], by_cause=True)
    # The book's parts by age come from life tables that it does not print, so ours are scaled to them.
    scaled = parts / parts.sum(axis=0) * table["all_cause_contribution"].to_numpy()
    published = expected.pivot(index="cause", columns="age", values="software").loc[causes]
    assert_allclose(scaled[:, :-1], published.iloc[:, :-1], atol=0.02)
    assert_allclose(parts.sum(axis=1), [9.0, -1.0, 0.2], atol=0.35)


@given(st.integers(0, 1000), st.booleans())
def test_the_parts_add_up_even_where_causes_offset_each_other(seed, offset):
    rng = np.random.default_rng(seed)
    before = RATES * rng.dirichlet([2] * 3, 6).T
    after = np.roll(before, 1, axis=0) if offset else before * rng.lognormal(0, 0.3, before.shape)
    parts = decompose(before, after, AGES, by_cause=True)
    change = oracle.life_expectancy(after.sum(axis=0), AGES) - oracle.life_expectancy(before.sum(axis=0), AGES)
    assert parts.sum() == pytest.approx(change, abs=1e-9)
    assert_allclose(decompose(after, before, AGES, by_cause=True), -parts, atol=1e-5)
    assert (np.sign(parts) == np.sign(before - after)).all()


def test_us_females_without_neoplasms(reference):
    table, _ = known(reference, "cause_deleted_us_females_1991")
    n, lx = np.diff(table["age"]), table["lx"].to_numpy()
    q, ax = 1 - lx[1:] / lx[:-1], table["ax"].to_numpy()
    exposure = table["deaths"] / np.append(q / (n - q * (n - ax[:-1])), 1 / ax[-1])
    found = cause_deleted(table["deaths"], table["deaths_neoplasms"], exposure, table["age"], ax=ax[:-1])
    assert found.value == pytest.approx(82.457, abs=0.03)
    with pytest.raises(DataError, match="deleted is more than deaths"):
        cause_deleted(table["deaths_neoplasms"], table["deaths"], exposure, table["age"])


def test_canadian_life_disparity(reference):
    table, expected = known(reference, "lifespan_disparity")
    table = table[table["case"] == "canada_females_2016"]
    published = expected.query("case == 'canada_females_2016' and quantity == 'e_dagger'").set_index("age")["value"]
    for age in published.index:
        found = life_disparity(table["mx"] * 1e6, np.full(111, 1e6), table["age"], age=age, ax=table["ax"])
        assert found.value == pytest.approx(published[age], abs=0.003)


@pytest.mark.parametrize("age", [0, 45, 85])
def test_the_gradient_of_life_disparity(age):
    measure, steps = measures.life_disparity(AGES, age=age), 1e-6 * np.eye(6)
    numeric = (measure.value(RATES * np.exp(steps)) - measure.value(RATES * np.exp(-steps))) / 2e-6
    assert_allclose(measure.gradient(RATES)[1], numeric, atol=1e-7)


def test_raw_life_disparity_has_the_spread_of_simulated_ones():
    ages = np.arange(0, 91, 5)
    exposure, rates = np.full(19, 5000), 4e-5 * np.exp(0.09 * (ages + 2.5)) + 5e-4
    found = life_disparity(np.random.default_rng(0).poisson(exposure * rates, (2000, 19)), [exposure] * 2000, ages)
    assert found.se.mean() == pytest.approx(found.value.std(), rel=0.1)
