"""Show what is read, repaired and set aside, without fitting."""

import warnings
from argparse import Namespace

from spmort.cli.arguments import inputs
from spmort.cli.arguments.recorder import Recorder
from spmort.errors import DataError, SpmortWarning, about, warn


def add_arguments(parser: Recorder) -> None:
    """Add the options of `spmort check`."""
    inputs.add_arguments(parser, expected=True)
    parser.add_argument("second", nargs="?", metavar="POPULATION", help="the same as --population")


def run(options: Namespace) -> None:
    """Print a summary of each sex's data, and warn of any plausibility check that they fail."""
    from spmort.diagnostics.plausibility import implausible

    if options.second and options.population:
        raise DataError(f"Both {options.second} and {options.population[0]} are given as population. Give one.")
    options.population = options.population or options.second
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpmortWarning)  # the summary lists every one
        datasets = inputs.read_each_sex(options)
    print("\n\n".join(data.summary() for data in datasets), flush=True)
    for data in datasets:
        with about(data.sex):
            for doubt in implausible(data):
                warn(str(doubt))
