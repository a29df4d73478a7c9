"""The labels that a section picks, with `only`, or leaves out."""

from collections.abc import Sequence

import numpy as np

from spmort.data.sexes import sex_of
from spmort.errors import listing, note
from spmort.reading.description.sections import Section
from spmort.reading.labels.cells import matches
from spmort.reading.table import Table


def unwanted(table: Table, name: str, key: str, labels: list[str]) -> set[str]:
    """The `labels` of a role that are not read at all. A key that stays in the data is picked from later."""
    role = table.section.role(name)
    found = [labels[at] for at in matches(role.leave_out, labels) if at >= 0]
    if found:
        note(f"{table.name}: left out {key} {listing(found)}, as the description says.")
    summed_out = name == "month" or key.startswith(("'", '"'))
    return {
        *found,
        *(unpicked(labels, role.only, key, table.name, table.section, name) if role.only and summed_out else ()),
    }


def unpicked(labels: list[str], wanted: Sequence[str], key: str, source: str, section: Section, name: str) -> set[str]:
    """The `labels` of a key that are not `wanted`. Each that is must be there. The rest is for messages."""
    found = matches(wanted, labels)
    if key == "sex":
        sexes = [sex_of(label, labels) for label in labels]
        spelt = zip(map(sex_of, wanted), found, strict=True)
        found = np.array([sexes.index(sex) if sex and sex in sexes else at for sex, at in spelt])
    if (found < 0).any():
        lacking = listing(label for label, at in zip(wanted, found, strict=True) if at < 0)
        option = "only" if f"{name}.only" in section.places else "where"
        fault = f"{source} has no {key} {lacking}. In `{option}`, choose among {listing(labels, 12)}."
        raise section.error(f"{name}.only", fault)
    if len(labels) > len(found):
        note(f"{source}: kept the rows whose {key} is {listing(wanted)}.")
    return set(labels) - {labels[at] for at in found}
