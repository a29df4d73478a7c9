"""The options that say which data to read."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from spmort.errors import DataError

if TYPE_CHECKING:
    from spmort.data import MortalityData
    from spmort.reading.table import Hints


def add_arguments(parser: ArgumentParser) -> None:
    """Add COUNTS and the options for reading it."""
    parser.add_argument("counts", metavar="COUNTS", help="table of deaths, and of exposure or population")
    add = parser.add_argument_group("data").add_argument
    add("--population", metavar="FILE", help="table of exposure or population, if COUNTS has only deaths")
    add("--areas", metavar="FILE", help="table of centroids, or a file of boundaries")
    add("--neighbours", metavar="FILE", help="table of pairs of neighbouring areas")
    add("--sex", help="female, male or total (default: each sex in the file)")
    add("--open-age", type=int, metavar="AGE", help="sum the ages from AGE up into one group")
    add(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="name a column, or give its position from 0, as in deaths=Count; may be repeated",
    )
    add(
        "--sheet",
        action="append",
        default=[],
        metavar="NAME",
        help="sheet of the workbook COUNTS; for another file, as in population=NAME",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="decimal mark, where a file leaves it in doubt")
    add("--encoding", metavar="NAME", help="code page of text that is neither Unicode nor Windows-1252")


def read_each_sex(options: Namespace) -> "list[MortalityData]":
    """The data for the chosen sex, or for each sex in the file."""
    from spmort.reading.sources import read_sexes

    names = ("population", "areas", "neighbours", "sex", "open_age")
    return read_sexes(options.counts, hints(options), **{name: getattr(options, name) for name in names})


def hints(options: Namespace) -> "Hints":
    """The options that say how to read the files."""
    from spmort.reading.table import SOURCES, Hints

    columns: dict[str, list[str]] = {}
    for pair in options.column:
        role, _, name = pair.partition("=")
        if not name:
            raise DataError(f"--column {pair} names no column. Give ROLE=NAME, as in deaths=Count.")
        columns.setdefault(role, []).append(name)
    sheets: dict[str, str] = {}
    for pair in options.sheet:
        source, _, name = pair.partition("=")
        sheets |= {source: name} if name and source in SOURCES else {"counts": pair}
    return Hints.checked(columns, sheets, options.decimal, options.encoding)
