"""`spmort table` and `spmort report`: what the API gives, from a saved fit, with a record of how."""

import hashlib
import io
import json
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import spmort
from spmort.cli import main
from spmort.demography import measures
from spmort.diagnostics import checks as diagnosis

AGES = [0, 1, *range(5, 86, 10)]
SEXES = {"sex": ("female", "male")}
pytestmark = pytest.mark.usefixtures("undrawn")
loaded = cache(spmort.load)


@pytest.fixture(scope="module")
def city():
    return spmort.simulate(24, range(2014, 2022), AGES, people=30_000, shocks=[2020])


@pytest.fixture(scope="module")
def areas(city):
    return city.data.areas.assign(name=["=1+1", "007", "a\x01b", *(f"Place {i}" for i in range(21))])


@pytest.fixture(scope="module")
def apart(city, areas, tmp_path_factory):
    """A folder of two sexes that were fitted apart."""
    folder = tmp_path_factory.mktemp("apart")
    counts = city.data.to_frame()
    men = counts.assign(sex="male", deaths=np.random.default_rng(0).poisson(1.4 * counts["deaths"]))
    pd.concat([counts.assign(sex="female"), men]).to_csv(folder / "counts.csv", index=False)
    areas.to_csv(folder / "areas.csv")
    (folder / "study.toml").write_text(
        "counts = 'counts.csv'\nareas = 'areas.csv'\n[fit]\nshocks = [2020]\nout = 'out'\nsmoothing = {area = 40}\n"
        "title = 'From the file'\n[table]\nby = 'borough'\n"
    )
    with patch.object(Figure, "savefig"):
        assert main(["fit", "--config", str(folder / "study.toml"), "--title", "A <city>"]) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def together(city, areas, tmp_path_factory):
    """A saved fit of two sexes and two causes."""
    exposure, factors = city.data.exposure * np.ones((2, 1, 1, 1)), np.reshape([0.3, 0.5, 0.4, 0.9], (2, 2, 1, 1, 1))
    deaths = np.random.default_rng(1).poisson(city.data.exposure * np.exp(city.log_rate) * factors)
    labels = {"ages": AGES, "years": city.data.years, "areas": areas, "strata": {"sex": list(SEXES["sex"])}}
    data = spmort.MortalityData(deaths, exposure, causes=["heart", "other"], **labels)
    model = spmort.PSplineAnova(shocks=[2020], age_segments=(4, 1), year_segments=(1, 1))
    data = data.select(areas=areas.index[:4])
    with diagnosis.unchecked():
        model.fit(data).save(path := tmp_path_factory.mktemp("together") / "fit.spmort")
    return path


@pytest.fixture
def table(capsys, monkeypatch):
    def made(fit, options):
        monkeypatch.setattr("spmort.models.fitting.solve", None)  # A refit would fail.
        capsys.readouterr()
        assert main(["table", str(fit), *options.split()]) == 0, capsys.readouterr().err
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    return made


@pytest.fixture
def opened_once(monkeypatch):
    """Opening a fit and factoring it again cost more than any of its tables."""
    monkeypatch.setattr(spmort, "load", loaded)


def same_numbers(found, expected):
    numbers = expected.select_dtypes("number")
    np.testing.assert_allclose(found[numbers.columns], numbers, rtol=1e-9, atol=1e-12)
    assert list(found)[: len(expected.columns) - 1] == list(expected)[:-1]


