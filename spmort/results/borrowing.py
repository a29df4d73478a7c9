"""How much of an estimate rests on the area's own deaths, and how much is borrowed from other areas.

Let an area's log rates move by ``e * d``, for a pattern ``d`` over years and strata, and its deaths with them. Its
part of the score moves by ``e * u``, with ``u = X'W d``, so an estimate with gradient ``g`` moves by
``e * g' inv(H) u``. The share is that, over what the true value moves by.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Floats
from spmort.demography.measures import Measure
from spmort.engine.posterior import Linearised
from spmort.engine.strata import StratumView
from spmort.errors import DataError, noting
from spmort.results.contrasts import chosen_measure, shock_years, trend_view
from spmort.results.core import Fitted, each_stratum, lens_of
from spmort.results.gaps import sides
from spmort.results.grouping import Grouping, grouping
from spmort.results.quantities import linearise

BORROWED = 0.2  # An estimate with a smaller share is no finding about the area.
_STEP = 1e-5


class Borrowing(Fitted):
    """The table of shares."""

    @each_stratum(compares=True)
    def own_share(
        self,
        *,
        age: float = 0,
        measure: Measure | None = None,
        by: Any = None,
        years: Any = None,
        periods: Any = None,
        change: tuple[Any, Any] | None = None,
        shock: bool = False,
        **pair: Any,
    ) -> pd.DataFrame:
        """The ``own_share`` of each life expectancy: how much it rests on the area's own deaths, from 0 to 1.

        If the area's death rates had been higher in every year, the estimate would have moved by this share of
        what the truth did. The rest comes from other areas. Below a fifth, the estimate is marked ``borrowed``.

        Parameters
        ----------
        measure
            As in `change`.
        change
            ``(first, last)``, for the share of that `change`: had the rates risen between those years.
        shock
            For the share of each `shock_effect`: had they risen in that year alone.
        pair
            As in `gap`, for the share of the gap: had they risen in one stratum and fallen in the other.
        """
        if change is not None and (shock or not isinstance(change, tuple | list) or len(change) != 2):
            raise DataError(f"change={change!r} cannot be used. Give (first, last), and no shock=.")
        measure = chosen_measure(self, measure, age)
        parts: list[Fitted] = list(sides(self, pair)) if pair else [self]
        if change is not None:
            if years is not None or periods is not None:
                raise DataError("change= names its own years. Leave out years and periods.")
            rows, shares = grouping(self.data, by, periods={"": change[1]}), _of_change(parts, measure, by, change)
        elif shock:
            if pair or periods is not None:
                raise DataError("A shock is one year of one population. Give years, and no periods or strata.")
            rows = grouping(self.data, by, shock_years(self, years))
            shares = np.hstack([_of_shock(self, measure, by, year) for year in rows.periods])
        else:
            rows, always = grouping(self.data, by, years, periods), np.ones(len(self.data.years))
            moves = [_Move.of(part, measure, grouping(part.data, by, years, periods), always) for part in parts]
            shares = _shares(lens_of(self), _between(moves))
        found = rows.frame(own_share=shares, borrowed=shares < BORROWED)
        return found if change is None else found.drop(columns="period")


@dataclass(frozen=True, eq=False)
class _Move:
    """A `quantity`, and its derivative, the `response`, along a `pattern` (year, all the strata's ages)."""

    quantity: Linearised
    response: Floats
    pattern: Floats

    @classmethod
    def of(cls, fit: Fitted, measure: Measure, rows: Grouping, by_year: Floats) -> "_Move":
        lens = lens_of(fit)
        view, pattern = lens.view, np.zeros(lens.design.shape[1:])
        pattern[:, lens.columns] = by_year[:, None]
        quantity = linearise(lens, measure, rows)
        moved = linearise(lens, measure, rows, view.with_years(view.year, view.offset + _STEP * by_year[:, None]))
        return cls(quantity, (moved.value - quantity.value) / _STEP, pattern)


def _between(moves: list[_Move]) -> _Move:
    """The one stratum's move; or that of the gap between two, which move opposite ways."""
    if len(moves) == 1:
        return moves[0]
    first, second = moves
    return _Move(first.quantity - second.quantity, first.response + second.response, first.pattern - second.pattern)


def _of_change(parts: list[Fitted], measure: Measure, by: Any, spans: tuple[Any, Any]) -> Floats:
    data, moves = parts[0].data, []
    start, end = (data.years[grouping(data, periods={"": span}).years].mean() for span in spans)
    if start == end:
        raise DataError(f"Both ends of the change are about {start:g}. Give an earlier year and a later one.")
    ramp = np.clip((data.years - start) / (end - start), 0, 1) - 0.5
    for part in parts:
        before, after = (_Move.of(part, measure, grouping(part.data, by, periods={"": span}), ramp) for span in spans)
        moves.append(_Move(after.quantity - before.quantity, after.response - before.response, after.pattern))
    return _shares(lens_of(parts[0]), _between(moves))


def _of_shock(fit: Fitted, measure: Measure, by: Any, year: int) -> Floats:
    lens, rows = lens_of(fit), grouping(fit.data, by, year)
    move = _Move.of(fit, measure, rows, (fit.data.years == year).astype(float))
    with noting(quietly=True):  # The warnings are the effect's own.
        trend = linearise(lens, measure, rows, trend_view(fit, lens, [year]))
    return _shares(lens, _Move(move.quantity - trend, move.response, move.pattern))


def _shares(lens: StratumView, move: _Move) -> Floats:
    """``g' inv(H) u`` over the response, (group, period)."""
    design, posterior, quantity = lens.design, lens.posterior, move.quantity
    weights, chunks = posterior.hessian.weights.get(), design.chunks(design.cells)
    score = np.vstack([design.view.contract(weights[areas] * move.pattern, areas).sum(axis=1) for areas in chunks])
    # The row of all areas' totals, if the model has one, holds these deaths too.
    score *= 1 + design.totals * np.repeat([g.common for g in design.groups], [g.shape[1] for g in design.groups])
    moved = Linearised(np.zeros((len(quantity.value), 1)), lambda areas: score[areas, None], quantity.codes)
    response = np.where(move.response == 0, np.inf, move.response)
    return np.clip(posterior.own_covariance(quantity, moved) / response, 0, 1)
