"""`spmort fit` and `spmort demo`, as a user runs them."""

import json
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import spmort
from spmort import cli
from spmort.cli import main
from spmort.cli.arguments.abbreviations import expanded
from spmort.cli.commands.demo import SHOCKS
from spmort.cli.commands.fit import MODELS
from spmort.cli.writers.pages import Pages

AGES = [0, 1, *range(10, 90, 10)]


@pytest.fixture(scope="module")
def city():
    return {
        sex: spmort.simulate(12, range(2017, 2022), AGES, people=30_000, shocks=[2020], seed=seed).data
        for seed, sex in enumerate(["female", "male"])
    }


@pytest.fixture(scope="module")
def files(city, tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("input"), {"A00001": "=1+1"}
    counts = pd.concat([data.to_frame().assign(sex=sex) for sex, data in city.items()])
    counts.replace({"area": names}).to_csv(folder / "counts.csv", index=False)
    city["male"].areas.rename(index=names).to_csv(folder / "areas.csv")
    return [str(folder / "counts.csv"), "--areas", str(folder / "areas.csv")]


@pytest.fixture
def no_report(monkeypatch):
    for method in ("add", "finish"):
        monkeypatch.setattr(Pages, method, lambda *_: None)


@pytest.mark.usefixtures("undrawn")
def test_each_sex_is_fitted_as_in_python(city, files, tmp_path):
    assert main(["fit", *files, "--shocks", "2020", "--smoothing", "area=40", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "life_expectancy.csv")
    expected = spmort.PSplineAnova(shocks=[2020], smoothing={"area": 40}).fit(city["male"]).life_expectancy()
    men = table[table["sex"] == "male"].replace({"area": {"'=1+1": "A00001"}}).sort_values(["area", "year"])
    np.testing.assert_allclose(men[["ex", "se"]], expected[["ex", "se"]], rtol=1e-6)
    assert len(table) == 2 * len(expected)
    assert "=1+1" not in set(table["area"])
    assert spmort.load(tmp_path / "fit_female.spmort").data.deaths.sum() == city["female"].deaths.sum()
    assert "<img" in (page := (tmp_path / "report_male.html").read_text(encoding="utf-8")) or "<svg" in page


@pytest.mark.parametrize("model", MODELS)
def test_every_model_is_reached(model, files, tmp_path, no_report):
    assert main(["fit", *files, "--sex", "f", "--model", model, "--out", str(tmp_path)]) == 0
    kind = {
        "anova": "PSplineAnova",
        "topals": "Topals",
        "bym": "Hierarchical",
        "bym2": "DiseaseMap",
        "hierarchical": "Hierarchical",
    }
    assert spmort.load(tmp_path / "fit.spmort").model.startswith(kind.get(model.split("-")[0], "PSpline") + "(")


@pytest.mark.parametrize(
    ("options", "model", "reason"),
    [
        ([], "PSplineAnova(", ""),
        (["--smoothing", "area=40", "dev_year=9", "area_year=50"], "PSplineAnova(", ""),
        (["--smoothing", "area=40", "shrink=2"], "PSpline(", "has the smoothing parameter 'shrink'"),
        (["--smoothing", "x=5"], "PSpline(", "has the smoothing parameter 'x'"),
        (["--smoothing", "area=0"], "PSpline(", "levels unpenalised"),
        (["--smoothing", "x=5", "--model", "pspline"], "PSpline(", ""),
    ],
)
def test_the_default_gives_way_to_options_that_only_pspline_has(
    options, model, reason, files, tmp_path, capsys, no_report
):
    assert main(["fit", *files, "--sex", "f", "--shocks", "2020", *options, "--out", str(tmp_path)]) == 0
    assert spmort.load(tmp_path / "fit.spmort").model.startswith(model)
    said = capsys.readouterr().err
    assert reason in said
    assert ("Fitting PSpline in place of the default" in said) == bool(reason)


def test_warnings_name_their_sex(city, files, tmp_path, capsys, no_report):
    counts = pd.read_csv(files[0])
    counts.loc[(counts["sex"] == "male") & (counts["year"] == 2021), "deaths"] //= 2
    counts.loc[0, "deaths"] = np.nan
    counts.to_csv(path := tmp_path / "counts.csv", index=False)
    assert main(["fit", str(path), *files[1:], "--shocks", "2020", "--out", str(tmp_path / "out")]) == 0
    printed, said = capsys.readouterr()
    assert "spmort: warning: female: Deaths are suppressed or missing in 1 cell" in said
    assert "spmort: warning: male: The last year, 2021, looks incomplete" in said
    assert printed.count("Checks    all passed") == printed.count("Checks    FAILED: data") == 1
    assert "looks incomplete" in (tmp_path / "out" / "summary_male.txt").read_text(encoding="utf-8")
    assert main(["check", str(path)]) == 0
    assert "spmort: warning: male: The last year, 2021, looks incomplete" in capsys.readouterr().err


@pytest.mark.parametrize(("years", "kept"), [((2010, 2019), "2017 to 2019"), ((2021, 2030), "2021 to 2021")])
def test_years_beyond_the_data_are_warned_of(years, kept, files, tmp_path, capsys, no_report):
    assert main(["fit", *files, "--sex", "f", "--years", *map(str, years), "--out", str(tmp_path)]) == 0
    assert f"the data run from 2017 to 2021. Only {kept} are fitted" in capsys.readouterr().err


def test_a_standard_is_chosen_by_period(files, tmp_path, no_report):
    rates = 1e-4 * np.exp(0.08 * np.array(AGES))
    tables = [pd.DataFrame({"period": year, "age": AGES, "mx": rates * k}) for year, k in ((2000, 2), (2010, 1))]
    pd.concat(tables).to_csv(tmp_path / "standard.csv", index=False)
    options = ["--model", "topals", "--standard", str(tmp_path / "standard.csv"), "--standard-period", "2010"]
    assert main(["fit", *files, "--sex", "f", *options, "--out", str(tmp_path / "out")]) == 0
    fit = spmort.load(tmp_path / "out" / "fit.spmort")
    offset = fit.log_rate - sum(map(fit.component, fit.ed_by_term))
    np.testing.assert_allclose(offset[0, 0], np.log(rates))


def test_results_are_kept_unless_asked(files, tmp_path, capsys, no_report):
    (earlier := tmp_path / "life_expectancy.csv").write_text("mine")
    command = ["fit", *files, "--sex", "m", "--model", "topals", "--out", str(tmp_path)]
    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert earlier.read_text() == "mine"
    assert main([*command, "--overwrite"]) == 0
    assert len(pd.read_csv(earlier)) == 60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--shocks", "1990"], "1990"),
        (["--model", "topals", "--shocks", "2020"], "has no --shocks"),
        (["--smoothing", "aera=3"], "'aera'"),
        (["--model", "hierarchical", "--levels", "county"], "'county'"),
        (["--population", "absent.csv"], "absent.csv"),
    ],
)
def test_an_error_takes_one_line(options, message, files, tmp_path, capsys):
    assert main(["fit", *files, *options, "--out", str(tmp_path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("spmort: error: ")
    assert message in line


def test_demo_comes_close_to_its_truth(tmp_path, capsys, no_report):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "Model     PSplineAnova(" in printed
    # One city's errors are correlated, so its coverage can be several points out. The mean of three is held closer.
    cities = [spmort.simulate(180, range(2012, 2025), people=2000, shocks=SHOCKS, seed=seed) for seed in range(3)]
    tables = [pd.read_csv(tmp_path / "life_expectancy.csv")]
    tables += [spmort.PSplineAnova(shocks=SHOCKS).fit(city.data).life_expectancy() for city in cities[1:]]
    truths = [city.life_expectancy().ravel() for city in cities]
    covered = [(t["lower"].le(v) & t["upper"].ge(v)).mean() for t, v in zip(tables, truths, strict=True)]
    assert f"intervals cover  {covered[0]:.1%}" in printed
    assert min(covered) > 0.9 and 0.92 < np.mean(covered) < 0.98
    assert (pd.read_csv(tmp_path / "shock_effect.csv").query("year == 2020")["effect"] < 0).mean() > 0.95


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_stops_a_fit_cleanly(tmp_path):
    # As the installed command starts. Under -m, Python ends by the signal itself if it came inside an `exec`.
    command = [sys.executable, "-c", "from spmort.cli import main; raise SystemExit(main())", "demo", "--out", tmp_path]

    def listen():  # A shell's background job starts with the signal ignored.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as run:
        assert "simulated city" in run.stdout.readline()
        run.send_signal(signal.SIGINT)
        errors = run.communicate()[1]
    assert run.returncode == 130
    assert errors.endswith("spmort: interrupted: files already written are complete.\n")
    assert "Traceback" not in errors
    assert not list(tmp_path.iterdir())


def test_help_loads_no_heavy_library():
    code = "import sys; from spmort.cli import parser; parser(); print({'numba', 'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_newer_options_take_no_abbreviation_of_a_release_away():
    commands = cli._parsers()[1]
    for release in json.loads(Path(__file__).with_name("released_options.json").read_text()):
        for name, then in ((name, flags.split()) for name, flags in release.items()):
            now = [flag for action in commands[name].actions for flag in action.option_strings] + ["--config", "--help"]
            for short in {flag[:end] for flag in then for end in range(3, len(flag) + 1)}:
                if len(meant := [short] if short in then else [flag for flag in then if flag.startswith(short)]) == 1:
                    assert [expanded(short, name, now)] == meant


def test_abbreviations_keep_their_meaning_when_options_are_added(files, tmp_path, no_report):
    options = ["--sex", "f", "--model", "hierarchical", "--l", "borough", "--d=.", "--r", "--out", str(tmp_path)]
    assert main(["fit", *files, *options]) == 0
    assert (tmp_path / "rates.csv").exists() and "borough" in spmort.load(tmp_path / "fit.spmort").model


def test_a_long_fit_writes_whole_lines_to_a_log(city, capsys, monkeypatch):
    clock = count(step=11)
    monkeypatch.setattr("spmort.progress.time", SimpleNamespace(monotonic=lambda: next(clock)))
    spmort.PSplineAnova(shocks=[2020], criterion="aic").fit(city["male"])  # It takes more iterations than REML.
    lines = capsys.readouterr().err.split("\n")
    assert lines[0].partition("; aic ")[0] == "spmort: Fitting: iteration 3, after 33 s"
    assert lines[1].startswith("spmort: Fitting: iteration 6")
    assert "; aic " in lines[-2] and "\r" not in "".join(lines)
