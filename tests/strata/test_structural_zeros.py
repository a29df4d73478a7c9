"""Cells that cannot have deaths: a cause of one sex, of some ages, or of some years."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmort
from spmort import DataError, SpmortWarning, plot, validate
from spmort.cli import main
from spmort.errors import noting
from spmort.publish.disclosure import gives_away

AGES, YEARS = np.array([0, 1, 25, 45, 65, 75, 85]), np.arange(2014, 2022)
PROSTATE = [{"cause": "odd", "sex": "female"}, {"cause": "odd", "ages": slice(0, 44)}]


def counts(share):
    """Deaths (sex, cause, area, year, age), in which the cause "odd" has this `share` of the other's."""
    city = spmort.simulate(4, YEARS, AGES, people=150_000)
    mu = city.data.exposure * np.exp(city.log_rate) * np.reshape([0.8, 1], (2, 1, 1, 1))
    deaths = np.random.default_rng(0).poisson(np.stack([mu, mu * share], axis=1)).astype(float)
    return deaths, city.data


def data_of(deaths, city, **options):
    labels = {"strata": {"sex": ["female", "male"]}, "causes": ["other", "odd"], "areas": city.areas}
    return spmort.MortalityData(deaths, [city.exposure] * 2, ages=AGES, years=YEARS, **labels, **options)


@pytest.fixture(scope="module")
def prostate():
    return counts(np.reshape([0, 0.07], (2, 1, 1, 1)) * (AGES >= 45))


@pytest.fixture(scope="module")
def fit(prostate):
    return spmort.PSplineAnova().fit(data_of(*prostate, structural_zeros=PROSTATE))


@pytest.fixture(scope="module")
def pandemic():
    with pytest.warns(SpmortWarning, match="'female, odd' before 2020; 'male, odd' before 2020"):
        return data_of(*counts(0.2 * (YEARS >= 2020)[:, None]))


def test_they_are_found_and_said(prostate, fit):
    with pytest.warns(SpmortWarning, match="'female, odd' at all; 'male, odd' below age 45.*structural zeros"):
        found = data_of(*prostate).strata.structural_zeros
    assert (found == fit.data.strata.structural_zeros).all()
    assert found[:, 0].tolist() == [[False] * 7, [True] * 7, [False] * 7, [True] * 3 + [False] * 4]


def test_a_rare_causes_zeros_are_left_to_chance():
    deaths, city = counts(0.005 * (AGES >= 25))
    assert deaths[:, 0, ..., :2].sum() > 500 and not data_of(deaths, city).strata.structural_zeros.any()


def test_draws_agree_with_the_delta_method(fit):
    options = {"by": "all", "years": 2021}
    drawn = fit.life_expectancy(method="bootstrap", **options)
    assert_allclose(drawn["se"], fit.life_expectancy(**options)["se"], rtol=0.1)
    part = fit.decompose(2021, sex=("female", "male"), by="all", ages=[0]).set_index("cause").loc["odd"]
    gain = fit.stratum(sex="male").cause_deleted("odd", **options).iloc[0]
    assert_allclose(part[["contribution", "se"]].astype(float), gain[["gain", "gain_se"]].astype(float), rtol=0.25)


def test_their_rates_are_exactly_zero_and_not_confidential(fit, tmp_path):
    women, men = (fit.stratum(sex=sex, cause="odd") for sex in ("female", "male"))
    assert not women.standardised_rate()[["rate", "se", "lower", "upper"]].to_numpy().any()
    assert not women.predicted_deaths()[["deaths", "se", "lower", "upper"]].to_numpy().any()
    rates = men.rates()
    assert ((rates[["rate", "se", "upper"]] == 0).to_numpy() == (rates[["age"]] < 45).to_numpy()).all()
    assert plot.schedule(men, ax=Figure().subplots()).get_ylim()[0] > 1e-6
    assert gives_away(fit) == ""
    fit.explore(tmp_path / "explore.html")


def test_without_them_the_fit_says_that_its_draws_are_wrong(prostate):
    with noting(quietly=True):
        checks = spmort.PSplineAnova().fit(data_of(*prostate, structural_zeros=[])).checks
    assert "=[{'sex': 'male', 'cause': 'odd', 'ages': [0, 1, 25]}]" in checks.loc["empty cells", "finding"]


def test_they_follow_the_data_through_selections_and_thinning(fit):
    some = fit.data.select(years=[2015, 2016], ages=slice(0, 25)).aggregate("region").stratum(sex="male", cause="odd")
    assert some.structural_zeros.tolist() == [[True, True, False]] * 2
    training, held_out = validate.thin(fit.data, 0.5)
    assert (training.strata.structural_zeros == fit.data.strata.structural_zeros).all()
    assert validate.held_out_deviance(fit, held_out) < 1.3 * np.count_nonzero(held_out.strata.deaths)


def test_blank_deaths_may_be_declared_and_real_ones_may_not(prostate, fit):
    deaths, city = prostate[0].copy(), prostate[1]
    deaths[0, 1] = np.nan
    assert (data_of(deaths, city, structural_zeros=PROSTATE).exposure == fit.data.exposure).all()
    deaths[0, 1, 2, 3, 4] = 1
    with pytest.raises(DataError, match=r"deaths of female, odd in cells .* area 'A00003' in 2017 at age 65"):
        data_of(deaths, city, structural_zeros=PROSTATE)
    for wrong, phrase in [("odd", "list of dicts"), ([{"cause": "x"}], "no cause 'x'"), ([{"age": 0}], "no 'age'")]:
        with pytest.raises(DataError, match=phrase):
            data_of(*prostate, structural_zeros=wrong)


def test_the_command_line_declares_them_for_each_sex(fit, tmp_path, capsys):
    fit.data.to_frame().to_csv(path := tmp_path / "counts.csv", index=False)
    for words, found in [([], 2), (["cause=odd,sex=female", "cause=odd,ages=0-44"], 0), (["none"], 0)]:
        assert main(["check", str(path), "--causes", "cause", *(["--structural-zeros", *words] if words else [])]) == 0
        assert capsys.readouterr().out.count("taken as structural zeros") == found
    assert main(["check", str(path), "--causes", "cause", "--structural-zeros", "cause=odd,ages=45+"]) == 1
    assert "declared structural zeros" in capsys.readouterr().err


def test_a_new_cause_is_named_and_ends_with_its_shocks(pandemic):
    with noting(quietly=True):
        plain, told = (spmort.Forecast(until=2022, shocks=shocks).fit(pandemic) for shocks in ([], [2020, 2021]))
    assert "For odd: It has deaths only from 2020" in (finding := plain.checks.loc["causes", "finding"])
    assert "shocks=[2020, 2021]" in finding and told.checks["passed"].all()
    for fit, like in ((plain, 2021), (told, 2019)):
        change = fit.change(like, 2022, by="all")
        assert (change["change"].abs() < 1).all() and (change["se"] < 1).all()
    excess = told.stratum().shock_effect(by="all")["excess_deaths"]
    assert_allclose(excess, pandemic.stratum(cause="odd").deaths.sum(axis=(0, 2))[-2:], rtol=0.3)
