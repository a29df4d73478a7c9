"""Reading a description from TOML. Each fault in it is named with its line."""

import re
import tomllib
from collections.abc import Collection, Iterator
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from spmort.data.headers import AXES
from spmort.errors import DataError, listing
from spmort.reading.description.document import ROLE_KEYS, SECTION_KEYS, Description, files_like
from spmort.reading.description.sections import DATES, FURTHER, INPUTS, Section, cells_in, rows_in
from spmort.reading.hints import KEYS, OPTIONS, Hints, ages_or_years
from spmort.reading.labels.cells import text_of
from spmort.reading.problems import attempt, gathering

_OF_COUNTS = (*KEYS, "month", "measure", "exposure", "further")
_ROLES = {
    "counts": (*_OF_COUNTS, "deaths", "birth"),
    "population": _OF_COUNTS,
    "areas": ("area", *AXES),
    "neighbours": ("area", "neighbour"),
    "lookup": ("old", "new"),
}
_PART = r"""\s*(?:[\w-]+|"(?:[^"\\]|\\.)*"|'[^']*')\s*"""
# What a value must pass, and how to say that.
_CHECKS: dict[str, tuple[Any, str]] = {
    "headings": (lambda text: text == "none" or len(rows_in(text)) < 100, 'rows such as 3 or "3:4", or "none"'),
    "cells": (cells_in, 'a range such as "A5:U40", or "A5:U" to the last row'),
    "skip_rows": (lambda texts: all(map(rows_in, texts)), 'rows such as [17, "40:45", "90:"]'),
    "decimal": ((".", ",").__contains__, '"." or ","'),
    "delimiter": (lambda text: len(text) == 1 and text not in '"\r\n', 'one character, such as ";" or "\\t"'),
    "only": (bool, "one label or more"),
    "dated": (DATES.__contains__, f"one of {listing(DATES)}"),
    "marks": (
        lambda marks: all(
            x in (0, "missing") or (len(x) == 2 and 0 <= int(x[0]) == x[0] <= x[1]) for x in marks.values()
        ),
        'each mark as "missing", as 0, or as a range of deaths such as [1, 9]',
    ),
}


def parsed(path: Path, *, draft: bool = False) -> Description:
    """The description in a file. One that has open questions is refused, unless a `draft` will do."""
    try:
        content = tomllib.loads(text := path.read_text("utf-8-sig"))
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Give the path of a description.") from error
    except ValueError as error:
        raise DataError(f"{path.name} is not TOML in UTF-8: {error}. Put text in quotes, and each key once.") from error
    places, hints, sections = _places(text, path.name), Hints(), list[Section]()
    top = Section("", path, places=places[0] | {"": path.name})
    if content.pop("draft", False) and not draft:
        asked = [number for number, line in enumerate(text.splitlines(), 1) if line.startswith("# QUESTION")]
        raise top.error(
            "draft", f"this is a draft. Answer the questions (line {listing(asked)}), and delete this line."
        )
    with gathering():
        for key, value in content.items():
            with attempt():
                _check_key(top, key, key, (*INPUTS, *OPTIONS))
                if key in OPTIONS:
                    hints = _with_option(hints, top, key, value)
                    continue
                for number, table in enumerate(value if isinstance(value, list) else [value]):
                    section = Section(key, None, places={"": top.place(key)[:-2]} | places.get((key, number), {}))
                    sections += _filled(section, table if isinstance(table, dict) else {"file": table}, path.parent)
    if "counts" not in content:
        raise DataError(f"{path.name} has no section [[counts]]. To write one, see spmort check --describe.")
    return Description(sections, replace(hints, places={key: top.place(key) for key in content}))


def _places(text: str, name: str) -> dict[Any, dict[str, str]]:
    """The line of each key and of each of its beginnings: under 0 at the top, or by a section's input and turn."""
    places: dict[Any, dict[str, str]] = {0: {}}
    section, start = places[0], list[str]()
    for number, line in enumerate(text.splitlines(), 1):
        if found := re.match(rf"\s*(\[*)({_PART}(?:\.{_PART})*)[\]=]", line):
            parts = [part.strip().strip("\"'") for part in re.findall(_PART, found[2])]
            if found[1] and len(parts) == 1:
                places[0].setdefault(parts[0], f"{name}, line {number}")
                section = places.setdefault((parts[0], sum(key != 0 and key[0] == parts[0] for key in places)), {})
            start, parts = (parts[1:], []) if found[1] else (start, parts)
            for length in range(len(start + parts) + 1):
                section.setdefault(".".join((start + parts)[:length]), f"{name}, line {number}")
    return places


