"""Observed and expected counts, with no ages: from a table to relative risks, maps, pages and commands."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmort
from spmort import DataError
from spmort.cli import main
from spmort.priors import BYM2
from spmort.terms import Effect, Term

MODEL = spmort.Additive([Term("intercept"), Effect("place", space=BYM2())])


@pytest.fixture(scope="module")
def table():
    rng, x = np.random.default_rng(0), np.repeat(range(6), 6)
    expected = rng.uniform(15, 80, 36).round(2)
    observed = rng.poisson(expected * np.exp(0.2 * (x - 2.5)))
    return pd.DataFrame(
        {
            "area": [f"D{n:02}" for n in range(36)],
            "observed": observed,
            "expected": expected,
            "half": np.where(x < 3, "west", "east"),
        }
    )


@pytest.fixture(scope="module")
def pairs(table):
    first, second = np.nonzero(np.kron(np.eye(6), np.eye(6, k=1)) + np.eye(36, k=6))
    return pd.DataFrame({"area": table["area"].to_numpy()[first], "neighbour": table["area"].to_numpy()[second]})


@pytest.fixture(scope="module")
def fit(table, pairs):
    return MODEL.fit(spmort.read(table, neighbours=pairs))


def test_a_table_is_read_and_fitted_with_no_word_of_life_tables(table, fit, tmp_path):
    assert repr(fit.data) == f"<MortalityData: 36 areas, {table['observed'].sum():,} deaths>"
    assert_allclose(fit.data.exposure.ravel(), table["expected"])
    fit.save(tmp_path / "fit")
    spmort.load(tmp_path / "fit").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert fit.checks["passed"].all() and "Relative risk in 36 areas</h1>" in page
    for text in (page, fit.summary(), fit.data.summary()):
        assert not any(words in text.lower() for words in ("life table", "life expectancy", "person-year"))


def test_relative_risks_are_the_rates(table, fit):
    risks, rates = fit.relative_risk(), fit.rates()
    assert_allclose(risks[["relative_risk", "lower", "upper"]], rates[["rate", "lower", "upper"]])
    assert risks["verdict"].iloc[[0, -1]].tolist() == ["lower", "higher"]
    fitted = (table["expected"] * risks["relative_risk"]).groupby(table["half"]).sum()
    assert_allclose(fit.relative_risk(by="half")["relative_risk"], fitted / table.groupby("half")["expected"].sum())
    assert_allclose(fit.exceedance(1)["probability"], (np.array(list(fit.draw_rates(1000))) > 1).mean(axis=0).ravel())
    assert fit.rank()["rank"].iloc[-6:].max() < 15 and fit.difference()["difference"].iloc[-1] > 0


def test_risks_are_mapped_about_one(table, pairs):
    places = table[["area"]].assign(x=np.repeat(range(6), 6) * 1000, y=np.tile(range(6), 6) * 1000)
    fit = MODEL.fit(spmort.read(table.rename(columns={"expected": "E"}), places, pairs, expected="E"))
    (drawn,) = spmort.plot.level_map(fit, ax=Figure().subplots()).collections
    assert_allclose(drawn.get_array(), fit.relative_risk()["relative_risk"])
    assert np.mean(drawn.get_clim()) == pytest.approx(1) and drawn.colorbar.ax.get_ylabel() == "Relative risk"


def test_what_needs_death_rates_or_expected_counts_says_so(table, fit, tmp_path):
    for method in ("life_expectancy", "life_table", "standardised_rate", "compare_direct", "decompose"):
        with pytest.raises(DataError, match=f"{method} needs death rates.*Use relative_risk"):
            getattr(fit, method)()
    with pytest.raises(DataError, match=r"Use fit\.report"):
        fit.explore(tmp_path / "page.html")
    both = spmort.read(table.assign(population=9000, age="0+"), unusual=True)
    assert not both.expected
    with pytest.raises(DataError, match="Use smr"):
        spmort.PSpline().fit(spmort.simulate(1, [2020], [0, 45, 65, 85], people=1e5).data).relative_risk()


def test_an_area_where_nothing_is_expected_has_its_neighbours_risk(table, pairs):
    table = table.copy()
    table.loc[35, ["observed", "expected"]] = 0
    data = spmort.read(table, neighbours=pairs)
    risks = MODEL.fit(data).relative_risk()
    assert risks["relative_risk"][35] > 1.2 and risks["se"][35] > risks["se"][34]


@pytest.mark.parametrize("years", [1, 3])
def test_the_commands(table, pairs, fit, years, tmp_path, capsys, undrawn):
    counts = table if years == 1 else pd.concat([table.assign(year=2020 + n) for n in range(years)])
    counts.to_csv(tmp_path / "counts.csv", index=False)
    pairs.to_csv(tmp_path / "pairs.csv", index=False)
    files, out = [str(tmp_path / "counts.csv"), "--neighbours", str(tmp_path / "pairs.csv")], tmp_path / "out"
    assert main(["check", *files]) == main(["fit", *files, "--out", str(out)]) == main(["report", str(out)]) == 0
    risks = pd.read_csv(out / "relative_risk.csv")
    assert len(risks) == 36 * years and risks["above_one"].iloc[-1] > 0.9 and not (out / "explore.html").exists()
    if years == 1:
        assert_allclose(risks["relative_risk"], fit.relative_risk()["relative_risk"], rtol=1e-3)
    for options, column in (
        ([], "relative_risk"),
        (["--exceeds", "0"], "probability"),
        (["--simultaneous", "area"], "verdict"),
    ):
        capsys.readouterr()
        assert main(["table", str(out), *options]) == 0 and column in capsys.readouterr().out.partition("\n")[0]
