"""The command line's inputs, its check and its output."""

import csv
from argparse import ArgumentParser

import pandas as pd
import pytest

from spmort import DataError, SpmortWarning
from spmort.cli.arguments import inputs
from spmort.cli.commands import check
from spmort.cli.writers import output


def options(module, *arguments):
    module.add_arguments(parser := ArgumentParser())
    return parser.parse_args(map(str, arguments))


def test_each_sex_is_read_and_their_total_is_not(truth, write):
    both = truth.table.groupby(["area", "year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    table = pd.concat([truth.table, both.assign(sex="Total")]).rename(columns={"deaths": "Cases"})
    women, men = inputs.read_each_sex(options(inputs, write(table), "--column", "deaths=Cases"))
    truth.check(women)
    truth.check(men, sex=1)
    with pytest.raises(DataError, match="ROLE=NAME"):
        inputs.read_each_sex(options(inputs, write(table), "--column", "Cases"))


def test_check_prints_what_was_set_aside(truth, write, capsys):
    deaths = write(truth.table.drop(columns="exposure").to_csv(index=False) + "007,2018,male,unknown,4\n")
    # These populations are drawn anew each year, as no real ones are.
    with pytest.warns(SpmortWarning, match="^male: The population jumps beyond belief"):
        check.run(options(check, deaths, write(truth.table, "population.csv"), "--sex", "m"))
    printed = capsys.readouterr().out
    assert f"{truth.deaths[1].sum():,.0f} deaths in" in printed
    assert "Set aside 4 deaths whose age is not stated: 'unknown' (deaths.csv, row 146)" in printed


def test_results_are_not_overwritten_unless_asked(tmp_path, write):
    output.prepare(tmp_path / "new" / "out", overwrite=False)
    earlier = write("kept", "rates.csv")
    with pytest.raises(DataError, match=r"already holds 'new', 'rates.csv'"):
        output.prepare(tmp_path, overwrite=False)
    output.prepare(tmp_path, overwrite=True)
    with pytest.raises(DataError, match="it is a file"):
        output.prepare(earlier, overwrite=True)
    assert earlier.read_text() == "kept"


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_labels_are_not_formulas(tmp_path, dtype):
    labels = ["=1+1", "+a", "-a", "@a", " =a", "\ta", "-1.5", "a\r=b", "007"]
    frame = pd.DataFrame({"=area": pd.Series(labels, dtype=dtype), "value": -1})
    output.write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        first, second = zip(*csv.reader(file), strict=True)
    assert list(first) == ["'=area", *(f"'{label}" for label in labels[:6]), *labels[6:]]
    assert set(second[1:]) == {"-1"}
    assert frame["=area"].tolist() == labels
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]
