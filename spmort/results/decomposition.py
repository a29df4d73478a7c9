"""A change, a gap or an area's difference in life expectancy, taken apart by age and cause."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort import demography
from spmort.arrays import Floats
from spmort.data.container import observed_years
from spmort.data.strata import groups
from spmort.demography import inputs
from spmort.demography.estimate import normal_interval
from spmort.errors import DataError
from spmort.progress import progress_bar
from spmort.results.core import Fitted, each_stratum, lens_of, narrowed
from spmort.results.gaps import sides
from spmort.results.grouping import grouping, without_traces
from spmort.results.quantities import HELD, check_draws, drawn_schedules
from spmort.threads import pieces


class Reasons(Fitted):
    """The decomposition."""

    @each_stratum(compares=True)
    def decompose(
        self,
        years: Any = None,
        *,
        period: Any = None,
        age: float = 0,
        ages: ArrayLike | None = None,
        by: Any = None,
        by_cause: bool = True,
        level: float = 0.95,
        draws: int = 1000,
        seed: int | None = None,
        **pair: Any,
    ) -> pd.DataFrame:
        """The ``contribution`` of each ``age`` and cause to a difference in life expectancy at `age`.

        - ``decompose(years=(2005, 2010))`` takes apart the `change`. Either year can be a span.
        - ``decompose(years=2010, sex=("female", "male"))`` takes apart the `gap`.
        - ``decompose(years=2010)`` takes apart each area's `difference` from the whole region.

        The contributions add up to that figure exactly. Their standard errors come from `draws` joint draws.

        Parameters
        ----------
        years, period
            For a gap or a difference, one year, by default the last; or a `period` to pool, ``(first, last)``.
        ages
            The ages at which the table's bands start, by default every group's.
        by_cause
            Whether to give each cause a row, where the data have causes.
        """
        check_draws(draws)
        start = inputs.boundary(self.data.ages, age, "age")
        bounds = self.data.ages[start:]
        bands = np.arange(len(bounds)) if ages is None else _bands(bounds, ages)
        compared = _compared(self, years, period, by, pair)
        (before, causes), (after, others) = (_schedules(*side, by_cause=by_cause) for side in compared)
        if causes != others:
            raise DataError("The two strata do not have the same causes. Compare populations, or give by_cause=False.")

        def parts(coef: Floats) -> Floats:
            each = demography.decompose(before(coef)[..., start:], after(coef)[..., start:], bounds, by_cause=True)
            return np.add.reduceat(each, bands, axis=-1).mT

        lens = lens_of(self)
        value = parts(lens.coef[None])[:, 0]
        sums = np.zeros((2, *value.shape))
        with progress_bar("Drawing", total=draws, unit="draw") as bar:
            for batch in lens.posterior.draws(draws, self._seed(seed), lens.coef):
                for some in pieces(len(batch), HELD / 8 / (len(value) * max(len(causes), 1) * len(bounds))):
                    departures = parts(batch[some]) - value[:, None]
                    sums += departures.sum(axis=1), (departures**2).sum(axis=1)
                    bar.update(some.stop - some.start)
        se = np.sqrt(np.maximum(sums[1] - sums[0] ** 2 / draws, 0) / (draws - 1))
        labels = [grouping(self.data, by).groups, pd.Index(bounds[bands], name="age")]
        if causes and self.data.strata is not None:
            labels.append(pd.Index(causes, name=self.data.strata.cause))
        columns = zip(("contribution", "se", "lower", "upper"), normal_interval(value, se, level), strict=True)
        return pd.DataFrame(
            {name: without_traces(v.ravel()) for name, v in columns}, pd.MultiIndex.from_product(labels)
        ).reset_index()


def _bands(bounds: Floats, ages: ArrayLike) -> list[int]:
    starts = [inputs.boundary(bounds, age, "ages") for age in inputs.lower_bounds(ages)]
    if starts[0]:
        raise DataError(f"ages starts at {bounds[starts[0]]:g}, and leaves out the younger. Start it at {bounds[0]:g}.")
    return starts


def _compared(fit: Fitted, years: Any, period: Any, by: Any, pair: dict[str, Any]) -> list[tuple[Fitted, Any, Any]]:
    """The fit, the groups of areas and the years of what is subtracted, and then of what it is subtracted from."""
    if pd.api.types.is_list_like(years):
        if len(years) != 2 or pair or period is not None:
            raise DataError(
                f"years={years!r} cannot be used here. Give two years for a change; for a gap or a difference, give "
                "one year, or a period=(first, last) to pool."
            )
        return [(fit, by, own) for own in years]
    if years is not None and period is not None:
        raise DataError("Both years and period are given. Give one year, or a period to pool.")
    when = next(own for own in (years, period, observed_years(fit.data)[-1]) if own is not None)
    if pair:
        return [(own, by, when) for own in reversed(sides(fit, pair))]
    return [(fit, np.zeros(fit.data.shape[0]), when), (fit, by, when)]


def _schedules(fit: Fitted, by: Any, years: Any, *, by_cause: bool) -> tuple[Callable[[Floats], Floats], list[Any]]:
    """A function from `k` coefficient vectors to the rates (group, k, cause, age); and the causes."""
    rows, strata = grouping(fit.data, by, periods={"": years}), fit.data.strata
    causes = groups(strata, [strata.cause]) if by_cause and strata and strata.cause else {}
    lenses = [lens_of(narrowed(fit, positions, ())) for positions in causes.values()] or [lens_of(fit)]
    rates = [drawn_schedules(lens, rows) for lens in lenses]
    return lambda coef: np.concatenate([own(coef) for own in rates], axis=2), [labels[0] for labels in causes]
