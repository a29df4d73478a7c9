"""Life tables against the formulas written out, on awkward counts, and on simulated truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from spmort import DataError, SpmortWarning, life_table
from spmort.demography import direct_life_expectancy, life_table_from_rates, normality, pooled_standard

quiet = pytest.mark.filterwarnings("ignore::spmort.errors.SpmortWarning")


def sample(world, size, shape=()):
    exposure = np.broadcast_to(size * world.share, (*shape, len(world.ages))).copy()
    return np.random.default_rng(1).poisson(exposure * world.rates).astype(float), exposure


def survivors(rates, ages):
    n = np.diff(ages)
    a = np.where(ages[:-1] == 0, 0.1, n / 2)
    return np.cumprod([1, *(1 - n * rates[:-1] / (1 + (n - a) * rates[:-1]))]), n, a


def test_silcocks_shrinks_the_open_group_alone(world):
    deaths, exposure = sample(world, 20_000)
    plain, table = (life_table(deaths, exposure, world.ages, None, name) for name in ("chiang", "silcocks"))
    factor = 1 - (1 - deaths[-1] / exposure[-1]) / deaths[-1]
    assert_allclose(table["Lx"] / plain["Lx"], [*[1] * 18, factor])
    assert_allclose(table[["mx", "qx", "lx", "se"]], plain[["mx", "qx", "lx", "se"]])


def test_brass_follows_its_definition(world):
    deaths, exposure = sample(world, 20_000)
    ages, standard = world.standard.to_numpy().T
    observed, (model, n, a) = survivors(deaths / exposure, world.ages)[0], survivors(standard, ages)
    z, y = (np.log(1 / alive[11:] - 1) / 2 for alive in (model, observed))
    fitted = 1 / (1 + np.exp(2 * np.polyval(np.polyfit(z[:8], y, 1), z[7:])))
    alive = np.array([*observed[:-1], (observed[-1] + fitted[0]) / 2, *fitted[1:]])
    lived = np.append(n * alive[1:] - a * np.diff(alive), alive[-1] / standard[-1])
    table = life_table(deaths, exposure, world.ages, closure="brass", standard=world.standard)
    assert_allclose(table["lx"], 1e5 * alive[:19])
    assert_allclose(table["Lx"], 1e5 * np.add.reduceat(lived, range(19)))
    assert_allclose(table["ex"], (np.cumsum(lived[::-1])[::-1] / alive)[:19])


@pytest.mark.parametrize("first", [0, 40])
def test_brass_returns_a_standard_unchanged(first):
    ages = np.arange(first, 101)
    rates = 3e-4 + 2e-5 * np.exp(0.1 * ages)
    standard = life_table_from_rates(rates, ages)
    for open_age in (85, 90, 100):
        kept = ages <= open_age
        table = life_table_from_rates(rates[kept], ages[kept], closure="brass", standard=standard)
        assert_allclose(table[["lx", "ex"]], standard.loc[kept, ["lx", "ex"]])


def test_the_default_standard_is_the_pooled_data(world):
    ages, rates = world.standard.to_numpy().T
    exposure = np.full((5, len(ages)), 1000.0)
    deaths = np.random.default_rng(0).poisson(exposure * rates)
    standard = pooled_standard(deaths, exposure, ages)
    assert_allclose(standard["mx"], deaths.sum(axis=0) / 5000)
    tables = [life_table(deaths, exposure, ages, closure="brass", standard=s) for s in (None, standard)]
    pd.testing.assert_frame_equal(*tables)


def test_a_later_start_changes_no_life_expectancy(world):
    deaths, exposure = sample(world, 50_000)
    whole, part = (life_table(deaths[j:], exposure[j:], world.ages[j:]) for j in (0, 14))
    assert part["lx"][0] == 100_000
    assert_allclose(part[["ex", "se"]], whole[["ex", "se"]][14:])


def test_arrays_rows_and_rates_agree(world, closure):
    deaths, exposure = sample(world, 50_000, (3, 2))
    table = life_table(deaths, exposure, world.ages, **closure)
    assert_allclose(table.loc[(2, 1)], life_table(deaths[2, 1], exposure[2, 1], world.ages, **closure))
    at_65 = direct_life_expectancy(deaths, exposure, world.ages, age=65, **closure)
    assert at_65.value.shape == (3, 2)
    assert_allclose(np.reshape(at_65, (4, 6)).T, table.loc[table["age"] == 65, "ex":])
    smooth = life_table_from_rates(deaths / exposure, world.ages, open_deaths=deaths[..., -1], **closure)
    pd.testing.assert_frame_equal(smooth, table.loc[:, :"ex"])


def test_a_rate_too_high_ends_the_cohort():
    with pytest.warns(SpmortWarning, match="qx would pass 1"):
        table = life_table([1, 8, 5], [100, 10, 10], [70, 75, 80])
    assert table["qx"][1] == 1 and table["lx"][2] == 0
    assert_allclose(table["ex"][1:], [10 / 8, 2])


@pytest.mark.parametrize("name", ["chiang", "silcocks"])
@pytest.mark.parametrize("last_exposure", [0, 20])
def test_an_empty_open_group_is_a_lower_open_age(name, last_exposure):
    with pytest.warns(SpmortWarning, match="merged"):
        table = life_table([4, 9, 0], [200, 80, last_exposure], [70, 80, 90], closure=name)
    lower = life_table([4, 9], [200, 80 + last_exposure], [70, 80], closure=name)
    assert_allclose(table.loc[:1, "ex":], lower.loc[:, "ex":])


def test_a_group_without_exposure_takes_the_next_rate():
    with pytest.warns(SpmortWarning, match="merged with others at index 1"):
        table = life_table([[1, 4, 9], [0, 4, 9]], [[50, 200, 80], [0, 200, 80]], [60, 70, 80])
    assert_allclose(table.loc[1, "mx"], [0.02, 0.02, 9 / 80])


def test_a_population_with_nothing_is_nan_and_named(world, closure):
    deaths, exposure = sample(world, 50_000, (3,))
    deaths[1] = exposure[2] = 0
    with pytest.warns(SpmortWarning, match="at index 1, 2, so life expectancy is NaN"):
        table = life_table(deaths, exposure, world.ages, **closure)
    assert table.loc[0].notna().all(axis=None)
    assert table.loc[[1, 2], "Lx":].isna().all(axis=None)
    assert (table.loc[1, "mx"] == 0).all()


@quiet
@pytest.mark.parametrize("name", ["chiang", "silcocks", "brass"])
@given(
    cells=st.lists(
        st.tuples(st.sampled_from([0, 0.3, 1, 40]), st.sampled_from([0, 0.5, 7, 900])),
        min_size=19,
        max_size=19,
    )
)
def test_any_counts_give_a_coherent_table(world, name, cells):
    deaths, exposure = np.transpose(cells).astype(float)
    deaths[0], exposure[0] = deaths[0] + 1, exposure[0] + 100
    table = life_table(deaths, exposure, world.ages, None, name, standard=world.standard if name == "brass" else None)
    assert np.isfinite(table).all(axis=None) and (table >= 0).all(axis=None)
    assert (table["qx"] <= 1).all() and table["lx"].is_monotonic_decreasing
    assert (table["lower"] <= table["ex"]).all() and (table["ex"] <= table["upper"]).all()
    assert table["Lx"].sum() == pytest.approx(1e5 * table["ex"][0])


@quiet
@pytest.mark.parametrize("age", [0, 65])
def test_intervals_cover_the_truth(world, closure, age):
    options = closure if closure["closure"] == "brass" else {}
    truth = life_table_from_rates(world.rates, world.ages, **options).set_index("age")["ex"][age]
    ex = direct_life_expectancy(*sample(world, 25_000, (4000,)), world.ages, age=age, **closure)
    assert 0.93 < np.mean((ex.lower < truth) & (truth < ex.upper)) < 0.97
    assert np.sqrt(np.mean(ex.se**2)) == pytest.approx(ex.value.std(), rel=0.08)


@quiet
def test_brass_shortens_the_right_tail(world):
    counts = *sample(world, 3000, (4000,)), world.ages
    plain = direct_life_expectancy(*counts).value
    brass = direct_life_expectancy(*counts, closure="brass", standard=world.standard).value
    assert normality(plain).skewness > 0.5 > abs(normality(brass).skewness)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"deaths": [1, -1, 2]}, "deaths is negative at index 1"),
        ({"exposure": [1, np.nan, 2]}, "exposure is missing"),
        ({"deaths": [1, 2]}, "shape"),
        ({"ages": [50, 70]}, "Put age last"),
        ({"ages": [50, 85, 70]}, "rising order"),
        ({"ages": ["50-69", "70-84", "85+"]}, "array of numbers"),
        ({"ax": [30, 5, 5]}, "ax is 30 at age 50"),
        ({"closure": "kannisto"}, "Choose from"),
        ({"closure": "brass"}, "one population"),
        ({"closure": "brass", "deaths": [[1, 2, 3]] * 2, "exposure": [[99] * 3] * 2}, "beyond 85"),
        ({"brass_ages": (50, 85, 100)}, "does not use"),
        ({"level": 95}, "0.95"),
    ],
)
def test_bad_input_is_explained(change, message):
    with pytest.raises(DataError, match=message):
        life_table(**{"deaths": [1, 2, 3], "exposure": [99, 99, 99], "ages": [50, 70, 85]} | change)


def test_rates_need_an_open_rate_and_silcocks_needs_deaths():
    with pytest.raises(DataError, match="zero at index 1"):
        life_table_from_rates([[0.1, 0.2], [0.1, 0]], [80, 85], closure="silcocks", open_deaths=5)
    with pytest.raises(DataError, match="open_deaths"):
        life_table_from_rates([0.1, 0.2], [80, 85], closure="silcocks")


def test_only_infants_die_early_in_their_year():
    table = life_table_from_rates(np.full(4, 0.1), [0, 1, 2, 3])
    assert_allclose(table["qx"], [0.1 / 1.09, 0.1 / 1.05, 0.1 / 1.05, 1])
