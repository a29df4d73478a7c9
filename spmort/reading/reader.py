"""`describe` proposes how some files are to be read, and `read` reads them: so, or as a description says."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from inspect import signature
from pathlib import Path
from typing import Any

from spmort.data.container import MortalityData
from spmort.errors import DataError, about, listing, noting, warn
from spmort.reading.description.document import Description, is_path
from spmort.reading.description.parsing import parsed
from spmort.reading.description.sections import INPUTS
from spmort.reading.execute.sources import load, load_population
from spmort.reading.hints import OPTIONS, Hints, describing
from spmort.reading.problems import gathering
from spmort.reading.propose.proposer import Proposer
from spmort.reading.propose.several import sections_for


def read(
    counts: Any,
    areas: Any = None,
    neighbours: Any = None,
    sex: str | None = None,
    open_age: int | None = None,
    *,
    population: Any = None,
    columns: Mapping[str, Any] | None = None,
    sheet: str | Sequence[str] | Mapping[str, Any] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    labels: Mapping[str, Mapping[Any, Any]] | None = None,
    dated: str | None = None,
    individual: bool = False,
    unusual: bool = False,
    strata: str | Sequence[str] | None = None,
    causes: str | None = None,
    suppressed: tuple[int, int] | None = None,
    rounded: int | None = None,
    structural_zeros: Sequence[Mapping[str, Any]] | None = None,
    expected: str | None = None,
    ungroup: bool = False,
    lookup: Any = None,
    unobserved: Any = None,
) -> MortalityData:
    """Read deaths and population by area, year and age.

    Tables are delimited text (perhaps compressed), workbooks, Parquet, the files of Stata, R or PC-Axis,
    DataFrames or xarray objects. They are long, or have labels across the columns. The reading is checked
    against the tables' own totals and against demography. What was read, repaired and set aside is in the
    result's ``notes``.

    Parameters
    ----------
    counts : path or DataFrame, or several
        Deaths, and exposure or population unless `population` has it. Several tables are a list, a pattern
        such as "deaths_*.csv", or a dict whose keys are their years, sexes or areas. Or else a description of all the
        files, from `describe`, or its TOML file. That is obeyed, and nothing is guessed; the other arguments edit it.
    areas : path, DataFrame or GeoDataFrame, optional
        Centroids, as x and y or longitude and latitude, or boundaries. Other columns are kept.
    neighbours : path or DataFrame, optional
        Pairs of neighbouring areas. By default, areas whose boundaries meet.
    sex : {"female", "male", "total"}, optional
        Needed if the counts hold several. "total" sums the two sexes where no total is given.
    open_age : int, optional
        Sum the ages from this one up into the open group.
    population : path or DataFrame, or several, optional
        Exposure in a table of its own. A row absent from `counts` then means no deaths.
    columns : dict, optional
        The name, or position from 0, of the column for any of area, year, sex, age, deaths, exposure, birth,
        x, y, longitude, latitude and neighbour. Give a list where the tables use different names.
    sheet : str, list or dict, optional
        The sheets of the counts' workbook, or sheets by argument: ``{"population": "Table 2"}``. A sheet can
        also be a data frame in an rda file, or a layer of a file of boundaries.
    decimal : {".", ","}, optional
        The decimal mark, for files that leave it in doubt.
    encoding : str, optional
        The code page of text that is neither Unicode nor Windows-1252.
    where : dict, optional
        The rows to keep, by column: ``{"cause": "All causes", "year": [2018, 2019]}``.
    labels : dict, optional
        Code books for "age" and "sex": ``{"sex": {"V": "male", "M": "female"}}``.
    dated : {"1 January", "31 December", "mid-year"}, optional
        When the population was counted, if its table does not say. Those at the turn of the year are averaged.
    individual : bool
        Whether `counts` has one row for each death. A table with dates of death or birth shows that itself.
    unusual : bool
        Whether to accept, with a warning, data that fail the plausibility checks.
    strata : str or list, optional
        Columns, such as "sex", whose labels each have their own deaths and population, and are fitted together.
    causes : str, optional
        The column of causes of death, which share one population.
    suppressed : (low, high), optional
        The limits of the interval-censored deaths behind a mark such as "Suppressed". One such as "<5" gives its own.
    rounded : int, optional
        The base to which the deaths were randomly rounded.
    structural_zeros : list of dict, optional
        The cells that cannot have deaths, as in ``[{"cause": "prostate", "sex": "female"}]``; a dict can have
        ``ages`` and ``years`` too. By default those of causes are found from the deaths, with a warning.
    expected : str, optional
        The column of expected counts, for a map of relative risks. They stand for the exposure, and the table needs no
        ages or years. A column named "expected" is taken so unasked, if there is no exposure or population.
    ungroup : bool
        Whether to keep the population's ages where the deaths are in broader groups, which may change over the years.
        Rates are then fitted at those ages. By default both are summed into the groups that they share.
    lookup : path, DataFrame or dict, optional
        The areas that merged or split: a row for each old code and a new one that it became, or became part of. An area
        that lost or gained a part and kept its code has a row to itself too. All are summed to the smallest areas that
        never change.
    unobserved : list, optional
        Areas whose deaths are not known. They need only be in `areas` or in the population, and get their rates from
        the rest.

    Returns
    -------
    MortalityData
        The deaths and exposures on a grid of areas, years and ages. Print its ``summary()`` to see what was read.

    Raises
    ------
    DataError
        If the input is ambiguous or wrong. The message names each problem, with its rows and its remedy.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"Year": 2020, "Age": ["0-64", "65+"], "Deaths": [2, 30], "Pop": [900, 400]})
    >>> read(table)
    <MortalityData: 1 area x 1 year (2020) x 2 age groups (0 to 65+), 32 deaths>
    """
    arguments = dict(locals())
    description, is_given = described(arguments)
    with noting() as notes, _reading(is_given):
        sources = load(description, Proposer())
        sexes = [description._hints.sex] if description._hints.sex else sources.sexes()
        if len(sexes) > 1:
            raise DataError(
                f"{sources.deaths.name} holds several sexes: {listing(sexes)}. Choose one with "
                "sex='female', sex='male' or sex='total'."
            )
        return sources.build(sexes[0], notes)


def describe(counts: Any, *more: Any, **options: Any) -> Description:
    """Show how `read` would read some files, as a description that can be saved, corrected and given to `read`.

    Files that would be refused give a draft, with a warning. Its ``questions`` say what is in the way.

    Parameters
    ----------
    counts : path or DataFrame, or several
        As for `read`. If it is a description or its TOML file, what that does not say is proposed.
    *more, **options
        The other arguments of `read`.

    Returns
    -------
    Description
        With a section for each table: its cells, the role of each column, the meanings of its labels and marks, and
        what is left out.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"Age": ["0-64", "65+", "All"], "Deaths": [2, 30, 32], "Pop": [900, 400, 1300]})
    >>> description = describe(table)
    >>> 'age.total = ["All"]' in str(description)
    True
    >>> read(description)
    <MortalityData: 1 area x 1 year (0) x 2 age groups (0 to 65+), 32 deaths>
    """
    description = described(signature(read).bind(counts, *more, **options).arguments, draft=True)[0]
    try:
        complete(description)
    except DataError as error:
        warn(f"The description is a draft, since the files cannot be read as they are. {error}")
    return description


def complete(description: Description) -> list[MortalityData]:
    """`read_sexes`, after which the description is a written one. Any problems are left in it as questions."""
    try:
        return read_sexes(description, is_given=True)
    except DataError as error:
        problems, asked = re.split(r"\n\(\d+\) ", str(error))[1:] or [str(error)], description.questions
        description._questions += [problem for problem in problems if not problem.endswith(tuple(asked))]
        raise
    finally:
        for section in description._sections:
            section.is_open = False


def read_sexes(description: Description, *, is_given: bool) -> list[MortalityData]:
    """One data set for each sex in the counts, or for the one chosen. Each file is read once."""
    datasets, sex = [], description._hints.sex
    with noting() as common, _reading(is_given):
        sources = load(description, Proposer())
    for one in [sex] if sex else sources.sexes():
        with about(one), noting(common) as notes, _reading(is_given):
            datasets.append(sources.build(one, notes))
    return datasets


def read_population(source: Any, *, sex: str | None, strata: Sequence[str]) -> MortalityData:
    """A table of population by itself, as data without deaths."""
    hints = Hints.checked(strata=strata)
    with gathering():
        sources = load_population(Description(sections_for(source, "population", hints), hints), Proposer())
    if sex is None and len(sources.sexes()) > 1:
        raise DataError(
            f"{sources.exposure.name} holds several sexes, and the data do not say theirs. Read them with `sex`."
        )
    return sources.build(sex or sources.sexes()[0], [])


def is_description(source: Any) -> bool:
    return isinstance(source, Description) or (is_path(source) and os.fsdecode(source).lower().endswith(".toml"))


def described(arguments: Mapping[str, Any], *, draft: bool = False) -> tuple[Description, bool]:
    """The description that these arguments of `read` start or edit, and whether one was among them.

    With `draft`, one that was given is opened to proposals, and may have questions.
    """
    options = {name: value for name, value in arguments.items() if name not in INPUTS}
    hints, counts = Hints.checked(**options), arguments["counts"]
    counts = counts[0] if isinstance(counts, list) and len(counts) == 1 and is_description(counts[0]) else counts
    if isinstance(counts, list) and any(map(is_description, counts)):
        raise DataError("A description cannot be one of several tables. Add the others to it, as sections [[counts]].")
    sources = {name: arguments[name] for name in INPUTS if arguments.get(name) is not None or name == "counts"}
    if not is_description(counts):
        return Description(
            [each for name in sources for each in sections_for(sources[name], name, hints)], hints
        ), False
    given = counts if isinstance(counts, Description) else parsed(Path(counts).expanduser(), draft=draft)
    if given.questions and not draft:
        raise DataError(f"The description is a draft. Save it, and answer its questions. {given.questions[0]}")
    own = {
        "columns": hints.columns,
        "individual": hints.individual,
        "expected": hints.expected,
        "population": "population" in sources,
    }
    if odd := [name for name, value in own.items() if value] + ["sheet"] * bool(
        hints.sheets.keys() - {*sources} or "counts" in hints.sheets
    ):
        raise DataError(
            f"`{odd[0]}` cannot be given beside a description, which says that itself. Edit the description."
        )
    changes = {name: getattr(hints, name) for name in ("encoding", "decimal") if getattr(hints, name)}
    kept = (section for section in given._sections if section.input == "counts" or section.input not in sources)
    sections = [section.copy(is_open=draft, questions=[], **changes) for section in kept]
    sections += [each for name in list(sources)[1:] for each in sections_for(sources[name], name, hints)]
    unsaid = [
        name for name in OPTIONS if name != "structural_zeros" and getattr(hints, name) in (getattr(Hints, name), [])
    ]
    unsaid += ["structural_zeros"] * (hints.structural_zeros is None)
    places = {name: place for name, place in given._hints.places.items() if name in unsaid}
    return Description(
        sections, replace(hints, places=places, **{name: getattr(given._hints, name) for name in unsaid})
    ), True


@contextmanager
def _reading(is_given: bool) -> Iterator[None]:
    """Gather the problems, whose remedies are in the terms of a description if one `is_given`."""
    token = describing.set(is_given)
    try:
        with gathering():
            yield
    finally:
        describing.reset(token)
