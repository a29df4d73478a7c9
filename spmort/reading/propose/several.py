"""Several tables for one argument: a list of files, a pattern, a dict or some sheets; and the labels in their names."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from spmort.data.headers import role_of
from spmort.data.sexes import sex_of
from spmort.errors import DataError
from spmort.reading.description.document import files_like, is_path
from spmort.reading.description.sections import NAMES, Role, Section
from spmort.reading.hints import Hints
from spmort.reading.labels.captions import label_in, sex_in, year_in
from spmort.reading.labels.cells import text_of
from spmort.reading.layouts.columns import names_of
from spmort.reading.table import Table


def sections_for(source: Any, name: str, hints: Hints) -> list[Section]:
    """An open section for each table in the argument of this `name`, and each of its sheets that is asked for."""
    is_counts = name in ("counts", "population")
    members, sheets = _members(source, name) if is_counts else [(None, source, "")], hints.sheets.get(name) or [""]
    if len(sheets) > 1 and not is_counts:
        raise DataError(f"`{name}` is several tables, where one is needed. Choose one with `sheet`.")
    sections = []
    for number, (key, member, pattern) in enumerate(members):
        called = f"`{name}[{number if key is None else repr(key)}]`" if len(members) > 1 else f"`{name}`"
        section = Section(name, member, name=called, key=key, pattern=pattern, is_open=True)
        sections += [section.copy(sheet=x, encoding=hints.encoding or "", decimal=hints.decimal or "") for x in sheets]
    return sections


def _is_table(value: Any) -> bool:
    """Whether a dict's value is a table or the name of a file, rather than a column."""
    return isinstance(value, pd.DataFrame | os.PathLike) or (isinstance(value, str) and "." in value)


def _members(source: Any, name: str) -> list[tuple[Any, Any, str]]:
    """Each file or DataFrame, with any key that it has before it, and any pattern that found it after."""
    if isinstance(source, Mapping) and source and all(map(_is_table, source.values())):
        return [(key, member, "") for key, member in source.items()]
    if isinstance(source, list | tuple) and all(is_path(item) or isinstance(item, pd.DataFrame) for item in source):
        if not source:
            raise DataError(f"`{name}` is an empty list. Give one table or more.")
        return [member for item in source for member in _members(item, name)]
    return [(None, file, "" if file is source else os.fsdecode(source)) for file in files_like(source)]


def named_roles(tables: list[Table]) -> dict[Table, dict[str, Role]]:
    """The labels that each table has by its key in a dict, or by the first of its names that tells the tables apart."""
    found: dict[Table, dict[str, Role]] = {table: {} for table in tables}
    if len(tables) == 1 and (sex := _sex_of(tables[0])):
        found[tables[0]]["sex"] = Role(label=sex)
    names = [names_of(table) for table in tables]
    for role, place in ((role, place) for role in ("year", "sex") for place in NAMES if len(tables) > 1):
        labels = [next(filter(None, (label_in(text, role) for text in each[place])), None) for each in names]
        for table in tables if all(labels) and len(set(labels)) > 1 else ():
            found[table].setdefault(role, Role([place]))
    for table in tables:
        key = table.section.key
        for text in filter(None, map(text_of, key if isinstance(key, tuple) else [key])):
            found[table]["year" if year_in(text) == text else "sex" if sex_of(text) else "area"] = Role(label=text)
    return found


def _sex_of(table: Table) -> str | None:
    """The one sex that a lone table's title, a footnote such as "Sex: Male", or its name says that it holds."""
    notes = [text_of(cell).partition(":") for cell in table.body.iloc[-100:, 0]]
    said = [value for name, _, value in notes if role_of(name) == "sex"]
    return next(filter(None, map(sex_in, ["\n".join(table.caption), *said, table.name])), None)
