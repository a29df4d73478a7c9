"""Fits to simulated sexes and causes: their tables, checks, figures and files."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmort
from spmort import DataError, SpmortWarning, plot, validate
from spmort.cli import main
from tests import oracle

SEXES = {"sex": ("female", "male")}


def test_the_truth_is_recovered(fit, truth):
    data, rates = truth
    true = oracle.life_expectancy(rates.sum(axis=1), data.ages)
    for table, value, expected in [(fit.life_expectancy(), "ex", true), (fit.gap(**SEXES), "gap", true[0] - true[1])]:
        z = (table[value] - expected.ravel()) / table["se"]
        assert z.std() < 1.3 and abs(z.mean()) < 2  # The areas share much of their error.
    assert_allclose(np.exp(fit.stratum(sex="m", cause="heart").log_rate)[..., -3:], rates[1, 0, ..., -3:], rtol=0.2)
    assert fit.checks["passed"].all() and "causes" in fit.checks.index


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("rates", {"years": 2015}),
        ("life_expectancy", {"method": "bootstrap", "draws": 20}),
        ("life_disparity", {"by": "borough"}),
        ("life_table", {"by": "all"}),
        ("death_probability", {"start": 30, "end": 70}),
        ("standardised_rate", {"periods": [(2015, 2017)]}),
        ("smr", {}),
        ("change", {"first": 2015, "last": 2020}),
        ("difference", {"rule": "overlap", "years": 2020}),
        ("shock_effect", {"years": 2018}),
        ("inequality", {"rank": "deprivation"}),
        ("dissimilarity", {"years": 2020, "draws": 20}),
        ("compare_direct", {"by": "all"}),
        ("compare_areas", {}),
        ("cause_deleted", {"causes": "cancer"}),
        ("decompose", {"years": 2020, "draws": 20}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*smooths over")
def test_every_table_has_a_column_for_the_strata(fit, method, arguments):
    table, men = (getattr(own, method)(**arguments) for own in (fit, fit.stratum(sex="male")))
    assert table["sex"].unique().tolist() == ["female", "male"]
    pd.testing.assert_frame_equal(table[table["sex"] == "male"].drop(columns="sex").reset_index(drop=True), men)


def test_strata_are_pooled_or_split(fit):
    both, each = (own.life_expectancy(by="all", years=2020) for own in (fit.stratum(), fit))
    assert "sex" not in both and each["ex"].min() < both["ex"].item() < each["ex"].max()
    rates = fit.split("sex", "cause").standardised_rate(by="all", years=2020)
    assert_allclose(rates.groupby("sex")["rate"].sum(), fit.standardised_rate(by="all", years=2020)["rate"])
    assert fit.stratum(sex="male").data.sex == "male"


def test_a_decomposition_adds_up_to_its_figure(fit):
    for parts, whole in [
        (fit.decompose((2015, (2019, 2020)), draws=5), fit.change(2015, (2019, 2020))["change"]),
        (fit.decompose(2018, age=60, draws=5, **SEXES), fit.gap(years=2018, age=60, **SEXES)["gap"]),
        (
            fit.decompose(period=(2015, 2017), ages=[0, 50], draws=5),
            fit.difference(periods=[(2015, 2017)])["difference"],
        ),
    ]:
        keys = [name for name in ("sex", "area") if name in parts]
        assert_allclose(parts.groupby(keys)["contribution"].sum(), whole, atol=1e-9)
    assert list(parts) == ["area", "sex", "age", "cause", "contribution", "se", "lower", "upper"]


def test_the_life_expectancy_of_one_cause_is_flagged(fit, truth):
    with pytest.warns(SpmortWarning, match="the measure to use is the standardised rate"):
        fit.stratum(cause="cancer").life_expectancy(by="all")
    cancer = truth[0].stratum(sex="female", cause="cancer")
    cancer = cancer.with_counts(cancer.deaths, 3 * cancer.exposure)
    with pytest.warns(SpmortWarning, match="means nothing here.*standardised rate"):
        spmort.PSplineAnova().fit(cancer)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.stratum(sex="other"), "no sex 'other'"),
        (lambda fit: fit.split("class"), "no kind 'class'"),
        (lambda fit: fit.gap(sex="female"), "is not two strata"),
        (lambda fit: fit.without(["heart", "cancer", "other"]), "No cause would be left"),
        (lambda fit: fit.decompose((2015, 2020), **SEXES), "Give two years for a change"),
        (lambda fit: fit.decompose(ages=[10, 50]), "leaves out the younger"),
        (lambda fit: fit.component("common"), "within one stratum"),
        (lambda fit: fit.stratum(sex="male", cause="heart").stratum(), "have no strata"),
    ],
)
def test_wrong_options_are_named(fit, call, message):
    with pytest.raises(DataError, match=message):
        call(fit)


def test_a_fit_and_any_part_of_it_are_saved(fit, tmp_path):
    for own in (fit, fit.split("cause"), fit.stratum(sex="male", cause="heart")):
        own.save(tmp_path / "fit.spmort")
        for back in (spmort.load(tmp_path / "fit.spmort"), pickle.loads(pickle.dumps(own))):
            pd.testing.assert_frame_equal(back.standardised_rate(years=2020), own.standardised_rate(years=2020))


def test_figures(fit):
    parts = fit.decompose(by="all", draws=5, **SEXES)
    bars = plot.decomposition(parts, ax=Figure().subplots()).patches
    assert_allclose(sorted(bar.get_height() for bar in bars), sorted(parts["contribution"]))
    assert max(bar.get_y() + bar.get_height() for bar in bars) == pytest.approx(
        parts["contribution"].clip(lower=0).groupby(parts["age"]).sum().max()
    )
    with pytest.raises(DataError, match="for one area and one stratum"):
        plot.decomposition(fit.decompose(draws=5, **SEXES))
    for draw in (plot.level_map, plot.change_map, plot.significance_map, plot.schedule, plot.ranked_intervals):
        assert draw(fit, ax=Figure().subplots()).collections


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize("model", [spmort.PSpline(), spmort.Topals.classic(), spmort.Hierarchical(family="poisson")])
def test_other_models_fit_each_stratum_apart(truth, model):
    data = truth[0].stratum(cause="other").select(areas=truth[0].areas.index[:6])
    fit, alone = model.fit(data), model.fit_each(data, by="sex")
    assert any("fits each stratum apart" in note for note in fit.notes)
    assert fit.criterion_value == pytest.approx(sum(own.criterion_value for own in alone.values()), abs=0.5)
    for sex, own in alone.items():
        assert (abs(fit.stratum(sex=sex).log_rate - own.log_rate) < 0.5 * own.log_rate_se).all()


@pytest.mark.usefixtures("unchecked")
def test_validation_with_strata(truth):
    data = truth[0].stratum(cause="other").select(areas=truth[0].areas.index[:8])
    training, held_out = validate.thin(data, 0.5)
    assert_allclose(training.strata.deaths + held_out.strata.deaths, data.strata.deaths)
    fit = spmort.PSplineAnova().fit(training)
    each = [validate.held_out_deviance(fit.stratum(sex=s), held_out.stratum(sex=s)) for s in SEXES["sex"]]
    table = validate.compare({"joint": spmort.PSplineAnova()}, data, splits=1)
    assert table.loc["joint", "deviance"] == pytest.approx(sum(each))
    ratios = validate.calibration(spmort.PSplineAnova(), data, splits=1)
    assert ratios.index.names == ["model", "sex", "ages"] and len(ratios) == 8


def awkward(truth, rates):
    """The men's deaths, with a further cause of these rates."""
    men = truth[0].stratum(sex="male")
    extra = np.random.default_rng(1).poisson(men.exposure * rates)
    labels = {"ages": men.ages, "years": men.years, "areas": men.areas, "causes": ["rest", "odd"]}
    return spmort.MortalityData([men.deaths, extra], men.exposure, **labels), extra


