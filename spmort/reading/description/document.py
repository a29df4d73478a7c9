"""A whole description, and how it is written as TOML."""

import glob
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from itertools import groupby
from pathlib import Path
from textwrap import wrap
from typing import Any

from spmort.errors import DataError
from spmort.reading.description.sections import FURTHER, INPUTS, Role, Section
from spmort.reading.hints import OPTIONS, Hints
from spmort.writing import replacing

SECTION_KEYS = ("sheet", "encoding", "delimiter", "decimal", "headings", "cells", "skip_rows", "not_counted")
ROLE_KEYS = {{"source": "from", "label": "is"}.get(each.name, each.name): each.name for each in fields(Role)}
_PREFACE = """\
# How spmort reads these files. It does as this says, and guesses nothing. Paths are from this file's folder.
# Labels are `from` a column's heading, "column B", "headings", "row 3", "sheet name" or "file name"; or one `is` given.
# Other keys: cells = "A5:U40", skip_rows = [17], age.labels = { "Babies" = "0" }, area.leave_out = ["X"], year.only.
"""
_MEANINGS = {
    "headings": "rows",
    "not_counted": "columns",
    "fill": "a blank is the label above",
    "total": "it checks the rest, and is not counted again",
    "subtotals": "sums of others, not counted again",
    "unknown": "not stated, and set aside",
}
_WIDTH = 118


