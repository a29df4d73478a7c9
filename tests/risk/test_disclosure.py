"""A file from which a count under ten can be worked out is named as confidential."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from spmort.cli import main
from spmort.cli.commands import risk
from spmort.cli.folder import Folder

MODEL = ["--covariates", "poverty", "schooling", "--k1", "60", "--k2", "25", "--out", "out"]


@pytest.fixture
def public(tmp_path, monkeypatch):
    """Runs the command, with blank figures, and gives the results that it does not name as confidential."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)

    def run(*words):
        assert main(["relative-risk", *words, *MODEL]) == 0
        named = re.findall(r"^(\S+): ", Path("out/CONFIDENTIAL.txt").read_text(), re.MULTILINE)
        return {path.name for path in Path("out").iterdir()} - {*named, "run.json", "CONFIDENTIAL.txt"}

    return run


def kernel(points, k):
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    return np.clip(1 - distance / np.sort(distance)[:, [k - 1]], 0, None) ** 3


def test_counts_come_back_by_least_squares_from_no_public_file(public, world, capsys):
    frame = world.simulate(100, size=4)
    frame.to_csv("areas.csv")
    published = public("areas.csv")
    factors, slopes = (pd.read_csv(f"out/{name}.csv", index_col="area") for name in ("risk_factors", "slopes"))

    # The smoothers, from all but the deaths.
    x, expected = frame[["poverty", "schooling"]].apply(lambda c: c / c.std()).to_numpy(), frame.expected.to_numpy()
    roots, near = np.sqrt(kernel(x, 60) * expected), kernel(frame[["x", "y"]].to_numpy(), 25)
    designs = [np.column_stack([np.ones(100), x - own]) for own in x]
    lines = np.array([np.linalg.pinv(r[:, None] * d) * r / expected for r, d in zip(roots, designs, strict=True)])
    attempts = [
        ("risk_factors.csv", lines[:, 0], factors.f1, 0),
        ("slopes.csv", lines[:, 1:].reshape(-1, 100), slopes.stack(), 0),
        ("risk_factors.csv", near / (near @ (expected * factors.f1.to_numpy()))[:, None], factors.f2.round(2), 0.01),
    ]
    small = (frame.observed < 10).to_numpy()
    for name, smoother, estimates, step in attempts:
        ridge = np.diag(step / np.sqrt(12 * expected))  # Rounding is noise, against a Poisson count's variance.
        known = np.r_[estimates, ridge @ expected, frame.observed.sum()]  # Slopes alone leave the total open.
        counts = np.linalg.lstsq(np.vstack([smoother, ridge, np.ones(100)]), known)[0].round()
        assert (counts == frame.observed)[small].mean() > 0.9
        assert name not in published
    assert not published and "The estimates are confidential. An area has under 10" in capsys.readouterr().err


@pytest.mark.parametrize(("deaths", "expected", "safe"), [(10, 12, True), (9, 12, False), (0, 2, False), (0, 0, True)])
def test_one_small_count_is_enough(deaths, expected, safe, public, frame):
    frame.loc[frame.index[0], ["observed", "expected"]] = deaths, expected
    frame.to_csv("areas.csv")
    estimates = {"risk_factors.csv", "slopes.csv", "distribution.png", "residuals.png", "maps.png"}
    assert public("areas.csv") == (estimates if safe else set())


@pytest.mark.parametrize(
    ("years", "later", "tables", "figures"),
    [
        ([], "2017-2019", {"periods", "slopes"}, {"periods", "maps"}),
        ([2016], "2017-2019", {"slopes"}, {"maps"}),
        ([2017], "2018-2019", {"slopes"}, {"maps"}),  # The whole, less both periods.
        ([2016, 2017, 2018, 2019], "2017-2019", set(), set()),
    ],
)
def test_each_sex_and_period_is_looked_at(years, later, tables, figures, public, data, monkeypatch):
    asked = []
    monkeypatch.setattr(Folder, "expect", lambda _, names: asked.append(set(names)))
    monkeypatch.setattr(risk, "_figures", lambda *_: dict.fromkeys(["maps", "periods"], Figure()))
    men = data.to_frame().assign(sex="male", deaths=lambda table: table.deaths + 10)
    women = men.assign(sex="female", deaths=men.deaths.mask((men.area == men.area[0]) & men.year.isin(years), 0))
    pd.concat([women, men]).to_csv("d.csv", index=False)
    data.areas.to_csv("areas.csv")
    published = public("d.csv", "--areas", "areas.csv", "--periods", "2016", later, "--region", "region")
    assert {name for name in ("periods", "slopes") if f"{name}.csv" in published} == tables
    assert {name for name in ("periods", "maps") if f"{name}_female.png" in published} == figures
    assert {"maps_male.png", "periods_male.png"} <= published
    foreseen, written = asked
    assert {name for name in foreseen if not name.startswith(("distribution", "residuals"))} == written
