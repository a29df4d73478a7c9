"""Every Python example in the README and the manual runs, a page at a time, and gives what its text says."""

import re
import shlex
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space

import spmort
from docs.tools import examples
from spmort.cli import main
from tests import oracle

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [page for page in MANUAL if EXAMPLE.search(page.read_text("utf-8")) and page not in examples.PAGES]
NUMBER = re.compile(r"-?\d+(?:\.(\d+))?")


def fits_its_deaths(fit):
    """A free level makes the fitted deaths sum to the observed ones."""
    assert fit.converged
    assert_allclose((fit.data.exposure * np.exp(fit.log_rate)).sum(), fit.data.deaths.sum(), rtol=1e-3)


def readme(page):
    truth = spmort.simulate(100, range(2015, 2025), people=4000, shocks=[2020]).life_expectancy().ravel()
    table = page.fit.life_expectancy()
    assert ((table["lower"] < truth) & (truth < table["upper"])).mean() == pytest.approx(0.95, abs=0.04)
    assert "Mortality in 100 areas, 2015 to 2024" in Path("report.html").read_text("utf-8")


def strata(page):
    gap = page.fit.gap(sex=page.sexes, years=2020, by="all")
    assert page.parts["contribution"].sum() == pytest.approx(gap["gap"].item())
    rates = (np.exp(page.city.log_rate) * page.exposure[0]).sum(axis=0)[-1] / page.exposure[0].sum(axis=0)[-1]
    women, men = (oracle.life_expectancy(rates * factor, page.data.ages) for factor in (0.8, 1.3))
    assert gap["gap"].item() == pytest.approx(women - men, abs=3 * gap["se"].item())


def forecasts(page):
    true = (page.data.exposure * np.exp(page.city.log_rate)).sum(axis=(0, 2))[19:]
    row = page.excess.iloc[0]
    assert row["lower"] < true[1] - (true[0] + true[2]) / 2 < row["upper"] and row["verdict"] == "higher"
    assert page.fit.data.years[-1] == 2030 and page.scores["coverage"].mean() > 0.85


def hidden_counts(page):
    table, truth = page.fit.life_expectancy(), page.city.life_expectancy().ravel()
    assert np.isnan(page.data.deaths).mean() > 0.4 and table["ex"].mean() == pytest.approx(truth.mean(), abs=0.2)


def as_published(page):
    truth = page.city.life_expectancy().ravel()
    ungrouped, doubted = page.ungrouped.life_expectancy(), page.doubted.life_expectancy()
    assert ungrouped["ex"].mean() == pytest.approx(truth.mean(), abs=0.25)
    assert len(page.constant.areas) == 29 and page.constant.deaths.sum() == page.city.data.deaths.sum()
    assert doubted.query("year == 2021")["se"].mean() > 1.1 * doubted.query("year == 2011")["se"].mean()
    assert np.exp(page.corrected.log_rate - page.city.log_rate)[..., 10:].mean() == pytest.approx(1 / 0.9, rel=0.02)
    assert abs(page.heaping).max() < 0.03
    assert page.expected["deaths"].sum() == pytest.approx(1.2 * page.city.data.deaths[:, -1].sum(), rel=0.04)


def arrays(page):
    inside = abs(page.smooth - page.truth) < 1.96 * page.se
    assert page.variance == pytest.approx(0.5**2, rel=0.02)
    assert inside.mean() > 0.93


def data(page):
    assert_array_equal(spmort.read("counts.csv").exposure, [[[19_850.5, 3702]], [[14_210, 2871.5]]])
    assert_array_equal(page.men.deaths[:, 0], [[5, 77, 296], [np.nan, 35, 160]])
    assert page.men.years.tolist() == [2023] and page.men.bounds.upper[1, 0, 0] == 4
    with pytest.warns(spmort.SpmortWarning, match="draft"):
        assert spmort.describe("deaths.xlsx", population="people.csv").questions
    assert_array_equal(page.recent.deaths, page.deaths[:, 1:])
    assert_array_equal(page.regions.deaths[0], page.deaths.sum(axis=0))
    assert page.standard["mx"].tolist() == [0.002, 0.05]


def disease_mapping(page):
    truth = (page.people * np.exp(page.city.log_rate[:, -1])).sum(axis=1) / page.table["expected"]
    assert ((page.risks["lower"] < truth) & (truth < page.risks["upper"])).mean() == pytest.approx(0.95, abs=0.06)
    assert page.best.information_criteria()["waic"] == pytest.approx(page.scores["waic"].min())


def findings(page):
    ex = oracle.life_expectancy(np.exp(page.fit.log_rate[:, -1]), page.data.ages)
    assert page.gap.value == pytest.approx(np.ptp(ex))
    assert page.chance_of_being_lowest[ex.argsort()[:5]].sum() > 0.8
    assert page.ranks["rank"][ex.argmin()] <= 3


def from_r(page):
    fits_its_deaths(page.fit)
    assert 0 < page.forecast["ex"].item() - page.fit.life_expectancy(65, years=2019)["ex"].item() < 3


def life_tables(page):
    assert_allclose(page.smooth.query("age == 0")["ex"], oracle.life_expectancy(page.rates, page.ages))
    assert_allclose(page.e0.value[0], oracle.life_expectancy(page.deaths[0] / page.exposure[0], page.ages))


