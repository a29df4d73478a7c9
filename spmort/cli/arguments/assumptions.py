"""The options for what the deaths cannot tell: a standard schedule, and how wrong the data may be."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import spmort
from spmort.cli.arguments.recorder import Recorder
from spmort.errors import DataError


def add_arguments(parser: Recorder) -> None:
    add = parser.add_argument_group("assumptions").add_argument
    add("--standard", metavar="FILE", help="a life table, as the standard for TOPALS or for --ungroup")
    add("--standard-period", metavar="PERIOD", help="which table, if that file has several")
    add("--population-error", type=float, metavar="SD", help="of the log population, ten years after a census")
    add("--population-error-file", metavar="FILE", help="that SD in a table with columns sd, and area or age or both")
    add("--censuses", nargs="+", type=int, metavar="YEAR", help="when the populations are right (default: never)")
    add("--unbridged", action="store_true", help="the populations between censuses were not revised to meet the later")
    add("--error-age-range", type=float, metavar="YEARS", help="over which their errors are alike (default: 25)")
    add("--completeness", nargs=2, type=float, metavar=("MEAN", "SD"), help="the fraction of deaths registered")
    add("--completeness-file", metavar="FILE", help="the same in a table with columns mean, sd, and area, age or year")


def errors(options: Namespace) -> list[Any]:
    """The model's ``errors``."""
    found, wrong = list[Any](), _either(options, "population_error")
    if wrong is not None:
        memory = {} if options.error_age_range is None else {"age_range": options.error_age_range}
        with _in_file(options.population_error_file):
            found.append(spmort.PopulationError(wrong, options.censuses or (), bridged=not options.unbridged, **memory))
    elif options.censuses or options.unbridged or options.error_age_range is not None:
        raise DataError("--censuses, --unbridged and --error-age-range describe --population-error. Give that too.")
    if (complete := _either(options, "completeness")) is not None:
        if options.completeness_file and not {"mean", "sd"} <= set(complete):
            raise DataError(
                f"{options.completeness_file} needs the columns mean and sd. For no doubt, give an sd of 0."
            )
        with _in_file(options.completeness_file):
            found.append(spmort.Completeness(*([complete] * 2 if options.completeness_file else complete)))
    return found


@contextmanager
def _in_file(path: str | None) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}" if path else str(error)) from error


def _either(options: Namespace, name: str) -> Any:
    """The numbers of an option, or the table of its twin for a file."""
    from spmort.reading.area_tables import read_figures

    numbers, path, flag = getattr(options, name), getattr(options, f"{name}_file"), name.replace("_", "-")
    if numbers is not None and path:
        raise DataError(f"Both --{flag} and --{flag}-file are given. Keep one.")
    return read_figures(path) if path else numbers


def with_standard(model: Any, options: Namespace, data: "spmort.MortalityData") -> Any:
    """The model with any life table of --standard, for the data's sex or for each of them."""
    if options.standard is None:
        if options.standard_period:
            raise DataError("--standard-period chooses a table of --standard. Give that file too, or drop it.")
        return model
    read = partial(spmort.read_standard, options.standard, period=options.standard_period)
    if data.strata is None or "sex" not in data.strata.kinds:
        return replace(model, standard=read(sex=data.sex))
    import pandas as pd

    sexes = data.strata.table["sex"].unique()
    return replace(model, standard=pd.concat([read(sex=sex).assign(sex=sex) for sex in sexes], ignore_index=True))
