"""Information criteria against draws, leave-one-out against refits, and statements about many estimates at once."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import logsumexp, softmax

import spmort
from spmort import Additive, DataError, SpmortWarning
from spmort.errors import noting
from spmort.observation.residuals import log_probability
from spmort.priors import AR1, BYM2, IID, RW
from spmort.results.core import fitted_of
from spmort.terms import Effect, Penalty, Term
from tests.priors.conftest import AGES, YEARS, graph, town

pytestmark = pytest.mark.usefixtures("unchecked")
DATA = town(graph((7, 1)), people=800)
EFFECTS = [
    Term("intercept", penalties=[Penalty("vague", fixed=1e-4)]),
    Effect("age", age=RW(1)),
    Effect("place", space=BYM2()),
    Effect("drift", space=IID(), year=AR1()),
]


def log_likelihood(family, least, most, mu, people, size):
    """By SciPy, of counts in a range."""
    law = {"poisson": stats.poisson, "negative_binomial": lambda mu: stats.nbinom(size, size / (size + mu))}.get(family)
    law = law(mu) if law else stats.binom(people, mu / people)
    return np.where(least == most, law.logpmf(least), np.log(np.maximum(law.cdf(most) - law.cdf(least - 1), 1e-300)))


@pytest.fixture(scope="module", params=["poisson", "negative_binomial", "binomial", "hidden"])
def case(request):
    family, data = request.param.replace("hidden", "poisson"), DATA.with_counts(DATA.deaths, DATA.exposure.round())
    least = most = data.deaths
    with noting(quietly=True):
        if request.param == "hidden":
            small, labels = data.deaths < 5, {"areas": data.areas, "neighbours": data.neighbours}
            least, most = np.where(small, 0, least), np.where(small, 4, most)
            data = spmort.MortalityData(
                np.where(small, np.nan, least), data.exposure, ages=AGES, years=YEARS, suppressed=(0, 4), **labels
            )
        model = Additive(EFFECTS, family=family, smoothing={"size": 20} if "negative" in family else {})
        fit = replace(model, smoothing=model.fit(data).smoothing).fit(data)
    return (
        replace(model, smoothing=fit.smoothing),
        fit,
        lambda rates: log_likelihood(family, least, most, data.exposure * rates, data.exposure, 20),
    )


def test_dic_and_waic_are_those_of_draws(case):
    _, fit, of_rates = case
    draws = np.array(list(fit.draw_rates(20_000, seed=0)))
    logs = of_rates(draws)
    p_dic = 2 * (of_rates(np.exp(np.log(draws).mean(axis=0))).sum() - logs.mean(axis=0).sum())
    lppd, p_waic = logsumexp(logs, axis=0, b=1 / len(logs)), logs.var(axis=0)
    expected = [p_dic - 2 * logs.mean(axis=0).sum(), p_dic, 2 * (p_waic - lppd).sum(), p_waic.sum()]
    assert_allclose(fit.information_criteria()[:4], expected, atol=0.6)
    cells = fit.log_likelihood()
    assert_allclose(
        cells[["log_likelihood", "lppd"]].T, [logs.mean(axis=0).ravel(), lppd.ravel()], atol=0.02, rtol=0.01
    )
    assert cells["loo"].equals(fit.leave_one_out()["log_score"]) and list(cells)[:3] == ["area", "year", "age"]


@pytest.mark.parametrize(("expected", "sd"), [(0.3, 2.0), (2.0, 1.0)])
def test_dic_and_waic_are_exact_for_sparse_counts_with_a_large_variance(expected, sd):
    rng, x = np.random.default_rng(0), np.linspace(-8, 8, 2001) * sd
    counts = rng.poisson(expected * np.exp(rng.normal(0, sd, 200)))
    data = spmort.MortalityData(counts, np.full(200, expected), expected=True)
    logs = stats.poisson.logpmf(counts[:, None], expected * np.exp(x))
    chances = softmax(logs + stats.norm.logpdf(x, 0, sd), axis=1)
    mean = np.vecdot(chances, logs)
    p_waic = np.vecdot(chances, (logs - mean[:, None]) ** 2).sum()
    p_dic = 2 * (stats.poisson.logpmf(counts, expected * np.exp(chances @ x)) - mean).sum()
    exact = [p_dic - 2 * mean.sum(), p_dic, 2 * (p_waic - logsumexp(logs, axis=1, b=chances).sum()), p_waic]
    assert_allclose(
        Additive([Effect("own", space=IID(), sd=sd)]).fit(data).information_criteria()[:4], exact, atol=0.5, rtol=0.01
    )


def test_models_of_risks_that_are_all_raised_are_compared():
    data = spmort.MortalityData([300, 450, 600, 380], [200.0] * 4, expected=True)
    table = spmort.validate.compare({"own": Additive([Term("intercept"), Effect("own", space=IID())])}, data, splits=2)
    assert table["splits"].eq(2).all() and table.loc["own", "fall"] > 0


def test_a_stratum_that_was_fitted_apart_has_its_own_parameters():
    counts = [DATA.deaths, 2 * DATA.deaths], [DATA.exposure] * 2
    labels = {"ages": AGES, "years": YEARS, "areas": DATA.areas, "neighbours": DATA.neighbours}
    model = Additive(EFFECTS[:3])
    both, alone = model.fit(spmort.MortalityData(*counts, **labels, strata={"g": ["a", "b"]})), model.fit(DATA)
    one = both.stratum(g="a")
    assert_allclose(one.hyperparameters()["mode"], alone.hyperparameters()["mode"], rtol=0.02)
    assert_allclose(one.fixed_effects()["mode"], alone.fixed_effects()["mode"], atol=0.002)
    assert_allclose(both.random_effect("place [a]")["mode"], alone.random_effect("place")["mode"], atol=0.002)
    with pytest.raises(DataError, match="belongs to other strata"):
        one.random_effect("place [b]")
    with pytest.raises(DataError, match="all the strata's deaths"):
        one.marginal_likelihood()


def without(model, data, left_out):
    with noting(quietly=True):
        labels = {"ages": AGES, "years": YEARS, "areas": data.areas, "neighbours": data.neighbours}
        limits = {} if data.bounds is None else {"suppressed": (0, 4)}
        rest = spmort.MortalityData(
            np.where(left_out, 0, data.deaths), np.where(left_out, 0, data.exposure), **labels, **limits
        )
        return model.fit(rest)


def test_leaving_out_cells_and_areas_is_as_refitting(case):
    model, fit, of_rates = case
    by_cell, by_area = fit.leave_one_out()["log_score"], fit.leave_one_out("area")["log_score"]
    for cell in [by_cell.argmin(), fit.data.exposure.size - 1, 0]:
        refit = without(model, fit.data, np.arange(200).reshape(DATA.shape) == cell)
        mean, z = (
            fitted_of(refit).log_rates(fitted_of(refit).predictor, fitted_of(refit).posterior.mean),
            np.linspace(-6, 6, 61),
        )
        logs = of_rates(np.exp(mean + np.multiply.outer(z, refit.log_rate_se))).reshape(61, -1)[:, cell]
        assert by_cell[cell] == pytest.approx(logsumexp(logs, b=0.2 * stats.norm.pdf(z)), rel=0.02)
    for area in (0, 5):
        refit = without(model, fit.data, (np.arange(8) == area)[:, None, None] & np.ones(DATA.shape, dtype=bool))
        assert by_area[area] == pytest.approx(fit.marginal_likelihood() - refit.marginal_likelihood(), abs=0.2)


@pytest.mark.parametrize("expected", [1.0, 8.0, 300.0])
def test_leaving_out_a_count_that_all_but_sets_its_own_rate(expected):
    """With the prior known and nothing shared, the exact score is one integral."""
    counts = np.round(expected * np.array([0, 0.5, 1, 2, 3]) ** (1 if expected < 100 else 0.5)) + (expected > 100)
    data = spmort.MortalityData(counts, np.full(5, expected), expected=True)
    fit = Additive([Effect("area", space=IID(), sd=0.8)]).fit(data)

    def exact(count):
        grid = np.linspace(-7, 4, 8000)
        return np.log(
            integrate.trapezoid(stats.poisson.pmf(count, expected * np.exp(grid)) * stats.norm.pdf(grid, 0, 0.8), grid)
        )

    for by, tolerance in (("cell", 0.004), ("area", 0.03)):
        assert_allclose(fit.leave_one_out(by)["log_score"], [exact(count) for count in counts], atol=tolerance)
    assert fit.marginal_likelihood() == pytest.approx(fit.leave_one_out("area")["log_score"].sum())


def test_what_cannot_be_scored_is_said():
    data = spmort.MortalityData([30, 50, 70], [40, 40, 40], expected=True)
    fit = Additive([Term("area", space=np.eye(3))]).fit(data)
    with pytest.warns(SpmortWarning, match="rate of 3 cells, so their leave-one-out score is infinite"):
        assert np.isinf(fit.information_criteria()["loo"])
    with pytest.warns(SpmortWarning, match="cannot be predicted"):
        assert np.isinf(fit.leave_one_out("area")["log_score"]).all()
    with pytest.raises(DataError, match="priors of 'area' are improper"):
        fit.marginal_likelihood()
    with pytest.raises(DataError, match="Choose 'cell' or 'area'"):
        fit.leave_one_out("year")


def test_a_negative_binomial_of_any_size_keeps_its_digits():
    counts = np.array([0.0, 1, 7, 900])
    assert_allclose(log_probability(counts, counts + 2, 1e-11), stats.poisson.logpmf(counts, counts + 2), atol=1e-4)


def test_a_forecast_is_scored_on_its_past():
    data = spmort.simulate(3, range(2008, 2020), [0, 45, 65, 85], people=1e5).data
    near, far = (spmort.Forecast(until=until).fit(data) for until in (2020, 2023))
    assert len(far.log_likelihood()) == data.deaths.size
    assert_allclose(near.information_criteria(), far.information_criteria(), rtol=1e-4)
    assert_allclose(*(fit.leave_one_out("area")["log_score"] for fit in (near, far)), rtol=1e-4)


def test_arviz_finds_our_waic():
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
        fit = Additive(EFFECTS).fit(DATA)
        draws = fit.to_arviz(3000)
        logs, means = draws.log_likelihood["deaths"].to_numpy()[0], draws.posterior.mean(["chain", "draw"])
        assert -2 * arviz.loo(draws).iloc[0] == pytest.approx(fit.information_criteria()["loo"], abs=4)
    assert 2 * (logs.var(axis=0) - logsumexp(logs, axis=0, b=1 / 3000)).sum() == pytest.approx(
        fit.information_criteria()["waic"], abs=2
    )
    assert_allclose(means["log_rate"].sel(area=3, year=2004), fit.log_rate[3, 2], atol=0.03)
    assert_allclose(
        [means["place.phi"], means["intercept"]],
        [fit.hyperparameters()["mean"]["place.phi"], *fit.fixed_effects()["mean"]],
        atol=0.02,
    )


@pytest.fixture(scope="module")
def drawn():
    with noting(quietly=True):
        fit = Additive(EFFECTS).fit(DATA.with_counts(10 * DATA.deaths, 10 * DATA.exposure))
    rates = np.array(list(fit.draw_rates(6000, seed=1)))
    whole = (rates * fit.data.exposure).sum(axis=1) / fit.data.exposure.sum(axis=0)
    measure = spmort.demography.measures.life_expectancy(AGES)
    return fit, rates, measure.value(rates), measure.value(whole)[:, None]


@pytest.mark.parametrize(
    ("table", "over", "axes"),
    [
        ("rates", "age", 3),
        ("rates", ["area", "year", "age"], (1, 2, 3)),
        ("life_expectancy", "year", 2),
        ("life_expectancy", "area", 1),
        ("standardised_rate", "area", 1),
        ("difference", ["area", "year"], (1, 2)),
        ("change", "area", 1),
        ("relative_change", "area", 1),
    ],
)
def test_simultaneous_intervals_hold_whole_draws_as_often_as_they_say(drawn, table, over, axes):
    fit, rates, ex, whole = drawn
    span = (2001, 2008) if "change" in table else ()
    standardised = spmort.demography.measures.standardised_rate(AGES).value(rates)
    values = {"rates": rates, "standardised_rate": standardised, "life_expectancy": ex, "change": ex}.get(
        table, ex - whole
    )
    values = values[..., -1] - values[..., 0] if span else values
    joint, single = (getattr(fit, table)(*span, level=0.9, simultaneous=each) for each in (over, None))
    lower, upper = (joint[end].to_numpy().reshape(values.shape[1:]) for end in ("lower", "upper"))
    assert ((lower < values) & (values < upper)).all(axis=axes).mean() == pytest.approx(0.9, abs=0.025)
    assert (joint["lower"] < single["lower"]).all() and joint["se"].equals(single["se"])


def test_simultaneous_intervals_of_groups_and_bad_requests(drawn):
    fit = drawn[0]
    assert_allclose(*(fit.smr(by=[0, 1] * 4, years=2001, simultaneous=over)["upper"] for over in ("year", None)))
    for options, message in [
        ({"simultaneous": "age"}, "Choose from 'area', 'year'"),
        ({"simultaneous": True}, "cannot be used here"),
        ({"simultaneous": "area", "method": "bootstrap"}, "by the delta method"),
        ({"simultaneous": "area", "level": 0.9999}, "too near 1"),
    ]:
        with pytest.raises(DataError, match=message):
            fit.life_expectancy(**options)


def test_exceedance_is_the_share_of_draws(drawn):
    fit, _, ex, whole = drawn
    middle = float(np.median(ex))
    assert_allclose(fit.exceedance(middle, draws=6000, seed=1)["probability"], (ex > middle).mean(axis=0).ravel())
    table = fit.exceedance(-1, relative=True, years=2008, draws=6000, seed=1)
    assert_allclose(table["probability"], (ex - whole > -1).mean(axis=0)[:, -1])
    with pytest.raises(DataError, match="finite number"):
        fit.exceedance("high")
