"""Each table against its definition, and each standard error against the dense delta method."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import spmort
from spmort import demography
from spmort.demography import measures
from spmort.results import contrasts, quantities
from tests import oracle


def pooled(fit, eta, areas=slice(None), years=slice(None)):
    exposure = fit.data.exposure[areas][:, years]
    return (exposure * np.exp(eta[areas][:, years])).sum(axis=(0, 1)) / exposure.sum(axis=(0, 1))


def pooling(fit, by, years):
    """From log rates to the rates of each borough, or of each area, in each of these years: a row for each."""
    members = np.array([np.isin(range(24), group) for group in boroughs(fit)]) if by else np.eye(24)
    exposure = fit.data.exposure[:, years].reshape(24, -1)
    people, ages = members @ exposure, len(fit.data.ages)
    return lambda eta: (members @ (exposure * np.exp(eta[:, years]).reshape(24, -1)) / people).reshape(-1, ages)


def e0(fit, rates):
    return oracle.life_expectancy(np.asarray(rates), fit.data.ages)


def boroughs(fit):
    return [np.flatnonzero(fit.data.areas["borough"] == b) for b in sorted(set(fit.data.areas["borough"]))]


def check(dense, value, se, function):
    assert_allclose(value, np.ravel(function(dense.log_rate)), rtol=1e-6, atol=1e-7)
    assert_allclose(se, np.ravel(oracle.standard_error(dense, function)), rtol=1e-4)


def test_groups_and_overlapping_periods(fit, dense):
    table = fit.life_expectancy(by="borough", periods=[(2017, 2019), (2019, 2021)])
    assert table.loc[1, ["borough", "period"]].tolist() == ["B01", "2019-2021"]
    groups, spans = boroughs(fit), (slice(0, 3), slice(2, 5))
    check(
        dense,
        table["ex"],
        table["se"],
        lambda eta: e0(fit, [pooled(fit, eta, b, s) for b in groups for s in spans]),
    )
    assert_allclose(table["upper"] - table["ex"], 1.959964 * table["se"], rtol=1e-6)


def test_each_area_over_a_period(fit, dense):
    table = fit.life_expectancy(periods={"late": [2019, 2021]})
    check(dense, table["ex"], table["se"], lambda eta: e0(fit, [pooled(fit, eta, [i], [2, 4]) for i in range(24)]))


def test_groups_of_one_are_the_areas(fit):
    own = fit.life_expectancy(60, by=dict(zip(fit.data.areas.index, range(24), strict=True)))
    assert_allclose(own[["ex", "se"]], fit.life_expectancy(60)[["ex", "se"]], rtol=1e-9)


def test_cells_without_exposure_pool_with_equal_weights():
    data = spmort.simulate(3, range(2016, 2021), [0, 50, 80], people=50_000).data
    seen = (data.years < 2019)[:, None]
    with pytest.warns(spmort.SpmortWarning, match="makes no forecast"):
        fit = spmort.PSpline().fit(data.with_counts(data.deaths * seen, data.exposure * seen))
    table = fit.life_table(by="all", periods=[(2019, 2020)])
    assert_allclose(table["mx"], np.exp(fit.log_rate[:, 3:]).mean(axis=(0, 1)))


def test_change(fit, dense):
    table = fit.change(2017, 2021)
    check(dense, table["change"], table["se"], lambda eta: e0(fit, np.exp(eta)) @ [-1, 0, 0, 0, 1])
    assert_array_equal(table["verdict"] == "higher", table["lower"] > 0)
    first, last = (fit.life_expectancy(years=year) for year in (2017, 2020))
    assert_array_equal(fit.change(2017, 2020, rule="overlap")["verdict"] == "lower", last["upper"] < first["lower"])


@pytest.mark.parametrize("by", [None, "borough"])
def test_difference_from_the_region(fit, dense, by):
    table = fit.difference(by=by, years=2019)
    schedules = pooling(fit, by, [2])

    def gap(eta):
        return e0(fit, schedules(eta)) - e0(fit, pooled(fit, eta, years=[2]))

    check(dense, table["difference"], table["se"], gap)
    assert_array_equal(table["verdict"] == "not significant", table["lower"] * table["upper"] < 0)


@pytest.fixture(scope="module")
def with_totals(fit):
    """Gives a model's fits to the areas and to their totals."""
    data, fits = fit.data, {}
    totals = spmort.MortalityData(data.deaths.sum(0), data.exposure.sum(0), ages=data.ages, years=data.years)
    return lambda model: fits.get(repr(model)) or fits.setdefault(repr(model), (model.fit(data), model.fit(totals)))