@dataclass(eq=False, repr=False)
class Description:
    """How some files are read: a section for each table, and the options for them all. `spmort.describe` makes one.

    Print it to see it, `save` it to edit it, and give either it or its file to `spmort.read`.

    Examples
    --------
    >>> import pandas as pd, spmort
    >>> table = pd.DataFrame({"Age": ["0-64", "65+"], "Deaths": [2, 30], "Pop": [900, 400]})
    >>> print(str(spmort.describe(table)).splitlines()[-1])
    exposure.from = "Pop"
    """

    _sections: list[Section]
    _hints: Hints
    _questions: list[str] = field(default_factory=list)

    @property
    def questions(self) -> list[str]:
        """What stops the files from being read. While there are any, the description is a draft."""
        return [*self._questions, *(question for section in self._sections for question in section.questions)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as TOML.

        Parameters
        ----------
        path
            The file, whose name should end in ``.toml``. If one that differs is there, that is kept as ``.bak``.

        Examples
        --------
        >>> import spmort
        >>> spmort.describe("deaths.csv", population="people.csv").save("files.toml")  # doctest: +SKIP
        """
        path = Path(path).expanduser()
        if path.suffix.lower() != ".toml":
            raise DataError(f"A description is known by its name. Save it as {path.stem}.toml, and not {path.name}.")
        for section in (section for section in self._sections if not is_path(section.file)):
            raise DataError(f"{section.name} is no file, so a description cannot name it. Write it to one, as CSV.")
        content = text_of(self, path.parent).encode(errors="replace")
        if path.is_file() and (earlier := path.read_bytes()) != content:
            names = (path.with_name(f"{path.name}.{n or ''}bak") for n in range(10**6))
            next(name for name in names if not name.exists()).write_bytes(earlier)
        with replacing(path) as file:
            file.write(content)

    def __repr__(self) -> str:
        return text_of(self, Path())


def is_path(source: Any) -> bool:
    """Whether `source` names a file."""
    return isinstance(source, str | os.PathLike)


def files_like(source: Any) -> list[Any]:
    """The files that match a pattern such as deaths_*.csv; or else the `source` alone."""
    exists = not is_path(source) or os.path.exists(pattern := Path(source).expanduser())
    if exists:
        return [source]
    # A folder that exists is no pattern, whatever brackets its name has.
    folder = glob.escape(str(pattern.parent)) if pattern.parent.is_dir() else pattern.parent
    return sorted(glob.glob(str(Path(folder, pattern.name)))) or [source]


def text_of(description: Description, folder: Path) -> str:
    """The TOML for a file in this `folder`. Tables that are read alike share a section."""
    hints, lines = description._hints, [_PREFACE]
    if description.questions:
        lines.append("draft = true  # Answer each QUESTION below, and then delete this line.")
    lines += _questions(description._questions)
    given = {name: getattr(hints, name) for name in OPTIONS if getattr(hints, name) not in (getattr(Hints, name), [])}
    if hints.structural_zeros is not None:
        given["structural_zeros"] = hints.structural_zeros
    lines += [line for name, value in given.items() for line in _entry(name, value)]
    ordered = sorted(description._sections, key=lambda section: INPUTS.index(section.input))
    for (name, body), run in groupby(ordered, lambda section: (section.input, list(_body(section)))):
        alike = list(run)
        by_file: dict[str, list[str]] = {}
        for section in alike:
            by_file.setdefault(_file(section, alike, folder), []).append(section.sheet)
        for sheets, pairs in groupby(by_file.items(), lambda pair: list(dict.fromkeys(pair[1]))):
            lines += ["", f"[[{name}]]", *_entry("file", _lone([file for file, _ in pairs]))]
            lines += [*(_entry("sheet", _lone(sheets)) if any(sheets) else ()), *body]
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)) + "\n"


def _file(section: Section, alike: list[Section], folder: Path) -> str:
    """Its path from the `folder`. It is still a pattern if all the files which match that are read `alike`."""
    if not is_path(section.file):
        return section.name
    whole = section.pattern and {*files_like(section.pattern)} <= {each.file for each in alike if is_path(each.file)}
    path = Path(section.pattern if whole else section.file).expanduser()
    path, folder = path.parent.resolve() / path.name, folder.resolve()
    near = path.anchor == folder.anchor and path.parts[1] in folder.parts[1:2]
    return Path(os.path.relpath(path, folder) if near else path).as_posix()


def _body(section: Section) -> Iterator[str]:
    yield from _questions(section.questions)
    entries = {key: getattr(section, key) for key in SECTION_KEYS[1:]}
    for name, role in section.roles.items():
        start = FURTHER + _key(name.removeprefix(FURTHER)) if name.startswith(FURTHER) else name
        entries |= {f"{start}.{key}": getattr(role, attribute) for key, attribute in ROLE_KEYS.items()}
    for key, value in entries.items():
        if value:
            value = _lone(value) if key.endswith(".from") else int(value) if str(value).isdecimal() else value
            yield from _entry(key, value, section.reasons.get(key) or _MEANINGS.get(key.rpartition(".")[2], ""))


def _questions(questions: list[str]) -> list[str]:
    indents: dict[str, Any] = {"initial_indent": "# QUESTION: ", "subsequent_indent": "#   "}
    return [line for question in questions for line in wrap(question, _WIDTH, break_on_hyphens=False, **indents)]


def _entry(key: str, value: Any, comment: str = "") -> list[str]:
    """The lines of one key. A long list or table takes several."""
    line, comment = f"{key} = {_value(value)}", comment and f"  # {comment}"
    if len(line) <= _WIDTH or not isinstance(value, list | dict):
        return [line + comment]
    if isinstance(value, dict):
        return [f"{key}.{_key(name)} = {_value(each)}" for name, each in value.items()]
    lines = [f"{key} = [{comment}", "   "]
    for item in map(_value, value):
        lines += ["   "] * (len(lines[-1] + item) > _WIDTH)
        lines[-1] += f" {item},"
    return [*lines, "]"]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(name)} = {_value(each)}" for name, each in value.items()) + " }"
    if isinstance(value, slice):
        return json.dumps(f"{value.start or 0:g}" + ("+" if value.stop is None else f"-{value.stop:g}"))
    if hasattr(value, "tolist"):
        return _value(value.tolist())
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_]+", name) else _value(name)


def _lone(values: list[str]) -> Any:
    return values[0] if len(values) == 1 else values
