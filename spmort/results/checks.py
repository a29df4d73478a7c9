"""A fit against its raw counts."""

from functools import cached_property
from typing import Any

import pandas as pd

from spmort import demography
from spmort.arrays import Floats
from spmort.data.container import observed_years
from spmort.demography import residuals as cellwise
from spmort.demography.inputs import labelled
from spmort.diagnostics import checks as diagnosis
from spmort.diagnostics.agreement import area_table
from spmort.errors import DataError
from spmort.results import observed
from spmort.results.core import each_stratum
from spmort.results.grouping import grouping
from spmort.results.measures import Levels
from spmort.results.observed import Cells


class Checks(Levels):
    """The methods that check."""

    @cached_property
    def checks(self) -> pd.DataFrame:
        """A row for each check that the fit makes of itself: whether it ``passed``, and its ``finding``."""
        return pd.DataFrame(diagnosis.diagnose(self)).set_index("name").rename_axis("check")

    @each_stratum()
    def compare_direct(
        self, *, age: float = 0, by: Any = None, years: Any = None, periods: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """`life_expectancy` beside that of the raw counts: columns direct, direct_se, direct_lower, direct_upper.

        The two should agree where groups are large enough for a direct life table. One that has hidden counts has
        only limits: the widest that those counts allow.
        """
        if years is None and periods is None and self.data.projected is not None:
            years = observed_years(self.data)
        data, rows = self.data, grouping(self.data, by, years, periods)
        with labelled(rows.groups, rows.periods):
            direct = observed.direct_life_expectancy(data, rows.total, age=age, level=level)
        names = ("direct", "direct_se", "direct_lower", "direct_upper")
        modelled = self.life_expectancy(age, level, by=by, years=years, periods=periods)
        return modelled.assign(**{name: values.ravel() for name, values in zip(names, direct, strict=True)})

    def residuals(self, kind: str = "deviance", *, seed: int | None = None) -> Floats:
        """Residuals (area, year, age), of `kind` "deviance" or "randomised".

        Randomised ones are uniform on (0, 1) under the model, however few the deaths. Cells without exposure have a
        deviance residual of zero, and a randomised one that is pure noise. For hidden and rounded counts, both kinds
        are those of the range that is published.
        """
        if kind == "deviance":
            return Cells(self).deviance_residuals()
        if kind == "randomised":
            seed, cells = self._seed(seed), Cells(self)
            return cellwise.randomised_residuals(cells.imputed(seed), cells.fitted, size=cells.size, seed=seed)
        raise DataError(f"kind={kind!r} is not known. Choose 'deviance' or 'randomised'.")

    def overdispersion(self, *, level: float = 0.95) -> demography.Estimate:
        """The variance of the deaths about the fit, over the Poisson variance: 1 if they are Poisson.

        Hidden and rounded counts are drawn from the fit, which pulls the estimate towards its own variance.
        """
        return diagnosis.dispersion(self, Cells(self), level)

    @each_stratum()
    def compare_areas(self) -> pd.DataFrame:
        """Each area's ``deaths`` beside its ``fitted`` ones, by broad ``ages``, over each ``period`` and all of them.

        ``z`` is their gap as a normal score: standard normal if the model is right, or nearer zero where deaths are
        few. It allows for the fit's having been drawn towards those same deaths. The table holds raw counts.
        A sum that has hidden counts is NaN, and its ``z`` is that of one draw of them.
        """
        return area_table(self)
