"""How much of an estimate rests on the area's own deaths, and how much is borrowed: its shrinkage weight.

Let an area's log rates move by ``e * d``, for a pattern ``d`` over years and strata, and its deaths with them. Its
part of the score moves by ``e * u``, with ``u = X'W d``, so an estimate with gradient ``g`` moves by
``e * g' inv(H) u``. The share is that, over what the true value moves by.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Floats, Ints
from spmort.demography.measures import Measure
from spmort.engine.posterior import Linearised
from spmort.engine.reuse import reused
from spmort.errors import DataError
from spmort.results.contrasts import shock_years, sides, trend_predictor
from spmort.results.core import Fitted
from spmort.results.grouping import Grouping, grouping
from spmort.results.quantities import linearise
from spmort.threads import spread

BORROWED = 0.2  # An estimate with a smaller share is no finding about the area.
_STEP = 1e-5


def own_share(
    fit: Fitted, measure: Measure, by: Any, years: Any, periods: Any, change: Any, shock: bool, pair: dict[str, Any]
) -> pd.DataFrame:
    """The own share of a level, of a `change`, of a `shock`, or of the gap between a `pair`. See `Fit.own_share`."""
    if change is not None and (shock or not isinstance(change, tuple | list) or len(change) != 2):
        raise DataError(f"change={change!r} cannot be used. Give (first, last), and no shock=.")
    parts: list[Fitted] = list(sides(fit, pair)) if pair else [fit]
    if change is not None:
        if years is not None or periods is not None:
            raise DataError("change= names its own years. Leave out years and periods.")
        rows, shares = grouping(fit.data, by, periods={"": change[1]}), _of_change(parts, measure, by, change)
    elif shock:
        if pair or periods is not None:
            raise DataError("A shock is one year of one population. Give years, and no periods or strata.")
        rows = grouping(fit.data, by, shock_years(fit, years))
        shares = np.hstack([_of_shock(fit, measure, by, year) for year in rows.periods])
    else:
        rows, always = grouping(fit.data, by, years, periods), np.ones(len(fit.data.years))
        moves = [_Perturbation.of(part, measure, grouping(part.data, by, years, periods), always) for part in parts]
        shares = _shares(fit, _between(moves))
    found = rows.frame(own_share=shares, borrowed=shares < BORROWED)
    return found if change is None else found.drop(columns="period")


@dataclass(frozen=True, eq=False)
class _Perturbation:
    """A perturbation of one area's log rates along a `pattern` (year, all the strata's ages), and what it does.

    `response` is the derivative of the true value of the `quantity` along that pattern.
    """

    quantity: Linearised
    response: Floats
    pattern: Floats

    @classmethod
    def of(cls, fit: Fitted, measure: Measure, rows: Grouping, by_year: Floats) -> "_Perturbation":
        predictor, pattern = fit.predictor, np.zeros(fit.design.shape[1:])
        pattern[:, fit.columns] = by_year[:, None]
        quantity = linearise(fit, measure, rows)
        moved = linearise(
            fit, measure, rows, predictor.with_years(predictor.year, predictor.offset + _STEP * by_year[:, None])
        )
        return cls(quantity, (moved.value - quantity.value) / _STEP, pattern)


def _between(moves: list[_Perturbation]) -> _Perturbation:
    """The one stratum's move; or that of the gap between two, which move opposite ways."""
    if len(moves) == 1:
        return moves[0]
    first, second = moves
    return _Perturbation(
        first.quantity - second.quantity, first.response + second.response, first.pattern - second.pattern
    )


def _of_change(parts: list[Fitted], measure: Measure, by: Any, spans: Any) -> Floats:
    data, moves = parts[0].data, []
    start, end = (data.years[grouping(data, periods={"": span}).years].mean() for span in spans)
    if start == end:
        raise DataError(f"Both ends of the change are about {start:g}. Give an earlier year and a later one.")
    ramp = np.clip((data.years - start) / (end - start), 0, 1) - 0.5
    for part in parts:
        before, after = (
            _Perturbation.of(part, measure, grouping(part.data, by, periods={"": span}), ramp) for span in spans
        )
        moves.append(_Perturbation(after.quantity - before.quantity, after.response - before.response, after.pattern))
    return _shares(parts[0], _between(moves))


def _of_shock(fit: Fitted, measure: Measure, by: Any, year: int) -> Floats:
    rows = grouping(fit.data, by, year)
    move = _Perturbation.of(fit, measure, rows, (fit.data.years == year).astype(float))
    trend = linearise(fit, measure, rows, trend_predictor(fit, [year]))
    return _shares(fit, _Perturbation(move.quantity - trend, move.response, move.pattern))


def _shares(fit: Fitted, move: _Perturbation) -> Floats:
    """``g' inv(H) u`` over the response, (group, period)."""
    score = _score(fit, move.pattern, move.quantity.codes)
    response = np.where(move.response == 0, np.inf, move.response)
    return np.clip(fit.conditional.covariance_within(move.quantity, score) / response, 0, 1)


@reused
def _score(fit: Fitted, pattern: Floats, codes: Ints | None) -> Linearised:
    """``u``, as the gradient of a quantity for each group of areas."""
    design, weights, years = fit.design, fit.conditional.hessian.weights.get(), np.ones((1, len(pattern)))
    link, on_rows = design.link, design.link.on_rows(pattern)

    def of(areas: slice) -> Floats:
        return design.predictor.contract(link.from_rows(weights[areas] * on_rows), areas, years)

    score = np.vstack(spread(of, design.chunks(design.cells)))
    # The row of all areas' totals, if the model has one, holds these deaths too.
    score *= 1 + design.totals * np.repeat([g.common for g in design.groups], [g.width for g in design.groups])
    return Linearised(np.zeros((len(score) if codes is None else codes.max() + 1, 1)), score.__getitem__, codes)
