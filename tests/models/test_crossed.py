"""Every feature crossed with the others, against a dense fit that is made from the arrays as the user gave them."""

from functools import cache
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmort
from spmort.diagnostics import checks as diagnosis
from spmort.errors import noting
from tests import oracle

AGES, YEARS, SEXES = np.array([30, 50, 65, 80]), np.arange(2010, 2015), ["female", "male"]
SMALL = {"age_segments": (1, 1), "year_segments": (1, 1), "space_segments": 1}
MODELS = {
    "anova": lambda **options: spmort.PSplineAnova(**SMALL, **options),
    "apart": spmort.Hierarchical,
    "forecast": lambda **options: spmort.Forecast(until=2017, **options),
}
FIXED = {"anova": "area", "apart": "area_intercept", "forecast": "area_path"}
FEATURES = ("overdispersed", "sexes", "causes", "hidden", "blank", "fixed", "disaster")
# With each model, each feature is both on and off; and any two features meet in all four ways.
CASES = [
    *(("anova", on) for on in ("1111111", "0100100", "1011000")),
    *(("apart", on) for on in ("0111010", "1100110", "0000001", "1010101")),
    *(("forecast", on) for on in ("1110100", "0011111", "1101001", "0000010")),
]


def test_the_cases_cross_every_pair_of_features():
    for i, j in product(range(len(FEATURES)), repeat=2):
        assert i == j or len({(on[i], on[j]) for _, on in CASES}) == 4, (FEATURES[i], FEATURES[j])


def log_probability(least, most, mu, size):
    """That the count lies in this range."""
    count = stats.poisson(mu) if np.isinf(size) else stats.nbinom(size, size / (size + mu))
    return np.log(sum(np.where(least + k <= most, count.pmf(least + k), 0) for k in range(4)))


def simulated(on):
    """Arrays (sex, cause, area, year, age), and the data. The last cause cannot kill the young, nor women."""
    rng, shape = np.random.default_rng(1), (1 + on.sexes, 3 if on.causes else 1, 3, len(YEARS), len(AGES))
    people = rng.uniform(1500, 4000, (shape[0], 1, *shape[2:]))
    possible = np.ones(shape, dtype=bool)
    options = {"strata": {"sex": SEXES}} if on.sexes else {}
    if on.causes:
        possible[:, 2, ..., 0] = False
        possible[: shape[0] - 1, 2] = False
        zeros = [{"cause": "c", "ages": 30}, *([{"cause": "c", "sex": "female"}] if on.sexes else [])]
        options |= {"causes": list("abc"), "structural_zeros": zeros}
    mu = people * [0.003, 0.008, 0.025, 0.1] * rng.lognormal(0, 0.2, (*shape[:3], 1, 1)) / shape[1] * possible
    deaths = rng.poisson(mu * rng.gamma(15, 1 / 15, shape) if on.overdispersed else mu).astype(float)
    hidden = on.hidden & (deaths >= 1) & (deaths <= 4)
    blank = np.zeros(shape, dtype=bool)
    blank[-1, 0, 1, 4, :] = blank[0, 0, 2, 1, 3] = on.blank
    least, most = np.where(hidden, 1, deaths), np.where(hidden, 4, deaths)

    def given(values, cause=on.causes):
        return values[slice(None) if on.sexes else 0, slice(None) if cause else 0]

    if on.hidden:
        options["suppressed"] = tuple(given(np.where(hidden & ~blank, end, np.nan)) for end in (1, 4))
    areas = spmort.simulate(3, [2010], AGES).data.areas
    published = given(np.where(hidden | blank, np.nan, deaths))
    data = spmort.MortalityData(published, given(people, cause=False), ages=AGES, years=YEARS, areas=areas, **options)
    return data, SimpleNamespace(people=people, least=least, most=most, seen=possible & ~blank, possible=possible)


def dense_fit(fit, truth):
    """Newton's method on the explicit model matrix, with numerical derivatives of scipy's probabilities."""
    sexes, causes, areas, _, ages = truth.least.shape
    years, size = len(fit.data.years), fit.smoothing.get("size", np.inf)
    x, penalty, _ = oracle.matrices(fit.terms, (areas, years, sexes * causes * ages), fit.smoothing, 0)
    x = x.reshape(areas, years, sexes, causes, ages, -1).transpose(2, 3, 0, 1, 4, 5)
    rows, seen = x[:, :, :, : len(YEARS)][truth.seen], truth.seen
    least, most, people = truth.least[seen], truth.most[seen], np.broadcast_to(truth.people, seen.shape)[seen]
    start, h = least + 0.5, 1e-3
    coef = np.linalg.solve(rows.T * start @ rows + penalty, rows.T @ (start * np.log(start / people)))

    def derivatives(size):
        below, at, above = (log_probability(least, most, people * np.exp(rows @ coef + d), size) for d in (-h, 0, h))
        return (above - below) / (2 * h), (2 * at - below - above) / h**2

    for _ in range(8):
        score, information = derivatives(size)
        coef += np.linalg.solve(rows.T * information @ rows + penalty, rows.T @ score - penalty @ coef)
    root = oracle.posterior_root(fit, rows, coef, derivatives, (areas, years, sexes * causes * ages))
    on = np.minimum(np.arange(years), len(YEARS) - 1)  # The last year's people and zeros stand for the later years.
    people, rates = truth.people[:, :, :, on], np.exp(x @ coef) * truth.possible[:, :, :, on]
    root = x.reshape(-1, len(coef)) @ root.T
    root = np.linalg.qr(root.T, mode="r").reshape(-1, *rates.shape)

    def estimate(function):
        """The value of a function of the rates, and its standard error by the delta method."""
        slopes = [function(rates * np.exp(1e-5 * move)) - function(rates * np.exp(-1e-5 * move)) for move in root]
        return function(rates), np.sqrt((np.array(slopes) ** 2).sum(axis=0)) / 2e-5

    return SimpleNamespace(rates=rates, people=people, size=size, estimate=estimate)


