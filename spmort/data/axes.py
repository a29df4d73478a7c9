"""Checks on the arrays of a data set and on the labels of their axes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort.arrays import Bools, Floats, Ints
from spmort.data import limits
from spmort.errors import DataError, listing, some

DIMENSIONS = ("area", "year", "age")
_NAMED = 3  # The cells that a message names.


@dataclass(frozen=True)
class Axes:
    """The labels of an (area, year, age) array, for messages."""

    areas: pd.Index
    years: Ints
    ages: np.ndarray
    names: pd.Series | None = None

    def area(self, position: int) -> str:
        """One area's id, with its name if it has one."""
        name = None if self.names is None else self.names.iloc[position]
        return f"area {listing([self.areas[position]])}" + (f" ({name})" if isinstance(name, str) else "")

    def name(self, where: Bools) -> str:
        """The first few cells, or area-years, at which `where` holds."""
        flat = np.flatnonzero(where)
        phrases = []
        for area, year, *age in zip(*np.unravel_index(flat[:_NAMED], where.shape), strict=True):
            phrase = f"{self.area(area)} in {self.years[year]}"
            phrases.append(phrase + (f" at age {self.ages[age[0]]:g}" if age else ""))
        return some(phrases, len(flat))


def _increasing(values: ArrayLike | None, name: str, meaning: str) -> Floats:
    """The argument `name` as finite, increasing numbers. `meaning` describes it in the error."""
    try:
        numbers = np.atleast_1d(np.array(values, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
        raise DataError(f"`{name}` must be a list of numbers: {meaning}. For labels, use spmort.read.")
    if (falls := np.flatnonzero(np.diff(numbers) <= 0)).size:
        before, after = numbers[falls[0] : falls[0] + 2]
        raise DataError(
            f"`{name}` must increase, but {after:g} follows {before:g}. Sort them, and the arrays with them."
        )
    return numbers


def checked_ages(ages: ArrayLike | None) -> np.ndarray:
    """Increasing lower bounds within the limits, as integers when all are whole."""
    bounds = _increasing(ages, "ages", "the lower bound of each age group")
    if bounds[0] < 0 or bounds[-1] > limits.MAX_AGE:
        age = bounds[0] if bounds[0] < 0 else bounds[-1]
        raise DataError(f"Age {age:g} is outside the limits of 0 to {limits.MAX_AGE}. Give ages in years.")
    if len(bounds) > limits.MAX_AGE_GROUPS:
        raise DataError(f"{len(bounds):,} age groups are past the limit of {limits.MAX_AGE_GROUPS}. Use wider groups.")
    return bounds.astype(np.int64) if (bounds % 1 == 0).all() else bounds


def checked_years(years: ArrayLike | None) -> Ints:
    """Increasing whole years within the limits."""
    numbers = _increasing(years, "years", "the calendar years")
    if (wrong := (numbers % 1 != 0) | (numbers < 0) | (numbers > limits.MAX_YEAR)).any():
        raise DataError(
            f"Year {numbers[wrong][0]:g} is not a whole number within the limits of 0 to {limits.MAX_YEAR}. Correct it."
        )
    if numbers[-1] - numbers[0] >= limits.MAX_YEAR_SPAN:
        raise DataError(
            f"The years run from {numbers[0]:g} to {numbers[-1]:g}, past the limit of "
            f"{limits.MAX_YEAR_SPAN} years. Correct the one that is mistyped."
        )
    return numbers.astype(np.int64)


def checked_counts(values: ArrayLike, name: str, *, years: int, ages: int) -> Floats:
    """The counts as a C-contiguous float array (area, year, age), copied only if they are not one."""
    try:
        array = np.asanyarray(values)
    except ValueError as error:
        raise DataError(f"`{name}` is not a rectangular array. Give it the shape (area, year, age).") from error
    if array.ndim not in (2, 3) or array.shape[-2:] != (years, ages) or not array.size:
        raise DataError(
            f"`{name}` has shape {array.shape}, but there are {years} years and {ages} ages. Give it the "
            f"shape (areas, {years}, {ages}), or ({years}, {ages}) for one population."
        )
    limits.check_cells(array.size // (years * ages), years, ages)
    if array.dtype.kind == "O":
        array = np.where(pd.isna(array), np.nan, array)
    try:
        if array.dtype.kind not in "biufO":
            raise TypeError(array.dtype)
        if np.ma.isMaskedArray(array):
            array = np.ma.filled(array.astype(float), np.nan)
        return np.ascontiguousarray(array, dtype=float).reshape(-1, years, ages)
    except (TypeError, ValueError) as error:
        raise DataError(f"`{name}` must hold real numbers. For text, use spmort.read.") from error


def is_labelled(values: object) -> bool:
    """Whether `values` is an xarray DataArray, found without importing xarray."""
    return hasattr(values, "dims") and hasattr(values, "coords")


def unlabelled(deaths: Any, exposure: Any, labels: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """DataArrays as plain arrays in the order of `labels`; a label left as None is taken from them."""
    labels, arrays = dict(labels), []
    for name, array in (("deaths", deaths), ("exposure", exposure)):
        if is_labelled(array):
            dims = {str(dim).lower().removesuffix("s"): dim for dim in array.dims}
            if set(dims) | {"area"} != set(DIMENSIONS):
                raise DataError(
                    f"`{name}` has dimensions {listing(array.dims)}. It needs 'year' and 'age', and may have "
                    "'area': rename them, and select one value of any other."
                )
            for axis, dim in dims.items():
                if dim not in array.coords:
                    continue
                index = array.indexes[dim]
                if labels[axis] is None:
                    labels[axis] = index if axis == "area" else index.sort_values()
                wanted = pd.Index(labels[axis])
                order = index.get_indexer(wanted) if index.is_unique else np.array([-1])
                if len(index) != len(wanted) or (order < 0).any():
                    odd = [*index.symmetric_difference(wanted, sort=False), *index[index.duplicated()]]
                    raise DataError(
                        f"The {axis} coordinate of `{name}` differs from the other {axis} labels, or repeats, "
                        f"at {listing(odd)}. Give both arrays the same labels, each once."
                    )
                if not index.equals(wanted):
                    array = array.isel({dim: order})
            array = array.transpose(*(dims[axis] for axis in DIMENSIONS if axis in dims)).to_numpy()
        arrays.append(array)
    return arrays[0], arrays[1], labels


def positions(labels: pd.Index, wanted: Any, name: str) -> Ints:
    """Where `wanted` lies in `labels`: one label, several, a mask, a range or an inclusive slice."""
    if wanted is None:
        return np.arange(len(labels))
    if isinstance(wanted, slice):
        found = np.arange(len(labels))[labels.slice_indexer(wanted.start, wanted.stop, wanted.step)]
    elif isinstance(wanted, range):
        found = np.flatnonzero(labels.isin(wanted))
    else:
        chosen = pd.Index(list(wanted) if pd.api.types.is_list_like(wanted) else [wanted])
        if pd.api.types.is_bool_dtype(chosen):
            if len(chosen) != len(labels):
                raise DataError(f"The mask for `{name}` has {len(chosen):,} values. Give {len(labels):,}.")
            found = np.flatnonzero(chosen)
        else:
            found = labels.get_indexer(chosen.unique())
            if (found < 0).any():
                raise DataError(
                    f"The data's {name} do not include {listing(chosen.unique()[found < 0])}. "
                    f"Choose among {listing(labels)}."
                )
    if not len(found):
        raise DataError(f"No {name} are selected. Choose among {listing(labels)}.")
    return found
