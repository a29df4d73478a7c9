"""One stratum, the gap between two, and life without a cause."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from spmort.data.strata import groups, members
from spmort.demography import measures
from spmort.demography.measures import Measure
from spmort.engine.posterior import Linearised
from spmort.errors import DataError
from spmort.results.contrasts import chosen_measure, verdict
from spmort.results.core import Fitted, each_stratum, lens_of, narrowed
from spmort.results.grouping import grouping
from spmort.results.misfit import warn_of_long_lives
from spmort.results.quantities import contrast_table, delta, linearise, table


class Gaps(Fitted):
    """The methods for strata and causes."""

    def stratum(self, **labels: Any) -> Self:
        """The ordinary arrays and tables of one stratum or cause, as in ``stratum(sex="male")``.

        A list of labels is pooled, and so are the kinds that are not named: causes are summed, and populations are
        weighted by their exposure. With no labels, it is everyone together.
        """
        return narrowed(self, members(self.data.strata, labels), ())

    def split(self, *kinds: str) -> Self:
        """The fit with a column in its tables for each of these kinds, and the other kinds pooled.

        A fit starts out split by every kind but the cause.
        """
        everyone = members(self.data.strata, {})
        assert self.data.strata is not None
        groups(self.data.strata, kinds)  # It refuses a kind that is not known.
        return narrowed(self, everyone, kinds)

    def without(self, causes: Any) -> Self:
        """The fit with a cause, or a list of causes, deleted, and the rates of the others as they are."""
        strata = self.data.strata
        if strata is None or strata.cause is None:
            raise DataError("These data have no causes to delete. Read them with causes=, as in causes='cause'.")
        kept = np.setdiff1d(np.arange(len(strata)), members(strata, {strata.cause: causes}))
        if not kept.size:
            raise DataError("No cause would be left, and nobody would die. Delete fewer.")
        return narrowed(self, kept, [kind for kind in self._kinds if kind != strata.cause])

    @each_stratum()
    def cause_deleted(
        self,
        causes: Any,
        age: float = 0,
        *,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Life expectancy ``ex`` without a cause or a list of causes, and the ``gain`` over that with them.

        The other causes are taken to be independent of those deleted, which overstates the gain.
        """
        measure, rows = measures.life_expectancy(self.data.ages, age=age), grouping(self.data, by, years, periods)
        lens = lens_of(self)
        spared = linearise(lens_of(self.without(causes)), measure, rows)
        gain = delta(lens, spared - linearise(lens, measure, rows), level)
        warn_of_long_lives(rows, age, spared.value)
        names = ("gain", "gain_se", "gain_lower", "gain_upper")
        return table(rows, "ex", delta(lens, spared, level), **dict(zip(names, gain, strict=True)))

    @each_stratum(compares=True)
    def gap(
        self,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        level: float = 0.95,
        **pair: Any,
    ) -> pd.DataFrame:
        """The ``gap`` in life expectancy between two strata, the first less the second, and its ``verdict``.

        Name the kind and the two labels, as in ``gap(sex=("female", "male"))``. Either can be a list, to be pooled.
        `measure` is as in `change`.
        """
        measure, rows = chosen_measure(self, measure, age), grouping(self.data, by, years, periods)
        estimate = delta(lens_of(self), _gap(self, pair, measure, by, years=years, periods=periods), level)
        return contrast_table(rows, "gap", estimate, measure, verdict=verdict(estimate))

    @each_stratum(compares=True)
    def gap_change(
        self,
        first: Any,
        last: Any,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        level: float = 0.95,
        **pair: Any,
    ) -> pd.DataFrame:
        """The ``change`` in a `gap` from year `first` to year `last`, which can be spans as in `change`."""
        measure = chosen_measure(self, measure, age)
        before, after = (_gap(self, pair, measure, by, periods={"": years}) for years in (first, last))
        estimate, rows = delta(lens_of(self), after - before, level), grouping(self.data, by, periods={"": last})
        return contrast_table(rows, "change", estimate, measure, verdict=verdict(estimate)).drop(columns="period")


def sides(fit: Fitted, pair: Mapping[str, Any]) -> tuple[Fitted, Fitted]:
    """The two strata in options such as ``sex=("female", "male")``."""
    labels: Any = next(iter(pair.values()), None)
    if len(pair) != 1 or not isinstance(labels, tuple | list) or len(labels) != 2:
        raise DataError(f"{dict(pair)} is not two strata. Name one kind and two labels, as in sex=('female', 'male').")
    first, second = (members(fit.data.strata, dict.fromkeys(pair, label)) for label in labels)
    return narrowed(fit, first, ()), narrowed(fit, second, ())


def _gap(fit: Fitted, pair: Mapping[str, Any], measure: Measure, by: Any, **when: Any) -> Linearised:
    first, second = (linearise(lens_of(own), measure, grouping(own.data, by, **when)) for own in sides(fit, pair))
    return first - second