@pytest.mark.filterwarnings("ignore::spmort.SpmortWarning")
@pytest.mark.parametrize("level", [0.5, 0.95])
@pytest.mark.parametrize(
    "model",
    [
        spmort.PSpline(shocks=[2020]),
        spmort.PSpline(smoothing={"age": 300, "year": 1e5}),
        spmort.PSpline.paper(),
        spmort.PSplineAnova(),
        spmort.Topals.classic(),
    ],
    ids=repr,
)
def test_overlap_takes_the_regions_interval_from_a_fit_to_the_totals(with_totals, model, level, monkeypatch):
    own, totals = with_totals(model)
    region = totals.life_expectancy(level=level)[["lower", "upper"]].to_numpy()
    areas = own.life_expectancy(level=level)[["lower", "upper"]].to_numpy().reshape(24, 5, 2)
    expected = np.select([areas[..., 0] > region[:, 1], areas[..., 1] < region[:, 0]], ["higher", "lower"], "")

    seen, verdict = [], contrasts.verdict
    monkeypatch.setattr(contrasts, "verdict", lambda *given: seen.append(given[1][1]) or verdict(*given))
    table = own.difference(rule="overlap", level=level)
    assert_allclose(np.vstack(seen[0][2:]).T, region, atol=2e-3)
    assert_array_equal(table["verdict"].replace("not significant", ""), expected.ravel())


def test_shock_in_a_model_without_shock_terms(fit):
    other = spmort.Hierarchical().fit(fit.data)
    eta = np.moveaxis(other.log_rate, 1, 0)
    trend = np.polyfit([-3, -2, -1, 1], eta[[0, 1, 2, 4]].reshape(4, -1), 1)[1].reshape(eta[3].shape)
    with pytest.warns(spmort.SpmortWarning, match="smooths over 2020"):
        effect = other.shock_effect(years=2020)["effect"]
    assert_allclose(effect, e0(fit, np.exp(eta[3])) - e0(fit, np.exp(trend)))
    with pytest.raises(spmort.DataError, match="no shock years"):
        other.shock_effect()


def test_inequality(fit, dense):
    table = fit.inequality("deprivation", years=2018)
    order = np.argsort(fit.data.areas["deprivation"].to_numpy())
    share = fit.data.exposure[order, 1].sum(axis=1) / fit.data.exposure[:, 1].sum()

    def indices(eta):
        slope, bottom = np.polyfit(np.cumsum(share) - share / 2, e0(fit, np.exp(eta[order, 1])), 1, w=share**0.5)
        return np.array([slope, 1 + slope / bottom])

    check(dense, table.loc[0, ["sii", "rii"]], table.loc[0, ["sii_se", "rii_se"]], indices)
    assert table.loc[0, "sii_upper"] < 0


def test_standardised_rates(fit, dense):
    esp, data = demography.esp2013(fit.data.ages), fit.data
    table = fit.standardised_rate(years=2018)
    check(dense, table["rate"], table["se"], lambda eta: np.exp(eta[:, 1]) @ esp)

    halves = data.areas["deprivation"] > 0
    table = fit.standardised_rate(deciles=halves, years=2018)
    sides = halves.to_numpy(), ~halves.to_numpy()
    check(dense, table["rate"], table["se"], lambda eta: np.mean([pooled(fit, eta, s, [1]) @ esp for s in sides]))

    table = fit.smr(periods=[(2017, 2021)])
    fitted = data.exposure * np.exp(dense.log_rate)
    expected = (data.exposure * fitted.sum(axis=0) / data.exposure.sum(axis=0)).sum(axis=(1, 2))
    check(dense, table["smr"], table["se"], lambda eta: (data.exposure * np.exp(eta)).sum(axis=(1, 2)) / expected)


