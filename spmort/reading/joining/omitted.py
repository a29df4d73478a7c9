"""A check for tables that omit whole rows with few deaths, population and all, which biases the rates upwards."""

import numpy as np

from spmort.arrays import Bools, Floats, Ints
from spmort.errors import amount
from spmort.reading.hints import Hints
from spmort.reading.layouts.records import Records
from spmort.reading.sums.hidden import IF_OMITTED


def check_omitted(deaths: Records, cells: Ints, listed: Floats, labels: list[list], hints: Hints) -> None:
    """Refuse a grid that lacks rows of deaths and population alike, where those may be the rows with few deaths.

    `cells` are the records' flat positions in it, and `listed` the years of age that its cells have rows for.
    """
    if hints.suppressed is None or not deaths.may_omit:
        return
    short = (listed < listed.max(axis=(0, 1)) - 1e-6) | (listed == 0)
    if not (short := short & ~_large(deaths, cells, listed, hints.suppressed[1])).any():
        return
    area, year, age = (axis[at] for axis, at in zip(labels, np.argwhere(short)[0], strict=True))
    hints.implausible(
        f"{deaths.name} lacks rows for {amount(short.sum(), 'cell')}, such as area {area!r} in {year} at age {age:g}, "
        f"and there is no population for them. {IF_OMITTED}"
    )


def _large(deaths: Records, cells: Ints, listed: Floats, high: int) -> Bools:
    """The cells whose deaths must exceed `high`, to judge by the area's other years.

    If such a cell is absent, suppression is not the reason.
    """
    area, _, age = np.unravel_index(cells, listed.shape)
    least = np.full((listed.shape[0], listed.shape[2]), np.inf)
    np.minimum.at(least, (area, age), np.nan_to_num(deaths.values))
    large = (np.isfinite(least) & (least > 2 * high + 10))[:, None, :]
    # A year that was left out for its small counts would have kept its large ones.
    return np.asarray(large | (large.any(axis=2, keepdims=True) & ~listed.any(axis=2, keepdims=True)))
