"""Shock years, which depart from the trend."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from spmort.arrays import Ints
from spmort.errors import DataError, listing


def in_shocks(years: Ints, shocks: Sequence[int]) -> dict[str, Any]:
    """The arguments of a `Term` that put it in the shock years alone."""
    return {"year": years[:, None] == np.unique(shocks), "shock_columns": slice(None)}


def check_shocks(shocks: Sequence[int], years: Collection[int]) -> None:
    """Refuse a shock that is not among these `years`."""
    if outside := [year for year in shocks if year not in years]:
        raise DataError(f"Shock year {listing(outside)} has no data. Leave it out of the shocks.")
