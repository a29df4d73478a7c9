"""Results that would mislead come with a word, and options mean what they seem to."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import spmort

AGES = [0, 1, *range(10, 91, 10)]
pytestmark = pytest.mark.usefixtures("unchecked")


@pytest.fixture(scope="module")
def city():
    return spmort.simulate(12, range(2015, 2025), AGES, people=50_000, shocks=[2020])


def test_an_undeclared_shock_is_noted_and_its_effect_warned_of(city):
    fit = spmort.PSpline().fit(city.data)
    assert "2020" in fit.checks.loc["years", "finding"]
    with pytest.warns(spmort.SpmortWarning, match="smooths over 2020.*understated"):
        fit.shock_effect(years=2020)


def test_models_with_yearly_levels_find_an_undeclared_shock(city):
    declared = spmort.PSpline(shocks=[2020, 2020]).fit(city.data)
    assert not declared.notes
    ((effect, se),) = declared.shock_effect(by="all")[["effect", "se"]].to_numpy()
    for model in (spmort.PSplineAnova(), spmort.Topals()):
        assert abs(model.fit(city.data).shock_effect(by="all", years=2020)["effect"][0] - effect) < 3 * se


def test_absurd_life_expectancy_is_warned_of(city):
    deaths = city.data.deaths * (city.data.ages < 90)
    with pytest.warns(spmort.SpmortWarning, match=r"passes 110 in 'A00001 2015'.*90\+"):
        spmort.PSplineAnova().fit(city.data.with_counts(deaths, city.data.exposure)).life_expectancy()
    old = spmort.MortalityData([[400.0, 30.0]], [[20_000.0, 1000.0]], ages=[70, 85], years=[2020])
    with pytest.warns(spmort.SpmortWarning, match="passes 110"):
        assert spmort.PSpline().fit(old).life_expectancy(85)["ex"][0] < 40
    with pytest.warns(spmort.SpmortWarning, match="crude rate"):
        spmort.PSpline().fit(spmort.MortalityData([[20.0]], [[1000.0]], ages=[0], years=[2020])).life_expectancy()


@pytest.mark.filterwarnings("ignore::spmort.SpmortWarning")
@pytest.mark.parametrize("model", [spmort.PSpline(), spmort.PSplineAnova(), spmort.Topals(), spmort.Hierarchical()])
def test_a_missing_year_is_estimated_from_the_rest(model, city):
    early = city.data.select(years=slice(2015, 2019))
    keep = (early.years != 2017)[:, None]
    table = model.fit(early.with_counts(early.deaths * keep, early.exposure * keep)).life_expectancy(years=2017)
    assert table["se"].max() < 1
    assert_allclose(table["ex"], city.life_expectancy()[:, 2], atol=1.5)


def test_enormous_smoothing_gives_straight_lines(city):
    fit = spmort.PSpline(smoothing={"year": 1e14}).fit(city.data)
    assert fit.converged
    assert fit.smoothing["year"] == 1e14
    assert abs(np.diff(fit.component("common"), 2, axis=1)).max() < 1e-6


def test_spans_slices_and_ordered_classes(city):
    fit = spmort.Topals().fit(city.data)
    assert_frame_equal(fit.change((2015, 2017), (2022, 2024)), fit.change(range(2015, 2018), [2022, 2023, 2024]))
    assert_frame_equal(fit.life_expectancy(years=slice(2016, 2017)), fit.life_expectancy(years=[2016, 2017]))
    classes = pd.qcut(city.data.areas["deprivation"], 3)
    assert_frame_equal(fit.inequality(classes), fit.inequality(classes.cat.codes))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: spmort.Topals(spatial="nested"), "True or False"),
        (lambda: spmort.Topals(standard="table.csv"), "read_standard"),
        (lambda: spmort.PSpline(shocks=[(2020, 2021)]), "list of years"),
        (lambda: spmort.PSplineAnova(smoothing={"space_age_year": 3}), "no smoothing parameter"),
    ],
)
def test_mistaken_options_are_refused(make, message, city):
    with pytest.raises(spmort.DataError, match=message):
        make().fit(city.data)
