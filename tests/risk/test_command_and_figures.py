"""The subcommand from files to files, and the figures."""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from spmort import DataError
from spmort.cli.commands import risk as command
from spmort.plot.risk import risk_distribution, risk_map, risk_periods, risk_residuals
from spmort.risk import compare_periods

MODEL = "--covariates poverty schooling --nuisance care --group kind --k1 50 --k2 20 --out out"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    parser.set_defaults(command=["spmort", "relative-risk"])
    return lambda words: command.run(parser.parse_args(f"{MODEL} {words}".split()))


@pytest.mark.usefixtures("undrawn")
def test_a_table_of_areas(run, world, frame, capsys):
    frame = frame.assign(kind=(frame.kind == "town") + 1)
    frame.rename_axis("LSOA11CD").to_csv("areas.csv")
    run("areas.csv --region region --scales 1=25 --benchmark 2")
    fit, table = world.fit(frame, scales={1: 25}), pd.read_csv("out/relative_risk.csv", index_col="area")
    assert table.index.equals(frame.index)
    assert_allclose(table[fit.table.columns], fit.table)
    assert_allclose(table[["f1_e", "f2_e"]], fit.case("E", benchmark=2)[["f1", "f2"]])
    assert list(pd.read_csv("out/risk_factors.csv"))[:6] == ["area", "f1", "f1_se", "f2", "risk", "decile"]
    named = Path("out/CONFIDENTIAL.txt").read_text()
    assert "relative_risk.csv: " in named and "factors" not in named
    assert_allclose(table.f1_b, fit.case("B").f1)
    assert_allclose(pd.read_csv("out/regions.csv", index_col="region"), fit.by_region("region"))
    assert f"explains {fit.explained('region'):.1%}" in capsys.readouterr().out
    with pytest.raises(DataError, match="--overwrite"):
        run("areas.csv")


@pytest.mark.usefixtures("undrawn")
def test_deaths_and_covariates_in_two_tables(run, world, frame):
    frame[["observed", "expected"]].to_csv("deaths.csv")
    frame.drop(columns=["observed", "expected"])[::-1].to_csv("areas.csv")
    frame[1:].to_csv("short.csv")
    with pytest.raises(DataError, match=f"no row for area '{frame.index[0]}'"):
        run("deaths.csv --areas short.csv --expected expected")
    run("deaths.csv --areas areas.csv --expected expected --k2 none")
    assert_allclose(pd.read_csv("out/relative_risk.csv").f1, world.fit(frame).table.f1)


def test_counts_by_sex_age_and_year(run, world, data, tmp_path):
    pd.concat([data.to_frame().assign(sex=sex) for sex in ("female", "male")]).to_csv("d.csv", index=False)
    data.areas.to_csv("areas.csv")
    run("d.csv --areas areas.csv --ages 60+ --periods 2016-2017 2018-2019 --region region")
    table = pd.read_csv("out/relative_risk.csv", index_col="area").query("sex == 'male'")
    assert_allclose(table.risk[data.areas.index], world.fit(data, ages=(60, None)).table.risk)
    assert len(pd.read_csv("out/region_rates.csv")) == 2 * 2 * 4
    assert len(pd.read_csv("out/periods.csv")) == 2 * 200
    assert {"maps_female.png", "periods_male.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.csv --ages 60-69", "--ages applies to counts"),
        ("a.csv --areas b.csv --periods 2001-2010 2010-2018", "Keep them apart"),
    ],
)
def test_options_that_clash_are_refused(run, words, message):
    with pytest.raises(DataError, match=message):
        run(words)


def test_the_command_imports_nothing_heavy():
    code = "import sys, spmort.cli.commands.risk; print({'numpy', 'pandas', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_figures_draw_the_fit_and_show_labels_as_written(world, frame):
    odd = r"_$\nonsense{$"
    fit = world.fit(frame.replace({"kind": {"town": odd}}))
    figure = Figure()
    axes = figure.subplots(1, 4)
    assert_allclose(risk_map(fit, "f2", ax=axes[0]).collections[0].get_array(), fit.table.f2)
    steps = risk_distribution({odd: fit}, ax=axes[1]).lines[0]
    assert_allclose(steps.get_xdata()[1:], np.sort(fit.table.f1))
    assert_allclose(risk_residuals(fit, ax=axes[2]).collections[0].get_offsets()[:, 1], fit.residuals())
    legend = risk_periods(compare_periods(fit, fit), ax=axes[3]).get_legend()
    figure.draw_without_rendering()
    assert [text.get_text() for text in legend.get_texts()] == [odd, "rural"]