def test_a_cause_of_infants_alone(truth):
    with pytest.warns(SpmortWarning, match="'odd' from age 1. These are taken as structural zeros"):
        data, extra = awkward(truth, 0.004 * (truth[0].ages == 0))
    fit = spmort.PSplineAnova().fit(data)
    fitted = np.exp(fit.stratum(cause="odd").log_rate) * data.exposure
    assert fitted[..., 0].sum() == pytest.approx(extra.sum(), rel=0.05) and fitted[..., 1:].sum() < 5
    assert fit.life_expectancy(method="bootstrap", draws=200, by="all")["se"].max() < 0.5


def test_a_rare_cause_is_flagged(truth):
    data, extra = awkward(truth, 5e-6)
    with pytest.warns(SpmortWarning, match=rf"For odd: With {extra.sum()} deaths, its rates rest mostly"):
        fit = spmort.PSplineAnova().fit(data)
    assert (np.exp(fit.stratum(cause="odd").log_rate) * data.exposure).sum() == pytest.approx(extra.sum(), abs=1)


def test_a_cause_that_grows_tenfold_in_one_area_is_flagged(truth):
    rates = np.full(truth[0].shape, 3e-4)
    rates[3] *= np.array([1, 1, 1, 2.2, 4.6, 10])[:, None]
    with pytest.warns(SpmortWarning) as said:
        spmort.PSplineAnova().fit(awkward(truth, rates)[0])
    assert re.search(r"For odd: The deaths jump .* area 'A00004' in 2020.*its rates there lag", str(said[-1].message))


