"""Finding in a table the columns and the labels that its section names."""

from dataclasses import dataclass
from pathlib import Path

from spmort.data.headers import plain, role_of
from spmort.errors import listing
from spmort.reading.description.sections import FURTHER, NAMES, Role
from spmort.reading.hints import Hints
from spmort.reading.labels.captions import label_in
from spmort.reading.labels.headings import MEASURES, facets, facets_of, with_months
from spmort.reading.labels.numbers import is_numeric
from spmort.reading.layouts.blocks import with_blocks
from spmort.reading.layouts.registers import is_register, tallied
from spmort.reading.table import KEYS, Table


@dataclass(frozen=True)
class Value:
    """A column of values, with the labels that its headings give to all of them."""

    position: int
    labels: dict[str, str]


@dataclass(frozen=True)
class Columns:
    """The columns of a `table` that hold each of the `keys`, and the `values` of each measure.

    Some keys have one label for the `whole` table. `names` has the name of every key's role in the section.
    """

    table: Table
    keys: dict[str, int]
    values: dict[str, list[Value]]
    whole: dict[str, str]
    names: dict[str, str]

    def role(self, key: str) -> Role:
        return self.table.section.role(self.names[key])

    def counts(self) -> list[Value]:
        return [value for values in self.values.values() for value in values]

    def used(self) -> set[int]:
        return {*self.keys.values(), *(value.position for value in self.counts())}

    def labels(self, key: str) -> list[str]:
        """Those of a key, wherever they stand."""
        if key in self.keys:
            return self.table.column(self.keys[key]).labels
        return [self.whole[key]] if key in self.whole else list({value.labels[key]: 0 for value in self.counts()})

    def unread_numbers(self) -> list[int]:
        """The columns of numbers of which the section says nothing."""
        known = self.used() | set(self.table.positions("not_counted", self.table.section.not_counted))
        return [
            position
            for position in self.table.body.columns
            if position not in known and is_numeric(self.table, position)
        ]


def key_of(name: str, hints: Hints) -> str:
    """What records call a role. A further column has the name of its stratifying factor, or else its own in quotes."""
    heading, factors = name.removeprefix(FURTHER), {plain(column): each for column, each in hints.factors().items()}
    return name if heading == name else factors.get(plain(heading), repr(heading))


def columns_in(table: Table, measures: tuple[str, ...], hints: Hints) -> Columns:
    """Find what the section names. Blocks and registers add columns to the table."""
    section = table.section
    said = {name: role for name, role in section.roles.items() if section.has(name) and name not in MEASURES}
    for name in (name for name, role in said.items() if role.source == ["rows"]):
        raise section.error(f"{name}.from", f'only the deaths can be "rows". For the {name}, give its column.')
    keys = {}
    for name in (name for name, role in said.items() if role.source == ["blocks"]):
        if (blocked := with_blocks(table, name)) is None:
            raise section.error(name, f"{table.name} has no lines that each name the {name} of a block.")
        table, keys[name] = blocked, len(table.header)
    for name in (name for name, role in said.items() if role.is_column):
        if len(found := table.positions(f"{name}.from", said[name].source)) > 1:
            advice = 'Give one by its letter, as "column B"; or if the labels are in the headings, say "headings".'
            raise section.error(f"{name}.from", f"the {name} is in several columns of {table.name}. {advice}")
        keys[name] = found[0]
    whole = {name: _whole(table, name) for name, role in said.items() if role.label or role.source[0] in NAMES}
    if is_register(section):
        for name in (name for name, role in said.items() if role.is_across):
            fault = f'each row is one death, so the {name} cannot be in the headings. Give deaths.from = "columns D:U".'
            raise section.error(f"{name}.from", fault)
        table, keys = tallied(table, keys)
        values = {"deaths": [Value(len(table.header) - 1, {})]}
    else:
        across = {name: labels_across(table, name) for name, role in said.items() if role.is_across}
        positions = {measure: _positions(table, measure, {*keys.values()}) for measure in measures}
        values = {
            m: [Value(p, {key_of(n, hints): across[n][p] for n in across}) for p in positions[m]] for m in measures
        }
        if "measure" not in said and {*positions.get("deaths", ())} & {*positions.get("exposure", ())}:
            raise section.error("exposure", f"{table.name}: deaths and exposure are read from one column. Name two.")
    names = {key_of(name, hints): name for name in (*said, *keys) if name != "birth"}
    keys, whole = ({key: some[name] for key, name in names.items() if name in some} for some in (keys, whole))  # type: ignore[assignment]
    return Columns(table, keys, values, whole, names)


