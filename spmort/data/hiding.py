"""Interval-censored counts: deaths that a publisher has suppressed, or has rounded at random.

Such a count is known only to lie between two limits, which a `Bounds` holds. This module checks the options
`suppressed` and `rounded`, makes the bounds from them, and carries those through the repair of the data.
"""

from numbers import Integral
from typing import Any

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.data.axes import Axes
from spmort.errors import DataError, amount, note, warn
from spmort.observation.bounds import Bounds

_TRACE = 1e-9  # Stands for a count that may or may not be zero.
_MOST = 1_000_000
_MANY = 30  # With this many suppressed counts, a table that shows its zeros would have some.


def checked_range(suppressed: Any) -> tuple[Floats, Floats]:
    """The two ends of `suppressed`, as arrays."""
    try:
        low, high = (np.asarray(end, dtype=float) for end in suppressed)
        absent = np.isnan(low) & np.isnan(high)
        usable = (low >= 0) & (low <= high) & (high <= _MOST) & (np.floor(low) == low) & (np.floor(high) == high)
        if not isinstance(suppressed, str) and (usable | absent).all() and (absent.ndim or not absent):
            return low, high
    except (TypeError, ValueError):
        pass
    shown = f"={suppressed!r}" if len(repr(suppressed)) < 40 else ""
    raise DataError(
        f"suppressed{shown} cannot be used. Give the least and the most that a hidden cell can hold, as whole numbers "
        "in that order: suppressed=(1, 9) (--suppressed 1 9)."
    )


def checked_base(rounded: Any) -> int:
    """The base of rounding: 1 if there is none."""
    if rounded is None:
        return 1
    if not isinstance(rounded, Integral) or not 2 <= int(rounded) <= 1000:
        raise DataError(f"rounded={rounded!r} cannot be used. Give the base of the rounding, as in rounded=3.")
    return int(rounded)


def declared(
    deaths: Floats, suppressed: Any, rounded: Any, bounds: Bounds | None, axes: Axes, counted: Bools | bool
) -> Bounds | None:
    """The bounds that the arguments of `MortalityData` give. They are NaN where a cell is missing.

    Only the cells (year, age) that are `counted` hold counts.
    """
    if bounds is not None:
        if suppressed is not None or rounded is not None:
            raise DataError("`bounds` takes the place of `suppressed` and `rounded`. Give either, and not both.")
        if not isinstance(bounds, Bounds) or bounds.lower.shape != deaths.shape:
            raise DataError("`bounds` do not match the deaths. Give those of data with the same cells.")
        return bounds
    if suppressed is None and rounded is None:
        return None
    base = checked_base(rounded)
    if base > 1:
        if (odd := np.isfinite(deaths) & (np.nan_to_num(deaths) % base > 0)).any():
            raise DataError(not_multiples(axes.name(odd.reshape(-1, *odd.shape[-3:]).sum(axis=0) > 0), base))
        note_rounding(base)
    if suppressed is None:
        return Bounds.of(deaths, np.nan, np.nan, base)
    low, high = checked_range(suppressed)
    bounds = Bounds.of(deaths, _like(low, deaths), _like(high, deaths), base)
    if low.ndim or high.ndim:
        return bounds
    check_range(np.where(counted, deaths, np.nan), np.isnan(deaths) & counted, (int(low), int(high)), base, "The data")
    return bounds.outside(deaths, int(low), int(high))


def _like(end: Floats, deaths: Floats) -> Floats:
    """One end of `suppressed`: a number as it is, and an array in the shape of the deaths."""
    if end.ndim and (end.size != deaths.size or end.shape[-2:] != deaths.shape[-2:]):
        raise DataError(f"`suppressed` holds an array of shape {end.shape}. Give numbers, or arrays like the deaths.")
    return end.reshape(deaths.shape) if end.ndim else end


def not_multiples(place: str, base: int) -> str:
    """The message for counts that cannot have been rounded."""
    return f"{place}: the deaths are no multiple of {base}, so they were not rounded to that base. Check `rounded`."


def note_rounding(base: int) -> None:
    """Note that the rounding is taken to be random, and not to the nearest multiple."""
    note(f"Each count is taken as rounded at random, up or down, to a multiple of {base}: not to the nearest one.")


def check_range(deaths: Floats, hidden: Bools, ends: tuple[int, int], base: int, name: str) -> None:
    """Warn if the visible counts contradict the range, `ends`, that is said to be suppressed."""
    if not hidden.any():
        return
    low, high = ends
    if shown := np.count_nonzero((np.maximum(deaths - base + 1, 0) >= low) & (deaths + base - 1 <= high)):
        zeros = " If zeros are shown, the range starts from 1." if (deaths == 0).any() and not low else ""
        warn(
            f"{name}: counts from {low} to {high} are said to be hidden, but {shown:,} are shown. "
            f"Check the range in the source's notes.{zeros}"
        )
    elif low and np.count_nonzero(hidden) >= _MANY and not (deaths < low).any():
        warn(
            f"{name}: no count under {low} is shown, though {amount(hidden.sum(), 'cell')} are hidden. If zeros are "
            f"hidden too, the rates are far too high: give suppressed=(0, {high}) (--suppressed 0 {high})."
        )


def stand_ins(deaths: Floats, exposure: Floats, bounds: Bounds) -> Floats:
    """Placeholders for censored deaths while exposures are repaired.

    A suppressed count becomes its lower limit. One that may or may not be zero becomes a tiny positive number, so that
    it is not flagged as a true zero.
    """
    counted = np.where(np.isnan(deaths), np.where(np.isnan(exposure), 0 * bounds.lower, bounds.lower), deaths)
    return np.where((counted == 0) & (bounds.upper > 0) & (exposure > 0), _TRACE, counted)


def where_exposed(deaths: Floats, exposure: Floats, bounds: Bounds) -> tuple[Floats, Bounds | None]:
    """The deaths and their bounds in the cells that have repaired `exposure`. No bounds are left if all are exact."""
    bounds = bounds.mapped(lambda values: np.where(exposure > 0, values, 0))
    inexact = bounds.upper > bounds.lower
    return np.where(inexact, deaths, bounds.lower), bounds if inexact.any() else None


def refuse_hidden(deaths: Floats, method: str) -> None:
    """Refuse censored deaths, on behalf of a `method` that needs every count."""
    if np.isnan(deaths).any():
        raise DataError(
            f"{method} need every count, and some of these deaths are hidden. Choose ages without hidden counts, or "
            "use the tables of a fit, such as PSplineAnova's, which takes them as ranges."
        )


def facts(deaths: Floats, bounds: Bounds | None) -> dict[str, str]:
    """The lines on suppressed and rounded counts in a summary of the data."""
    found = {}
    if bounds is not None and (hidden := np.isnan(deaths)).any():
        found["Hidden"] = f"{np.count_nonzero(hidden):,} of {amount(deaths.size, 'cell')}, fitted as ranges"
    if bounds is not None and bounds.base > 1:
        found["Rounded"] = f"at random, to base {bounds.base}"
    return found
