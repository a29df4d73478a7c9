"""Calibration where the true ratio is known: areas' levels are normal, and the ridge on them is right or wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spmort
from spmort.terms import Penalty, Term, identity
from spmort.validate import calibration, thin

AGES, RATES = np.array([0, 45, 75]), np.array([0.001, 0.01, 0.08])
PEOPLE, FRACTION, SD = np.array([200_000, 20_000, 2500]), 0.3, 0.1
INFORMATION = 10 * 200 * FRACTION  # Training deaths in each area and age, over the ten years.


class Levels(spmort.Model):
    def offset(self, data):
        return np.log(RATES)

    def terms(self, data):
        own = [Penalty(f"age_{age}", age=np.diag(unit)) for age, unit in zip(AGES, np.eye(3), strict=True)]
        return [Term("area", space=identity(len(data.areas)), age=np.eye(3), penalties=own)]


def ridges(*values):
    return Levels(smoothing={f"age_{age}": value for age, value in zip(AGES, values, strict=True)})


def country(areas, seed):
    rng = np.random.default_rng(seed)
    exposure = np.broadcast_to(PEOPLE, (areas, 10, 3))
    deaths = rng.poisson(exposure * RATES * np.exp(rng.normal(0, SD, (areas, 1, 3))))
    return spmort.MortalityData(deaths, exposure, ages=AGES, years=range(2010, 2020))


# A ridge of lam gives a squared error of (n + lam^2 SD^2) / (n + lam)^2, and claims 1 / (n + lam).
RIGHT = SD**-2
TWICE = np.roots([SD**2, -4, -3 * INFORMATION]).max()


def test_one_where_intervals_are_honest_and_two_where_they_are_half_as_wide():
    models = {"right": ridges(RIGHT, RIGHT, RIGHT), "wrong when young": ridges(TWICE, RIGHT, RIGHT)}
    table = calibration(models, country(2000, 0), FRACTION, 3)
    assert table.loc["right"].index.tolist() == ["all ages", "under 45", "45-74", "75+"]
    assert_allclose(table.loc["right", "ratio"], 1, atol=0.05)
    assert_allclose(table.loc["wrong when young", "ratio"][1:], [2, 1, 1], rtol=0.05)
    assert (table["se"] < 0.05).all()
    assert (table[["splits", "converged"]] == 3).all(axis=None)


@pytest.mark.parametrize(("ridge", "truth"), [(RIGHT, 1), (TWICE, 2)])
def test_the_ratios_own_interval_is_honest(ridge, truth):
    tables = [calibration(ridges(*[ridge] * 3), country(150, seed), FRACTION, 3)[1:] for seed in range(25)]
    ratio, se, lower, upper = np.vstack([table[["ratio", "se", "lower", "upper"]] for table in tables]).T
    assert np.mean((lower < truth) & (truth < upper)) > 0.88
    assert 0.75 < se.mean() / ratio.std() < 1.4


def test_the_formula_from_public_tables():
    data, model = spmort.simulate(6, range(2010, 2020), [0, 20, 45, 60, 75], people=30_000).data, spmort.PSpline()
    sums, esp = np.zeros(2), spmort.demography.esp2013(data.ages)[2:4]
    for seed in (4, 5):
        training, held_out = thin(data, 0.4, seed=seed)
        fit = model.fit(training)
        table = fit.standardised_rate(start=45, end=75, periods=[(2010, 2014), (2015, 2019)])
        counts = held_out.deaths, held_out.exposure, held_out.exposure * np.exp(fit.log_rate)
        deaths, exposure, expected = (v.reshape(12, 5, 5).sum(axis=1)[:, 2:4] for v in counts)
        each = 1e5 * esp / esp.sum() / exposure
        weight = table["se"] ** 2 / (table["se"] ** 2 + (each**2 * expected).sum(axis=1)) ** 2
        excess = (table["rate"] - (each * deaths).sum(axis=1)) ** 2 - (each**2 * deaths).sum(axis=1)
        sums += weight @ excess, weight @ table["se"] ** 2
    found = calibration([model], data, fraction=0.4, splits=2, seed=4).loc[("PSpline()", "45-74"), "ratio"]
    assert found == pytest.approx(np.sqrt(sums[0] / sums[1]))


def test_cells_without_exposure_are_left_out_of_both_rates():
    data = country(1500, 1)
    keep = np.random.default_rng(0).random((1500, 1, 3)) > 0.3
    table = calibration(ridges(RIGHT, RIGHT, RIGHT), data.with_counts(data.deaths * keep, data.exposure * keep))
    assert_allclose(table["ratio"], 1, atol=0.06)


def test_one_area_and_one_band():
    data = spmort.simulate(1, range(2000, 2020), [75, 80, 85], people=50_000).data
    table = calibration(spmort.PSpline(), data, splits=4)
    assert table.index.tolist() == [("PSpline()", "all ages")]
    assert np.isfinite(table[["ratio", "se", "lower", "upper"]]).all(axis=None)


def test_a_model_that_fails_costs_only_its_own_rows():
    with pytest.warns(spmort.SpmortWarning, match="2 of 4 fits failed"):
        table = calibration({"levels": Levels(), "spline": spmort.PSpline()}, country(20, 0), splits=2)
    assert table.loc["levels", "ratio"].notna().all()
    assert table.loc["spline", "error"].str.contains("centroids").all()


@pytest.mark.parametrize("options", [{"fraction": 1}, {"splits": 0}, {"seed": -1}])
def test_bad_options(options):
    with pytest.raises(spmort.DataError, match=next(iter(options))):
        calibration(Levels(), country(3, 0), **options)
