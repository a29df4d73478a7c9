"""Checks of the arrays and options that the functions of this package take."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spmort.arrays import Bools, Floats
from spmort.errors import DataError, listing, warn

# Where something holds: one flag for each population, or a scalar for one alone.
Mask = Bools | np.bool_


_labels: ContextVar[Sequence[Any]] = ContextVar("labels", default=())


@contextmanager
def labelled(*axes: Any) -> Iterator[None]:
    """Let messages name populations by these labels, a sequence for each leading axis."""
    token = _labels.set(axes)
    try:
        yield
    finally:
        _labels.reset(token)


def places(mask: Mask) -> str:
    """Where `mask` holds, as `` at index 3, 7`` for a message; nothing for a single value."""
    if np.ndim(mask) == 0:
        return ""
    found = np.argwhere(mask)
    rest = f" and {len(found) - 3:,} more" if len(found) > 3 else ""
    if np.shape(mask) == tuple(map(len, axes := _labels.get())):
        names = (" ".join(str(axis[i]) for axis, i in zip(axes, row, strict=True)) for row in found[:3])
        return f" in {listing(names)}{rest}"
    return f" at index {listing(int(row[0]) if len(row) == 1 else tuple(row.tolist()) for row in found[:3])}{rest}"


def explain(cases: Iterable[tuple[Mask, str]], remedy: str) -> None:
    """Issue one warning for all the cases that hold in any population, and end it with the `remedy`.

    A case is a mask of the populations concerned and a sentence, in which ``{}`` stands for their `places`.
    """
    if notes := [text.format(places(where)) for where, text in cases if where.any()]:
        warn(" ".join([*notes, remedy]))


def numbers(values: ArrayLike, name: str) -> Floats:
    """`values` as an array of floats."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of numbers ({error}). Convert it first.") from None


def finite(values: ArrayLike, name: str) -> Floats:
    """`values` as an array of floats with nothing missing or infinite."""
    array = numbers(values, name)
    if (bad := ~np.isfinite(array)).any():
        hint = " Hidden counts need a model, such as PSplineAnova." if name == "deaths" else ""
        raise DataError(f"{name} is missing or infinite{places(bad)}. Correct such values or leave them out." + hint)
    return array


def amounts(values: ArrayLike, name: str) -> Floats:
    """`values` as an array of finite floats that are zero or more."""
    array = finite(values, name)
    if (bad := array < 0).any():
        raise DataError(f"{name} is negative{places(bad)}. Give values of zero or more.")
    return array


def counts(
    deaths: ArrayLike, exposure: ArrayLike, names: tuple[str, str] = ("deaths", "exposure")
) -> tuple[Floats, Floats]:
    """Two arrays of amounts that have the same shape."""
    first, second = amounts(deaths, names[0]), amounts(exposure, names[1])
    if first.shape != second.shape:
        raise DataError(
            f"{names[0]} has shape {first.shape} and {names[1]} has shape {second.shape}. "
            "Give one value of each for every cell."
        )
    return first, second


def lower_bounds(ages: ArrayLike, name: str = "ages") -> Floats:
    """The lower bounds of age groups, which must rise."""
    array = amounts(ages, name)
    if array.ndim != 1 or not array.size or (np.diff(array) <= 0).any():
        raise DataError(f"{name} must be the lower bounds of the groups in rising order, such as 0, 1, 5, 10.")
    return array


def by_age(values: Floats, ages: Floats, name: str) -> Floats:
    """`values`, once its last axis is known to match `ages`."""
    if values.shape[-1:] != ages.shape:
        raise DataError(f"{name} has shape {values.shape}, but there are {len(ages)} age groups. Put age last.")
    return values


def counts_by_age(deaths: ArrayLike, exposure: ArrayLike, ages: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Deaths and exposure of one shape, ``(..., age)``, and the lower bounds of their age groups."""
    bounds = lower_bounds(ages)
    died, lived = counts(deaths, exposure)
    return by_age(died, bounds, "deaths"), lived, bounds


def boundary(ages: Floats, age: float, name: str) -> int:
    """The index of the group that starts at `age`."""
    found = np.flatnonzero(ages == age) if np.ndim(age) == 0 else np.empty(0, int)
    if not len(found):
        single = len(ages) > 3 and (np.diff(ages) == 1).all()
        shown = [f"{x:g}" for x in ages]
        choices = ", ".join([*shown[:2], "...", shown[-1]] if single else shown)
        raise DataError(f"{name}={listing([age])} is not the start of an age group. Choose from {choices}.")
    return int(found[0])


def age_range(ages: Floats, start: float | None, end: float | None) -> slice:
    """The groups from `start` up to, and not including, `end`."""
    first = 0 if start is None else boundary(ages, start, "start")
    last = len(ages) if end is None else boundary(ages, end, "end")
    if last <= first:
        raise DataError(f"end={end} is not above the start, {ages[first]:g}. Choose a later end.")
    return slice(first, last)
