"""The options that say which files to read and how, and the calls of the reader that they lead to."""

import re
from argparse import ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from spmort.cli.arguments.recorder import Recorder
from spmort.errors import DataError, about, listing, warn

if TYPE_CHECKING:
    import pandas as pd

    from spmort.cli.folder import Folder
    from spmort.data import MortalityData
    from spmort.reading import Description


# The options that `spmort.read` takes under the same name and in the same form.
_AS_TYPED = (
    *("open_age", "decimal", "encoding", "dated", "individual", "unusual", "strata", "causes", "rounded"),
    *("ungroup", "unobserved"),
)


def add_arguments(parser: Recorder, *, expected: bool = False) -> None:
    """Add COUNTS and the options for reading it; and --expected, for a command that takes `expected` counts."""
    counts = "table of deaths, and of exposure or population; a pattern for several, in quotes; or files.toml"
    parser.add_argument("counts", metavar="COUNTS", help=counts)
    add = parser.add_argument_group("data").add_argument

    def repeatable(flag: str, metavar: str, purpose: str, **more: Any) -> None:
        add(flag, action="append", metavar=metavar, help=f"{purpose}; may be repeated", **{"default": []} | more)

    repeatable("--counts", "FILE", "one more table like COUNTS", dest="more_counts")
    repeatable("--population", "FILE", "table of exposure or population, if COUNTS has only deaths", default=None)
    add("--areas", metavar="FILE", help="table of centroids, or a file of boundaries")
    add("--neighbours", metavar="FILE", help="table of pairs of neighbouring areas")
    add("--sex", help="female, male or total (default: each sex in the file)")
    add("--strata", nargs="+", metavar="COLUMN", help="fit the groups in these columns together, such as sex")
    add("--causes", metavar="COLUMN", help="the column of causes of death")
    add("--suppressed", nargs=2, type=int, metavar=("LOW", "HIGH"), help="the deaths that a hidden cell can hold")
    add("--rounded", type=int, metavar="BASE", help="the deaths were randomly rounded to multiples of BASE")
    add(
        "--structural-zeros",
        nargs="+",
        metavar="CELLS",
        help="cells that cannot have deaths, as in cause=prostate,sex=female cause=prostate,ages=0-39; or none "
        "(default: found from the deaths)",
    )
    if expected:
        add("--expected", dest="expected_column", metavar="COLUMN", help="the expected counts, for relative risks")
    add("--open-age", type=int, metavar="AGE", help="sum the ages from AGE up into one group")
    add("--pool-ages", nargs="+", type=float, metavar="AGE", help="sum the ages into groups that start at these")
    add("--ungroup", action="store_true", help="fit rates at the population's ages, where the deaths' are broader")
    add("--lookup", metavar="FILE", help="table of the old and new codes of areas that merged or split")
    add("--unobserved", nargs="+", metavar="AREA", help="areas whose deaths are unknown, to be predicted")
    repeatable("--column", "ROLE=NAME", "name a column, or give its position from 0, as in deaths=Count")
    sheet = "sheet of the workbook COUNTS; for another file, as in population=NAME"
    add("--sheet", action="append", default=[], metavar="NAME", help=sheet)
    add("--decimal", choices=[".", ","], metavar="MARK", help="decimal mark, where a file leaves it in doubt")
    add("--encoding", metavar="NAME", help="code page of text that is neither Unicode nor Windows-1252")
    repeatable("--where", "COLUMN=LABEL", "keep the rows with this label")
    repeatable("--labels", "ROLE:BOOK", "code book for age or sex, as in sex:V=male,M=female")
    add("--dated", metavar="DATE", help="'1 January', '31 December' or mid-year, if the table does not say")
    add("--individual", action="store_true", help="COUNTS has one row for each death")
    add("--unusual", action="store_true", help="accept data that the checks find beyond belief")


def description_of(options: Namespace, *, draft: bool = False) -> "tuple[Description, bool]":
    """The description that the options start or edit, and whether COUNTS is one. For a `draft`, see `described`."""
    from spmort.reading.reader import described

    zeros = options.structural_zeros and [_cells(text) for text in options.structural_zeros if text != "none"]
    files = {name: getattr(options, name) for name in ("population", "areas", "neighbours", "lookup")}
    more = {"sex": options.sex, "structural_zeros": zeros, "expected": getattr(options, "expected_column", None)}
    return described(
        {"counts": [options.counts, *options.more_counts], **files, **arguments(options), **more}, draft=draft
    )


def read_each_sex(
    options: Namespace, folder: "Folder | None" = None, name: str = "files.toml"
) -> "list[MortalityData]":
    """The data for the chosen sex, or for each sex in the file. A `folder` keeps their description as `name`."""
    from spmort.reading.description.document import text_of
    from spmort.reading.reader import read_sexes

    description, is_given = description_of(options)
    sexes = read_sexes(description, is_given=is_given)
    if folder is not None:
        folder.keep(name, text_of(description, folder.out).encode(errors="replace"))
    return pooled(sexes, description, options)


def pooled(sexes: "list[MortalityData]", description: "Description", options: Namespace) -> "list[MortalityData]":
    """The data in the age groups of --pool-ages."""
    ungroup = description._hints.ungroup
    return [data.pool_ages(options.pool_ages, ungroup=ungroup) for data in sexes] if options.pool_ages else sexes