def _positions(table: Table, measure: str, keys: set[int]) -> list[int]:
    """The columns of a measure. A range passes over those that are keys, not counted, or empty."""
    section = table.section
    if not section.role(measure).is_column:
        advice = f'Add {measure}.from = "NAME", or have spmort check --describe complete this file.'
        raise section.error(measure, f"nothing says where the {measure} in {table.name} are. {advice}")
    others = keys | set(table.positions("not_counted", section.not_counted))
    found = table.positions(f"{measure}.from", section.role(measure).source)
    if not (found := [p for p in found if p not in others and (table.header[p] or any(table.column(p).labels))]):
        raise section.error(f"{measure}.from", f"in {table.name}, those columns are empty, or have another role.")
    said = {p: {(facets(part) or {}).get("measure") for part in table.header[p]} - {None} for p in found}
    if not section.has("measure") and {measure} in said.values():
        for position in (p for p in found if said[p] and measure not in said[p]):
            fault = f"{table.title(position)} of {table.name} is among the columns of {measure}. Correct their range."
            raise section.error(f"{measure}.from", fault)
    return found


def _whole(table: Table, name: str) -> str:
    """The one label that a role has throughout the table."""
    role = table.section.role(name)
    if role.label:
        return role.label
    texts = names_of(table)[role.source[0]]
    if label := next(filter(None, (label_in(text, name, role.labels) for text in texts)), None):
        return label
    fault = f"the {role.source[0]} of {table.name}, {listing(texts[-1:])}, names no one {name}."
    raise table.section.error(f"{name}.from", f'{fault} Give it as {name}.is = "LABEL".')


def names_of(table: Table) -> dict[str, list[str]]:
    """The texts in which a label for a whole table is looked for, by where they are."""
    title = ["".join(table.caption[-1:]), "\n".join(table.caption)]
    return {"sheet name": [table.section.sheet], "title": title, "file name": [Path(table.section.file_name).stem]}


def labels_across(table: Table, name: str) -> list[str]:
    """Each column's label for a role that is in the headings, or in one row of them."""
    role, header = table.section.role(name), table.header
    if role.source[0] != "headings":
        if (row := table.levels.get(int(role.source[0].split()[1]))) is None:
            raise table.section.error(f"{name}.from", f"{role.source[0]} is not among the `headings` of {table.name}.")
        header = [(next(filter(None, row[position::-1]), ""),) for position in range(len(header))]
    spelt, listed = with_months(header), {*role.labels, *role.kinds()}
    return [
        next((part for part in (" ".join(parts), *parts) if part in listed), None) or _label(respelt, name)
        for parts, respelt in zip(header, spelt, strict=True)
    ]


def _label(parts: tuple[str, ...], name: str) -> str:
    """The label in one column's headings. Where they are understood and have none, it is the total."""
    found = facets_of(parts)
    strange = [part for part in parts if facets(part) is None and role_of(part) not in KEYS]
    if name == "month":
        return found.get(name) or "".join(parts[-1:])
    if name not in ("age", "sex", "year", "measure"):
        return "".join((strange if name != "area" and strange else parts)[-1:])
    return found.get(name) or found.get("unstated") or "".join(strange[-1:]) or ("Total" if any(parts) else "")
