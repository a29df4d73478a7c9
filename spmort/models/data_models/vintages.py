"""What a revision of some populations says of their errors."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from spmort.arrays import Floats
from spmort.data import MortalityData
from spmort.errors import DataError, amount, listing, warn
from spmort.reading.reader import read_population
from spmort.terms import midpoints

DECADE = 10
_FEW = 10  # Areas, under which there is no standard deviation to speak of.


@dataclass(frozen=True, eq=False)
class Revisions:
    """Each area's revision ten years from the census, (area, age), on the log scale; and its `size` in people."""

    errors: pd.DataFrame
    size: Floats

    def by_age(self) -> pd.Series:
        return self.errors.std().rename("sd")

    def regional(self) -> float:
        """The root mean square, over the ages, of what the areas share. Chance alone gives some, which is taken off."""
        shared = self.errors.mean() ** 2 - self.errors.sem() ** 2
        return round(float(max(shared.mean(), 0) ** 0.5), 4)

    def age_range(self) -> float:
        """That of the exponential correlation which is closest to the observed one, in least squares."""
        x, observed = midpoints(self.errors.columns), self.errors.corr().to_numpy()
        if len(x) == 1:
            return np.inf

        def misfit(log_range: float) -> float:
            return float(np.nansum((observed - np.exp(-abs(x[:, None] - x) / np.exp(log_range))) ** 2))

        return round(float(np.exp(minimize_scalar(misfit, bounds=(0, np.log(1000))).x)), 1)

    def by_area_and_age(self) -> pd.DataFrame:
        """With a factor for each area, a power of its size, by maximum likelihood."""
        squares, log_size = (self.errors - self.errors.mean()) ** 2, np.log(self.size) - np.log(self.size).mean()

        def variances(power: float) -> pd.Series:
            return squares.mul(np.exp(-2 * power * log_size), axis=0).mean()

        power = minimize_scalar(lambda power: np.log(variances(power) + 1e-300).sum(), bounds=(-1, 1)).x
        return pd.DataFrame(np.outer(np.exp(power * log_size), variances(power) ** 0.5), *self.errors.axes).clip(
            upper=2
        )


def revisions(original: Any, revised: Any, census: int, sex: str | None) -> Revisions:
    """Compare two vintages, in the cells that both have. See `PopulationError.from_vintages`."""
    if not isinstance(census, Real):
        raise DataError(f"census={census!r} cannot be used. Give the year from which the original was rolled forward.")
    pair = [_people(original, "original", sex), _people(revised, "revised", sex)]
    areas, ages = pair[0].areas.index.intersection(pair[1].areas.index), np.intersect1d(pair[0].ages, pair[1].ages)
    years = np.setdiff1d(np.intersect1d(pair[0].years, pair[1].years), [census])
    for lacking, what in ((len(areas) < _FEW, "areas"), (not len(ages), "age groups"), (not len(years), "years")):
        if lacking:
            have = [listing({"areas": each.areas.index, "years": each.years}.get(what, each.ages), 3) for each in pair]
            raise DataError(
                f"The vintages share too few {what}: the original has {have[0]}, and the revised {have[1]}. Give both "
                f"for the same {_FEW} areas or more, in the same age groups, and for a year other than the census's."
            )
    before, after = (each.select(areas, years, slice(ages[0], None)).pool_ages(ages).population for each in pair)
    known, time = (before > 0) & (after > 0), abs(years - census)[:, None] / DECADE
    if not known.all():
        warn(f"{amount(np.count_nonzero(~known), 'cell')} have nobody in one vintage or both, and are left out.")
    logs = np.log(np.divide(after, before, out=np.ones(known.shape), where=known))
    if not 0.5 < (ratio := after.sum() / before.sum()) < 2:
        raise DataError(
            f"The revised populations are {ratio:.3g} times the original. Give both in persons, and of one sex."
        )
    weight = (known * time**2).sum(axis=1)
    slopes = np.divide((logs * time).sum(axis=1), weight, out=np.full(weight.shape, np.nan), where=weight > 0)
    errors = pd.DataFrame(slopes, areas.rename("area"), pd.Index(ages, name="age"))
    return Revisions(errors, np.maximum(before.sum(axis=2).mean(axis=1), 1))


def _people(source: Any, name: str, sex: str | None) -> MortalityData:
    try:
        return source if isinstance(source, MortalityData) else read_population(source, sex=sex, strata=[])
    except DataError as error:
        raise DataError(f"In the {name} populations: {error}") from error