def test_a_group_that_lacks_a_class_averages_those_it_has(fit):
    groups, classes = np.arange(24) // 12, np.append(np.arange(12) % 2, np.zeros(12))
    with pytest.warns(spmort.SpmortWarning, match="lack some of the 2 classes"):
        table = fit.standardised_rate(deciles=classes, by=groups, years=2018)
    assert table["rate"][1] == pytest.approx(fit.standardised_rate(by=groups, years=2018)["rate"][1])


def test_death_probability_and_life_tables(fit):
    tables = fit.life_table(by="borough", years=2018).set_index("age")
    assert_allclose(tables.loc[0, "ex"], fit.life_expectancy(by="borough", years=2018)["ex"])
    table = fit.death_probability(30, 70, by="borough", years=2018)
    assert_allclose(table["q"], 1 - tables.loc[70, "lx"].to_numpy() / tables.loc[30, "lx"].to_numpy())
    assert ((table["lower"] > 0) & (table["lower"] < table["q"]) & (table["upper"] < 1)).all()
    measure = measures.death_probability(fit.data.ages, 30, 70)
    ends = [fit.death_probability(30, 70, years=year)["q"] for year in (2017, 2021)]
    assert_allclose(fit.change(2017, 2021, measure=measure)["change"], ends[1] - ends[0])


@pytest.mark.parametrize("by", [None, "borough"])
def test_silcocks_corrects_for_the_variance_of_the_fitted_open_rate(fit, dense, by):
    schedules = pooling(fit, by, [1, 3])
    at_estimates = SimpleNamespace(x=dense.x, hessian=dense.hessian, log_rate=dense.log_rate)
    variance = oracle.standard_error(at_estimates, lambda eta: np.log(schedules(eta)[:, -1])) ** 2

    def closed(eta):
        rates = schedules(eta)
        rates[:, -1] /= 1 - (1 - rates[:, -1]) * variance
        return e0(fit, rates)

    options = {"closure": "silcocks", "by": by, "years": [2018, 2020]}
    table = fit.life_expectancy(**options)
    check(dense, table["ex"], table["se"], closed)
    assert_allclose(fit.life_table(**options).query("age == 0")["ex"], table["ex"])
    assert_allclose(fit.life_expectancy(method="bootstrap", **options)["se"], table["se"], rtol=0.1)


def test_silcocks_adds_no_bias_where_the_open_group_has_few_deaths():
    city = spmort.simulate(150, range(2015, 2020), [0, 1, *range(10, 90, 10), 85], people=1500)
    fit = spmort.PSpline().fit(city.data)
    assert city.data.deaths[..., -1].mean() < 3
    shift = fit.life_expectancy(closure="silcocks")["ex"] - fit.life_expectancy()["ex"]
    assert -0.04 < shift.mean() <= shift.max() < 0


@pytest.mark.parametrize("by", [None, "borough"])
def test_brass_on_smoothed_rates(fit, dense, by):
    ages = np.arange(111)
    standard = pd.DataFrame({"age": ages, "mx": np.minimum(2e-4 + np.exp(-10.2 + 0.094 * ages), 0.7)})
    schedules = pooling(fit, by, [1])
    # Brass's closure of given rates is held against its definition with the life tables.
    brass = measures.life_expectancy(fit.data.ages, closure="brass", standard=standard).value
    table = fit.life_expectancy(closure="brass", standard=standard, by=by, years=2018)
    check(dense, table["ex"], table["se"], lambda eta: brass(schedules(eta)))
    tables = fit.life_table(closure="brass", standard=standard, by=by, years=2018)
    assert_allclose(tables.query("age == 0")["ex"], table["ex"])


