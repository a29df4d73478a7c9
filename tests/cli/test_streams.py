"""A standard stream that fails costs no results."""

import errno
import io
import os
import sys
from pathlib import Path

import pandas as pd
import pytest

from spmort.cli import main


class Full(io.StringIO):
    def write(self, text):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", buffering=1) as stream:  # Closing flushes it, as Python does when it exits.
        yield stream


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_every_sex_is_saved_though_nobody_reads(stream, study, closed_pipe, monkeypatch):
    monkeypatch.setattr(sys, stream, closed_pipe)
    assert main([*study, "--years", "2019", "2020"]) == 0  # A warning for each sex.
    assert set(pd.read_csv("out/life_expectancy.csv")["sex"]) == {"female", "male"}
    assert Path("out/fit_male.spmort").exists() and Path("out/run.json").exists()


@pytest.mark.parametrize("stream", [Full(), None])
def test_lost_output_is_an_error_only_where_it_is_the_result(stream, study, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(study) == main(["table", "out", "--out", "t.csv"]) == 0
    assert capsys.readouterr().err.count("The results are saved all the same") == 2
    assert main(["table", "out"]) == main(["check", "counts.csv"]) == 1
    assert capsys.readouterr().err.count("error: Cannot write to standard output") == 2
