"""The saved fits that the argument FIT names: one file, or those of a folder of results."""

from argparse import ArgumentParser
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import spmort
from spmort.cli.folder import runs
from spmort.errors import DataError, listing

if TYPE_CHECKING:
    from spmort import Fit


def add_arguments(parser: ArgumentParser) -> None:
    """Add FIT."""
    parser.add_argument("fit", type=Path, metavar="FIT", help="a saved fit, or a folder of results for all its sexes")


def paths(given: Path) -> list[Path]:
    """In a folder, the fits of the latest run that made any."""
    if not given.exists():
        raise DataError(f"There is no {given}. Give a file such as results/fit.spmort, or its folder.")
    if not given.is_dir():
        return [given]
    found = sorted(given.glob("*.spmort"))
    for run in reversed(runs(given)):
        if own := [path for path in found if path.name in run["files"]]:
            return own
    if not found:
        raise DataError(f"{given} holds no saved fit (*.spmort). Make one with spmort fit.")
    return found


def each(files: list[Path]) -> "Iterator[tuple[Path, Fit]]":
    """The fits, opened one at a time. Several must be of different sexes."""
    seen = set[str | None]()
    for path in files:
        fit = spmort.load(path)
        if len(files) > 1 and (fit.data.sex is None or fit.data.sex in seen):
            raise DataError(f"{listing(path.name for path in files)} are not one fit for each sex. Give one of them.")
        seen.add(fit.data.sex)
        yield path, fit