def test_brasss_default_standard_is_the_pooled_table():
    data = spmort.simulate(3, [2019, 2020], [0, 1, *range(5, 100, 5)], people=200_000).data
    fit = spmort.PSpline().fit(data)
    fitted = data.exposure * np.exp(fit.log_rate)
    standard = demography.life_table(fitted.sum(axis=(0, 1)), data.exposure.sum(axis=(0, 1)), data.ages)
    given = fit.life_expectancy(closure="brass", standard=standard)
    pd.testing.assert_frame_equal(fit.life_expectancy(closure="brass"), given)


@pytest.mark.usefixtures("threaded")
@pytest.mark.parametrize("by", [None, "borough"])
def test_bootstrap_agrees_with_delta_whatever_the_memory(fit, by, monkeypatch):
    delta, drawn = fit.life_expectancy(by=by), fit.life_expectancy(by=by, method="bootstrap", draws=2000, seed=1)
    assert_allclose(drawn["ex"], delta["ex"])
    assert_allclose(drawn["se"], delta["se"], rtol=0.08)
    assert (abs(drawn[["lower", "upper"]] - delta[["lower", "upper"]]).max(axis=1) < 0.35 * delta["se"]).all()
    monkeypatch.setattr(quantities, "HELD", 5000)
    pd.testing.assert_frame_equal(fit.life_expectancy(by=by, method="bootstrap", draws=2000, seed=1), drawn)


def test_joint_draws_have_the_dense_covariance(fit, dense):
    drawn = np.log(list(fit.draw_rates(4000, years=[2018, 2020])))
    picked = np.s_[::5, ..., ::3]
    x = dense.x.reshape(*fit.data.shape, -1)[:, [1, 3]].transpose(3, 0, 1, 2)[(slice(None), *picked)]
    x = x.reshape(len(x), -1)
    expected = x.T @ dense.widened @ x
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert abs((np.cov(drawn[(slice(None), *picked)].reshape(4000, -1).T) - expected) / scale).max() < 0.09
    assert_allclose(next(fit.draw_rates(4000, years=2020))[:, 0], np.exp(drawn[0, :, 1]))


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit, **seed: np.array(list(fit.draw_rates(20, **seed))),
        lambda fit, **seed: np.array(fit.derive(np.log, draws=2, **seed).lower),
        lambda fit, **seed: fit.life_expectancy(method="bootstrap", draws=2, **seed)["lower"],
        lambda fit, **seed: fit.dissimilarity(draws=2, **seed)["se"],
        lambda fit, **seed: fit.residuals("randomised", **seed),
    ],
)
def test_without_a_seed_a_fit_repeats_its_own_draws(fit, draw, tmp_path):
    fit.save(tmp_path / "fit")
    assert_allclose(draw(spmort.load(tmp_path / "fit")), draw(fit), rtol=1e-9)
    assert not np.allclose(draw(fit), draw(fit, seed=0), rtol=1e-6)


def test_without_a_seed_two_fits_draw_independently():
    fits = [spmort.PSpline().fit(spmort.simulate(5, [2020], [0, 50, 80], people=9e4, seed=s).data) for s in (0, 1)]
    first, second = (np.log(list(fit.draw_rates(2000))) for fit in fits)
    assert_allclose((first - second).std(axis=0), np.hypot(*(fit.log_rate_se for fit in fits)), rtol=0.08)
    twin = spmort.PSpline().fit(fits[0].data)
    assert_allclose(np.log(list(twin.draw_rates(2000))), first)


def test_derive(fit):
    estimate = fit.derive(lambda rates: e0(fit, rates[0, 1]) - e0(fit, rates[0, 0]), years=[2017, 2021])
    delta = fit.change(2017, 2021).iloc[0]
    assert_allclose(estimate.value, delta["change"])
    assert_allclose(estimate[2:], delta[["lower", "upper"]].tolist(), atol=0.3 * delta["se"])


