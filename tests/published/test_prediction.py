"""Deaths among people that the user supplies, and the command line's flags for counts as they are published."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmort
from spmort import DataError, cli
from spmort.cli.writers.pages import Pages
from tests import oracle

AGES = [0, 20, 45, 65, 85]


@pytest.fixture(scope="module")
def city():
    return spmort.simulate(8, [2019, 2020, 2021], AGES, people=30_000)


def test_predictions_are_those_of_a_dense_fit(city):
    model = spmort.Hierarchical(family="poisson")
    fit, ids = model.fit(city.data), city.data.areas.index
    dense, people = oracle.refit(model, fit), np.random.default_rng(0).uniform(0, 900, (8, 5))
    table = pd.DataFrame(people, ids, pd.Index(AGES, name="age")).stack().rename("population").reset_index()
    se = oracle.standard_error(dense, lambda eta: (people * np.exp(eta[:, 1])).sum(axis=1))
    mean = (people * np.exp(dense.log_rate[:, 1])).sum(axis=1)
    for given, years in (
        (people, 2020),
        (table, 2020),
        (table.assign(year=2020), None),
        (table.assign(year=2035), 2020),
    ):
        found = fit.predicted_deaths(population=given, years=years, chance=False)
        assert_allclose(found[["deaths", "se"]], np.c_[mean, se], rtol=1e-4)
    some = fit.predicted_deaths(population=table[table["area"].isin(ids[2:4])], years=2020)
    assert some["area"].tolist() == ids[2:4].tolist()
    assert_allclose(some["se"], np.sqrt(mean + se**2)[2:4], rtol=1e-4)
    for given, message in (
        (table.assign(year=2035), "no rates for 2035.*`years`"),
        (table.replace({ids[0]: "elsewhere"}), "no rates for area 'elsewhere'.*unobserved"),
        (table.query("age != 65"), "no age group from 65"),
        (pd.concat([table.assign(year=2021), table.assign(year=2022)]), "no rates for 2022.*Forecast"),
        (people.T, r"shape \(5, 8\)"),
    ):
        with pytest.raises(DataError, match=message):
            fit.predicted_deaths(population=given)


def test_each_stratum_has_its_own_people_and_their_deaths_are_all_counted(city, unchecked):
    cells = city.data.to_frame()
    both = pd.concat([cells.assign(sex="female"), cells.assign(sex="male", deaths=2 * cells["deaths"])])
    fit = spmort.Topals.classic(errors=[spmort.Completeness(0.5, 0)]).fit(spmort.read(both, strata="sex"))
    people = both.drop(columns="deaths").assign(exposure=lambda t: t["exposure"] * np.where(t["sex"] == "male", 3, 1))
    found = fit.predicted_deaths(population=people, by="all", periods=[(2019, 2021)])
    assert_allclose(found["deaths"], cells["deaths"].sum() * np.array([2, 12]), rtol=1e-3)


def test_areas_without_deaths_get_rates_from_the_rest():
    city = spmort.simulate(40, [2019, 2020, 2021], AGES, people=30_000)
    cells, ids = city.data.to_frame(), city.data.areas.index
    deaths, people = cells[cells["area"] > ids[1]].drop(columns="exposure"), cells.drop(columns="deaths")
    data = spmort.read(deaths, city.data.areas, population=people[people["area"] > ids[0]], unobserved=ids[:2])
    assert not data.exposure[np.isin(data.areas.index, ids[:2])].any()
    assert_allclose(data.population[data.areas.index.get_loc(ids[1])], city.data.population[1])
    found = (
        spmort.PSplineAnova().fit(data).predicted_deaths(population=people, periods=[(2019, 2021)]).set_index("area")
    )
    unseen = found.loc[ids[:2]]
    assert ((unseen["lower"] < (true := city.data.deaths[:2].sum(axis=(1, 2)))) & (true < unseen["upper"])).all()
    assert (unseen["se"] / unseen["deaths"]).min() > (found["se"] / found["deaths"]).drop(ids[:2]).max()
    with pytest.raises(DataError, match="Area 'nowhere' of `unobserved` is in none of the tables"):
        spmort.read(cells, unobserved="nowhere")


def test_the_command_line_has_a_flag_for_each(city, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Pages, "add", lambda *_: None)
    monkeypatch.setattr(Pages, "finish", lambda *_: None)
    cells, ids = city.data.to_frame(), city.data.areas.index
    cells.to_csv("counts.csv", index=False)
    cells.drop(columns="deaths").to_csv("people.csv", index=False)
    complete = pd.DataFrame({"area": ids, "mean": np.linspace(0.7, 1, 8), "sd": 0.02})
    (tmp_path / "complete.csv").write_text(complete.rename(columns=str.title).to_csv(index=False) + ",,\n\n")
    flags = f"--pool-ages 0 45 65 --ungroup --unobserved {ids[0]} --population-error 0.1 --censuses 2011 --unbridged"
    assert (
        cli.main(f"fit counts.csv --model hierarchical {flags} --completeness-file complete.csv --out out".split()) == 0
    )
    errors = [spmort.PopulationError(0.1, [2011], bridged=False), spmort.Completeness(complete, complete)]
    data = spmort.read(cells, unobserved=ids[0]).pool_ages([0, 45, 65], ungroup=True)
    expected = (
        spmort.Hierarchical(errors=errors)
        .fit(data)
        .predicted_deaths(population=cells.drop(columns="deaths"), chance=False)
    )
    assert (
        cli.main(
            ["table", "out", "--measure", "deaths", "--among", "people.csv", "--expectation", "--out", "deaths.csv"]
        )
        == 0
    )
    assert_allclose(pd.read_csv("deaths.csv")[["deaths", "se"]], expected[["deaths", "se"]], rtol=1e-4)
    complete.replace({1.0: 1.1}).to_csv("complete.csv", index=False)
    for flags, message in (
        (
            "--completeness-file complete.csv",
            f"complete.csv: Completeness: mean is 1.1 at data row 8 (area '{ids[7]}')",
        ),
        ("--censuses 2011", "describe --population-error"),
    ):
        assert cli.main(f"fit counts.csv {flags} --out other".split()) == 1
        assert message in capsys.readouterr().err


def test_one_sex_is_predicted_from_a_table_of_that_sex_alone(city):
    cells = pd.concat([city.data.to_frame().assign(sex=sex) for sex in ("female", "male")])
    men = spmort.Hierarchical(family="poisson").fit(spmort.read(cells, strata="sex")).stratum(sex="male")
    found = men.predicted_deaths(population=cells.query("sex == 'male'").drop(columns="deaths"))
    assert_allclose(found["deaths"], men.predicted_deaths()["deaths"])
