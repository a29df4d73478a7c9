"""Errors in populations that are rolled forward from a census."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.data import MortalityData
from spmort.data.container import observed_years
from spmort.errors import ASSUMED, DataError, listing, note, warn
from spmort.models.data_models.base import DataModel, in_words
from spmort.models.data_models.values import Figure
from spmort.models.data_models.vintages import DECADE, revisions
from spmort.options import as_list
from spmort.terms import Term

_SD = Figure(
    "PopulationError",
    "sd",
    lambda x: (x >= 0) & (x <= 2),
    "Give a standard deviation on the log scale, from 0 to 2: 0.1 for about 10%.",
    over="people",
)
_LONG = 30  # Years from a census, past which its year is more likely mistyped than right.


@dataclass(frozen=True, eq=False, repr=False)
class PopulationError(DataModel):
    """How wrong the stated populations may be, for a model's ``errors``. It is no exception.

    The log of the true over the stated people is Gaussian, with mean zero, and independent between areas. The fitted
    rates are those of the true people. The deaths cannot tell how wrong a population is, so the figure is the user's,
    and the fit's notes and report say so. `from_vintages` estimates it from a revision.

    Parameters
    ----------
    sd
        The standard deviation ten years after a census. It is a number; a dict or a Series by age or by area; the name
        of a column of ``data.areas``; an array (area, age); a DataFrame with areas down and ages across; or a long
        table with the columns ``sd``, and ``area`` or ``age`` or both. An age holds until the next that is given.
    censuses
        The years in which the populations are right. The error grows in proportion to the time since the last, or
        until the first. With none, it is `sd`, and the same in every year.
    bridged
        Whether the populations between two censuses were revised to agree with both. The error is then in proportion
        to the time from the nearer. If false, as for estimates as they were first published, it grows until the next.
    age_range
        The correlation between two ages is ``exp(-difference / age_range)``.
    regional
        The standard deviation, after ten years, of a further error that all areas share.
    between_strata
        The correlation between the errors of two sexes, or other populations. Causes of death share one error.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(4, [2011, 2016, 2021], [0, 45, 65, 85], people=1e5).data
    >>> doubt = PopulationError(0.1, censuses=[2011])
    >>> se = spmort.PSpline(errors=[doubt]).fit(data).life_expectancy().groupby("year")["se"].mean()
    >>> bool(se[2021] > se[2011])
    True
    """

    sd: Any
    censuses: Sequence[int] = ()
    _: KW_ONLY
    bridged: bool = True
    age_range: float = 25

    def __post_init__(self) -> None:
        super().__post_init__()
        _SD.check(self.sd)
        years = [] if self.censuses is None else as_list(self.censuses)
        if not all(isinstance(year, Real) and np.isfinite(float(year)) for year in years):
            raise DataError(f"PopulationError: censuses={self.censuses!r} cannot be used. Give years, such as [2011].")
        if not isinstance(self.bridged, bool | np.bool_):
            raise DataError(f"PopulationError: bridged={self.bridged!r} cannot be used. Give True or False.")
        object.__setattr__(self, "censuses", tuple(np.unique(years).tolist()))

    @classmethod
    def from_vintages(
        cls, original: Any, revised: Any, census: int, *, sex: str | None = None, by_area: bool = False
    ) -> "PopulationError":
        """Estimate the error from two vintages of the same populations, taking the revised one as true.

        In each area and age group, ``log(revised / original)`` is regressed on the time since the census, through the
        origin. Over the areas, the slopes' standard deviations give `sd`, their means `regional`, and their
        correlations `age_range`.

        Parameters
        ----------
        original, revised
            The populations as they were rolled forward, and as a later census corrected them: any tables that
            `spmort.read` takes as a population. The areas, years and age groups that both have are used.
        census
            The year from which the original was rolled forward.
        sex
            Whose populations to compare, if the tables hold several.
        by_area
            Let the standard deviation be a power of each area's size too. It is then for these areas alone, and the
            fit is slower.

        Returns
        -------
        PopulationError
            Its `sd` is a Series by age, or a DataFrame with areas down and ages across. For another census, use
            ``dataclasses.replace(error, censuses=[2022])``.

        Examples
        --------
        >>> import pandas as pd
        >>> original = pd.DataFrame({"area": range(400), "year": 2021, "age": "0+", "population": 1000.0})
        >>> revised = original.assign(population=[1051, 951] * 200)
        >>> PopulationError.from_vintages(original, revised, 2016).sd.round(2).tolist()
        [0.1]
        """
        found = revisions(original, revised, census, sex)
        sd = found.by_area_and_age() if by_area else found.by_age()
        return cls(sd, [census], age_range=found.age_range(), regional=found.regional())

    def _parts(self, data: MortalityData) -> tuple[list[Term], Floats | float]:
        sd = _SD.by_cell(self.sd, data)
        if np.ptp(sd, axis=(0, 2)).any():
            raise DataError("PopulationError: sd varies by year or by stratum. Give it by area and age alone.")
        seen = np.isin(data.years, observed_years(data))
        growth = self._growth(data.years)
        if (growth[seen] > _LONG / DECADE).any():
            warn(
                f"Some years lie over {_LONG} years from the censuses of {listing(self.censuses)}, and their error is "
                "taken to have grown all that time. Check those years.",
                publishable=True,
            )
        when = f"ten years from a census ({listing(self.censuses, 9)})" if self.censuses else "in every year"
        shared = f", and a further {in_words(np.array(self.regional))} in all areas together" if self.regional else ""
        note(
            f"Each area's population is taken to be wrong by a standard deviation of {in_words(sd)}{shared}, {when}. "
            "That figure is the user's: the deaths cannot tell how wrong a population is.",
            kind=ASSUMED,
        )
        growth = growth[:, growth.any(axis=0)]
        return self._terms("population_error", data, sd[0, :, 0], self.regional, growth), 0.0

    def _growth(self, years: Ints) -> Floats:
        """The error's size in each year, with a column for each stretch before, between and after the censuses."""
        if not self.censuses:
            return np.ones((len(years), 1))
        ends = np.array([-np.inf, *self.censuses, np.inf])
        since, until = years[:, None] - ends[:-1], ends[1:] - years[:, None]
        distance = np.minimum(since, until) if self.bridged else np.where(np.isinf(since), until, since)
        return np.where((since >= 0) & (until > 0), distance, 0) / DECADE
