"""Martin and Camarda's spatial P-spline model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from spmort.data import MortalityData
from spmort.data.container import pooled
from spmort.diagnostics.checks import unchecked
from spmort.errors import note
from spmort.models.splines import SplineModel
from spmort.observation.counts import FAINT
from spmort.terms import Penalty, Term, age_basis, identity, space_basis, year_basis


@dataclass(frozen=True, kw_only=True, repr=False)
class PSpline(SplineModel):
    """A ``common`` age-year surface, a smooth age-space-year ``deviation``, and an effect for each ``area``.

    The smoothing parameters are ``age`` and ``year`` for the common surface; ``x``, ``y``, ``dev_age``,
    ``dev_year`` and the ridge ``shrink`` for the deviation; and ``area``. A single population has the common
    surface alone.

    Parameters
    ----------
    totals_first
        Choose ``age`` and ``year`` beforehand, on the sum of all areas.
    totals_as_data
        Give the totals row the weight of data, as the paper does. Each death then counts twice, and standard
        errors for large groups of areas are too small.

    References
    ----------
    Martin and Camarda, Modeling smooth and localized mortality patterns across age, time, and space to uncover
    small-area inequalities.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
    >>> fit = spmort.PSpline(smoothing={"area": 50}).fit(data)
    >>> list(fit.ed_by_term), fit.smoothing["area"]
    (['common', 'deviation', 'area'], 50.0)
    """

    totals_first: bool = False
    totals_as_data: bool = False

    totals_row = True

    @classmethod
    def paper(cls, **options: Any) -> "PSpline":
        """The published procedure.

        It uses HQIC, chooses ``age`` and ``year`` on the totals, counts the totals row as data, leaves the
        deviation unpenalised over years, and keeps ``shrink`` just large enough for a solution to exist.

        Parameters
        ----------
        **options
            Any arguments of `PSpline`, which override these choices.

        Returns
        -------
        PSpline
            The model, not yet fitted.

        Examples
        --------
        >>> PSpline.paper(shocks=[2020]).criterion
        'hqic'
        """
        model = replace(
            cls(criterion="hqic", uncertain_smoothing=False, totals_first=True, totals_as_data=True), **options
        )
        return replace(model, smoothing={"dev_year": 0.0, "shrink": 1e-6} | dict(model.smoothing))

    def terms(self, data: MortalityData) -> list[Term]:
        self._check(data)
        age_segments, year_segments, space_segments = self._segments(data)
        common = self._common(data, age_segments[0], year_segments[0])
        if data.shape[0] == 1:
            return [common, *self._covariate_terms(data)]

        space, rough_x, rough_y = space_basis(data.areas["x"], data.areas["y"], space_segments)
        age, rough_age = age_basis(data.ages, age_segments[1])
        year, rough_year = year_basis(data.years, year_segments[1], shocks=self.shocks)
        penalties = [
            Penalty("x", space=rough_x, start=10),
            Penalty("y", space=rough_y, start=10),
            Penalty("dev_age", age=rough_age, start=100),
            Penalty("dev_year", year=rough_year, start=1000),
            Penalty("shrink", start=1),
        ]
        return [
            common,
            Term("deviation", space=space, year=year, age=age, penalties=penalties, shock_columns=self._shock_columns),
            Term("area", space=identity(data.shape[0]), penalties=[Penalty("area", start=100)]),
            *self._covariate_terms(data),
        ]

    def _parameters(self) -> list[str]:
        return ["x", "y", "dev_age", "dev_year", "area", "shrink"]

    def _totals_weight(self) -> float:
        return 1.0 if self.totals_as_data else FAINT

    def _fixed(self, data: MortalityData) -> Mapping[str, float]:
        first = [name for name in ("age", "year") if name not in self.smoothing]
        if not (self.totals_first and first and data.shape[0] > 1):
            return self.smoothing
        with unchecked():
            chosen = replace(self, covariates=(), local_shocks=(), errors=()).fit(pooled(data)).smoothing
        note(f"The smoothing of {' and '.join(first)} was chosen on the totals, and then held fixed.", publishable=True)
        return {name: chosen[name] for name in first if name in chosen} | dict(self.smoothing)
