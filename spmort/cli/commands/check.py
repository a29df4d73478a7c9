"""Show what is read, repaired and set aside, without fitting."""

import warnings
from argparse import Namespace
from typing import TYPE_CHECKING

from spmort.cli.arguments import inputs
from spmort.cli.arguments.recorder import Recorder
from spmort.errors import DataError, SpmortWarning, about, warn

if TYPE_CHECKING:
    from spmort.data import MortalityData


def add_arguments(parser: Recorder) -> None:
    """Add the options of `spmort check`."""
    inputs.add_arguments(parser, expected=True)
    parser.add_argument("second", nargs="?", metavar="POPULATION", help="the same as --population")
    purpose = "write how the files are read, as a .toml file that can be corrected and given as COUNTS"
    parser.add_argument("--describe", metavar="FILE", help=purpose)


def run(options: Namespace) -> None:
    """Print a summary of each sex's data, and warn of any plausibility check that they fail."""
    from spmort.diagnostics.plausibility import implausible

    if options.second and options.population:
        raise DataError(f"Both {options.second} and {options.population[0]} are given as population. Give one.")
    options.population = options.population or options.second
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpmortWarning)  # the summary lists every one
        datasets = _described(options) if options.describe else inputs.read_each_sex(options)
    print("\n\n".join(data.summary() for data in datasets), flush=True)
    for data in datasets:
        with about(data.sex):
            for doubt in implausible(data):
                warn(str(doubt))
    if options.describe:
        print(f"\nWrote {options.describe}. Give it to any command in place of these files and their options.")


def _described(options: Namespace) -> "list[MortalityData]":
    """Read the files and write their description, which is a draft if they are refused."""
    from spmort.reading.reader import complete

    if not options.describe.lower().endswith(".toml"):
        raise DataError(f"--describe {options.describe}: a description is known by its name. End that with .toml.")
    description = inputs.description_of(options, draft=True)[0]
    try:
        datasets = complete(description)
    except DataError as error:
        description.save(options.describe)
        raise DataError(f"{error}\nWrote {options.describe} as a draft, with each open question marked.") from error
    description.save(options.describe)
    return inputs.pooled(datasets, description, options)
