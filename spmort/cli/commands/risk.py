"""Split each area's mortality into socio-economic and spatial relative risk."""

import re
from argparse import ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spmort.cli.arguments import inputs
from spmort.cli.arguments.recorder import Recorder
from spmort.cli.folder import Folder
from spmort.cli.writers import output
from spmort.errors import DataError, about, listing, warn
from spmort.writing import replacing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from spmort.data import MortalityData
    from spmort.risk import RelativeRisk

_MODEL = ("covariates", "nuisance", "group", "k1", "k2", "kernel")
_NEED_COUNTS = ("ages", "years", "periods", "sex", "open_age", "neighbours")
_RAW = ("relative_risk", "regions", "deciles_by_region", "decile_rates", "region_rates")


def add_arguments(parser: Recorder) -> None:
    """Add the arguments of ``spmort relative-risk``."""
    inputs.add_arguments(parser)
    add = parser.add_argument_group("counts by age and year, with the covariates in --areas").add_argument
    add("--ages", type=_span, metavar="FIRST-LAST", help="such as 70-79 or 65+ (default: all)")
    add("--years", type=_span, metavar="FIRST-LAST", help="such as 2001-2018 (default: all)")
    add("--periods", type=_span, nargs=2, metavar="FIRST-LAST", help="also compare two periods")
    add = parser.add_argument_group("or, COUNTS as a table with one row an area").add_argument
    add("--observed", metavar="COLUMN", help="observed deaths (default: observed)")
    add("--expected", metavar="COLUMN", help="expected deaths (default: expected)")
    add = parser.add_argument_group("model").add_argument
    add("--covariates", nargs="+", required=True, metavar="COLUMN", help="what makes areas alike")
    add("--nuisance", nargs="+", default=[], metavar="COLUMN", help="in the regression alone: care homes")
    add("--group", metavar="COLUMN", help="classes that stage 1 keeps apart, such as urban and rural")
    add("--k1", type=_neighbours, default=2500, help="stage 1 neighbours, or loo to choose (default: 2500)")
    add("--k2", type=_neighbours, default=250, help="stage 2 neighbours, loo, or none (default: 250)")
    add("--kernel", choices=("cubic", "tricube"), default="cubic", help="(default: cubic)")
    add("--scales", type=_scale, nargs="+", default=[], metavar="CLASS=SCALE", help="of distance in stage 2")
    add = parser.add_argument_group("results").add_argument
    add("--region", metavar="COLUMN", help="compare the regions that this column names")
    add("--benchmark", metavar="CLASS", help="also hold every area against this class (case E)")
    add("--out", type=Path, required=True, metavar="DIR", help="folder for tables and figures")
    add("--overwrite", action="store_true", help="write into a folder that is not empty")


def run(options: Namespace) -> None:
    """Fit each sex, print a summary, and write the tables and figures."""
    _check(options)
    output.prepare(options.out, overwrite=options.overwrite)
    with Folder(options.out, options) as folder:
        sources: list[Any] = (
            [_read_areas(options)] if _is_table(options) else inputs.read_each_sex(options, folder, "risk_files.toml")
        )
        suffixes = [f"_{data.sex}" for data in sources] if len(sources) > 1 else [""]
        folder.expect([*folder.files, *_expected_files(options, suffixes)])
        _write(sources, options, folder)


def _expected_files(options: Namespace, suffixes: list[str]) -> list[str]:
    """The names of the files that will be written, with a figure for each of the sexes' `suffixes`."""
    counts, region, periods = not _is_table(options), options.region, options.periods
    tables = {"relative_risk": True, "risk_factors": True, "slopes": True, "periods": periods}
    tables |= {"regions": region, "deciles_by_region": region, "selection": "loo" in (options.k1, options.k2)}
    tables |= {"decile_rates": counts, "region_rates": counts and region}
    figures = {"distribution": True, "residuals": True, "maps": options.k2 is not None, "periods": periods}
    names = [f"{name}.csv" for name, written in tables.items() if written]
    return names + [f"{name}{suffix}.png" for suffix in suffixes for name, drawn in figures.items() if drawn]


