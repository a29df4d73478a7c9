"""Results from joint draws of all the rates."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from spmort import demography
from spmort.arrays import Floats
from spmort.demography.estimate import tail
from spmort.engine.families import rates
from spmort.errors import DataError
from spmort.progress import progress_bar
from spmort.results.core import Fitted, each_stratum
from spmort.results.grouping import grouping
from spmort.results.quantities import check_draws
from spmort.threads import pieces, spread


class Draws(Fitted):
    """The methods that draw."""

    def draw_rates(self, draws: int, *, years: Any = None, seed: int | None = None) -> Iterator[Floats]:
        """Joint draws from the posterior of the rates, one array (area, year, age) at a time.

        A seed gives the same draws whichever `years` are asked for.
        """
        check_draws(draws, least=1)
        view = self._lens.view.select(grouping(self.data, years=years).years)
        shape = self.data.shape[0], *view.shape

        def some(coef: Floats) -> Floats:
            log_rates, out = view.predictor(coef), np.empty((len(coef), *shape))
            chunks = self._lens.design.chunks(out[:, 0].size / 2)
            spread(lambda areas: rates(log_rates(areas).swapaxes(0, 1), out=out[:, areas]), chunks)
            return out

        batches = self._lens.posterior.draws(draws, self._seed(seed), self._lens.posterior.mean)
        return (
            one for batch in batches for part in pieces(len(batch), 4e6 / np.prod(shape)) for one in some(batch[part])
        )

    def derive(
        self,
        function: Callable[[Floats], Any],
        *,
        years: Any = None,
        level: float = 0.95,
        draws: int = 1000,
        seed: int | None = None,
    ) -> demography.Estimate:
        """Any `function` of the rates (area, year, age), with its standard error and interval from joint draws.

        `function` returns a number or an array. The estimate is its value at the fitted rates.
        """
        check_draws(draws)
        limits = [tail(level), 1 - tail(level)]
        value = np.asarray(function(rates(self.log_rate[:, grouping(self.data, years=years).years])), dtype=float)
        if value.size * draws > 500_000_000:
            raise DataError(
                f"{draws:,} draws of {value.size:,} values will not fit. Return less, or ask for fewer years."
            )
        values = np.empty((draws, *value.shape))
        with progress_bar("Drawing", total=draws, unit="draw") as bar:
            for i, drawn in enumerate(self.draw_rates(draws, years=years, seed=seed)):
                values[i] = function(drawn)
                bar.update()
        if not (np.isfinite(value).all() and np.isfinite(values).all()):
            raise DataError("The function returned NaN or infinity. Make it finite for any positive rates.")
        se = values.std(axis=0, ddof=1)
        return demography.Estimate(value[()], se, *np.quantile(values, limits, axis=0, overwrite_input=True))

    @each_stratum()
    def dissimilarity(
        self, *, years: Any = None, level: float = 0.95, draws: int = 200, seed: int | None = None
    ) -> pd.DataFrame:
        """The index of ``dissimilarity`` by year and age: the share of deaths that equal rates would move.

        Smoothed rates differ less than true ones, so the index of the fitted rates, which Martin and Camarda map,
        can lie below the interval, which is for the true index. ``draws=0`` leaves the interval out. Ages and years
        without people, or that cannot have deaths, have no row.
        """
        rows = grouping(self.data, years=years)
        exposure = rows.people[:, rows.years]
        lived = exposure.any(axis=0) & ~self.data.structural_zeros[rows.years]
        exposure[:, ~lived] = 1

        def index(drawn: Floats) -> Floats:
            return demography.dissimilarity(drawn, exposure)

        columns = (
            [index(rates(self.log_rate[:, rows.years]))]
            if draws == 0
            else self.derive(index, years=years, level=level, draws=draws, seed=seed)
        )
        cells = pd.MultiIndex.from_product([rows.periods, pd.Index(self.data.ages, name="age")])
        frame = pd.DataFrame(
            dict(zip(("dissimilarity", "se", "lower", "upper"), map(np.ravel, columns), strict=False)), cells
        )
        return frame[lived.ravel()].reset_index()
