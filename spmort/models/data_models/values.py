"""A figure that a user gives as one number, or by area, year, age or stratum, placed on the cells of the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Bools, Floats, Ints
from spmort.data import MortalityData
from spmort.data.container import as_strata
from spmort.data.places.geography import area_column
from spmort.data.sexes import sex_of
from spmort.demography import life_table_from_rates, model_rates
from spmort.errors import DataError, amount, listing, note
from spmort.reading.labels.ages import span_of, spans_of
from spmort.reading.labels.cells import matches, text_of
from spmort.reading.lookup import joined_codes

_KEYS = ("area", "year", "age", "sex")
_FORMS = "Give a number; a dict or a Series by age or by area; or a table with columns such as area and age."


@dataclass(frozen=True)
class Figure:
    """The argument `name` of an `owner`, whose values must be `allowed`. The `remedy` is for those that are not.

    Values for finer ages than the data's are averaged `over` the deaths or the people of a life table.
    """

    owner: str
    name: str
    allowed: Callable[[Floats], Bools]
    remedy: str
    over: str = "deaths"

    def check(self, given: Any) -> None:
        """Refuse values that are out of range. Those of a column of the areas are not known yet."""
        if isinstance(given, str):
            return
        values = self._labelled(given)
        if not isinstance(values, pd.Series):
            values = pd.Series(
                values.ravel(), [f"position {at}" for at in np.ndindex(values.shape)] if values.ndim else [""]
            )
        if (wrong := ~self.allowed(values.to_numpy())).any():
            first, label = int(wrong.argmax()), values.index[wrong.argmax()]
            keys = zip(values.index.names, label if isinstance(label, tuple) else [label], strict=True)
            place = ", ".join(f"{key} {listing([at])}" if key else str(at) for key, at in keys)
            place = (
                f"data row {first + 1:,} ({place})"
                if isinstance(given, pd.DataFrame) and self._is_long(given)
                else place
            )
            more = f" ({wrong.sum() - 1:,} more are out of range)" if wrong.sum() > 1 else ""
            raise self._error(f"is {values.iloc[first]:g}{f' at {place}' if place else ''}{more}. {self.remedy}")

    def by_cell(self, given: Any, data: MortalityData) -> Floats:
        """The values with the axes (stratum, area, year, age), of length 1 where they do not vary."""
        if isinstance(given, str):
            self.check(given := area_column(data.areas, given).rename_axis("area"))
        values = self._labelled(given)
        return self._matched(values, data) if isinstance(values, pd.Series) else self._broadcast(values, data)

    def _error(self, fault: str) -> DataError:
        return DataError(f"{self.owner}: {self.name} {fault}")

    def _is_long(self, table: pd.DataFrame) -> bool:
        return self.name in table or any(key in table for key in _KEYS)

    def _labelled(self, given: Any) -> pd.Series | Floats:
        """As a Series of numbers, whose index has a level for each thing that they vary by; or as an array."""
        if isinstance(given, pd.DataFrame) and self._is_long(given):
            table = given.reset_index(drop=not any(given.index.names))
            numbers = [column for column in table if column not in _KEYS and table[column].dtype.kind in "fiu"]
            others = [self.name] if self.name in table else numbers
            keys = [column for column in table if column not in (*others, "mean", "sd")]
            if len(others) != 1 or not keys:
                raise self._error(
                    f"is a table with the columns {listing(table.columns, 9)}. Call its values {self.name!r}."
                )
            given = table.set_index(keys)[others[0]]
        elif isinstance(given, pd.DataFrame):
            cells = pd.MultiIndex.from_product([given.index, given.columns], names=["area", "age"])
            given = pd.Series(given.to_numpy().ravel(), cells)
        try:
            return pd.Series(given, dtype=float) if isinstance(given, Mapping | pd.Series) else np.array(given, float)
        except (TypeError, ValueError):
            raise self._error(f"holds something other than numbers. {_FORMS}") from None

    def _broadcast(self, values: Floats, data: MortalityData) -> Floats:
        (areas, years, ages), shape = data.shape, (len(as_strata(data)), *data.shape)
        if values.ndim == 1 and len(values) == areas > 1:
            if areas == ages:
                raise self._error(f"could be by area or by age: both number {ages}. Give a Series with a named index.")
            values = values[:, None]
        cells = values[None, :, None] if values.ndim == 2 else np.array(values, ndmin=4)
        if data.projected is not None and cells.shape[2] == years - (ahead := data.projected.shape[1]):
            cells = np.concatenate([cells, cells[:, :, -1:].repeat(ahead, axis=2)], axis=2)
        if cells.ndim > 4 or any(n not in (1, m) for n, m in zip(cells.shape, shape, strict=False)):
            sizes = f"{amount(areas, 'area')}, {amount(years, 'year')} and {amount(ages, 'age')}"
            raise self._error(f"has shape {values.shape}, and the data have {sizes}. {_FORMS}")
        return cells

    def _matched(self, values: pd.Series, data: MortalityData) -> Floats:
        strata = as_strata(data).table
        strata = strata if "sex" in strata or data.sex is None else strata.assign(sex=data.sex)
        keys = values.index.to_frame(index=False)
        if values.index.nlevels == 1 and values.index.name not in (*_KEYS, *strata):
            keys.columns = pd.Index([self._key_of(values.index, data)])
        wanted = {"area": data.areas.index, "year": data.years, "age": data.ages} | dict(strata.items())
        # Such columns as the areas' names say nothing more.
        keys = keys[[key for key in keys if key in wanted or key == "sex"]]
        if "sex" in keys and "sex" not in wanted:
            raise self._error("is by sex, and the data do not say whose deaths they are. Read them with `sex`.")
        if keys.empty:
            raise self._error(f"has no values by {' or '.join(wanted)}. {_FORMS}")
        if keys.duplicated().any():
            row = int(keys.duplicated().argmax()) + 1
            raise self._error(f"has a second value for the same cells, in data row {row:,}. Give each once.")
        if "age" in keys:
            given = self._starts("age", list(keys["age"].map(text_of).unique()))
            finer = np.union1d(data.ages, given[given > data.ages[0]])
            wanted["age"] = finer if (finer % 1).any() else finer.astype(int)
        codes, labels, positions = list[Ints](), dict[str, list[str]](), list[Any]()
        for key in keys:
            code, distinct = pd.factorize(keys[key].map(text_of))
            shape = [-1 if axis == ("stratum" if key in strata else key) else 1 for axis in ("stratum", *_KEYS[:3])]
            codes.append(code)
            labels[key] = list(distinct)
            positions.append(self._positions(key, labels[key], np.asarray(wanted[key])).reshape(shape))
        grid = np.full(list(map(len, labels.values())), np.nan)
        grid[tuple(codes)] = values
        if "area" in labels:
            self._check_parts(np.moveaxis(grid, list(labels).index("area"), 0), labels["area"], data)
        if np.isnan(cells := grid[tuple(positions)]).any():
            at = dict(zip(("stratum", *_KEYS[:3]), np.argwhere(np.isnan(cells))[0], strict=True))
            place = ", ".join(f"{key} {listing([np.asarray(wanted[key])[at.get(key, at['stratum'])]])}" for key in keys)
            raise self._error(f"has no value for {place}. Add that row.")
        return self._averaged(cells, np.asarray(wanted["age"]), data.ages)

    def _check_parts(self, by_area: Floats, labels: list[str], data: MortalityData) -> None:
        """Refuse values that differ between the parts of an area that a lookup joined."""
        wholes, first = joined_codes(data.areas), dict[int, int]()
        for whole, at in zip(wholes.values(), matches(list(wholes), labels), strict=True):
            if at >= 0 and not np.array_equal(by_area[at], by_area[first.setdefault(whole, at)], equal_nan=True):
                raise self._error(
                    f"differs between {labels[first[whole]]!r} and {labels[at]!r}, which the lookup sums into one. "
                    f"Give the figure of that whole area as {data.areas.index[whole]!r}, and none for its other parts."
                )

    def _averaged(self, cells: Floats, finer: Floats, ages: Floats) -> Floats:
        """Values at some `finer` ages, as their means within the groups that start at the `ages`."""
        if len(finer) == len(ages):
            return cells
        starts = np.searchsorted(finer, ages)
        if not np.diff(cells)[..., ~np.isin(finer[1:], ages)].any():
            return cells[..., starts]
        note(
            f"{self.owner}: {self.name} changes within some of the data's age groups, and is averaged there over the "
            f"{self.over} of a model life table.",
            publishable=True,
        )
        lived = life_table_from_rates(rates := model_rates(finer), finer)["Lx"].to_numpy() + 1e-100
        weights = lived * rates if self.over == "deaths" else lived
        return np.add.reduceat(cells * weights, starts, axis=3) / np.add.reduceat(weights, starts)

    def _key_of(self, labels: pd.Index, data: MortalityData) -> str:
        """What an index without a name holds."""
        areas = (matches(list(map(text_of, data.areas.index)), list(map(text_of, labels))) >= 0).mean() > 0.5
        ages = labels.dtype.kind in "fiu" and labels.isin(data.ages).all()
        if areas and ages and len(labels) > 1:
            raise self._error("could be by area or by age. Give a Series whose index is named 'area' or 'age'.")
        return (
            "area" if areas or (labels.dtype.kind not in "fiu" and not all(map(span_of, map(str, labels)))) else "age"
        )

    def _starts(self, key: str, labels: list[str]) -> Floats:
        """The age or the year from which each label holds."""
        if odd := [label for label in labels if span_of(label) is None]:
            raise self._error(f"has the {key} {odd[0]!r}. Give numbers.")
        spans = spans_of(labels)
        in_order = sorted(zip(labels, spans, strict=True), key=lambda pair: pair[1].lower)
        for (first, earlier), (second, later) in pairwise(in_order):
            if later.lower == earlier.lower or (
                earlier.form != "bare" and later.lower < earlier.upper and key == "age"
            ):
                raise self._error(f"has the {key}s {first!r} and {second!r}, which overlap. Give each {key} once.")
        return np.array([span.lower for span in spans], dtype=float)

    def _positions(self, key: str, labels: list[str], wanted: np.ndarray) -> Ints:
        """For each of the data's labels, the given one that holds there. An age or a year holds until the next."""
        if key in ("age", "year"):
            order = np.argsort(starts := self._starts(key, labels))
            below = np.searchsorted(starts[order], wanted, side="right") - 1
            found = np.where(below < 0, -1, order[below])
        else:
            spelt = (lambda x: sex_of(x) or x) if key == "sex" else str
            codes, distinct = pd.factorize(np.array([spelt(text_of(x)) for x in wanted]))  # Strata share labels.
            found = matches(distinct.tolist(), list(map(spelt, labels)))[codes]
        if (found < 0).any():
            raise self._error(
                f"has no value for {key} {listing(wanted[found < 0])}. Add one, or give one number for all."
            )
        return found
