"""The options that say which data to read."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spmort.data import MortalityData


def add_arguments(parser: ArgumentParser) -> None:
    """Add COUNTS and the options for reading it."""
    parser.add_argument("counts", metavar="COUNTS", help="table of deaths, and of exposure or population")
    group = parser.add_argument_group("data")
    group.add_argument("--areas", metavar="FILE", help="table of centroids, or a file of boundaries")
    group.add_argument("--neighbours", metavar="FILE", help="table of pairs of neighbouring areas")
    group.add_argument("--sex", help="female, male or total (default: each sex in the file)")
    group.add_argument("--open-age", type=int, metavar="AGE", help="sum the ages from AGE up into one group")


def read_each_sex(options: Namespace) -> "list[MortalityData]":
    """The data for the chosen sex, or for each sex in the file."""
    from spmort.data.reading import read_sexes

    names = ("areas", "neighbours", "sex", "open_age")
    return read_sexes(options.counts, **{name: getattr(options, name) for name in names})
