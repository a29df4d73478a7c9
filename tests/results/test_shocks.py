"""A shock is measured against the trend, whatever else is non-zero in its year alone."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spmort
from spmort.terms import Penalty, Term, identity, random_walk, year_basis
from tests import oracle

AGES = [0, 1, *range(5, 91, 5)]
CASES = {
    "a gap before it": ([*range(2010, 2016), 2020], [2020], None),
    "a segment a year": (range(2016, 2021), [2020], (4, 2)),
    "in the first year": (range(2016, 2021), [2016], (4, 4)),
    "two at the end": (range(2016, 2022), [2021, 2020], (5, 5)),
}


def true_effect(years, shocks):
    """The simulated city's own life expectancy in the shock years, less that of the same city without them."""
    cities = [spmort.simulate(20, years, AGES, people=20_000, shocks=s) for s in (shocks, [])]
    people = cities[0].data.exposure
    ex = [oracle.life_expectancy((people * np.exp(c.log_rate)).sum(0) / people.sum(0), np.array(AGES)) for c in cities]
    return cities[0].data, (ex[0] - ex[1])[[list(years).index(year) for year in shocks]]


class Unmarked(spmort.PSpline):
    """As a model of one's own may be: it has shocks, and its terms do not say where."""

    def terms(self, data):
        return [replace(term, shock_columns=None) for term in super().terms(data)]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("model", [spmort.PSpline, spmort.PSplineAnova, Unmarked])
def test_the_effect_is_the_simulated_one(model, case):
    years, shocks, segments = CASES[case]
    data, truth = true_effect(years, shocks)
    table = model(shocks=shocks, year_segments=segments).fit(data).shock_effect(by="all")
    assert (abs(table["effect"] - truth) < 3 * table["se"]).all()
    assert (table["se"] < 1.5).all()


@pytest.mark.parametrize("model", ["pspline", "anova"])
def test_fits_saved_before_terms_named_their_shocks(model):
    fit = spmort.load(Path(__file__).parents[1] / "storage/saved/1" / f"1-shock-{model}.spmort")
    trend = np.zeros(fit.log_rate[:, -1].shape)
    for term in fit.terms:
        year = term.year[-1].copy()
        if term.name in ("common", "deviation", "space_year", "area_year"):
            year[-1] = 0
        surfaces = np.einsum("sta,t,xa->sx", fit.coefficients[term.name], year, term.age)
        trend += surfaces if term.space is None else term.space @ surfaces
    actual, expected = oracle.life_expectancy(np.exp([fit.log_rate[:, -1], trend]), fit.data.ages)
    assert_allclose(fit.shock_effect()["effect"], actual - expected)
    assert -5 < fit.shock_effect(by="all")["effect"][0] < -2


@dataclass(frozen=True, kw_only=True, repr=False)
class Yearly(spmort.Model):
    term: Term
    shocks: tuple = (2020,)

    def terms(self, data):
        area = Term("area", space=identity(len(data.areas)), penalties=[Penalty("area")])
        return [Term("age", age=np.eye(len(data.ages))), area, self.term]


YEARS = range(2016, 2023)
WALK, STEPS = random_walk(YEARS)


@pytest.mark.filterwarnings("ignore::spmort.SpmortWarning")
@pytest.mark.parametrize(
    "term",
    [Term("free", year=np.eye(7)[:, 1:]), Term("walk", year=WALK, penalties=[Penalty("walk", year=STEPS)])],
    ids=["free years", "random walk"],
)
def test_a_years_own_column_is_no_shock(term):
    fit = Yearly(term=term).fit(true_effect(YEARS, [2020])[0])
    eta = np.moveaxis(fit.log_rate, 1, 0)
    trend = np.polyfit([-3, -2, -1, 1, 2], eta[[1, 2, 3, 5, 6]].reshape(5, -1), 1)[1].reshape(eta[4].shape)
    actual, expected = oracle.life_expectancy(np.exp([eta[4], trend]), fit.data.ages)
    assert_allclose(fit.shock_effect()["effect"], actual - expected)


def test_a_term_can_name_a_shock_of_any_shape():
    wave = np.array([0, 0, 0, 0, 1, 0.6, 0])
    term = Term("time", year=np.column_stack([wave, np.arange(7)]), shock_columns=[0])
    data = spmort.simulate(4, YEARS, [60, 70, 80], people=5000, shocks=[2020, 2021]).data
    fit = Yearly(term=term, shocks=(2020, 2021)).fit(data)
    height = fit.coefficients["time"][0, 0, 0]
    deaths = (fit.data.exposure * np.exp(fit.log_rate)).sum(axis=(0, 2))
    assert_allclose(fit.shock_effect(age=60, by="all")["excess_deaths"], (deaths * (1 - np.exp(-height * wave)))[4:6])


def test_a_subclass_that_changes_a_basis_keeps_its_trend():
    class Steady(spmort.PSpline):
        def terms(self, data):
            common, deviation, area = super().terms(data)
            return [common, replace(deviation, year=None, penalties=[Penalty("shrink")]), area]

    data, truth = true_effect(YEARS, [2020, 2021])
    fit = Steady(shocks=[2020, 2021]).fit(data)
    jump = fit.coefficients["common"][0, -2] @ fit.terms[0].age.T
    actual, trend = oracle.life_expectancy(np.exp([fit.log_rate[:, 4], fit.log_rate[:, 4] - jump]), data.ages)
    assert_allclose(fit.shock_effect(years=2020)["effect"], actual - trend)
    assert np.mean(actual - trend) == pytest.approx(truth[0], abs=0.5)


@pytest.mark.parametrize(("columns", "message"), [([9], "no column 9"), ([True], "positions"), (2, "positions")])
def test_mistaken_columns_are_refused(columns, message):
    term = Term("time", year=year_basis(YEARS, 1, shocks=[2020])[0], shock_columns=columns)
    with pytest.raises(spmort.DataError, match=message):
        Yearly(term=term).fit(spmort.simulate(2, YEARS, AGES).data)