def _write(sources: list[Any], options: Namespace, folder: Folder) -> None:
    """Fit each of the `sources`, which are data sets or one table of areas, and write the results."""
    import pandas as pd

    from spmort.publish.risks import gives_away
    from spmort.risk import compare_periods, relative_risk

    model: dict[str, Any] = {name: getattr(options, name) for name in _MODEL}
    model |= {"scales": dict(options.scales), "ages": options.ages}
    model |= {"observed": options.observed or "observed", "expected": options.expected or "expected"}
    tables: dict[str, list[pd.DataFrame]] = {}
    reasons = dict.fromkeys(_RAW, "It holds raw counts, or rates that give them away.")
    for source in sources:
        data = None if isinstance(source, pd.DataFrame) else source
        sex = None if data is None else data.sex
        with about(sex):
            fit = relative_risk(source, **model, years=options.years)
            print(f"Sex         {sex}\n{fit.summary()}" if sex else fit.summary())
            if options.region:
                print(f"Regions     F1 explains {fit.explained(options.region):.1%} of the variance between them")
            found, comparison = _tables(fit, data, options), None
            of_fit, of_periods = gives_away(fit), ""
            if options.periods:
                chosen: dict[str, Any] = model | {"k1": fit.k1, "k2": None}
                periods = [relative_risk(source, **chosen, years=years) for years in options.periods]
                comparison, of_periods = compare_periods(*periods), gives_away(fit, periods)
                found["periods"] = comparison.reset_index()
            if of_fit or of_periods:
                warn(f"The estimates{'' if of_fit else ' for the periods'} are confidential. {of_fit or of_periods}")
        suffix = f"_{sex}" if len(sources) > 1 else ""
        for name, figure in _figures(fit, comparison).items():
            reason = of_fit or (of_periods if name == "periods" else "")
            with replacing(folder.path(f"{name}{suffix}.png", confidential=reason)) as file:
                figure.savefig(file, format="png", dpi=150)
        for name, table in found.items():
            if sex is not None:
                table.insert(0, "sex", sex, allow_duplicates=True)
            tables.setdefault(name, []).append(table)
            reasons[name] = reasons.get(name) or of_fit or (of_periods if name == "periods" else "")
    for name, parts in tables.items():
        output.write_csv(pd.concat(parts), folder.path(f"{name}.csv", confidential=reasons[name]))


def _is_table(options: Namespace) -> bool:
    """Whether COUNTS is a table of observed and expected deaths with one row an area."""
    return bool(options.observed or options.expected or not (options.areas or _is_described(options)))


def _is_described(options: Namespace) -> bool:
    return str(options.counts).lower().endswith(".toml")


def _check(options: Namespace) -> None:
    """Refuse options that contradict one another."""
    given = [f"--{name.replace('_', '-')}" for name in _NEED_COUNTS if getattr(options, name) is not None]
    if given and _is_table(options):
        raise DataError(
            f"{given[0]} applies to counts by age and year. Leave it out; or give the covariates with "
            "--areas, and leave out --observed and --expected."
        )
    if _is_described(options) and _is_table(options):
        raise DataError("A description is of counts by age and year. Leave out --observed and --expected.")
    if options.benchmark is not None and not options.group:
        raise DataError("--benchmark names a class. Name the column of classes with --group.")
    if options.periods and not (options.periods[0][1] or float("inf")) < options.periods[1][0]:
        raise DataError("The first of --periods does not end before the second starts. Keep them apart.")
    if options.strata or options.causes:
        raise DataError("Relative risk is for one population at a time. In place of --strata or --causes, use --where.")


def _read_areas(options: Namespace) -> "pd.DataFrame":
    """COUNTS as one row an area, with any further columns of --areas."""
    if options.where or options.more_counts:
        raise DataError("--where and --counts are for counts by age and year. With --expected, give one whole table.")
    table = _by_area(options.counts, options, required=bool(options.areas))
    if not options.areas:
        return table
    more = _by_area(options.areas, options, required=True)
    if len(absent := table.index.difference(more.index)):
        raise DataError(f"{options.areas} has no row for area {listing(absent)}. Add it, or leave that area out.")
    return table.join(more.drop(columns=table.columns, errors="ignore"))


