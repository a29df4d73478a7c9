"""Comparisons, simulation studies, grid searches and separate fits, against the same fits made one by one."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmort
from spmort import DataError, MortalityData, SpmortWarning
from spmort.diagnostics.checks import unchecked
from spmort.priors import IID
from spmort.terms import Effect
from spmort.validate import compare, held_out_deviance, simulation_study, thin

CITY = partial(spmort.simulate, 16, range(2018, 2022), [0, 45, 65, 75, 85], people=20_000, area_sd=0.2)
MODEL = spmort.PSpline(smoothing=dict.fromkeys(["age", "year", "x", "y", "dev_age", "dev_year"], 10) | {"shrink": 1e4})
FLAT = replace(MODEL, smoothing=MODEL.smoothing | {"area": 1e8})
pytestmark = pytest.mark.usefixtures("unchecked")


@pytest.fixture(scope="module")
def data():
    return CITY(shocks=[2020]).data


def test_compare_scores_each_model_on_the_stated_splits(data):
    model = replace(MODEL, shocks=[2020])
    table = compare({"flat": FLAT, "areas": model}, data, fraction=0.3, splits=2, seed=5)
    falls = []
    for seed in (5, 6):
        training, held_out = thin(data, 0.3, seed=seed)
        nation = MortalityData(training.deaths.sum(0), training.exposure.sum(0), ages=data.ages, years=data.years)
        baseline = spmort.PSpline(shocks=[2020]).fit(nation).log_rate[0]
        falls.append(held_out_deviance(baseline, held_out) - held_out_deviance(model.fit(training), held_out))
    assert table.index[0] == "areas" and table.loc["national", "fall"] == 0
    figures = table.loc["areas", ["fall", "fall_se", "wins", "splits", "converged"]].tolist()
    assert figures == pytest.approx([np.mean(falls), stats.sem(falls), 2, 2, 2])


def test_a_model_that_fails_keeps_its_row(data):
    with pytest.warns(SpmortWarning, match="1 of 3 fits failed.*\n.*seed 0: The areas have no column 'ward'"):
        table = compare([spmort.Hierarchical(levels="ward"), MODEL], data, splits=1)
    assert table.index.tolist() == [repr(MODEL), "national", "Hierarchical(levels=('ward',))"]
    assert table["splits"].tolist() == [1, 1, 0] and "no column 'ward'" in table["error"].iloc[-1]


def test_a_study_measures_errors_against_the_truth():
    table = simulation_study({"areas": MODEL, "flat": FLAT}, CITY, replicates=3, age=65, level=0.8, seed=2)
    cities = [CITY(seed=seed) for seed in (2, 3, 4)]
    truth = np.ravel([city.life_expectancy(65) for city in cities])
    found = pd.concat([MODEL.fit(city.data).life_expectancy(65, 0.8) for city in cities])
    error = found["ex"].to_numpy() - truth
    expected = {
        "bias": error.mean(),
        "rmse": np.sqrt(np.mean(error**2)),
        "coverage": np.mean(abs(error) < stats.norm.ppf(0.9) * found["se"]),
        "width": 2 * stats.norm.ppf(0.9) * found["se"].mean(),
        "bias_se": stats.sem(error.reshape(3, -1).mean(axis=1)),
        "replicates": 3,
    }
    assert table.loc["areas", list(expected)].to_dict() == pytest.approx(expected)
    assert table.loc["flat", "coverage"] < 0.4 < table.loc["areas", "coverage"]


def test_a_grid_search_returns_its_whole_table(data):
    table = MODEL.grid_search(data, {"area": np.geomspace(1, 1e4, 5), "age": [1, 30]})
    assert table[["area", "age"]].to_numpy() == pytest.approx(np.array([[10**i, a] for i in range(5) for a in (1, 30)]))
    row = table.iloc[3]
    fit = replace(MODEL, smoothing=MODEL.smoothing | {"area": 10, "age": 30}).fit(data)
    assert row[["criterion", "deviance", "ed"]].tolist() == pytest.approx([fit.criterion_value, fit.deviance, fit.ed])
    assert table["converged"].all() and not table["error"].any()

    selected = MODEL.grid_search(data, {"age": 30}).iloc[0]
    best = table.loc[table.query("age == 30")["criterion"].idxmin()]
    assert selected["criterion"] <= best["criterion"] and abs(np.log10(selected["area"] / best["area"])) < 1


class Fussy(spmort.PSpline):
    def terms(self, data):
        if self.smoothing.get("area") == 2 or data.sex == "male":
            raise DataError("Not that one.")
        return super().terms(data)


def with_sex(data, sex):
    return MortalityData(data.deaths, data.exposure, ages=data.ages, years=data.years, areas=data.areas, sex=sex)


def test_a_failed_point_or_group_leaves_the_rest(data):
    model = Fussy(smoothing=MODEL.smoothing)
    with pytest.warns(SpmortWarning, match="area=2: Not that one"):
        table = model.grid_search(data, {"area": [2, 3]})
    assert table["error"].tolist() == ["Not that one.", ""] and table["criterion"].idxmin() == 1
    with pytest.warns(SpmortWarning, match="sex 'male': Not that one"):
        fits = model.fit_each([with_sex(data, "female"), with_sex(data, "male")], by="sex")
    assert list(fits) == ["female"] and fits.errors == {"male": "Not that one."}


def test_each_group_is_fitted_by_itself(data):
    sexes = {"female": with_sex(data, "female"), "male": with_sex(thin(data, 0.5)[0], "male")}
    fits = MODEL.fit_each(sexes.values(), by=["sex", "borough"])
    assert set(fits) == {(sex, borough) for sex in sexes for borough in data.areas["borough"]}
    part = sexes["male"].select(areas=data.areas.index[data.areas["borough"] == "B02"])
    assert fits["male", "B02"].log_rate == pytest.approx(MODEL.fit(part).log_rate)


def test_bad_input_is_named(data):
    for call, message in (
        (lambda: compare([], data), "no models"),
        (lambda: compare([spmort.PSpline], data), "with their brackets"),
        (lambda: compare([MODEL, MODEL], data), "Two models"),
        (lambda: compare({"national": MODEL}, data), "is kept"),
        (lambda: compare(MODEL, data, splits=-1), "splits=-1"),
        (lambda: simulation_study(MODEL, CITY()), "function of seed"),
        (lambda: simulation_study(MODEL, lambda seed: data), "returned a MortalityData"),
        (lambda: simulation_study(MODEL, CITY, replicates=1, age=3), "age"),
        (lambda: MODEL.grid_search(data, [1, 2]), "Give a dict"),
        (lambda: MODEL.grid_search(data, {"area": []}), "is empty"),
        (lambda: MODEL.grid_search(data, {"area": [1, -1]}), "not negative"),
        (lambda: MODEL.grid_search(data, {"area": [0, 1]}), "another scale"),
        (lambda: MODEL.grid_search(data, {"areas": [1, 2]}), "no smoothing parameter 'areas'"),
        (lambda: MODEL.fit_each(data, by="ward"), "no column 'ward'. Their columns: 'x'"),
        (lambda: MODEL.fit_each(data, by="sex"), "do not say their sex"),
        (lambda: MODEL.fit_each([data, with_sex(data, "male")], by="borough"), "put 'sex' in by"),
    ):
        with pytest.raises(DataError, match=message):
            call()


def test_compare_gives_the_criteria_of_the_whole_fits(data):
    proper = spmort.Additive([Effect("age", age=IID(), sd=5), Effect("area", space=IID())])
    table = compare({"proper": proper, "areas": MODEL}, data, splits=1)
    with unchecked():
        fit = proper.fit(data)
        national = spmort.Additive(spmort.PSpline().terms(data)[:1]).fit(data)
    assert_allclose(table.loc["proper", ["dic", "p_dic", "waic", "p_waic", "loo"]].tolist(), fit.information_criteria())
    assert table.loc["proper", "loo_area"] == pytest.approx(-2 * fit.leave_one_out("area")["log_score"].sum())
    assert table["marginal_likelihood"].dropna().to_dict() == pytest.approx({"proper": fit.marginal_likelihood()})
    assert table.loc["national", "waic"] == pytest.approx(national.information_criteria()["waic"])
    alone = compare({"proper": proper, "areas": MODEL}, data, splits=0)
    assert (
        alone["waic"].is_monotonic_increasing
        and "fall" not in alone
        and alone["waic"].equals(table["waic"][alone.index])
    )
