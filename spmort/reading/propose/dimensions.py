"""Proposing further dimensions: columns beyond area, year, sex and age, such as cause or race, that tell rows apart."""

from dataclasses import replace

from spmort.data.headers import plain
from spmort.data.sexes import sex_of
from spmort.errors import noting
from spmort.reading.description.sections import FURTHER
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import aside_as
from spmort.reading.labels.headings import MEASURES, facets
from spmort.reading.labels.times import part_of, reads_as_year
from spmort.reading.layouts.columns import Columns
from spmort.reading.layouts.melting import melted
from spmort.reading.layouts.records import Records
from spmort.reading.propose.keys import VERSIONS
from spmort.reading.propose.rows import may_be_sex, propose_fills
from spmort.reading.propose.values import TIME
from spmort.reading.sums.further import COHORT, OF_DEATHS, OF_PEOPLE, UNITS
from spmort.reading.table import KEYS, Table

_MOST_UNKNOWN = 12  # So many columns of labels would tell any rows apart.


def propose_dimensions(columns: Columns, records: Records, hints: Hints) -> None:
    """Add to the section the fewest further columns that tell apart the `records` which have the same labels."""
    table, repeats = columns.table, records.stated().repeats()
    # A column that nothing is known of may be the area or the age. A few repeats are a fault and not a dimension.
    open_to_any = {"area", "age"} <= columns.names.keys() and repeats >= len(records.values) / 5
    spare = columns.used() | set(
        table.positions("not_counted", table.section.not_counted) if table.section.places else ()
    )
    kinds = {p: _kind(table, p, records) for p in table.body.columns if p not in spare}
    found = {
        FURTHER + (table.heading(p) or str(p)): p
        for p, kind in kinds.items()
        if kind and (kind != "unknown" or open_to_any)
    }
    if len(unknown := [name for name, p in found.items() if kinds[p] == "unknown"]) > _MOST_UNKNOWN:
        found = {name: position for name, position in found.items() if name not in unknown}
    if not found:
        return
    copy, names = replace(table, section=table.section.copy()), columns.names | {name: name for name in found}
    with noting(quietly=True):
        propose_fills(tried := replace(columns, table=copy, keys=columns.keys | found, names=names))
        trial = melted(tried).records[records.measure].stated()
    least = trial.repeats()

    def merit(name: str) -> tuple[bool, bool, int]:
        labels = trial.labels(name)
        return kinds[found[name]] != "unknown", any(label[:1].isalpha() for label in labels), -len(labels)

    for name in sorted(found, key=merit):
        if trial.dropped(name).repeats() == least:
            trial = trial.dropped(name)
    for name, position in ((name, position) for name, position in found.items() if name in trial.keys):
        may_be = kinds[position] == "unknown" and len(trial.labels(name)) <= 4 and "sex" not in columns.names
        if may_be and hints.sex in ("female", "male"):
            raise may_be_sex(table, table.title(position))
        name = "month" if kinds[position] == "time" and not table.section.has("month") else name
        table.record(name, position)
        table.section.reasons[f"{name}.from"] = "summed over"
        table.section.not_counted = [text for text in table.section.not_counted if text != table.reference(position)]


def _kind(table: Table, position: int, records: Records) -> str | None:
    """The kind of dimension that a column could be; None if summing over it could never be right."""
    words, role = plain(table.heading(position)), table.usual_role(position)[0]
    if table.body[position].dtype.kind == "f" and (table.body[position] % 1 > 0).any():
        return None
    labels = [label for label in table.column(position).labels if label and not aside_as(label, "age")]
    weeks = set(labels) - {"53"} == set(map(str, range(1, 53))) and {"area", "age"} <= records.keys.keys()
    if labels and (TIME.search(words) or weeks or all(map(part_of, labels[:60]))):
        return "time"
    if role in (*KEYS, *MEASURES, "value") or (words and facets(table.heading(position)) is not None):
        return None
    if labels and all(map(reads_as_year, labels)) and not COHORT.search(words):
        return None
    if words == "reference period":  # In PC-Axis it differs between contents, which are never summed.
        return None
    if OF_PEOPLE.search(words) or OF_DEATHS.search(words):
        return "parts"
    numbers = sum(label[0].isdecimal() and label[-1].isdecimal() for label in labels) > len(labels) / 2
    if UNITS.search(words) or VERSIONS.search(words) or len(labels) > (20 if numbers else len(records.values) / 2):
        return None
    return None if any(sex_of(label) for label in labels if len(label) > 2) else "unknown"