def _cells(text: str) -> dict[str, Any]:
    """One rule of --structural-zeros. A label may hold commas.

    >>> _cells("cause=Pregnancy, childbirth,ages=55+")
    {'cause': ['Pregnancy, childbirth'], 'ages': slice(55, None, None)}
    """
    from spmort.reading.hints import ages_or_years

    form = "KIND=LABEL,..., as in cause=prostate,sex=female or cause=prostate,ages=0-39"
    rule: dict[str, Any] = pairs(re.split(r",(?=[^,=]+=)", text), "--structural-zeros", form)
    for axis in rule.keys() & {"ages", "years"}:
        try:
            rule[axis] = ages_or_years(",".join(rule[axis]))
        except DataError:
            fault = f"--structural-zeros {text}: the {axis} are not one range."
            raise DataError(f"{fault} Give one such as 0-39 or 55+.") from None
    return rule


def arguments(options: Namespace) -> dict[str, Any]:
    """The options that say how to read the files, as arguments of `spmort.read`."""
    from spmort.reading.description.sections import INPUTS

    columns = pairs(options.column, "--column", "ROLE=NAME, as in deaths=Count")
    sheets: dict[str, list[str]] = {}
    for pair in options.sheet:
        source, _, name = pair.partition("=")
        source, name = (source, name) if name and source in INPUTS else ("counts", pair)
        sheets.setdefault(source, []).append(name)
    where = pairs(options.where, "--where", "COLUMN=LABEL, as in 'cause=All causes'")
    as_typed = {name: getattr(options, name) for name in _AS_TYPED}
    as_typed["suppressed"] = options.suppressed and tuple(options.suppressed)
    return {"columns": columns, "sheet": sheets, "where": where, "labels": _books(options.labels), **as_typed}


def pairs(given: list[str], option: str, form: str) -> dict[str, list[str]]:
    """Parse texts such as name=value into the values for each name. `option` and `form` are for the error."""
    found: dict[str, list[str]] = {}
    for pair in given:
        name, _, value = pair.partition("=")
        if not value:
            raise DataError(f"{option} {pair} is incomplete. Give {form}.")
        found.setdefault(name, []).append(value)
    return found


def _books(given: list[str]) -> dict[str, dict[str, str]]:
    """Parse the texts of --labels into a code book for each role."""
    books: dict[str, dict[str, str]] = {}
    for text in given:
        role, _, entries = text.partition(":")
        # A label may have a comma or an equals sign in it, as in "Young, all" and ">=85".
        found = re.findall(r"(.+?)(?<![<>])=([^,]+)(?:,|$)", entries)
        if ",".join(map("=".join, found)) != entries:
            raise DataError(f"--labels {text} is incomplete. Give ROLE:LABEL=MEANING,..., as in sex:V=male,M=female.")
        books.setdefault(role, {}).update({label.strip(): meaning.strip() for label, meaning in found})
    return books


def columns_of(path: str, ids: "pd.Index") -> "pd.DataFrame":
    """The columns for these areas, from any file that --areas takes."""
    from spmort.reading.hints import Hints
    from spmort.reading.places import area_frame, load_places
    from spmort.reading.propose.proposer import Proposer
    from spmort.reading.propose.several import sections_for

    how = Hints()
    places = load_places(sections_for(path, "areas", how)[0], Proposer(), how)
    return area_frame(places, [str(area) for area in ids], how, "row")[0].set_axis(ids)


def labels_in(table: "pd.DataFrame", column: str, path: str) -> "pd.Series":
    """A column of the table, with a warning if some labels differ only in case, spacing or a full stop."""
    spellings: dict[str, list[str]] = {}
    for label in table[column].dropna().unique():
        if isinstance(label, str):
            spellings.setdefault(" ".join(label.casefold().split()).rstrip("."), []).append(label)
    if alike := [labels for labels in spellings.values() if len(labels) > 1]:
        warn(f"{path}: {column} has {listing(alike[0])}, which are taken as different. If they are one, respell them.")
    return table[column]


def add_years(parser: Recorder) -> None:
    """Add --years."""
    parser.add_argument("--years", nargs=2, type=int, metavar=("FIRST", "LAST"), help="fit these years only")


def add_known_smoothing(group: Recorder) -> None:
    """Add --known-smoothing."""
    group.add_argument("--known-smoothing", action="store_true", help="leave its uncertainty out of the intervals")


def add_local_shocks(group: Recorder) -> None:
    """Add --local-shocks to a `group` of options."""
    purpose = "years of single areas that get an effect of their own, as after a disaster"
    group.add_argument("--local-shocks", nargs="+", type=_area_and_year, metavar="AREA:YEAR", help=purpose)


def _area_and_year(text: str) -> tuple[str, int]:
    area, _, year = text.rpartition(":")
    if not area or not year.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not AREA:YEAR, such as E01000007:2017")
    return area, int(year)


def read_years(options: Namespace, folder: "Folder") -> "list[MortalityData]":
    """As `read_each_sex`, in the years of --years."""
    return [_in_years(data, options.years) if options.years else data for data in read_each_sex(options, folder)]


def _in_years(data: "MortalityData", years: list[int]) -> "MortalityData":
    """The data from the first to the last of `years`, with a warning if they do not cover that span."""
    with about(data.sex):
        chosen = data.select(years=slice(*years))
        if years[0] < data.years[0] or years[1] > data.years[-1]:
            warn(
                f"--years asks for {years[0]} to {years[1]}, but the data run from {data.years[0]} to "
                f"{data.years[-1]}. Only {chosen.years[0]} to {chosen.years[-1]} are fitted: add the other years "
                "to the file, or narrow --years."
            )
    return chosen