def _by_area(path: str, options: Namespace, *, required: bool) -> "pd.DataFrame":
    """The table, indexed by its column of ids, or else by row number."""
    from spmort.data.headers import role_of
    from spmort.data.places.geography import area_table
    from spmort.reading.area_tables import read_table
    from spmort.reading.hints import Hints

    table = read_table(path, Hints.checked(**inputs.arguments(options)))
    if "area" not in table:
        ids = [name for name in table if role_of(str(name)) == "area" and table[name].is_unique]
        if required and not ids:
            raise DataError(f"{path} has no column of area ids to join by. Add one, named 'area'.")
        table = table.assign(area=table[ids[0]] if ids else range(1, len(table) + 1))
    try:
        return area_table(table)
    except DataError as error:
        raise DataError(f"{path}: {error} Counts by age and year take --areas, and no --expected.") from None


def _tables(fit: "RelativeRisk", data: "MortalityData | None", options: Namespace) -> "dict[str, pd.DataFrame]":
    from spmort.risk import decile_rates, region_rates

    cases: dict[Any, str | None] = {"B": None, "C": None} if options.nuisance else {}
    if options.group:
        cases["D"] = None
    if options.benchmark is not None:
        cases["E"] = options.benchmark
    risks = fit.table.assign(residual=fit.residuals())
    for name, benchmark in cases.items():
        case = fit.case(name, benchmark=benchmark)[["f1"] if name in "BC" else ["f1", "f2"]]
        risks = risks.join(case.add_suffix(f"_{name.lower()}"))
    if "name" in fit.areas:
        risks["name"] = fit.areas["name"]
    factors = risks.drop(columns=["observed", "expected", "fitted", "residual"])
    indexed = {"relative_risk": risks, "risk_factors": factors, "slopes": fit.slopes}
    if region := options.region:
        indexed |= {"regions": fit.by_region(region), "deciles_by_region": fit.by_decile(region)}
    tables = {name: table.reset_index(allow_duplicates=True) for name, table in indexed.items()}
    if len(fit.selection):
        tables["selection"] = fit.selection.copy()
    if data is not None:
        tables["decile_rates"] = decile_rates(data, risks["decile"], ages=options.ages)
        if region:
            tables["region_rates"] = region_rates(data, risks["decile"], by=region, ages=options.ages)
    return tables


def _figures(fit: "RelativeRisk", comparison: "pd.DataFrame | None") -> "dict[str, Figure]":
    from matplotlib.figure import Figure

    from spmort.plot import risk as plot

    figures: dict[str, Figure] = {}

    def panels(name: str, count: int) -> Any:
        figures[name] = Figure(figsize=(5.6 * count, 5), layout="constrained")
        return figures[name].subplots(1, count)

    plot.risk_distribution(fit, ax=panels("distribution", 1))
    left, right = panels("residuals", 2)
    plot.risk_residuals(fit, "fitted", ax=left)
    plot.risk_residuals(fit, "risk", ax=right)
    if fit.k2 is not None:
        factors: tuple[plot.Factor, ...] = ("f1", "f2", "risk")
        for factor, ax in zip(factors, panels("maps", 3), strict=True):
            plot.risk_map(fit, factor, ax=ax)
    if comparison is not None:
        plot.risk_periods(comparison, ax=panels("periods", 1))
    return figures


def _span(text: str) -> tuple[int, int | None]:
    """Parse a range of ages or years, whose end is None if it is open.

    >>> _span("70-79"), _span("65+"), _span("2019")
    ((70, 79), (65, None), (2019, 2019))
    """
    if not (match := re.fullmatch(r"(\d+)(?:-(\d+)|(\+))?", text)):
        raise ArgumentTypeError(f"{text!r} is not a range such as 70-79 or 65+")
    return int(match[1]), None if match[3] else int(match[2] or match[1])


def _neighbours(text: str) -> int | str | None:
    if text.isdecimal():
        return int(text)
    if text not in ("loo", "none"):
        raise ArgumentTypeError(f"{text!r} is not a whole number or loo")
    return None if text == "none" else text


def _scale(text: str) -> tuple[str, float]:
    label, _, value = text.rpartition("=")
    if not label or not re.fullmatch(r"\d*\.?\d+", value):
        raise ArgumentTypeError(f"{text!r} is not a class and its scale, such as rural=25")
    return label, float(value)
