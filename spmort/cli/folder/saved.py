"""The saved fits that the argument FIT names: one file, or those of a folder of results."""

from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import spmort
from spmort.cli.arguments.recorder import Recorder
from spmort.cli.folder.record import RECORD, runs
from spmort.cli.folder.staging import settled
from spmort.errors import DataError, listing


def add_arguments(parser: Recorder) -> None:
    """Add FIT."""
    parser.add_argument("fit", type=Path, metavar="FIT", help="a saved fit, or a folder of results for all its sexes")


def paths(given: Path) -> list[Path]:
    """The saved fits that FIT names: the file itself or, in a folder, those of the latest run that made any."""
    folder = given if given.is_dir() else given.parent
    of_results = (folder / RECORD).exists() or any(folder.glob(".spmort-*"))
    with settled(folder, reading=True) if of_results else nullcontext():
        return _paths(given)


def _paths(given: Path) -> list[Path]:
    if not given.exists():
        raise DataError(f"There is no {given}. Give a file such as results/fit.spmort, or its folder.")
    if not given.is_dir():
        return [given]
    found = sorted(given.glob("*.spmort"))
    for run in reversed(runs(given)):
        if recorded := [path for path in found if path.name in run["files"]]:
            return recorded
    if not found:
        raise DataError(f"{given} holds no saved fit (*.spmort). Make one with spmort fit.")
    return found


def each(files: list[Path]) -> "Iterator[tuple[Path, spmort.Fit]]":
    """The fits, opened one at a time. Several must be of different sexes, and none may change meanwhile."""
    written = [path.stat().st_mtime_ns for path in files]
    seen = set[str | None]()
    for path in files:
        fit = spmort.load(path)
        if len(files) > 1 and (fit.data.sex is None or fit.data.sex in seen):
            raise DataError(f"{listing(path.name for path in files)} are not one fit for each sex. Give one of them.")
        seen.add(fit.data.sex)
        yield path, fit
    for path, when in zip(files, written, strict=True):
        if not path.exists() or path.stat().st_mtime_ns != when:
            raise DataError(f"{path} was replaced while this command ran. Run it again.")
