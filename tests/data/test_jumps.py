"""Changes beyond belief are named; chance, trends, pandemics and real countries are not."""

import numpy as np
import pytest

import spmort
from bench._cases import country
from spmort.diagnostics import plausibility

AGES = [0, 1, *range(10, 90, 10)]
YEARS = range(2012, 2020)


def implausible(*arguments, **options):
    return [str(finding) for finding in plausibility.implausible(*arguments, **options)]


@pytest.fixture(scope="module")
def data():
    return spmort.simulate(12, YEARS, AGES, people=40_000).data


def scaled(data, where, deaths=1.0, exposure=1.0):
    counts = data.deaths.copy(), data.exposure.copy()
    counts[0][where] = np.round(counts[0][where] * deaths)
    counts[1][where] *= exposure
    return data.with_counts(*counts)


@pytest.mark.parametrize(
    ("where", "factors", "phrase"),
    [
        (np.s_[:, -1], {"deaths": 0.7}, "The last year, 2019, looks incomplete"),
        (np.s_[:, -1], {"deaths": 0.85}, "The last year, 2019, looks incomplete"),
        (np.s_[:, 0], {"deaths": 0.6}, "deaths jump beyond belief in 2012, at 6"),
        (np.s_[:, 3], {"deaths": 0.7}, "deaths jump beyond belief in 2015, at 6"),
        (np.s_[:, 3], {"deaths": 2}, "deaths jump beyond belief in 2015, at 188%"),
        (np.s_[4, 2], {"deaths": 2}, "deaths jump beyond belief in area 'A00005' in 2014"),
        (np.s_[4, -1], {"deaths": 0.4}, "deaths jump beyond belief in area 'A00005' in 2019"),
        (np.s_[:, 5:], {"deaths": 2, "exposure": 2}, "population jumps beyond belief: from"),
        (np.s_[7, 5:], {"deaths": 2, "exposure": 2}, "population jumps beyond belief in area 'A00008', from"),
        (np.s_[7], {"exposure": 10}, "Mortality is beyond belief in area 'A00008'"),
        (np.s_[7], {"deaths": 10}, "Mortality is beyond belief in area 'A00008'"),
    ],
)
def test_one_fault_gives_one_sentence(data, where, factors, phrase):
    (sentence,) = implausible(scaled(data, where, **factors))
    assert phrase in sentence


def test_two_incomplete_years_do_not_vouch_for_each_other(data):
    last, earlier = implausible(scaled(data, np.s_[:, -2:], deaths=0.7))
    assert "2019, looks incomplete" in last
    assert "in 2018" in earlier


def test_the_last_year_is_the_last_with_data(data):
    short = scaled(scaled(data, np.s_[:, -2], deaths=0.7), np.s_[:, -1], deaths=0, exposure=0)
    assert "2018, looks incomplete" in implausible(short)[0]


def test_a_shock_may_raise_deaths_but_cannot_excuse_missing_ones(data):
    assert not implausible(scaled(data, np.s_[:, -2], deaths=2), shocks=[2018])
    assert not implausible(scaled(data, np.s_[3, -2], deaths=3), shocks=[2018])
    assert "incomplete" in implausible(scaled(data, np.s_[:, -1], deaths=0.6), shocks=[2019])[0]


def test_hidden_cells_are_no_jump_in_the_population(data):
    assert not implausible(scaled(data, np.s_[2, 3, :7], deaths=0, exposure=0))


@pytest.mark.parametrize("people", [150, 3000, 300_000])
@pytest.mark.parametrize("years", [YEARS, [1981, 1991, 2001, 2011], [2019], range(2018, 2023)])
def test_simulated_cities_are_believed(people, years):
    for seed in range(5):
        options = {"shocks": [2020] if 2020 in years else [], "breaks": True, "local": True, "seed": seed}
        assert not implausible(spmort.simulate(60, years, AGES, people=people, **options).data)


def test_portugals_missing_deaths_are_found_and_sweden_is_believed(reference):
    assert not implausible(*country("Sweden", "female"))
    (sentence,) = implausible(*country("Portugal", "female"))
    assert "(Odivelas) in 199" in sentence
