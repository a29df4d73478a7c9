"""Checking the rows that were read against the totals that the file itself states."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.errors import note, warn
from spmort.reading.hints import Hints
from spmort.reading.layouts.records import Records

# Totals differ from their parts by less than this through rounding, or through deaths of no known age or place.
TOLERANCE = 0.02
_OVER = {"area": "areas", "year": "years", "sex": "sexes", "age": "ages"}


def reconcile(records: Records, wholes: Mapping[str, Sequence[str]], sizes: Mapping[str, int], hints: Hints) -> None:
    """Say whether the finest rows add up to those labelled with `wholes`, and refuse them if they count double.

    `sizes` are the numbers of finest labels that each key would have if no row were left out.
    """
    roles = [role for role, labels in wholes.items() if labels]
    if not roles:
        return
    # Each record has a bit for each key in which it is a total.
    kinds, other = np.zeros(len(records.values), dtype=np.int8), np.zeros(len(records.values), dtype=bool)
    for bit, role in enumerate(roles):
        kinds |= records.having(role, wholes[role]).astype(np.int8) << bit
    for role in records.keys:
        asides = {label: kind for label, kind in records.asides(role).items() if label not in wholes.get(role, ())}
        if role != "sex" and None in asides.values():
            other |= records.having(role, [label for label, kind in asides.items() if kind == "total"])
        unstated = [label for label, kind in asides.items() if kind == "not stated"]
        other |= records.having(role, unstated) & np.isnan(records.values)
    present = np.flatnonzero(np.bincount(kinds[~other]))
    for kind in [kind for kind in present if kind and not any(0 < k < kind and k & kind == k for k in present)]:
        over = [role for bit, role in enumerate(roles) if kind >> bit & 1]
        if not (records.measure == "exposure" and "year" in over):  # it may be a mean
            read, stated, rows = against(records, over, (kinds == 0) & ~other, (kinds == kind) & ~other)
            absent = len(stated) * prod(sizes[role] for role in over) - rows
            if records.unlisted and 0 < (gap := stated.sum() - read.sum()) <= absent * records.unlisted[1]:
                note(f"{records.name}: its totals have {gap:,.0f} more deaths than its rows, as hidden rows can hold.")
            else:
                _report(records, over, read, stated, rows, hints)


def against(records: Records, over: Sequence[str], parts: Bools, totals: Bools) -> tuple[Floats, Floats, int]:
    """Compare the records that are `parts` with those that are their `totals` over the keys `over`.

    Returns the sum of the parts and the stated total, in each cell of the other keys that has both, and the number of
    parts in those cells.
    """
    cells, count = records.cells(without=over)
    read, stated = (np.bincount(cells[chosen], records.values[chosen], count) for chosen in (parts, totals))
    # One label can be the total of each region in turn, and then of them all.
    largest = np.zeros(count)
    np.fmax.at(largest, cells[totals], records.values[totals])
    stated = np.where(abs(largest - read) < abs(stated - read), largest, stated)
    rows = np.bincount(cells[parts], minlength=count)
    both = (rows > 0) & (np.bincount(cells[totals], minlength=count) > 0) & np.isfinite(read + stated)
    return read[both], stated[both], int(rows[both].sum())


def _report(records: Records, over: list[str], read: Floats, stated: Floats, rows: int, hints: Hints) -> None:
    """Note, warn of or refuse the gap between the sums `read` and the totals `stated`, by its size and sign."""
    if not stated.sum() > 0:
        return
    what = "the deaths read add" if records.measure == "deaths" else "the population read adds"
    totals = f"the file's own totals over {' and '.join(_OVER.get(role, role) for role in over)}"
    if not (differ := np.count_nonzero(abs(read - stated) > 1e-6 * stated + 0.01)):
        note(f"{records.name}: {what} up to {totals}.")
        return
    gap = read.sum() - stated.sum()
    finding = (
        f"{records.name}: {what} up to {read.sum():,.0f}, which is {abs(gap):,.0f} ({abs(gap) / stated.sum():.1%}) "
        f"{'more' if gap > 0 else 'less'} than {totals}; {differ:,} of those {len(stated):,} differ."
    )
    noise = 2 * np.sqrt(rows) * (records.bounds.base if records.bounds else 1)
    if abs(gap) <= max(TOLERANCE * stated.sum(), noise) or (gap < 0 and {"area", "year"} & set(over)):
        note(finding)
    elif gap < 0 or over == ["sex"]:
        warn(f"{finding} Check the file: rows may be missing or mislabelled.")
    else:
        finding += " Some rows are probably subtotals, so that others count twice: leave them out, or pick one level "
        finding += "with `where` (--where)."
        throughout = np.mean(read > stated) > 0.5 and (len(stated) > 1 or gap > 0.9 * stated.sum())
        (hints.implausible if throughout else warn)(records.said_at(over[0]) + finding)
