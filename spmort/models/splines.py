"""The options of the two P-spline models, and bases sized to the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from spmort.data import MortalityData
from spmort.errors import DataError, listing
from spmort.models.covariates import Covariate
from spmort.models.standard import AboutStandard
from spmort.terms import Penalty, Term, cohort, year_basis
from spmort.terms.ages import age_curve, age_penalty, coarse_segments
from spmort.terms.bases import MAX_SEGMENTS, has_infants

_COHORTS = 4  # The years between the knots of a cohort effect.

Segments = tuple[int | None, int | None]


@dataclass(frozen=True, kw_only=True, repr=False)
class SplineModel(AboutStandard):
    """A common age-year surface, and smooth deviations from it over space.

    Parameters
    ----------
    shocks
        Years, such as those of a pandemic, that depart from the smooth trend.
    age_segments, year_segments
        Segments of the B-splines, for (the common surface, the deviations). Any left out are chosen from
        the size of the data, up to (18, 6) and (4, 2).
    space_segments
        Segments along each of ``x`` and ``y``; by default up to 8.
    covariates
        Names of columns of ``data.areas``, for linear effects, or `Covariate` objects.
    cohort
        Add a smooth effect of the year of birth, common to all areas: see `spmort.terms.cohort`.
    """

    shocks: Sequence[int] = ()
    age_segments: Segments | None = None
    year_segments: Segments | None = None
    space_segments: int | None = None
    covariates: Sequence[str | Covariate] = ()
    cohort: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._as_tuple("shocks", Real, "years")
        self._as_tuple("covariates", str | Covariate, "names of columns, or Covariate objects")
        for option in ("age_segments", "year_segments", "space_segments"):
            value = getattr(self, option)
            counts = [value] if option == "space_segments" or value is None else value
            paired = counts is not value or np.shape(value) == (2,)
            if not paired or not all(
                n is None or (isinstance(n, Integral) and 1 <= int(n) <= MAX_SEGMENTS) for n in counts
            ):
                wanted = (
                    "a whole number" if option == "space_segments" else "a pair (common, deviation) of whole numbers"
                )
                raise DataError(f"{option}={value!r} cannot be used. Give {wanted} from 1 to {MAX_SEGMENTS}.")
            self._set(option, tuple(value) if counts is value else value)

    def _segments(self, data: MortalityData) -> tuple[tuple[int, int], tuple[int, int], int]:
        """For age, year and space. The deviations' knots are among the common surface's where they can be."""
        areas, years, _ = data.shape
        coarse = coarse_segments(data)
        age = _pair(self.age_segments, (3 * coarse, coarse))
        year = _pair(self.year_segments, (4, 2) if years > 9 else (2, 1) if years > 4 else (1, 1))
        return age, year, self.space_segments or int(np.clip(round(areas**0.5 / 4), 1, 8))

    def _check(self, data: MortalityData) -> None:
        if data.shape[0] > 1 and "x" not in data.areas:
            raise DataError(
                f"{type(self).__name__} needs the areas' centroids. Give areas= (or --areas) a table with x and y, "
                "or boundaries. Failing that, the hierarchical model (--model hierarchical) needs neither."
            )
        if empty := [
            year for year in self.shocks if year in data.years and not data.exposure[:, data.years == year].any()
        ]:
            raise DataError(
                f"Shock year {listing(empty)} has no exposure to estimate it from. Leave it out of the shocks."
            )
        if has_infants(data.ages) and not data.exposure[:, :, 0].any():
            raise DataError(
                "Age 0 has no exposure, and infant mortality cannot be told from other ages. "
                "Start at age 1: data.select(ages=slice(1, None))."
            )

    def _common(self, data: MortalityData, age_segments: int, year_segments: int) -> Term:
        age, rough_age = age_curve(data, age_segments)
        year, rough_year = year_basis(data.years, year_segments, shocks=self.shocks)
        penalties = [age_penalty(data, rough_age), Penalty("year", year=rough_year, start=300)]
        return Term("common", year=year, age=age, penalties=penalties, shock_columns=self._shock_columns)

    @property
    def _shock_columns(self) -> slice:
        """`year_basis` puts the shocks last."""
        return slice(-len(self.shocks), None) if self.shocks else slice(0)

    def _covariate_terms(self, data: MortalityData) -> list[Term]:
        covariates = [c if isinstance(c, Covariate) else Covariate(c) for c in self.covariates]
        if clash := self._clashes([c.name for c in covariates]):
            raise DataError(f"Covariate {listing(clash)} clashes with a name in the model. Rename that column.")
        terms = [covariate.term(data) for covariate in covariates]
        return [*terms, cohort(data.years, data.ages, spacing=_COHORTS)] if self.cohort else terms

    def _clashes(self, names: Sequence[str]) -> list[str]:
        """Those names of covariates that the model's own terms or parameters have taken."""
        taken = {"common", "deviation", "open_age", "period", *self._parameters()} - {"x", "y"}
        return [name for name in names if {name, f"{name}_age"} & taken]


def _pair(given: Segments | None, default: tuple[int, int]) -> tuple[int, int]:
    common, deviation = given or (None, None)
    common = common or default[0]
    return common, deviation or max(n for n in range(1, default[1] + 1) if common % n == 0)
