"""A very small study of two sexes, for tests of what happens to files."""

from pathlib import Path

import pandas as pd
import pytest

import spmort
from spmort.cli.writers.pages import Pages


@pytest.fixture
def study(tmp_path, monkeypatch, unchecked):
    """The words of a fit into ``out``, from a working folder that holds ``counts.csv``. Pages are only stand-ins."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Pages, "add", lambda self, _, tag, __: self.folder.path(f"report{tag}.html").touch())
    monkeypatch.setattr(Pages, "finish", lambda self: self.folder.path(self.name).touch())
    counts = spmort.simulate(2, [2020], [0, 50, 65, 80], people=200_000).data.to_frame()
    both = [counts.assign(sex="female"), counts.assign(sex="male", deaths=(1.4 * counts["deaths"]).round())]
    pd.concat(both).to_csv("counts.csv", index=False)
    return ["fit", "counts.csv", "--model", "topals-classic", "--out", "out"]


@pytest.fixture
def contents():
    """Gives all that lies under a folder, hidden or not."""
    return lambda folder: {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")
    }
