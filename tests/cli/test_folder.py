"""A folder of results holds one whole run or the earlier one, and no input is ever replaced."""

import errno
import json
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd
import pytest

import spmort
from spmort.cli import main
from spmort.cli.commands import questions
from spmort.cli.folder import Folder, record
from spmort.cli.folder.staging import settled
from spmort.cli.writers.pages import Pages

OUT, SEXES = Path("out"), ("female", "male")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals, links or modes")


def folder(command="fit"):
    OUT.mkdir(exist_ok=True)
    return Folder(OUT, Namespace(command=["spmort", command], overwrite=True))


def write(text, public, confidential=()):
    with folder() as run:
        for name in (*public, *confidential):
            run.path(name, confidential="Secret." * (name in confidential)).write_text(text)


def named(out=OUT):
    warning = out / "CONFIDENTIAL.txt"
    return set(re.findall(r"^(\S+): ", warning.read_text(), re.MULTILINE)) if warning.exists() else set()


def fail(*_, **__):
    raise spmort.FitError("It failed.")


@pytest.mark.parametrize(
    ("stop", "status"),
    [
        (fail, 1),
        (lambda: signal.default_int_handler(signal.SIGINT, None), 130),
        (lambda: signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None), 143),
    ],
)
def test_a_stopped_run_leaves_the_earlier_one_and_keeps_its_fits(stop, status, study, contents, monkeypatch, capsys):
    assert main(study) == 0
    before = contents(OUT)
    with monkeypatch.context() as patch:
        patch.setattr(Pages, "add", lambda self, _, tag, __: tag == "_male" and stop())
        assert main([*study, "--overwrite", "--open-age", "65"]) == status
    (kept,) = OUT.glob("unfinished-*")
    assert f"kept in {kept}" in capsys.readouterr().err and kept.name in named()
    changed = {name for name, _ in contents(OUT).items() ^ before.items()}
    assert changed == {"CONFIDENTIAL.txt", kept.name, f"{kept.name}/fit_female.spmort", f"{kept.name}/fit_male.spmort"}
    assert spmort.load(kept / "fit_male.spmort").data.ages[-1] == 65
    assert main(["table", str(kept)]) == main([*study, "--overwrite"]) == 0
    assert contents(OUT).keys() == before.keys() and kept.name not in named()


def test_a_forecast_outlasts_its_backtest(study, monkeypatch):
    assert main([*study, "--sex", "f"]) == 0
    monkeypatch.setattr(spmort.Forecast, "fit", lambda *_: spmort.load("out/fit.spmort"))
    monkeypatch.setattr("spmort.cli.commands.forecast._backtest", fail)
    assert main(["forecast", "counts.csv", "--sex", "f", "--until", "2022", "--out", "next"]) == 1
    assert len(list(Path("next").glob("unfinished-*/fit.spmort"))) == 1


