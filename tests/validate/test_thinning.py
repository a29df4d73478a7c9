"""Thinning against the binomial and Poisson laws, and its score against SciPy's likelihood."""

import numpy as np
import pytest
from scipy import stats

import spmort
from spmort import DataError, MortalityData
from spmort.validate import held_out_deviance, thin

CELLS = 40_000


def flat(deaths):
    deaths = np.reshape(deaths, (-1, 1, 2))
    return MortalityData(deaths, np.full(deaths.shape, 100.0), ages=[0, 65], years=[2020], sex="male")


def test_poisson_deaths_split_into_independent_poisson_parts():
    data = flat(np.random.default_rng(0).poisson(4, CELLS))
    training, held_out = thin(data, 0.3, seed=0)
    assert np.array_equal(training.deaths + held_out.deaths, data.deaths)
    for part, share in ((training, 0.3), (held_out, 0.7)):
        assert part.exposure == pytest.approx(100 * share)
        seen = np.bincount(part.deaths.astype(int).ravel())[:6] / CELLS
        assert seen == pytest.approx(stats.poisson.pmf(range(6), 4 * share), abs=0.008)
        assert part.sex == "male" and "Thinned" in part.notes[-1]
    assert abs(np.corrcoef(training.deaths.ravel(), held_out.deaths.ravel())[0, 1]) < 0.02


def test_overdispersed_parts_share_their_excess():
    mean, size = 4, 2
    data = flat(np.random.default_rng(1).negative_binomial(size, size / (size + mean), CELLS))
    parts = [part.deaths.ravel() for part in thin(data, 0.3)]
    assert np.cov(parts)[0, 1] == pytest.approx(0.3 * 0.7 * mean**2 / size, rel=0.06)


def test_a_partial_death_goes_whole_to_one_side():
    training, held_out = thin(flat(np.full(CELLS, 2.25)), 0.4)
    values, counts = np.unique(training.deaths, return_counts=True)
    assert values.tolist() == [0, 0.25, 1, 1.25, 2, 2.25]
    assert counts / CELLS == pytest.approx(np.kron(stats.binom.pmf(range(3), 2, 0.4), [0.6, 0.4]), abs=0.008)
    assert (training.deaths + held_out.deaths == 2.25).all()


def test_the_seed_settles_the_split_and_the_data_are_untouched():
    data = flat(np.full(100, 5.0))
    first, again, other = (thin(data, 0.5, seed=seed)[0].deaths for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert (data.deaths == 5).all() and not data.notes


@pytest.fixture(scope="module")
def city():
    return spmort.simulate(9, [2019, 2020], [0, 45, 65, 85, 98], people=400)


def test_the_score_is_twice_the_log_likelihood_ratio(city):
    training, held_out = thin(city.data, 0.5)
    assert (held_out.exposure == 0).any()
    fit, deaths = spmort.PSpline().fit(training), held_out.deaths
    for given, log_rate in (
        (fit, fit.log_rate),
        (np.where(held_out.exposure > 0, city.log_rate, np.nan), city.log_rate),
        (city.log_rate[0], city.log_rate[0]),
    ):
        ratio = stats.poisson.logpmf(deaths, deaths) - stats.poisson.logpmf(
            deaths, held_out.exposure * np.exp(log_rate)
        )
        assert held_out_deviance(given, held_out) == pytest.approx(2 * ratio.sum())
    with pytest.raises(DataError, match="differ in their areas"):
        held_out_deviance(fit, held_out.select(areas=held_out.areas.index[::-1]))


def test_bad_input_is_named(city):
    data, log_rate = city.data, city.log_rate
    for call, message in (
        (lambda: thin(data, 1), "fraction=1 "),
        (lambda: thin(data, float("nan")), "fraction=nan"),
        (lambda: thin(data, 0.5, seed=-1), "seed=-1"),
        (lambda: thin(city, 0.5), "not Simulation"),
        (lambda: held_out_deviance(log_rate, thin(data, 0.5)), "not tuple"),
        (lambda: held_out_deviance(spmort.PSpline(), data), "fit is a PSpline"),
        (lambda: held_out_deviance(log_rate.T, data), r"shape \(5, 2, 9\)"),
        (lambda: held_out_deviance(np.exp(log_rate), data), "look like rates"),
        (lambda: held_out_deviance(log_rate - [0, np.inf, 0, 0, 0], data), "area 'A00001', year 2019, age 45"),
    ):
        with pytest.raises(DataError, match=message):
            call()
