"""Tables of neighbours, matched to the areas of the counts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spmort.errors import DataError, amount, listing, note, warn
from spmort.reading.description.sections import Section
from spmort.reading.execute.adviser import Adviser
from spmort.reading.hints import Hints, naming
from spmort.reading.labels.cells import coded, matches, text_of
from spmort.reading.labels.numbers import measured
from spmort.reading.table import Table


@dataclass(frozen=True)
class Pairs:
    """A table of neighbouring areas.

    If it came from a dict or from libpysal's `weights`, `keys` are that object's keys in their order.
    """

    table: Table
    keys: list[str]
    weights: bool


def load_pairs(section: Section, adviser: Adviser, hints: Hints) -> Pairs:
    """Neighbours from a file, a DataFrame, a dict of lists or libpysal's weights."""
    source = section.file
    links = source if isinstance(source, pd.DataFrame) else getattr(source, "neighbors", source)
    keys, weights = [], links is not source
    if isinstance(links, Mapping) and "neighbour" not in links:
        keys = [text_of(area) for area in getattr(source, "id_order", links)]
        source = [(area, other) for area, others in links.items() for other in others]
    if isinstance(source, list):
        source = pd.DataFrame(source, columns=["area", "neighbour"])
    return Pairs(adviser.table(section if source is section.file else section.copy(file=source), hints), keys, weights)


def _by_id(pairs: Pairs, ids: list[str], others: list[str], index: list[str]) -> Table:
    """The table of pairs, with row numbers replaced by area ids if it is keyed by row numbers.

    `ids` are the areas of the counts. `others` and `index` are the id and the index label of each row of the table of
    areas. libpysal keys its weights by position or index unless it is told the ids, and such numbers may well be the
    ids of other areas.
    """
    table, known = pairs.table, others or ids
    listed = (label for _, column in table.body.iloc[:, :2].items() for label in coded(column).labels if label)
    keys = pairs.keys or sorted(set(listed), key=lambda label: (len(label), label))
    counted = keys == list(map(str, range(len(keys))))
    are_ids = (matches(keys, [*known, *ids]) >= 0).all()
    may_be_positions = keys != others and (counted or keys == index)
    if not may_be_positions or (are_ids and not (pairs.weights and len(keys) == len(others))):
        return table
    if not pairs.keys and len(keys) != len(known):
        return table
    if not pairs.keys or len(keys) != len(others):
        raise DataError(
            f"{table.name} has the areas {listing(keys, 3)}, which are positions and not ids such as "
            f"{listing(known, 3)}. Give libpysal a table indexed by the ids, with use_index=True."
        )
    (warn if are_ids else note)(
        f"{table.name} is keyed by position: its areas are taken in the order of the rows of `areas`."
    )
    id_of = dict(zip(keys, others, strict=True))
    return replace(table, body=table.body.map(lambda key: id_of.get(text_of(key), key)))


def pair_frame(pairs: Pairs, ids: list[str], others: list[str], index: list[str], hints: Hints) -> pd.DataFrame:
    """The pairs in which both areas are among `ids`. `others` and `index` label each row of the table of areas."""
    table = _by_id(pairs, ids, others, index)
    frame = pd.DataFrame(_listed(table, ids, hints), columns=["area", "neighbour"], dtype=object)
    frame = frame[(frame != "").all(axis=1)]
    labels = pd.unique(frame.to_numpy().ravel()).tolist()
    spelt = {label: ids[at] for label, at in zip(labels, matches(labels, ids), strict=True) if at >= 0}
    if outside := [label for label in labels if label not in spelt]:
        unknown = [x for x, at in zip(outside, matches(outside, others), strict=True) if at < 0]
        (warn if unknown else note)(
            f"{table.name}: set aside the pairs of {amount(len(outside), 'area')} with no counts: "
            f"{listing(unknown or outside)}."
        )
    frame = frame[frame.isin(spelt.keys()).all(axis=1)]
    if frame.empty:
        warn(f"{table.name} pairs no two areas of the counts. Check its ids.")
    return frame.map(spelt.__getitem__)


def _listed(table: Table, ids: list[str], hints: Hints) -> list[tuple[str, str]]:
    """Every pair of neighbours in the table, with the ids as they are spelt there."""
    _refuse_matrix(table, ids)
    weights = [p for p in table.body.columns if table.heading(p).lower() in ("weight", "weights", "w")]
    first, *rest = _columns(table, [p for p in table.body.columns if p not in weights], ids, hints)
    table.record("area", first)
    table.record("neighbour", *rest)
    linked = measured(table, weights[0]) != 0 if weights else slice(None)
    areas = coded(table.body[first]).take(linked).cells()
    pairs = [pair for p in rest for pair in zip(areas, coded(table.body[p]).take(linked).cells(), strict=True)]
    if table.heading(first) in ids:  # a file with no header, whose first pair was taken for one
        pairs += [(table.heading(first), table.heading(p)) for p in rest]
    return pairs


def _refuse_matrix(table: Table, ids: list[str]) -> None:
    """Refuse a square of zeros and ones, which would pass for pairs where an area has the id 1."""
    binary = sum(set(coded(column).labels) <= {"0", "1", "0.0", "1.0", ""} for _, column in table.body.items())
    if binary >= max(len(ids), 3) or (binary > 1 and np.all(matches(ids, list(map(" ".join, table.header))) >= 0)):
        raise DataError(f"{table.name} is a matrix. Give one row for each pair, in columns called area and neighbour.")


def _columns(table: Table, free: list[int], ids: list[str], hints: Hints) -> list[int]:
    """The column of areas, and then those of their neighbours."""
    if table.section.has("area") and table.section.has("neighbour"):
        return [
            p
            for role in ("area", "neighbour")
            for p in table.positions(f"{role}.from", table.section.role(role).source)
        ]
    free = [p for p in free if table.header[p]] or free
    given = table.named("neighbour", hints.columns)
    named = [p for p in free if p == given or (given is None and table.usual_role(p)[0] == "neighbour")]
    rest = [p for p in free if p not in named and (matches(coded(table.body[p]).labels, ids) >= 0).any()]
    called = [p for p in rest if p == table.named("area", hints.columns)]
    called = called or [p for p in rest if table.usual_role(p)[0] == "area"]
    if named and len(first := called[:1] or rest) == 1:
        return first + named
    # Of more than two columns, those after the first must be one series, such as nb1, nb2.
    if not named and len({re.sub(r"\d+", "", table.heading(p)) for p in rest[1:]}) == 1:
        return rest
    raise DataError(
        f"{table.name} needs two columns of areas such as {listing(ids[:3])}; it has {table.titles()}. Use the ids "
        f"of the counts, in columns called area and neighbour, or name them as in {naming('neighbour')}."
    )
