"""Awkward data give finite estimates with intervals, or an error that says what to change."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import spmort
from spmort.engine import newton
from spmort.engine.selection import search

AGES = [0, 1, *range(10, 90, 10)]
MODELS = [spmort.PSpline(), spmort.PSplineAnova(), spmort.Topals(), spmort.Hierarchical(), spmort.PSpline.paper()]
FAULTS = [
    "infants",
    "age",
    "oldest",
    "year",
    "area",
    "nine",
    "point",
    "line",
    "unexposed area",
    "unexposed age",
    "fraction",
]


def spoiled(city, faults, scale=1.0):
    deaths, exposure, areas = city.data.deaths.copy(), city.data.exposure * scale, city.data.areas.copy()
    empty = {"infants": np.s_[..., 0], "age": np.s_[..., 2], "oldest": np.s_[..., -1], "year": np.s_[:, -1], "area": 0}
    for fault in faults:
        if fault in empty:
            deaths[empty[fault]] = 0
        elif fault == "nine":
            share = min(1, 9 / max(1, deaths[-1].sum()))
            deaths[-1], exposure[-1] = (
                np.random.default_rng(0).binomial(deaths[-1].astype(int), share),
                exposure[-1] * share,
            )
        elif fault == "point":
            areas[["x", "y"]] = 5000.0
        elif fault == "line":
            areas["y"] = 2 * areas["x"]
        elif fault == "fraction":
            deaths *= 0.37
        else:
            place = len(deaths) // 2 if fault == "unexposed area" else np.s_[..., 4]
            deaths[place] = exposure[place] = 0
    with warnings.catch_warnings(action="ignore", category=spmort.SpmortWarning):
        return spmort.MortalityData(deaths, exposure, ages=city.data.ages, years=city.data.years, areas=areas)


@settings(max_examples=60)
@given(
    st.sampled_from(MODELS),
    st.sampled_from([3, 5, 12]),
    st.sampled_from([2, 3, 6]),
    st.sampled_from([1000, 30_000]),
    st.lists(st.sampled_from(FAULTS), max_size=2, unique=True),
    st.sampled_from([1, 1e-3, 1e6]),
)
def test_generated_faults(model, areas, years, people, faults, scale):
    data = spoiled(spmort.simulate(areas, range(2015, 2015 + years), AGES, people=people), faults, scale)
    with warnings.catch_warnings(action="ignore", category=spmort.SpmortWarning):
        fit = model.fit(data)
        table = fit.life_expectancy()
    assert fit.converged
    assert np.isfinite(fit.log_rate).all()
    assert (fit.log_rate_se > 0).all()
    assert np.isfinite(table[["ex", "se", "lower", "upper"]]).all(axis=None)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize(
    ("areas", "years", "ages"), [(1, 1, AGES), (1, 4, AGES), (2, 1, AGES), (4, 3, [0]), (4, 2, [0, 1])]
)
def test_smallest_shapes(model, areas, years, ages):
    city = spmort.simulate(areas, range(2015, 2015 + years), ages, people=300_000)
    fit = model.fit(city.data)
    assert fit.converged
    assert_allclose((np.exp(fit.log_rate) * city.data.exposure).sum(), city.data.deaths.sum(), rtol=0.02)


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize("model", MODELS[:3], ids=repr)
@pytest.mark.parametrize("scale", [1e-3, 1e6])
def test_scaling_exposure_only_shifts_the_log_rates(model, scale):
    city = spmort.simulate(10, range(2015, 2019), AGES, people=20_000)
    plain, scaled = (model.fit(spoiled(city, [], s)) for s in (1, scale))
    assert_allclose(scaled.log_rate + np.log(scale), plain.log_rate, atol=1e-3)


@pytest.mark.parametrize("model", MODELS[:4], ids=repr)
def test_less_information_gives_wider_intervals_that_hold_the_truth(model):
    city = spmort.simulate(20, range(2015, 2019), AGES, people=20_000)
    table = model.fit(spoiled(city, ["nine", "unexposed area"])).life_expectancy(years=2017)
    weak, error = table.iloc[[10, -1]], table["ex"] - city.life_expectancy()[:, 2]
    assert (weak["se"] > 1.5 * table["se"].median()).all()
    assert (abs(error[weak.index]) < 3 * weak["se"]).all()


def test_no_infant_deaths_is_named():
    data = spoiled(spmort.simulate(6, range(2015, 2019), AGES, people=5000), ["infants"])
    wild = pytest.warns(spmort.SpmortWarning, match=r"made from draws is wrong.*=\[\{'ages': \[0\]\}\]")
    with wild, pytest.warns(spmort.SpmortWarning, match="at age 0 in 2015, 2016"):
        fit = spmort.PSpline().fit(data)
    assert "vague prior" in fit.summary()
    assert (np.exp(fit.log_rate) * data.exposure)[..., 0].sum() < 1
    assert fit.log_rate_se[..., 0].min() > 1


def test_the_vague_prior_has_a_standard_deviation_of_ten(unchecked):
    class ByAge(spmort.Model):
        def terms(self, data):
            return [spmort.terms.Term("age", age=np.eye(2))]

    with pytest.warns(spmort.SpmortWarning, match="vague prior"):
        fit = ByAge().fit(spmort.MortalityData([[0, 50]], [[100, 500]], ages=[0, 60], years=[2020]))
    mode = optimize.brentq(lambda eta: 100 * np.exp(eta) + eta / 10**2, -20, 0)
    assert fit.log_rate[0, 0, 0] == pytest.approx(mode)


@pytest.mark.filterwarnings("ignore:.*makes no forecast")
def test_data_that_cannot_be_fitted():
    data = spmort.simulate(4, range(2018, 2021), AGES, people=9000).data
    unplaced = spmort.MortalityData(data.deaths, data.exposure, ages=data.ages, years=data.years)
    with warnings.catch_warnings(action="ignore"):
        gap = np.array([1, 1, 0])[:, None]
        cases = [
            (spmort.PSpline(), data.with_counts(0 * data.deaths, data.exposure), "no deaths"),
            (spmort.PSpline(), unplaced, "needs the areas' centroids"),
            (spmort.Topals(), unplaced, "Give neighbours"),
            (spmort.PSpline(), data.to_frame(), "spmort.read"),
            (
                spmort.PSpline(shocks=[2020]),
                data.with_counts(gap * data.deaths, gap * data.exposure),
                "2020 has no exposure",
            ),
            (spmort.PSpline(smoothing=dict.fromkeys(["x", "y", "dev_age", "shrink"], 0)), data, "undetermined"),
        ]
    for model, given_data, message in cases:
        with pytest.raises(spmort.SpmortError, match=message):
            model.fit(given_data)


@pytest.mark.parametrize(
    ("module", "limit", "what"), [(search, "MAX_ITERATIONS", "smoothing"), (newton, "MAX_STEPS", "coefficients")]
)
def test_an_unconverged_fit_warns(monkeypatch, module, limit, what):
    monkeypatch.setattr(search, "ROUGH_ITERATIONS", 0)
    monkeypatch.setattr(module, limit, 1)
    with pytest.warns(spmort.SpmortWarning, match=f"The {what}.* did not converge"):
        fit = spmort.PSpline().fit(spmort.simulate(8, range(2015, 2019), AGES, people=9000).data)
    assert not fit.converged
    assert "DID NOT CONVERGE" in fit.summary()