UNDER_75 = measures.standardised_rate(AGES, end=75)
ONE_SEX = {
    "--age 65 --by borough --periods 2019-21": lambda f: f.life_expectancy(65, by="borough", periods=[(2019, 2021)]),
    "--years 2014 2019-2020 --level 0.8": lambda f: f.life_expectancy(0, 0.8, years=[2014, 2019, 2020]),
    "--method bootstrap --draws 50 --seed 1": lambda f: f.life_expectancy(method="bootstrap", draws=50, seed=1),
    "--closure silcocks --years 2021": lambda f: f.life_expectancy(closure="silcocks", years=2021),
    "--measure standardised-rate --to-age 75": lambda f: f.standardised_rate(end=75),
    "--measure standardised-rate --deciles region": lambda f: f.standardised_rate(deciles="region"),
    "--measure death-probability --age 25 --to-age 65": lambda f: f.death_probability(25, 65),
    "--measure life-disparity --age 5": lambda f: f.life_disparity(5),
    "--measure smr --by borough": lambda f: f.smr(by="borough"),
    "--measure deaths --bands 0 65 --by all": lambda f: f.predicted_deaths(ages=[0, 65], by="all"),
    "--measure rates --years 2021": lambda f: f.rates(years=2021),
    "--measure life-table --by all": lambda f: f.life_table(by="all"),
    "--measure dissimilarity --years 2021 --draws 0": lambda f: f.dissimilarity(years=2021, draws=0),
    "--change 2014-16 2021 --age 65": lambda f: f.change((2014, 2016), 2021, age=65),
    "--relative-change 2014 2021 --measure standardised-rate --to-age 75": lambda f: f.relative_change(
        2014, 2021, measure=UNDER_75
    ),
    "--difference --years 2021": lambda f: f.difference(years=2021),
    "--rank --periods 2019-2021 --draws 200": lambda f: f.rank(periods=[(2019, 2021)], draws=200),
    "--inequality deprivation": lambda f: f.inequality("deprivation"),
    "--shock-effect --by all": lambda f: f.shock_effect(by="all"),
    "--decompose --change 2014 2021 --bands 0 65 --draws 20": lambda f: f.decompose(
        (2014, 2021), ages=[0, 65], draws=20
    ),
    "--decompose --difference --periods 2019-21 --draws 20": lambda f: f.decompose(period=(2019, 2021), draws=20),
    "--direct --by all": lambda f: f.compare_direct(by="all"),
    "--compare-areas": lambda f: f.compare_areas(),
}
STRATA = {
    "--years 2021": lambda f: f.life_expectancy(years=2021),
    "--sex m --years 2021": lambda f: f.stratum(sex="male").life_expectancy(years=2021),
    "--gap sex female male --age 65": lambda f: f.gap(age=65, **SEXES),
    "--gap sex female male --change 2014 2021": lambda f: f.gap_change(2014, 2021, **SEXES),
    "--gap sex female male --decompose --by all --draws 20": lambda f: f.decompose(by="all", draws=20, **SEXES),
    "--without heart --years 2021": lambda f: f.cause_deleted("heart", years=2021),
    "--split cause --measure standardised-rate": lambda f: f.split("cause").standardised_rate(),
    "--without heart --measure smr --split sex": lambda f: f.without("heart").split("sex").smr(),
    "--stratum cause=heart --measure smr": lambda f: f.stratum(cause="heart").split("sex").smr(),
}


@pytest.mark.usefixtures("opened_once")
@pytest.mark.parametrize("options", ONE_SEX)
def test_each_table_is_the_apis(options, apart, table):
    found = table(apart / "fit_male.spmort", options)
    same_numbers(found, ONE_SEX[options](loaded(apart / "fit_male.spmort")))
    assert "own_share" not in found or found["own_share"].between(0, 1).all()


@pytest.mark.usefixtures("opened_once")
@pytest.mark.parametrize("options", STRATA)
def test_each_table_of_strata_is_the_apis(options, together, table):
    found = table(together, options)
    same_numbers(found, STRATA[options](loaded(together)))
    assert found["own_share"].between(0, 1).all()


def test_a_folder_gives_every_sex_with_shares_and_names(apart, table):
    found, men = table(apart, "--change 2014 2021"), spmort.load(apart / "fit_male.spmort")
    pd.testing.assert_frame_equal(found, pd.read_csv(apart / "change.csv"))
    assert list(found)[5:] == ["verdict", "first", "last", "sex", "own_share", "borrowed", "name"]
    np.testing.assert_allclose(found["own_share"][24:], men.own_share(change=(2014, 2021))["own_share"])
    assert set(table(apart, "--sex f")["sex"]) == {"female"}


def test_a_decomposition_says_its_year(apart, table):
    assert set(table(apart, "--difference --decompose --by borough --draws 2")["year"]) == {2021}


