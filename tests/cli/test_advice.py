"""What the command line says when an option is mistyped, cannot be used, or has been forgotten."""

import re
from pathlib import Path

import pytest

from spmort.cli import main


@pytest.mark.parametrize(
    ("stray", "hint"),
    [(["--rouded", "3"], "Did you mean --rounded?"), (["more.xlsx"], "its own --counts"), (["--zzz"], "--help lists")],
)
def test_an_unknown_argument_gets_one_line_of_usage_and_a_hint(stray, hint, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "deaths.csv", *stray, "--out", "out"])
    usage, error = capsys.readouterr().err.splitlines()
    assert usage == "usage: spmort fit COUNTS --out DIR [options]" and hint in error


def test_a_run_from_a_kept_description_names_the_options_that_it_lacks(study, capsys):
    assert main([*study, "--sex", "male", "--years", "2020", "2020", "--whole", "the city", "--rates"]) == 0
    assert "Start with " + str(Path("out/report.html")) in capsys.readouterr().out
    again = ["fit", "out/files.toml", "--model", "topals-classic", "--overwrite", "--out", "next"]
    assert main(again) == 0
    dropped = re.search(r"also had (.*), and this one", capsys.readouterr().err)[1]
    assert dropped == "--years 2020 2020 --rates --whole 'the city'"
    assert main([*again, "--years", "2020", "2020", "--rates", "--whole", "a town"]) == 0
    assert not capsys.readouterr().err
    Path("out/run.json").write_text("[]")
    assert main(again) == 0


def test_sexes_that_were_fitted_apart_cannot_be_pooled(study, capsys):
    assert (main(study), main(["table", "out", "--together"])) == (0, 1)
    assert "--strata sex" in capsys.readouterr().err