def test_dissimilarity(fit):
    table = fit.dissimilarity(years=2019, draws=50)
    people = fit.data.exposure[:, 2]
    deaths = people * np.exp(fit.log_rate[:, 2])
    assert_allclose(
        table["dissimilarity"], abs(deaths / deaths.sum(axis=0) - people / people.sum(axis=0)).sum(axis=0) / 2
    )
    assert (table["lower"] < table["upper"]).all()
    assert list(fit.dissimilarity(draws=0)) == ["year", "age", "dissimilarity"]


def test_direct_tables_are_warned_of_by_label(unchecked):
    data = spmort.simulate(3, [2020, 2021], [0, 50, 80], people=50_000).data
    deaths = data.deaths.copy()
    deaths[1, 1, -1] = 0
    with pytest.warns(spmort.SpmortWarning, match="in 'A00002 2021'"):
        spmort.PSpline().fit(data.with_counts(deaths, data.exposure)).compare_direct()


def test_rates_and_checks(fit):
    row = fit.rates().set_index(["area", "year", "age"]).loc["A00003", 2018, 20]
    assert_allclose(row["upper"], np.exp(fit.log_rate[2, 1, 3] + 1.959964 * fit.log_rate_se[2, 1, 3]), rtol=1e-6)
    assert_allclose((fit.residuals() ** 2).sum(), fit.deviance)
    assert abs(fit.residuals("randomised").mean() - 0.5) < 0.03
    assert fit.overdispersion().lower < 1 < fit.overdispersion().upper
    both = fit.compare_direct(by="borough")
    assert (abs(both["ex"] - both["direct"]) < 3 * both["direct_se"]).all()


def test_residuals_and_overdispersion_of_a_negative_binomial_fit():
    model = spmort.Hierarchical()
    fit = model.fit(spmort.simulate(10, range(2016, 2021), range(50, 90, 5), people=100_000, size=8).data)
    dense, size = oracle.refit(model, fit), fit.smoothing["size"]
    y, mu = dense.deaths, dense.mu
    law, residuals = stats.nbinom(size, size / (size + mu)), fit.residuals("randomised").ravel()
    assert ((law.cdf(y - 1) < residuals + 1e-9) & (residuals < law.cdf(y) + 1e-9)).all()
    assert_allclose((fit.residuals() ** 2).sum(), fit.deviance)
    leverage = np.vecdot(dense.x @ dense.covariance, dense.x) * mu * size / (size + mu)
    excess = ((y - mu) ** 2 - y + leverage * mu).sum()
    assert fit.overdispersion().value == pytest.approx(1 + excess / (mu @ (1 - leverage)), rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.life_expectancy(7), "not the start of an age group"),
        (lambda fit: fit.life_expectancy(level=95), "give 0.95"),
        (lambda fit: fit.life_expectancy(by="ward"), "no column 'ward'"),
        (lambda fit: fit.life_expectancy(by={"A00001": 1}), "Area 'A00002'"),
        (lambda fit: fit.life_expectancy(years=[2018, 1999]), "no year 1999"),
        (lambda fit: fit.life_expectancy(periods=(2017, 2019)), r"list of \(first, last\)"),
        (lambda fit: fit.life_expectancy(periods=[(2015, 2019)]), "no year 2015"),
        (lambda fit: fit.life_expectancy(method="mcmc"), "Choose 'delta'"),
        (lambda fit: fit.life_expectancy(method="bootstrap", draws=1), "whole number from 2"),
        (lambda fit: fit.change(2017, 2021, rule="x"), "Choose 'difference'"),
        (lambda fit: fit.inequality("borough"), "not numeric"),
        (lambda fit: fit.component("x"), "Choose from 'common'"),
        (lambda fit: fit.derive(lambda rates: np.nan, draws=2), "NaN"),
    ],
)
def test_bad_requests(fit, call, message):
    with pytest.raises(spmort.DataError, match=message):
        call(fit)