def _check_key(section: Section, key: str, word: str, known: Collection[str]) -> None:
    if word not in known:
        near = get_close_matches(word, list(known), 1)
        advice = f"Did you mean {near[0]!r}?" if near else f"Choose from {listing(known, 40)}."
        above = " Options go above the first section." * (word in OPTIONS)
        raise section.error(key, f"there is no key {word!r} here.{above or ' ' + advice}")


def _with_option(hints: Hints, top: Section, key: str, value: Any) -> Hints:
    try:
        if key == "structural_zeros":
            spans = [
                {k: ages_or_years(v) for k, v in rule.items() if k in ("ages", "years") and isinstance(v, str)}
                for rule in value
            ]
            value = [rule | span for rule, span in zip(value, spans, strict=True)]
        return replace(hints, **{key: getattr(Hints.checked(**{key: value}), key)})
    except (ValueError, TypeError, AttributeError) as error:
        advice = error if isinstance(error, DataError) else "See help(spmort.read) for its form."
        raise top.error(key, f"{key} cannot be {value!r}. {advice}") from error


def _filled(section: Section, table: dict[str, Any], folder: Path) -> Iterator[Section]:
    """A section for each file and sheet that a TOML `table` names."""
    files, sheets = (_converted(section, key, table.pop(key, []), []) for key in ("file", "sheet"))
    for key, value in table.items():
        with attempt():
            _check_key(section, key, key, (*SECTION_KEYS, "file", *_ROLES[section.input]))
            if key in SECTION_KEYS:
                setattr(section, key, _converted(section, key, value, getattr(section, key)))
            elif key != "further":
                _fill_role(section, key, value)
            else:
                for name, each in value.items() if isinstance(value, dict) else ((str(value), dict[str, Any]()),):
                    section.role(FURTHER + name).source = [name]
                    _fill_role(section, FURTHER + name, each)
    if not files:
        raise section.error("", 'this section names no file. Add one, as in file = "deaths.csv".')
    for given in (Path(file).expanduser() for file in files):
        pattern = str(folder.absolute() / given)
        for file in files_like(pattern):
            for sheet in sheets or [""]:
                yield section.copy(file=file, sheet=sheet, pattern=pattern * (file != pattern))


def _fill_role(section: Section, name: str, entries: Any) -> None:
    role, counts = section.role(name), name in ("deaths", "exposure")
    known = [key for key in ROLE_KEYS if (key in ("marks", "dated")) == counts or key == "from"]
    for key, value in (entries if isinstance(entries, dict) else {"from": entries}).items():
        with attempt():
            _check_key(section, f"{name}.{key}", key, known if section.input in INPUTS[:2] else ["from"])
            setattr(role, ROLE_KEYS[key], _converted(section, f"{name}.{key}", value, getattr(role, ROLE_KEYS[key])))
    if name == "deaths" and role.dated:
        raise section.error("deaths.dated", "only the exposure can be dated. Delete this line.")
    if name == "exposure" and any(isinstance(meaning, list) for meaning in role.marks.values()):
        raise section.error("exposure.marks", 'only deaths can be a range. Give "missing", or 0.')
    if role.label and role.source:
        raise section.error(f"{name}.is", f"the {name} has both `from` and `is`. Keep one.")


def _converted(section: Section, key: str, value: Any, default: Any) -> Any:
    """A value as the same kind as its `default`, with numbers as text where they are labels."""

    def text(cell: Any) -> str:
        if isinstance(cell, bool | list | dict):
            raise TypeError(cell)
        return cell if key in ("file", "sheet", "delimiter") and isinstance(cell, str) else text_of(cell)

    kinds = {
        bool: "true or false",
        list: "a text, or a list",
        dict: 'a table such as { "1" = "male" }',
        str: "one text",
    }
    holds, wanted = _CHECKS.get(key.rpartition(".")[2], (lambda _: True, kinds[type(default)]))
    try:
        if isinstance(default, list):
            result: Any = list(map(text, value if isinstance(value, list) else [value]))
        elif isinstance(default, dict):
            result = {text(label): x if key.endswith("marks") else text(x) for label, x in value.items()}
        else:
            result = text(value) if isinstance(default, str) else value
        if isinstance(result, type(default)) and holds(result):
            return result
    except (ValueError, TypeError, AttributeError):
        pass
    raise section.error(key, f"{key} cannot be {value!r}. Give {wanted}.")