def models(page):
    truth = spmort.simulate(40, range(2016, 2024), page.data.ages, people=5000, shocks=[2020]).log_rate
    by_age = page.data.deaths.sum(axis=(0, 1)) / page.data.deaths.sum()
    fitted, true = (np.polyfit(page.data.areas["deprivation"], v[:, 0] @ by_age, 1)[0] for v in (page.effect, truth))
    assert fitted == pytest.approx(true, rel=0.2)


def relative_risk(page):
    assert np.corrcoef(page.fit.table["fitted"] / page.areas["expected"], page.truth)[0, 1] > 0.97


def validation(page):
    assert_array_equal(page.training.deaths + page.held_out.deaths, page.data.deaths)
    assert page.chosen.criterion_value == pytest.approx(page.best["criterion"])
    assert list(page.fits) == page.data.areas["borough"].unique().tolist()


def writing_a_model(page):
    fits_its_deaths(spmort.load("regional.spmort"))
    rows = page.rows["area"].ravel()
    free = null_space(np.isin(np.arange(page.matrix.shape[0]), rows)[None] * 1.0)  # The ICAR effect sums to zero.
    covariance = free @ np.linalg.inv(free.T @ page.matrix @ free) @ free.T
    assert_allclose(page.area_se**2, covariance.diagonal()[rows], rtol=1e-6)
    true = [spmort.simulate(30, [2020], page.data.ages, seed=seed).life_expectancy().ravel() for seed in (1, 2)]
    assert np.corrcoef(page.gaps["gap"], true[0] - true[1])[0, 1] > 0.8


CHECKS = {
    "README": readme,
    "arrays": arrays,
    "as-published": as_published,
    "data": data,
    "disease-mapping": disease_mapping,
    "file-format": lambda page: assert_array_equal(page.deaths, spmort.load("fit.spmort").data.deaths),
    "findings": findings,
    "forecasts": forecasts,
    "from-r": from_r,
    "hidden-counts": hidden_counts,
    "life-tables": life_tables,
    "models": models,
    "relative-risk": relative_risk,
    "strata": strata,
    "validation": validation,
    "writing-a-model": writing_a_model,
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_without_a_warning_and_are_right(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "example", module := ModuleType("example"))
    text = page.read_text("utf-8")
    for block in EXAMPLE.finditer(text):
        source = "\n" * text.count("\n", 0, block.start(1)) + block[1]  # So that a failure gives the page's line.
        exec(compile(source, page, "exec"), vars(module))
    pyplot.close("all")
    CHECKS[page.stem](module)


def same_but_for_rounding(printed, shown):
    """Another BLAS may move a figure's last digit, and so a column's width."""
    assert NUMBER.sub("0", printed).split() == NUMBER.sub("0", shown).split()
    for new, old in zip(NUMBER.finditer(printed), NUMBER.finditer(shown), strict=True):
        assert float(new[0]) == pytest.approx(float(old[0]), rel=1e-4, abs=2.5 * 10.0 ** -len(old[1] or "")), old


def test_the_pages_on_sweden_print_and_draw_what_they_show(reference, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples.gather(reference, tmp_path)
    with pytest.warns(spmort.SpmortWarning, match="deaths but no exposure|Age groups without exposure"):
        runs = [examples.run(examples.PAGES[0])]
    runs += map(examples.run, examples.PAGES[1:])
    shown = [page.read_text("utf-8") for page in examples.PAGES]
    for (printed, _), text in zip(runs, shown, strict=True):
        same_but_for_rounding(printed, text)
    drawn = {image.name for image in tmp_path.glob("*.png")}
    assert drawn | {"explore.png"} == set(re.findall(r"\(images/(.*?)\)", "".join(shown)))

    fits_its_deaths(runs[0][1]["fit"])
    published = pd.read_csv(reference / "data" / "sweden_municipalities" / "published_e0.csv")
    ours = runs[0][1]["men"].life_expectancy(periods=[(2015, 2019)])
    theirs = published.query("sex == 'male' and period == '2015-2019'").set_index("area").loc["SE" + ours["area"], "e0"]
    assert np.nanmedian(abs(ours["ex"] - theirs.to_numpy())) < 0.4


def test_the_gallery_has_every_plot():
    drawn = set(re.findall(r"plot\.(\w+)\(", (ROOT / "docs" / "gallery.md").read_text("utf-8")))
    assert drawn == set(spmort.plot.__all__)


def test_every_picture_is_shown():
    shown = {name for page in MANUAL for name in re.findall(r"images/(\w+\.png)", page.read_text("utf-8"))}
    assert shown == {image.name for image in (ROOT / "docs" / "images").iterdir()}


@pytest.mark.usefixtures("undrawn")
def test_the_commands_for_a_publication_run_and_are_right(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "publishing.md").read_text("utf-8")
    Path("study.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])
    for command in re.findall(r"^spmort (.*)", text, re.MULTILINE):
        assert main(shlex.split(command)) == 0, command
    assert "warning" not in capsys.readouterr().err
    expected = spmort.load("results/fit.spmort").life_expectancy(65, by="borough", periods=[(2012, 2014), (2022, 2024)])
    assert_allclose(pd.read_csv("results/boroughs.csv")["ex"], expected["ex"])
    assert "<h1>Life expectancy in a simulated city</h1>" in Path("results/explore.html").read_text("utf-8")
