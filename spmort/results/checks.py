"""A fit against its raw counts."""

from functools import cached_property
from typing import Any

import pandas as pd

from spmort import demography
from spmort.arrays import Floats
from spmort.data.container import observed_years
from spmort.demography import residuals as cellwise
from spmort.demography.inputs import labelled
from spmort.errors import DataError
from spmort.results import diagnosis
from spmort.results.agreement import area_table
from spmort.results.core import each_stratum, size_of
from spmort.results.diagnosis import fitted_cells
from spmort.results.grouping import grouping
from spmort.results.measures import Levels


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

        The two should agree where groups are large enough for a direct life table.
        """
        if years is None and periods is None and self.data.projected is not None:
            years = observed_years(self.data)
        data, rows = self.data, grouping(self.data, by, years, periods)
        counts = rows.total(data.deaths), rows.total(data.exposure)
        with labelled(rows.groups, rows.periods):
            direct = demography.direct_life_expectancy(*counts, data.ages, age=age, level=level)
        names = ("direct", "direct_se", "direct_lower", "direct_upper")
        modelled = self.life_expectancy(age, level, by=by, years=years, periods=periods)
        return modelled.assign(**{name: values.ravel() for name, values in zip(names, direct, strict=True)})

    def residuals(self, kind: str = "deviance", *, seed: int | None = None) -> Floats:
        """Residuals (area, year, age), of `kind` "deviance" or "randomised".

        Randomised ones are uniform on (0, 1) under the model, however few the deaths. Cells without exposure have a
        deviance residual of zero, and a randomised one that is pure noise.
        """
        if kind == "deviance":
            return cellwise.deviance_residuals(self.data.deaths, fitted_cells(self), size=size_of(self))
        if kind == "randomised":
            seed = self._seed(seed)
            return cellwise.randomised_residuals(self.data.deaths, fitted_cells(self), size=size_of(self), seed=seed)
        raise DataError(f"kind={kind!r} is not known. Choose 'deviance' or 'randomised'.")

    def overdispersion(self, *, level: float = 0.95) -> demography.Estimate:
        """The variance of the deaths about the fit, over the Poisson variance: 1 if they are Poisson."""
        return diagnosis.dispersion(self, fitted_cells(self), level)

    @each_stratum()
    def compare_areas(self) -> pd.DataFrame:
        """Each area's ``deaths`` beside its ``fitted`` ones, by broad ``ages``, over each ``period`` and all of them.

        ``z`` is their gap as a normal score: standard normal if the model is right, or nearer zero where deaths are
        few. It allows for the fit's having been drawn towards those same deaths. The table holds raw counts.
        """
        return area_table(self)
