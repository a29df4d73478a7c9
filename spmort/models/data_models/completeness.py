"""Under-registration of deaths."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.errors import ASSUMED, note
from spmort.models.data_models.base import DataModel, in_words
from spmort.models.data_models.values import Figure
from spmort.terms import Term

_MEAN = Figure(
    "Completeness",
    "mean",
    lambda x: (x > 0) & (x <= 1),
    "Give the fraction of the deaths that are registered, above 0 and at most 1: 0.9 for 90%.",
)
_SD = Figure(
    "Completeness", "sd", lambda x: (x >= 0) & (x <= 0.5), "Give a standard deviation from 0 to 0.5, such as 0.05."
)


@dataclass(frozen=True, eq=False, repr=False)
class Completeness(DataModel):
    """A prior for the fraction of the deaths that are registered, for a model's ``errors``.

    The fitted rates are then those of all deaths. The deaths cannot tell how many more there were, so the figures are
    the user's, and the fit's notes and report say so. The fraction is log-normal, with the mean and the standard
    deviation that are given, and is independent between areas.

    Parameters
    ----------
    mean
        The fraction that is expected, above 0 and at most 1. It is a number; a dict or a Series by age or by area; the
        name of a column of ``data.areas``; an array (area, age), or (area, year, age); a DataFrame with areas down and
        ages across; or a long table with a column ``mean`` and any of ``area``, ``year``, ``age``, ``sex`` and the
        strata. An age or a year holds until the next that is given. Within an age group of the data, the values are
        averaged over the deaths of a model life table.
    sd
        Its standard deviation, in any of those forms. With 0, the fraction is known. An area's error is the same in
        every year, and so ``sd / mean`` is averaged over the years and the strata.
    age_range
        The correlation between two ages is ``exp(-difference / age_range)``. By default it is 1: an area's registration
        is better or worse than expected at all ages together, which gives life expectancy the widest intervals.
    regional
        The standard deviation of a further error that all areas share, as when one survey gives all their figures.
    between_strata
        The correlation between the errors of two sexes, or other populations.

    References
    ----------
    Schmertmann and Gonzaga (2018). Bayesian estimation of age-specific mortality and life expectancy for small areas
    with defective vital records. *Demography* 55.

    Examples
    --------
    >>> import spmort
    >>> data = spmort.simulate(4, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data
    >>> plain = spmort.PSpline().fit(data)
    >>> corrected = spmort.PSpline(errors=[Completeness(0.8, 0)]).fit(data)
    >>> float(np.exp(corrected.log_rate - plain.log_rate).mean().round(3))
    1.25
    """

    mean: Any
    sd: Any
    _: KW_ONLY
    age_range: float = np.inf

    def __post_init__(self) -> None:
        super().__post_init__()
        _MEAN.check(self.mean)
        _SD.check(self.sd)

    def _parts(self, data: MortalityData) -> tuple[list[Term], Floats | float]:
        mean, sd = _MEAN.by_cell(self.mean, data), _SD.by_cell(self.sd, data)
        shared = f", and a further {in_words(np.array(self.regional))} in all areas together" if self.regional else ""
        note(
            f"Of all deaths, {in_words(mean)} are taken to be registered, with a standard deviation of {in_words(sd)}"
            f"{shared}, and the rates are corrected for the rest. These figures are the user's: the deaths cannot tell "
            "how complete they are.",
            kind=ASSUMED,
        )
        variance, regional = np.log1p((sd / mean) ** 2), np.log1p((self.regional / mean.mean()) ** 2)
        terms = self._terms("completeness", data, variance.mean(axis=(0, 2)) ** 0.5, regional**0.5, None)
        return terms, np.log(mean) - (variance + regional) / 2
