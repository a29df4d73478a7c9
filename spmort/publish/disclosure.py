"""What can be published: no count under ten, and no figure that gives one away."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.data.container import as_strata, observed_years
from spmort.data.strata import population_kinds
from spmort.errors import age_group
from spmort.results.core import Fitted, fitted_of, strata_of
from spmort.results.grouping import Grouping, grouping
from spmort.results.observed import ENOUGH_DEATHS, Cells
from spmort.results.quantities import weighted_sum

LEAST = 10  # The smallest count that may be shown.
DIRECT = ENOUGH_DEATHS  # The fewest deaths behind a direct life expectancy that may be shown.
_FOLLOWS = 0.9  # Fitted deaths that move by this much for each death are as good as the count.


def safe_bands(deaths: Floats) -> list[int]:
    """Where runs of these counts start, so that each run holds `LEAST` or more. A short last one joins the one before.

    >>> safe_bands(np.array([3, 0, 8, 40, 12, 2])), safe_bands(np.array([4, 5]))
    ([0, 3, 4], [])
    """
    starts, start, held = [], 0, 0.0
    for position, count in enumerate(deaths):
        held += count
        if held >= LEAST:
            starts.append(start)
            start, held = position + 1, 0.0
    return starts


def left_out(small: Bools, deaths: Floats) -> Bools:
    """The `small` counts, and the next smallest too if those could be had by taking the rest from the total.

    >>> left_out(np.array([True, False, False]), np.array([9, 80, 30])).tolist()
    [True, False, True]
    """
    hidden = small.copy()
    for position in np.argsort(deaths):
        hidden[position] |= hidden.any() and deaths[hidden].sum() < LEAST
    return hidden


def gives_away(fit: Any, *, by: Any = None, periods: Any = None, bands: Sequence[float] | None = None) -> str:
    """Why the estimates of a `Fit` themselves cannot be published, or nothing if they can.

    A model that hardly smooths repeats its data: its rates times the population are the counts. Areas, years, ages and
    strata are each looked at singly and summed; and so are a table's own groups `by`, `periods` and age `bands`.
    """
    strata, years, starts = as_strata(fit.data), observed_years(fit.data), fit.data.ages
    splits = [strata.kinds, population_kinds(strata), []]
    places = [("all areas", np.zeros(fit.data.shape[0])), ("an area", None)]
    places += [] if by is None else [("a group of areas", by)]
    times: list[tuple[str, dict[str, Any]]] = [("all years", {"periods": {"": years}}), ("a year", {"years": years})]
    times += [] if periods is None else [("a period", {"periods": periods})]
    ages = {"all ages": np.ones(len(starts), dtype=bool)} | {age_group(starts, age): starts == age for age in starts}
    for start, end in pairwise([*(bands or []), np.inf]):
        ages[f"the ages from {start:g}"] = (start <= starts) & (starts < end)
    for kinds in dict.fromkeys(map(tuple, splits)):
        for part in strata_of(fitted_of(fit), kinds).values():
            cells = _Leverages(part)
            for (where, groups), (when, spans) in product(places, times):
                if age := cells.repeated(grouping(part.data, groups, **spans), ages):
                    return (
                        f"The estimates for {where}, in {when} and at {age}, follow a count under {LEAST} so closely "
                        "that it can be worked out. Pool areas, years, ages or causes, or smooth more."
                    )
    return ""


def repeats_a_cell(fit: Fitted) -> bool:
    """Whether some single cell's fitted deaths are as good as its count, and that count is small."""
    return bool(((fit.data.deaths < LEAST) & (_Leverages(fit).leverage > _FOLLOWS)).any())


class _Leverages:
    """A sum's leverage is the variance of its fitted deaths over that of its deaths."""

    def __init__(self, fit: Fitted) -> None:
        self.fit, cells = fit.observed, Cells(fit)
        self.variance, self.leverage = cells.fitted, cells.fitted * self.fit.cell_variance(fit.conditional)
        if cells.extra_variance.any():
            self.variance = cells.fitted + cells.extra_variance
            self.leverage /= 1 + cells.fitted * cells.dispersion

    def repeated(self, rows: Grouping, ages: dict[str, Bools]) -> str:
        """The first of these `ages` at which some row's fitted deaths repeat a small count, if there is one."""
        deaths, most = rows.total(self.fit.data.deaths), rows.total(self.leverage)
        for name, chosen in ages.items():
            # A sum's leverage is at most that of its cells together, which rules out nearly all of them.
            doubtful = (deaths[..., chosen].sum(axis=2) < LEAST) & (most[..., chosen].sum(axis=2) > _FOLLOWS)
            if doubtful.any() and self._follows(rows, chosen)[doubtful].any():
                return name
        return ""

    def _follows(self, rows: Grouping, ages: Bools) -> Bools:
        fitted = weighted_sum(self.fit, rows, lambda areas: self.fit.data.exposure[areas][:, rows.years] * ages)
        return self.fit.conditional.variance(fitted) > _FOLLOWS * (rows.total(self.variance) @ ages)