def test_groups_can_come_from_another_file(apart, areas, table, tmp_path, capsys):
    districts = pd.Series(["east", "west"] * 12, areas.index, name="district")
    districts[::-1].to_csv(tmp_path / "lookup.csv")
    districts.mask(districts.index == "A00001", "East.").to_csv(tmp_path / "slip.csv")
    assert main(["table", str(apart), "--by", "district", "--areas", str(tmp_path / "slip.csv")]) == 0
    assert "'East.', 'east', which are taken as different" in capsys.readouterr().err
    found = table(apart, f"--sex male --by district --areas {tmp_path / 'lookup.csv'}")
    same_numbers(found, spmort.load(apart / "fit_male.spmort").life_expectancy(by=districts))


def test_a_workbook_keeps_labels_as_text(apart, tmp_path, capsys):
    openpyxl = pytest.importorskip("openpyxl")
    assert main(["table", str(apart), "--years", "2021", "--out", str(tmp_path / "t.xlsx")]) == 0
    header, *rows = openpyxl.load_workbook(tmp_path / "t.xlsx").active.iter_rows()
    assert [(row[-1].value, row[-1].data_type) for row in rows[:2]] == [("=1+1", "s"), ("007", "s")]
    assert header[2].value == "ex" and len(rows) == 48
    assert rows[0][2].value == pytest.approx(spmort.load(apart / "fit_female.spmort").life_expectancy()["ex"][7])
    assert "control characters" in capsys.readouterr().err


def test_excess_deaths_are_confidential_and_a_forecasts_report_keeps_its_backtest(tmp_path, table, capsys):
    data, out = spmort.simulate(3, range(2000, 2022), AGES, people=100_000).data, tmp_path / "out"
    data.to_frame().to_csv(counts := tmp_path / "counts.csv", index=False)
    data.areas.to_csv(tmp_path / "areas.csv")
    options = ["--areas", str(tmp_path / "areas.csv"), "--years", "2000", "2019", "--until", "2021"]
    assert main(["forecast", str(counts), *options, "--out", str(out)]) == 0
    before = (out / "report.html").read_text("utf-8")
    assert main(["report", str(out)]) == 0
    assert main(["table", str(out), "--excess", str(counts), "--out", f"{out}/e.csv"]) == 0
    assert (out / "report.html").read_text("utf-8").count("Lee-Carter") == before.count("Lee-Carter") > 0
    assert "e.csv is confidential" in capsys.readouterr().err and "e.csv: " in (out / "CONFIDENTIAL.txt").read_text()
    same_numbers(table(out, f"--excess {counts}"), spmort.load(out / "fit.spmort").excess_deaths(data))


@pytest.mark.usefixtures("opened_once")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--measure smr --age 65", "takes no --age"),
        ("--to-age 75", "takes no --to-age"),
        ("--change 2014 2021 --years 2020", "takes no --years"),
        ("--inequality deprivation --by borough", "takes no --by"),
        ("--shock-effect --measure standardised-rate", "takes no --measure"),
        ("--measure smr --difference", "cannot be compared"),
        ("--measure death-probability", "Give --to-age"),
        ("--decompose", "Give one of --change"),
        ("--gap sex female male", "--strata sex"),
        ("--by county", "no column 'county'"),
        ("--periods 2021-23", "no year 2023"),
        ("--draws 5", "draws nothing"),
        ("--stratum sex=male --split sex", "Two options choose by sex"),
        ("--excess later.csv", "spmort forecast"),
        ("--sex total", "only for 'female', 'male'"),
        ("--out t.pdf", ".csv or .xlsx"),
    ],
)
def test_what_cannot_be_made_is_explained(options, message, apart, capsys):
    assert main(["table", str(apart), *options.split()]) == 1
    printed, said = capsys.readouterr()
    assert message in said and not printed


