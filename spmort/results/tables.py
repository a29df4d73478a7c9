"""Tables of several strata, which are made one stratum at a time."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

import pandas as pd

from spmort.data import MortalityData
from spmort.data.container import as_strata
from spmort.data.strata import name_of
from spmort.errors import DataError, about
from spmort.results.core import fitted_of, strata_of

Method = TypeVar("Method", bound=Callable[..., pd.DataFrame])


def each_stratum(method: Method) -> Method:
    """Make a method of `Fit` give its table for each stratum, with a column for each stratifying factor.

    A factor that is named among the options is being compared, and gets no column. A table of areas ends with their
    ``name``, if they have one.
    """

    @wraps(method)
    def for_each(self: Any, *arguments: Any, **options: Any) -> pd.DataFrame:
        ordinary = signature(method).parameters
        factors = [name for name in fitted_of(self).factors if name in ordinary or name not in options]
        if not factors:
            return _with_names(method(self, *arguments, **options), self.data)
        tables = []
        for labels, part in strata_of(self, factors).items():
            with about(name_of(labels)):
                table = method(part, *arguments, **options)
            at = 2 if table.columns[1] in ("year", "period") else 1
            for factor, label in reversed(list(zip(factors, labels, strict=True))):
                table.insert(at, factor, pd.Series([label] * len(table), table.index), allow_duplicates=True)
            tables.append(table)
        return _with_names(pd.concat(tables, ignore_index=True), self.data)

    return cast(Method, for_each)


def of_death_rates(method: Method) -> Method:
    """Make a method of `Fit` refuse observed and expected counts, which have no life table."""

    @wraps(method)
    def checked(self: Any, *arguments: Any, **options: Any) -> pd.DataFrame:
        if self.data.expected:
            raise DataError(
                f"{method.__name__} needs death rates, and these are observed and expected counts. Use relative_risk."
            )
        return method(self, *arguments, **options)

    return cast(Method, checked)


def _with_names(table: pd.DataFrame, data: MortalityData) -> pd.DataFrame:
    if "name" in as_strata(data).kinds or "name" not in data.areas or table.columns[0] != "area":
        return table
    if not table.iloc[:, 0].isin(data.areas.index).all():
        return table
    names = data.areas["name"].reindex(table.iloc[:, 0]).to_numpy()
    return table.drop(columns="name", errors="ignore").assign(name=names)
