"""The deaths that the named causes leave of their total. Life expectancy needs them all."""

from dataclasses import replace

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.coarse.bounds import Bounds
from spmort.errors import DataError, note, warn
from spmort.reading.layouts.records import Records
from spmort.reading.sums.reconciling import TOLERANCE

REMAINDER = "remaining causes"


def with_remainder(records: Records, key: str, whole: str) -> Records:
    """The causes in `key`, with the remainder in place of their total `whole` if there is one."""
    totals = records.having(key, [whole])
    left, total = _less_named(records, key, totals, records.values, records.values), np.nansum(records.values[totals])
    if -np.nansum(left) > TOLERANCE * total + 4 * np.sqrt(records.rounding_variance().sum()):
        raise DataError(
            f"{records.name}: the causes in {key} add up to more than {whole!r}, so some overlap. Pick some that do "
            "not, with `where` (--where)."
        )
    certain, bounds = np.nansum(left), records.bounds and _bounds(records, records.bounds, key, totals)
    if bounds is not None:
        noise = 4 * (bounds.base - 1) * np.sqrt(len(left))
        certain = max(certain - noise, np.nansum(bounds.lower[totals]))
    if not certain > 1e-4 * total:
        return records.take(~totals)
    if bounds is None:
        note(f"{records.name}: the {certain:,.0f} deaths in {whole!r} that no cause has are the cause {REMAINDER!r}.")
    else:
        warn(
            f"{records.name}: the deaths in {whole!r} that no cause has are the cause {REMAINDER!r}. They are worked "
            "out from hidden or rounded counts, so their intervals are too narrow. If you can, give them rows."
        )
    records = replace(records, values=np.where(totals, np.maximum(left, 0), records.values), bounds=bounds)
    return records.relabelled(key, [REMAINDER if label == whole else label for label in records.labels(key)])


def _less_named(records: Records, key: str, totals: Bools, own: Floats, others: Floats) -> Floats:
    """For each of the `totals`, its `own` value less the `others` of its causes; 0 for those causes."""
    cells, count = records.cells(without=[key])
    return np.where(totals, own - np.bincount(cells[~totals], others[~totals], count)[cells], 0)


def _bounds(records: Records, bounds: Bounds, key: str, totals: Bools) -> Bounds:
    """With each remainder fitted as a plain count: what the rough values of the hidden ones leave."""
    rough = records.parts(bounds, key)[0].rough()

    def left(kept: Floats, own: Floats, others: Floats) -> Floats:
        return np.where(totals, np.maximum(_less_named(records, key, totals, own, others), 0), kept)

    return Bounds(
        lower=left(bounds.lower, bounds.lower, bounds.upper),
        upper=left(bounds.upper, bounds.upper, bounds.lower),
        worth=left(bounds.worth, rough, rough),
        share=np.where(totals, 1, bounds.share),
        base=bounds.base,
    )