def test_the_folder_records_its_runs(apart):
    first = json.loads((apart / "run.json").read_text())["runs"][0]
    assert first["command"].startswith("spmort fit --config ") and first["settings"]["shocks"] == [2020]
    assert first["versions"]["numpy"] == np.__version__ and first["versions"]["spmort"] == spmort.__version__
    inputs = [apart.parent / name for name in ("counts.csv", "areas.csv", "study.toml")]
    assert first["sha256"] == {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in inputs}
    assert spmort.load(apart / "fit_male.spmort").smoothing["area"] == 40
    assert "<h1>A &lt;city&gt; (male)</h1>" in (apart / "report_male.html").read_text("utf-8")

    before = (apart / "explore.html").read_text("utf-8")
    assert main(["report", str(apart), "--title", "Again"]) == 0
    assert (apart / "explore.html").read_text("utf-8") == before.replace("A &lt;city&gt;", "Again")
    assert main(["report", str(apart)]) == 0 and "<h1>Again</h1>" in (apart / "explore.html").read_text("utf-8")
    made, again = json.loads((apart / "run.json").read_text())["runs"]
    assert again["files"] == ["report_female.html", "report_male.html", "explore.html"]
    assert sorted(made["files"] + again["files"]) == sorted(first["files"])
    assert "fit_male.spmort: " in (apart / "CONFIDENTIAL.txt").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("yeers = [2020]", "no setting 'yeers'. Did you mean 'years'?"),
        ("[table]\nshocks = [2020]", "[table]: there is no setting 'shocks'"),
        ("by = borough", "line 1"),
        ("rank = 'yes'", "Give true or false"),
        ("change = [2014]", "has 1 values. Give 2"),
        ("level = 'high'", "level cannot be 'high'"),
        ("rule = 'strict'", "Choose from 'difference', 'overlap'"),
    ],
)
def test_a_wrong_setting_is_named(text, message, apart, tmp_path, capsys):
    (tmp_path / "s.toml").write_text(text)
    assert main(["table", str(apart), "--config", str(tmp_path / "s.toml")]) == 1
    assert message in capsys.readouterr().err


def test_the_command_line_overrules_the_file(apart, tmp_path, table):
    (tmp_path / "s.toml").write_text(
        f"fit = '{apart}'\nage = 65\nsex = 'male'\n[table]\nperiods = ['2019-20']\nby = 'all'\n"
    )
    found = table("--years=2021", f"--config {tmp_path / 's.toml'}")
    same_numbers(found, spmort.load(apart / "fit_male.spmort").life_expectancy(65, by="all", years=2021))


@pytest.mark.usefixtures("undrawn", "unchecked")
def test_the_figures_of_the_pages_for_both_sexes_are_tables_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cities = [spmort.simulate(3, [2019, 2020], [0, 45, 65, 85], people=1e5, seed=seed).data for seed in (1, 2)]
    pd.concat([city.to_frame().assign(sex=sex) for city, sex in zip(cities, "FM", strict=True)]).to_csv(
        "d.csv", index=False
    )
    assert (
        main(["fit", "d.csv", "--model", "hierarchical", "--strata", "sex", "--whole", "Ruritania", "--out", "r"]) == 0
    )
    both = spmort.load("r/fit.spmort").stratum()
    assert main(["table", "r", "--sex", "total", "--out", "total.csv"]) == 0
    assert (
        main(["table", "r", "--together", "--measure", "standardised-rate", "--weights", "who", "--out", "who.csv"])
        == 0
    )
    assert main(["report", "r"]) == 0
    report = Path("r/report.html").read_text("utf-8")
    for name in ("total.csv", "r/life_expectancy_total.csv"):
        table = pd.read_csv(name)
        assert table["ex"].tolist() == pytest.approx(both.life_expectancy()["ex"].tolist())
        assert all(f"{row.ex:.1f} ({row.lower:.1f} to" in report for row in table.query("year == 2020").itertuples())
    assert pd.read_csv("who.csv")["rate"].tolist() == pytest.approx(
        both.standardised_rate(standard="who")["rate"].tolist()
    )
    assert set(pd.read_csv("r/life_expectancy.csv")["sex"]) == {"female", "male"}
    assert f"{pd.read_csv('r/dissimilarity.csv')['dissimilarity'].iloc[-1]:.1%} of deaths" in report
    assert "Ruritania" in report and "whole region" not in report and 'href="explore.html"' in report
