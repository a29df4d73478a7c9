"""TOPALS: linear-spline offsets from a standard schedule."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.data.container import as_strata, hold, observed_years, pooled
from spmort.data.filling import filled
from spmort.data.grouped import exposure_by_age
from spmort.diagnostics.checks import unchecked
from spmort.errors import DataError, note
from spmort.models.base import Model
from spmort.models.pspline import PSpline
from spmort.models.standard import AboutStandard
from spmort.publish.disclosure import repeats_a_cell
from spmort.terms import Penalty, Term, centred, differences, hat_basis, icar, identity, midpoints

KNOTS = (0, 1, 10, 20, 40, 70, 85)


@dataclass(frozen=True, kw_only=True, repr=False)
class Topals(AboutStandard):
    """A standard schedule, with offsets at each knot: an ``intercept``, a ``spatial`` ICAR and an ``area`` effect.

    Each knot has its own precisions, named like ``spatial_40`` and ``area_40``, under the published
    inverse-gamma priors. The offsets are the same in every year.

    The `standard` is by default the pooled data, smoothed. Unless one is given for each year, a ``period`` term
    estimates each year's level.

    Parameters
    ----------
    knots
        Ages at which the offsets can bend. They are level beyond the last.
    spatial
        If false, the classic form: each area by itself, with the ``offsets`` penalised by their first
        differences. A single population always has this form.

    References
    ----------
    De Beer (2012), Smoothing and projecting age-specific probabilities of death by TOPALS. Demographic Research 27.
    Gonzaga and Schmertmann (2016), Estimating age- and sex-specific mortality rates for small areas with TOPALS
    regression. Revista Brasileira de Estudos de População 33.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
    >>> fit = spmort.Topals(standard=[0.001, 0.005, 0.03, 0.15], spatial=False).fit(data)
    >>> list(fit.ed_by_term)
    ['offsets', 'period']
    """

    knots: Sequence[float] = KNOTS
    spatial: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._as_tuple("knots", Real, "ages")

    @classmethod
    def classic(cls, **options: Any) -> "Topals":
        """The form for one area at a time, with its usual last knot of 99.

        Parameters
        ----------
        **options
            Any arguments of `Topals`, such as `standard`.

        Returns
        -------
        Topals
            The model, not yet fitted.

        Examples
        --------
        >>> Topals.classic()
        Topals(knots=(0, 1, 10, 20, 40, 70, 99), spatial=False)
        """
        return replace(cls(spatial=False, knots=(*KNOTS[:-1], 99)), **options)

    def terms(self, data: MortalityData) -> list[Term]:
        areas, years, _ = data.shape
        hats = hat_basis(midpoints(data.ages) - 0.5, self.knots)
        knots, hats = np.array(self.knots)[hats.any(axis=0)], hats[:, hats.any(axis=0)]
        common, levels = [Penalty("intercept", fixed=1e-3)], []
        if data.age_groups is not None:  # There may be fewer groups than knots.
            common.append(Penalty("intercept_steps", age=differences(len(knots), order=1), fixed=100.0))
        if years > 1 and areas > 1:
            note(
                "The offsets are the same in every year, so intervals for change leave out areas' own trends.",
                publishable=True,
            )
        if self.standard is None or isinstance(self.standard, pd.DataFrame) or np.ndim(self.standard) == 1:
            # A year without data lies on the line between its neighbours.
            yearly = hat_basis(data.years, observed_years(data))
            contrasts = centred(yearly, np.eye(yearly.shape[1]), np.ones(years))[0]
            levels = [Term("period", year=contrasts, penalties=[Penalty("period", fixed=0.1)])]

        if not self.spatial or areas == 1:
            if len(empty := data.areas.index[~data.deaths.any(axis=(1, 2))]):
                raise DataError(f"Area {empty[0]!r} has no deaths, so by itself it has no level. Use spatial=True.")
            penalty = Penalty("offsets", age=differences(len(knots), order=1), fixed=2.0)
            return [Term("offsets", space=identity(areas), age=hats, penalties=[penalty]), *levels]

        note(
            "TOPALS takes an area's offsets at different ages to be independent. Real areas are high or low at all "
            "ages together, so its 95% intervals for life expectancy are too narrow, and cover about 85%. "
            "PSplineAnova allows for this.",
            publishable=True,
        )
        graph = icar(data.areas, data.neighbours)
        at = dict(zip(knots, map(np.diag, np.eye(len(knots))), strict=True))
        spatial = [Penalty(f"spatial_{k:g}", space=graph, age=e, prior=(1, 0.14), start=20) for k, e in at.items()]
        independent = [Penalty(f"area_{k:g}", age=e, prior=(1, 0.01), start=200) for k, e in at.items()]
        return [
            Term("intercept", age=hats, penalties=common),
            Term("spatial", space=identity(areas), age=hats, penalties=spatial),
            Term("area", space=identity(areas), age=hats, penalties=independent),
            *levels,
        ]

    def offset(self, data: MortalityData) -> Floats:
        if self.standard is not None:
            return np.log(self._given(data))
        totals = pooled(filled(data))
        with unchecked():
            smoothed = PSpline().fit(totals)
        log_rate = smoothed.log_rate[0]
        # No later leverage would show that the standard repeats a small count, as it does each of two years' infants.
        if len(log_rate) > 1 and repeats_a_cell(smoothed._fitted):
            log_rate = np.broadcast_to(log_rate.mean(axis=0), log_rate.shape)
            note(
                "The standard has one shape for all the years: a shape for each would follow small counts too closely.",
                publishable=True,
            )
        fitted = (exposure_by_age(as_strata(totals))[0, 0] * np.exp(log_rate)).sum(axis=1)
        note("The standard is the pooled schedule, smoothed and then scaled to each year's deaths.", publishable=True)
        return log_rate + np.log((totals.deaths[0].sum(axis=1) + 0.5) / (fitted + 0.5))[:, None]

    def _rough(self, data: MortalityData, known_error: Floats | float) -> MortalityData:
        """With the exposure of the deaths that are registered, so that the standard is that of all deaths."""
        rough = super()._rough(data, known_error)
        if np.any(known_error):
            strata, rough = as_strata(rough), copy(rough)
            hold(rough, replace(strata, exposure=strata.exposure * np.exp(known_error)))
        return rough

    def _parameters(self) -> list[str]:
        return [f"{kind}_{knot:g}" for kind in ("spatial", "area") for knot in self.knots if self.spatial]

    def _within_groups(self, data: MortalityData, offset: Any) -> list[Term]:
        if self.standard is None or (self.spatial and data.shape[0] > 1):
            return super()._within_groups(data, offset)
        return Model._within_groups(self, data, offset)  # The classic form is the published one, and takes no more.