@pytest.mark.usefixtures("undrawn")
def test_the_command_line(truth, tmp_path):
    data = truth[0].select(areas=truth[0].areas.index[:5], years=[2019, 2020])
    data.to_frame().to_csv(tmp_path / "counts.csv", index=False)
    data.areas.to_csv(tmp_path / "areas.csv")
    files = [tmp_path / "counts.csv", "--areas", tmp_path / "areas.csv", "--out", tmp_path / "out"]
    assert not main(["fit", *map(str, files), "--strata", "sex", "--causes", "cause"])
    fit = spmort.load(tmp_path / "out" / "fit.spmort")
    assert_allclose(pd.read_csv(tmp_path / "out" / "gap_sex.csv")["gap"], fit.gap(**SEXES)["gap"], rtol=1e-4)
    assert len(pd.read_csv(tmp_path / "out" / "causes.csv")) == 5 * 2 * 6
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "the gap by sex, female less male" in page and "Years gained without it" in page


@pytest.mark.usefixtures("unchecked")
def test_a_gaps_own_share_is_what_a_refit_moves_by(truth):
    data, sexes = truth[0], {"sex": ("female", "male")}
    exposure = np.array([data.stratum(sex=sex).exposure for sex in sexes["sex"]])
    deaths = np.array([data.stratum(sex=sex).deaths for sex in sexes["sex"]]) + 1

    def fitted(counts, **options):
        labels = {"ages": data.ages, "years": data.years, "areas": data.areas, "strata": {"sex": list(sexes["sex"])}}
        with spmort.errors.noting(quietly=True):
            return spmort.PSplineAnova(**options).fit(spmort.MortalityData(counts, exposure, **labels))

    fit, factor = fitted(deaths), np.ones(deaths.shape)
    factor[:, 0] = np.exp([0.002, -0.002])[:, None, None]
    rates = np.exp([fit.stratum(sex=sex).log_rate for sex in sexes["sex"]])
    again = fitted(deaths + exposure * rates * (factor - 1), smoothing=fit.smoothing)
    moved = again.gap(years=2020, **sexes)["gap"][0] - fit.gap(years=2020, **sexes)["gap"][0]
    before, after = (np.subtract(*oracle.life_expectancy(own[:, 0, -1], data.ages)) for own in (rates, rates * factor))
    assert fit.own_share(years=2020, **sexes)["own_share"][0] == pytest.approx(moved / (after - before), abs=0.005)