@cache
def case(name, switches):
    on = SimpleNamespace(**{feature: switch == "1" for feature, switch in zip(FEATURES, switches, strict=True)})
    model = MODELS[name](
        family="negative_binomial" if on.overdispersed else "poisson",
        smoothing={FIXED[name]: 77.0} if on.fixed else {},
        local_shocks=[("A00002", 2012)] if on.disaster else [],
    )
    with noting(quietly=True), diagnosis.unchecked():
        data, truth = simulated(on)
        fit = model.fit(data)
    return fit, dense_fit(fit, truth), truth, on


def life_expectancy(rates, people, over):
    """Of all causes together, pooled `over` these axes."""
    pooled = (rates.sum(axis=1, keepdims=True) * people).sum(axis=(1, *over)) / people.sum(axis=(1, *over))
    return oracle.life_expectancy(pooled, AGES)


def agrees(table, column, expected):
    assert_allclose(table[column], np.ravel(expected[0]), rtol=1e-4, atol=1e-4)
    assert_allclose(table["se"], np.ravel(expected[1]), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::spmort.SpmortWarning")
@pytest.mark.parametrize(("name", "switches"), CASES)
def test_a_fit_is_the_dense_one(name, switches, tmp_path):
    fit, dense, truth, on = case(name, switches)
    if on.fixed:
        values = [value for key, value in fit.smoothing.items() if key.partition(" [")[0] == FIXED[name]]
        strata = truth.possible.any(axis=(2, 3, 4)).sum() if name == "apart" else 1
        assert values == [77.0] * strata
    fit.save(tmp_path / "fit")
    fit = spmort.load(tmp_path / "fit")
    everyone, people = fit.stratum() if on.sexes else fit, dense.people

    agrees(fit.life_expectancy(30), "ex", dense.estimate(lambda m: life_expectancy(m, people, ())))
    agrees(everyone.life_expectancy(30), "ex", dense.estimate(lambda m: life_expectancy(m, people, (0,))))
    whole = dense.estimate(lambda m: life_expectancy(m, people, (0, 2)))
    agrees(everyone.life_expectancy(30, by="all"), "ex", whole)

    def relative_change(rates):
        less = life_expectancy(rates, people, (0,)) - life_expectancy(rates, people, (0, 2))
        return less[:, -1] - less[:, -2]

    agrees(everyone.relative_change(*fit.data.years[-2:], age=30), "relative_change", dense.estimate(relative_change))

    def log_rates(rates):
        return np.log((rates * people).sum(axis=(0, 1)) / people.sum(axis=(0, 1)))

    agrees(everyone.rates(), "log_rate", dense.estimate(log_rates))
    for by, over in ((None, (0, 1, 4)), ("all", (0, 1, 2, 4))):
        deaths, se = dense.estimate(lambda m, over=over: (m * people).sum(axis=over))
        chance = deaths + ((dense.rates * people) ** 2).sum(axis=over) / dense.size
        agrees(everyone.predicted_deaths(by=by), "deaths", (deaths, np.sqrt(se**2 + chance)))

    drawn = everyone.life_expectancy(30, by="all", method="bootstrap", draws=2000, seed=0)
    assert_allclose(drawn["se"], whole[1], rtol=0.1)


@pytest.mark.parametrize("causes", [1, 6])
def test_deaths_from_the_negative_binomial_model_pass_its_checks(causes):
    """The deaths are many, so nearly all of their variance is the negative binomial's own."""
    rng, shape = np.random.default_rng(0), (causes, 12, 10, len(AGES))
    people = rng.uniform(1e5, 3e5, shape[1:])
    deaths = rng.poisson(people * [0.003, 0.008, 0.025, 0.1] / causes * rng.gamma(20, 1 / 20, shape))
    labels = {"causes": list("abcdef")} if causes > 1 else {}
    data = spmort.MortalityData(deaths if labels else deaths[0], people, ages=AGES, years=range(2010, 2020), **labels)

    class Steady(spmort.Model):
        def terms(self, data):
            return [spmort.terms.Term("age", age=np.eye(len(AGES)), strata=np.eye(causes))]

    with noting(quietly=True):
        fit = Steady(family="negative_binomial").fit(data)
    assert fit.checks["passed"].drop("data").all(), fit.checks["finding"].tolist()
    assert stats.kstest(fit.residuals("randomised").ravel(), "uniform").pvalue > 0.01
    assert fit.residuals().std() == pytest.approx(1, abs=0.12) and fit.compare_areas()["z"].std() == pytest.approx(
        1, abs=0.2
    )
