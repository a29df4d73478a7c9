"""What is meant for publication holds no count under ten, and nothing that gives one away."""

import json
import re
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import spmort
from spmort.cli import main
from spmort.errors import Note
from spmort.plot import ages as by_age
from spmort.publish.disclosure import gives_away
from spmort.publish.report import discretion
from spmort.publish.report.study import Study
from spmort.results.core import fitted_of
from spmort.terms import Penalty, Term, identity

AGES = [0, 1, *range(5, 86, 10)]
SMALL_COUNT = re.compile(r"(?<![\d,.])\d(\.\d+)? deaths?\b")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A death with nobody to die, and a village with eight deaths of the young: both are told in full, in private."""
    city, folder = spmort.simulate(20, range(2016, 2021), AGES, people=6000, seed=1), tmp_path_factory.mktemp("run")
    counts = city.data.to_frame().set_index(["area", "year", "age"])
    village = counts.index.get_level_values("area") == "A00007"
    counts.loc[village, "exposure"] /= 200
    counts.loc[village, "deaths"] = 0
    counts.loc[("A00007", 2018, 25), ["deaths", "exposure"]] = 8, 10
    counts.loc[("A00003", 2017, 85), ["deaths", "exposure"]] = 1, 0
    counts.to_csv(folder / "counts.csv")
    city.data.areas.to_csv(folder / "areas.csv")
    inputs = [str(folder / "counts.csv"), "--areas", str(folder / "areas.csv")]
    assert (
        main(["fit", *inputs, "--smoothing", "area=60", "--model", "pspline", "--rates", "--out", str(folder / "out")])
        == 0
    )
    return folder / "out"


def test_only_the_files_named_as_confidential_tell_of_small_counts(folder):
    named = re.findall(r"^(\S+): ", (folder / "CONFIDENTIAL.txt").read_text(), re.MULTILINE)
    assert named == ["fit.spmort", "summary.txt"]
    private = (folder / "summary.txt").read_text("utf-8")
    assert "'A00003' in 2017 at age 85" in private and "'A00007', with 8 deaths" in private
    public = [path for path in folder.iterdir() if path.name not in named]
    assert len(public) == 11
    for path in public:
        text = re.sub(r"base64,[^\"]+|&#39;|'", "", path.read_text("utf-8"))
        assert not SMALL_COUNT.search(text), path.name
        assert not re.search(r"A0000[37](, with| in 20\d\d at)", text), path.name
        if path.suffix == ".csv":
            assert not {"deaths", "observed", "direct", "exposure"} & set(pd.read_csv(path))
    assert "areas against their own deaths" in (folder / "report.html").read_text("utf-8")


def test_no_direct_life_expectancy_is_drawn_from_few_deaths(folder):
    fit = spmort.load(folder / "fit.spmort")
    drawn = Study(fit).compare_direct(fit.data.areas.index.to_series())["direct"]
    deaths = fit.data.deaths.sum(axis=2).ravel()
    assert drawn.notna().any() and (drawn.notna() == (deaths >= 50)).all()
    assert (drawn.dropna() == drawn.dropna().round(1)).all()
    lines = spmort.plot.fan(fit, "A00007", ax=Figure().subplots()).lines
    assert "o" not in [line.get_marker() for line in lines]


@pytest.mark.usefixtures("undrawn")
def test_the_raw_rates_on_the_page_stand_for_ten_deaths_or_more(folder, monkeypatch, tmp_path):
    fit, drawn = spmort.load(folder / "fit.spmort"), []

    def kept(*arguments):
        drawn.append(by_age.draw_schedule(*arguments))

    monkeypatch.setattr("spmort.publish.report.findings.draw_schedule", kept)
    fit.report(tmp_path / "page.html")
    deaths, exposure = (cells[:, -1].sum(axis=0) for cells in (fit.data.deaths, fit.data.exposure))
    age = spmort.terms.midpoints(fit.data.ages)
    bands = drawn[0].collections[-1].get_segments()
    counts = [rate * exposure[(first <= age) & (age <= last)].sum() for (first, rate), (last, _) in bands]
    assert deaths.min() < 10 <= round(min(counts)) and sum(counts) == pytest.approx(deaths.sum())
    assert len(drawn[0].lines) == 2  # The curve and the dots: no ticks for ages without deaths.


@pytest.mark.usefixtures("unchecked", "undrawn")
def test_estimates_that_repeat_small_counts_are_confidential_too(tmp_path, capsys):
    data = spmort.simulate(8, [2019, 2020], AGES, people=100_000, seed=2).data
    exposure = data.exposure * np.where(np.arange(8) == 0, 0.002, 1)[:, None, None]
    data = data.with_counts(np.where(exposure == data.exposure, data.deaths, data.ages >= 75), exposure)
    unsmoothed = spmort.PSpline(smoothing={"area": 0}).fit(data)
    # The fault itself: an area's rates and people give its deaths.
    worked_out = (np.exp(unsmoothed.log_rate) * data.exposure).sum(axis=(1, 2))
    assert (worked_out.round() == data.deaths.sum(axis=(1, 2))).all() and worked_out.min() < 10
    for write in (unsmoothed.report, unsmoothed.explore):
        with pytest.warns(spmort.SpmortWarning, match="is confidential"):
            write(tmp_path / "page.html")
        assert "Confidential: not for publication" in (tmp_path / "page.html").read_text("utf-8")
    unsmoothed.save(tmp_path / "fit.spmort")
    assert main(["report", str(tmp_path)]) == main(["table", str(tmp_path), "--out", str(tmp_path / "t.csv")]) == 0
    assert "t.csv is confidential" in capsys.readouterr().err
    runs = json.loads((tmp_path / "run.json").read_text())["runs"]
    assert [list(run["confidential"]) for run in runs] == [["report.html", "explore.html"], ["t.csv"]]
    assert not gives_away(spmort.PSplineAnova().fit(data))


def test_a_shock_years_infant_deaths_are_given_away_unless_ages_are_pooled():
    data = spmort.simulate(10, range(2017, 2023), [0, 1, *range(5, 91, 5)], people=10_000, shocks=[2020]).data
    model = spmort.PSplineAnova(shocks=[2020])
    fit, infants = model.fit(data), data.deaths[:, 3, 0].sum()
    worked_out = np.exp(fit.log_rate[:, 3, 0]) @ data.exposure[:, 3, 0]
    assert 0 < infants < 10 and worked_out == pytest.approx(infants, abs=0.1)
    assert "for all areas, in a year and at age 0" in gives_away(fit)
    pooled = [np.add.reduceat(counts, [0, *range(2, 20)], axis=2) for counts in (data.deaths, data.exposure)]
    wider = spmort.MortalityData(*pooled, ages=range(0, 91, 5), years=data.years, areas=data.areas)
    assert not gives_away(model.fit(wider))


@pytest.mark.usefixtures("unchecked", "undrawn")
def test_a_total_under_ten_is_not_given(tmp_path):
    data = spmort.MortalityData([[3, 4]], [[900, 100]], ages=[0, 65], years=[2020])
    with pytest.warns(spmort.SpmortWarning, match="is confidential"):
        spmort.PSpline().fit(data).report(tmp_path / "page.html")
    assert not SMALL_COUNT.search((tmp_path / "page.html").read_text("utf-8"))


@pytest.mark.usefixtures("unchecked")
def test_a_single_cell_or_a_tables_own_group_can_give_a_count_away(tmp_path, capsys):
    data = spmort.simulate(12, [2019, 2020], AGES, people=200_000, seed=2).data

    class EveryCell(spmort.Model):
        def terms(self, data):
            loose = [Penalty("cell", fixed=0.01)]
            cells = Term("cell", space=identity(12), year=np.eye(2), age=np.eye(len(AGES)), penalties=loose)
            return [Term("age", age=np.eye(len(AGES))), cells]

    assert "for an area, in a" in gives_away(EveryCell().fit(data))

    island = np.arange(12) < 4
    deaths = np.where(island[:, None, None], (data.ages == 85) & (data.years == 2019)[:, None], data.deaths)
    exposure = data.exposure * np.where(island, 0.0005, 1)[:, None, None]
    areas = data.areas.assign(island=1.0 * island)
    data = spmort.MortalityData(deaths, exposure, ages=AGES, years=data.years, areas=areas)
    fit = spmort.PSplineAnova(covariates=["island"]).fit(data)
    assert fit.predicted_deaths(by="island", periods=[(2019, 2020)])["deaths"][1] == pytest.approx(4, abs=0.1)
    assert not gives_away(fit)
    fit.save(tmp_path / "fit.spmort")
    out = tmp_path / "tables" / "t.csv"
    assert main(["table", str(tmp_path), "--measure", "deaths", "--by", "island", "--out", str(out)]) == 0
    assert "a group of areas" in capsys.readouterr().err and "t.csv: " in out.with_name("CONFIDENTIAL.txt").read_text()


@pytest.mark.usefixtures("undrawn")
def test_ages_left_out_of_the_residuals_cannot_be_had_from_the_total(monkeypatch, tmp_path):
    data, drawn = spmort.simulate(1, [2020], AGES, people=1e6).data, []
    thinned = np.where(data.ages == 5, 9 / data.deaths, 1)
    monkeypatch.setattr("spmort.publish.report.checks._by_age", lambda ages, z, ax: drawn.extend(ages))
    spmort.PSpline().fit(data.with_counts((data.deaths * thinned).round(), data.exposure * thinned)).report(
        tmp_path / "p"
    )
    assert len(drawn) == len(AGES) - 2 and 10 not in drawn


def test_notes_are_counted_where_they_are_left_out():
    said = ["Set aside row 12, of 'Oban'.", "One death has no age.", Note("Simulated data.", publishable=True)]
    shown = discretion.notes(said)
    assert shown[0] == "Simulated data." and shown[1].startswith("2 notes are left out")


def test_the_regions_counts_cannot_be_solved_for_from_smrs_and_deaths():
    data = spmort.simulate(60, [2020], AGES, people=1500).data
    fit, counts = spmort.PSplineAnova().fit(data), data.deaths.sum(axis=(0, 1))
    expected = fit.predicted_deaths()["deaths"] / fit.smr()["smr"]
    solved = np.linalg.lstsq(data.exposure[:, 0], expected)[0] * data.exposure.sum(axis=(0, 1))
    assert (counts < 10).sum() > 2 and abs(solved - counts)[counts < 10].mean() > 0.3
    assert np.allclose(solved, fit.predicted_deaths(by="all", ages=AGES)["deaths"])


def test_no_publishable_table_reads_the_raw_counts(unchecked):
    """With the solution held, the counts are replaced. So is the exposure of a repaired cell, which is its count."""
    city = spmort.simulate(6, range(2018, 2021), AGES, people=30_000, shocks=[2020]).data
    exposure = city.exposure.copy()
    exposure[0, :, -1] = 0
    with pytest.warns(spmort.SpmortWarning, match="Repaired"):
        fit = spmort.PSplineAnova(shocks=[2020]).fit(city.with_counts(city.deaths, exposure))
    other = copy(fit.data)
    other.deaths, other.exposure = 2 * other.deaths[::-1] + 1, other.exposure + (exposure == 0)
    blind = spmort.Fit(replace(fitted_of(fit), whole=other))
    for method, options in [
        *((name, {"by": "region"}) for name in ("smr", "standardised_rate", "life_disparity", "shock_effect")),
        *((name, {}) for name in ("rates", "difference", "own_share", "life_table")),
        ("life_expectancy", {"closure": "silcocks"}),
        ("life_table", {"closure": "brass", "brass_ages": (35, 65, 75)}),
        ("predicted_deaths", {"ages": AGES}),
        ("relative_change", {"first": 2018, "last": 2019}),
        ("inequality", {"rank": "deprivation"}),
        *((name, {"draws": 5, "seed": 0}) for name in ("rank", "decompose", "dissimilarity")),
    ]:
        pd.testing.assert_frame_equal(*(getattr(own, method)(**options) for own in (fit, blind)), obj=method)


def test_the_standard_of_topals_does_not_pass_a_small_count_on():
    data = spmort.simulate(12, [2010, 2011], AGES, people=12_000, seed=1).data
    deaths = data.deaths.copy()
    deaths[:, :, 0] = np.arange(12)[:, None] < [9, 3]
    fit = spmort.Topals().fit(data.with_counts(deaths, data.exposure))
    infants = fit.predicted_deaths(by="all", ages=[0, 1]).query("age == 0")["deaths"]
    assert infants.tolist() == pytest.approx([6, 6], abs=0.7)
