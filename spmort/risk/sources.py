"""The table of areas that a fit starts from, out of a DataFrame or `MortalityData`."""

from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from spmort.data import MortalityData
from spmort.data.container import as_published
from spmort.data.hiding import refuse_hidden
from spmort.data.places.boundaries import located, split_geometry
from spmort.data.places.geography import with_centroids
from spmort.errors import DataError, listing, warn
from spmort.risk.inputs import area_names

Span: TypeAlias = tuple[float, float | None] | range | None


def from_counts(data: MortalityData, ages: Span, years: Span) -> pd.DataFrame:
    """The areas, with ``observed`` deaths, and those ``expected`` at each year's and age's pooled rate."""
    data = as_published(data)
    cells = np.s_[:, _year_span(data, years), age_span(data, ages)]
    deaths, exposure = data.deaths[cells], data.exposure[cells]
    refuse_hidden(deaths, "Relative risks")
    if not deaths.any():
        raise DataError("There are no deaths at the chosen ages and years. Choose a wider range.")
    lived = exposure.sum(axis=0)
    rates = deaths.sum(axis=0) / np.where(lived > 0, lived, 1)
    return data.areas.assign(observed=deaths.sum(axis=(1, 2)), expected=np.einsum("ita,ta->i", exposure, rates))


def from_frame(frame: pd.DataFrame, *, centroids: bool) -> tuple[pd.DataFrame, Any]:
    """A plain copy of `frame`, with planar ``x`` and ``y`` if they are wanted and known, and any polygons."""
    names = area_names(frame)
    if "area" in frame.columns and not names.is_unique:
        warn(
            f"Area {listing(names[names.duplicated()].unique())} has more than one row, and each is taken as "
            "an area. If the rows are sexes, ages or years, choose one or sum them first."
        )
    table, shapes = split_geometry(frame.set_axis(names))
    if shapes is not None:
        table, shapes = located(table, shapes)
    elif centroids and not {"x", "y"} <= set(table.columns):
        table = with_centroids(table)
    return table.set_axis(frame.index).copy(), None if shapes is None else shapes.set_axis(frame.index)


def age_span(data: MortalityData, ages: Span) -> slice:
    """The age groups that make up the span exactly."""
    if ages is None:
        return slice(None)
    first, last = _ends(ages, "ages")
    starts = data.ages.tolist()
    if first not in starts or not (last is None or last + 1 in starts):
        raise DataError(
            f"Ages {first:g}{'+' if last is None else f' to {last:g}'} are not made of whole age groups, "
            f"which start at {listing(starts, most=25)}. Start with a group and end with one; to take in "
            f"the open group, {starts[-1]:g}+, give no last age (None)."
        )
    return slice(starts.index(first), None if last is None else starts.index(last + 1))


def _year_span(data: MortalityData, years: Span) -> slice:
    if years is None:
        return slice(None)
    first, last = _ends(years, "years")
    last = data.years[-1] if last is None else last
    inside = np.flatnonzero((data.years >= first) & (data.years <= last))
    if first < data.years[0] or last > data.years[-1] or not len(inside):
        raise DataError(
            f"The data do not cover the years {first:g} to {last:g}. "
            f"Choose among those from {data.years[0]} to {data.years[-1]}."
        )
    return slice(inside[0], inside[-1] + 1)


def _ends(span: Any, name: str) -> tuple[float, float | None]:
    if isinstance(span, range) and span and span.step == 1:
        return span[0], span[-1]
    if isinstance(span, tuple | list) and len(span) == 2:
        first, last = span
        if isinstance(first, Real) and (last is None or (isinstance(last, Real) and not last < first)):
            return span[0], span[1]
    raise DataError(f"{name} is {span!r}. Give the first and the last, both included, as (first, last).")
