"""Several tables for one argument: a list of files, a pattern, a dict, or the sheets of a workbook."""

import glob
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from spmort.data.headers import role_of
from spmort.data.sexes import sex_of
from spmort.errors import DataError
from spmort.reading.formats.files import is_path, load_each
from spmort.reading.hints import Hints
from spmort.reading.labels.captions import sex_in, year_in
from spmort.reading.labels.cells import text_of
from spmort.reading.table import Table


def load_all(source: Any, role: str, hints: Hints) -> list[Table]:
    """The tables of the argument called `role`, each with the year and sex that its name or its title gives."""
    members, tables = _members(source, role), []
    for number, (key, member) in enumerate(members):
        for table in load_each(member, role, hints):
            if len(members) > 1 and not is_path(member):
                table = replace(table, name=f"`{role}[{number if key is None else repr(key)}]`")
            tables.append(replace(table, labels=_keyed(key)))
    if len(tables) == 1:
        sex = _sex_of(tables[0])
        return [replace(tables[0], labels={**({"sex": sex} if sex else {}), **tables[0].labels})]
    # A DataFrame has no file, but its name holds its key in a dict.
    files = [table.file or (table.name if len(members) > 1 else "") for table in tables]
    names = [(t.sheet, "".join(t.caption[-1:]), "\n".join(t.caption), f) for t, f in zip(tables, files, strict=True)]
    for key, find in (("year", year_in), ("sex", partial(sex_in, name=True))):
        found = _distinguishing(names, find)
        tables = [replace(t, labels={key: x, **t.labels}) if x else t for t, x in zip(tables, found, strict=True)]
    return tables


def _sex_of(table: Table) -> str | None:
    """The one sex that a lone table's title, a footnote such as "Sex: Male", or its name says that it holds."""
    notes = [text_of(cell).partition(":") for cell in table.body.iloc[-100:, 0]]
    said = [value for name, _, value in notes if role_of(name) == "sex"]
    return next(filter(None, map(sex_in, ["\n".join(table.caption), *said, table.name])), None)


def _is_table(value: Any) -> bool:
    """Whether a dict's value is a table or the name of a file, rather than a column."""
    return isinstance(value, pd.DataFrame | os.PathLike) or (isinstance(value, str) and "." in value)


def _members(source: Any, role: str) -> list[tuple[Any, Any]]:
    """Each file or DataFrame, with its key if it has one."""
    if isinstance(source, Mapping) and source and all(map(_is_table, source.values())):
        return list(source.items())
    if isinstance(source, list | tuple) and all(is_path(item) or isinstance(item, pd.DataFrame) for item in source):
        if not source:
            raise DataError(f"`{role}` is an empty list. Give one table or more.")
        return [member for item in source for member in _members(item, role)]
    if is_path(source) and not os.path.exists(pattern := Path(source).expanduser()):
        return [(None, path) for path in sorted(glob.glob(str(pattern))) or [source]]
    return [(None, source)]


def _keyed(key: Any) -> dict[str, str]:
    """The labels, by role, that a dict's key gives its table. It is a year, a sex, an area or a tuple of them."""
    labels = {}
    for text in filter(None, map(text_of, key if isinstance(key, tuple) else [key])):
        if year_in(text) == text:
            labels["year"] = text
        else:
            labels["sex" if sex_of(text) else "area"] = text
    return labels


def _distinguishing(names: list[tuple[str, str, str, str]], find: Callable[[str], str | None]) -> list[str | None]:
    """The label that `find` gives each table, from the first of their `names` that tells them apart.

    Each table's names are its sheet, the last line of its title, its whole title and its file.
    """
    candidates = [list(map(find, texts)) for texts in zip(*names, strict=True)]
    return next((labels for labels in candidates if all(labels) and len(set(labels)) > 1), [None] * len(names))