@posix
@pytest.mark.filterwarnings("ignore:A run stopped")
def test_a_kill_at_any_step_of_a_commit_or_of_its_rollback_is_put_right(tmp_path, monkeypatch, contents):
    """A copy of the files, taken before a step, is what a kill at that step would leave."""
    (home := tmp_path / "home").mkdir()
    monkeypatch.chdir(home)
    write("old", ["a.csv", "linked.csv", "gone.csv"], ["b.csv"])
    Path("out/mine.txt").write_text("mine")
    Path("out/linked.csv").rename("linked.csv")
    Path("out/linked.csv").symlink_to("../linked.csv")
    before, copies, replace = contents(home), [], os.replace

    def copied(source, action):
        def step(*paths):
            copies.append(shutil.copytree(source, tmp_path / str(len(copies)), symlinks=True))
            replace(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", step)
            action()

    def settle(copy):
        with settled(copy / "out") as going:
            assert not going

    copied(home, lambda: write("new", ["b.csv", "linked.csv"], ["a.csv", "c.csv"]))
    last = shutil.copytree(copies[-1], tmp_path / "last", symlinks=True)
    copied(last, lambda: settle(last))
    assert len(copies) > 20 and Path("linked.csv").read_text() == "new" and Path("out/linked.csv").is_symlink()
    for copy in copies:
        out = copy / "out"
        shown = {path.name: path.read_text() for path in out.glob("*.csv") if path.exists()}
        assert len(set(shown.values())) <= 1
        secret = {"b.csv"} if "old" in shown.values() else {"a.csv", "c.csv"}
        assert named(out) & shown.keys() == secret & shown.keys()
        assert set(listed(out)) <= shown.keys()
        assert record.unfinished(out) or list(shown.values()) == ["old"] * 4
        assert all(stat.S_IMODE(path.stat().st_mode) == 0o700 for path in copy.rglob(".spmort-*") if path.is_dir())
        settle(copy)
        assert contents(copy) == before


def listed(out):
    return [name for run in record.runs(out) for name in run["files"]]


def test_a_file_that_is_open_elsewhere_undoes_the_commit(study, contents, monkeypatch, capsys):
    assert main(study) == 0
    before, replace = contents(OUT), os.replace

    def as_on_windows(source, target):
        if Path(source) == (OUT / "difference.csv").resolve():
            raise PermissionError(errno.EACCES, "It is in use", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    assert main([*study, "--overwrite", "--open-age", "65"]) == 1
    assert "difference.csv: It is in use. Close it" in capsys.readouterr().err
    assert {name for name, _ in before.items() - contents(OUT).items()} == {"CONFIDENTIAL.txt"}
    assert len(list(OUT.glob("unfinished-*/*.spmort"))) == 2


HOLDER = """
import sys
from argparse import Namespace
from pathlib import Path
from spmort.cli.folder import Folder

with Folder(Path("out"), Namespace(command=["spmort", "fit"], overwrite=False)) as folder:
    for name in ("fit.spmort", "summary.txt"):
        folder.path(name).touch()
    print("staged", flush=True)
    sys.stdin.read()
"""


def test_a_living_run_keeps_others_out_and_a_killed_one_does_not(study, capsys):
    OUT.mkdir()
    with subprocess.Popen([sys.executable, "-c", HOLDER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline().strip() == b"staged"
        assert main(study) == main([*study, "--overwrite"]) == 1
        printed, said = capsys.readouterr()
        assert said.count("Another spmort command is writing to out") == 2 and not printed
        other.kill()
    assert main([*study, "--overwrite"]) == 0
    assert "What it had fitted is kept" in capsys.readouterr().err
    assert set(os.listdir(OUT)) == {*listed(OUT), "run.json", "CONFIDENTIAL.txt"}


def test_a_drive_without_locks_serves(study, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with folder():
        assert main([*study, "--overwrite"]) == 1 and "Another spmort" in capsys.readouterr().err
    assert main([*study, "--overwrite"]) == 0 and not list(OUT.glob(".*"))


def test_tables_made_at_once_are_all_recorded(study):
    assert main(study) == 0
    with folder("table") as slow:
        slow.path("slow.csv", confidential="Secret.").touch()
        assert main(["table", "out", "--out", "out/quick.csv"]) == 0
    assert listed(OUT)[-2:] == ["quick.csv", "slow.csv"] and "slow.csv" in named()


@pytest.mark.parametrize("target", ["t.csv", "out/t.csv"])
def test_a_table_does_not_replace_one_that_came_meanwhile(target, study, monkeypatch):
    assert main(study) == 0
    monkeypatch.setattr(questions, "answer", lambda *_: (pd.DataFrame([Path(target).write_text("theirs")]), ""))
    assert main(["table", "out", "--out", target]) == 1
    assert Path(target).read_text() == "theirs"


def test_nothing_is_made_from_fits_that_were_replaced_meanwhile(study, monkeypatch, capsys):
    assert main(study) == main([*study, "--out", "other", "--open-age", "65"]) == 0

    def swap(name):
        Path("other", name).replace(OUT / name)
        os.utime(OUT / name, (0, 0))

    monkeypatch.setattr(Pages, "finish", lambda *_: swap("fit_female.spmort"))
    assert main(["report", "out"]) == 1
    monkeypatch.setattr(questions, "answer", lambda fit, _: (fit.data.sex == "female" and swap("fit_male.spmort"), ""))
    assert main(["table", "out"]) == 1
    assert capsys.readouterr().err.count("was replaced while this command ran") == 2


def test_what_a_new_fit_outdates_is_set_aside_and_the_rest_stays(study, capsys):
    assert main([*study, "--rates"]) == main(["table", "out", "--out", "out/derived.csv"]) == 0
    assert main(["report", "out/fit_male.spmort"]) == 0
    with folder("relative-risk") as other:
        other.path("slopes.csv").touch()
    Path("out/mine.csv").write_text("mine")
    Path("out/rates.csv").write_bytes(Path("counts.csv").read_bytes())  # Recorded as a result, and now an input.
    assert main(["fit", "out/rates.csv", *study[2:], "--sex", "m", "--overwrite"]) == 0
    (aside,) = OUT.glob("superseded-*")
    by_sex = {name.format(sex) for name in ("fit_{}.spmort", "summary_{}.txt", "report_{}.html") for sex in SEXES}
    assert set(os.listdir(aside)) == {*by_sex, "derived.csv", "explore_male.html"}
    assert named() == {"fit.spmort", "summary.txt", aside.name}
    assert "left as they were: 'mine.csv', 'rates.csv', 'slopes.csv'" in capsys.readouterr().out


def test_a_record_cannot_move_files_outside_its_folder(study):
    assert main(study) == 0
    written = json.loads(Path("out/run.json").read_text())
    written["runs"][0]["files"].append("../t.csv")
    Path("out/run.json").write_text(json.dumps(written))
    Path("t.csv").touch()
    assert main([*study, "--overwrite"]) == 0 and Path("t.csv").exists()


def test_a_half_replaced_folder_without_its_stage_is_refused(study, capsys):
    assert main(study) == 0
    Path("out/run.json").write_bytes(record.record_text([], stage=".spmort-fit-20250101-000000-abcd"))
    assert main(["table", "out/fit_male.spmort"]) == 1
    assert "holds only part of a run" in capsys.readouterr().err


def test_a_folder_that_cannot_be_written_can_be_read(study, monkeypatch, capsys):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    assert main(study) == 0
    monkeypatch.setattr("spmort.cli.folder.locks.holding", refuse)
    assert main(["table", "out"]) == 0
    assert main(["report", "out"]) == 1 and "Cannot lock out" in capsys.readouterr().err


@posix
def test_a_fit_that_is_a_link_is_replaced_where_it_lies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OUT.mkdir()
    Path("out/fit.spmort").symlink_to("../vault")
    write("new", ["fit.spmort"])
    assert Path("vault").read_text() == "new" and sorted(os.listdir()) == ["out", "vault"]
    assert sorted(os.listdir(OUT)) == ["CONFIDENTIAL.txt", "fit.spmort", "run.json"]


@posix
def test_a_new_file_has_the_earlier_ones_mode_and_its_own_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("old", ["a.csv"])
    Path("out/a.csv").chmod(0o640)
    os.utime("out/a.csv", (0, 0))
    write("new", ["a.csv", "b.csv"])
    Path("plain").touch()
    assert stat.S_IMODE(os.stat("out/a.csv").st_mode) == 0o640 and os.stat("out/a.csv").st_mtime > 0
    assert os.stat("out/b.csv").st_mode == os.stat("plain").st_mode


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("fit out/rates.csv --rates --out out", "rates.csv"),
        ("fit out/*.csv --out out", "difference.csv"),
        ("fit --config out/study.toml --out out", "life_expectancy.csv"),
        ("fit out/gap_sex.csv --strata sex --out out", "gap_sex.csv"),
        pytest.param("fit link --out out", "summary_male.txt", marks=posix),
        pytest.param("fit counts.csv --out linked", "unused.csv", marks=posix),
        ("forecast out/backtest.csv --until 2022 --out out", "backtest.csv"),
        ("relative-risk out/slopes.csv --covariates deaths --out out", "slopes.csv"),
        ("report out/fit.spmort --config out/report.html", "fit.spmort"),
        ("table counts.csv --areas out/t.csv --out out/../out/t.csv", "t.csv"),
        ("table out/t.csv --out out/t.csv", "t.csv"),
    ],
)
def test_an_input_is_refused_as_a_result_before_any_work(command, name, study, contents, monkeypatch, capsys):
    for work in ("spmort.Model.fit", "spmort.load", "spmort.risk.relative_risk"):
        monkeypatch.setattr(work, fail)
    monkeypatch.setattr("spmort.cli.commands.risk._read_areas", lambda _: None)
    OUT.mkdir()
    shutil.copy("counts.csv", OUT / name)
    Path("out/study.toml").write_text(f"counts = '{name}'")
    Path("out/report.html").touch()
    if "link" in command:
        Path("link").symlink_to(OUT / name)
        Path("linked").mkdir()
        Path("linked/difference.csv").symlink_to("../counts.csv")
    before = contents(".")
    assert main([*command.split(), "--overwrite"]) == 1
    assert "would replace the input" in capsys.readouterr().err and contents(".") == before


def test_the_files_that_are_foreseen_are_those_written(study, monkeypatch):
    asked = []
    monkeypatch.setattr(Folder, "expect", lambda _, names: asked.append(set(names)))
    counts = pd.read_csv("counts.csv")
    pd.concat([counts, counts.assign(year=2021)]).to_csv("years.csv", index=False)
    assert main(study) == 0
    assert main(["fit", "years.csv", "--model", "hierarchical", "--strata", "sex", "--rates", "--out", "both"]) == 0
    assert asked[::2] == asked[1::2] == [set(listed(OUT)), set(listed(Path("both")))]
