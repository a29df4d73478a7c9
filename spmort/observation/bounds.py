"""The limits of counts that are interval-censored: hidden by their source, or randomly rounded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from spmort.arrays import Bools, Floats

ARRAYS = ("lower", "upper", "pseudo_count", "exposure_fraction")


@dataclass(frozen=True, eq=False, repr=False)
class Bounds:
    """What each cell's deaths can be. The arrays have the shape of the deaths.

    Attributes
    ----------
    lower, upper : ndarray
        The least and the most, which are equal where the deaths are known exactly.
    pseudo_count, exposure_fraction : ndarray
        A sum of censored counts holds as much information as ``pseudo_count`` deaths would in this fraction of its
        exposure. In a cell that is no such sum, ``pseudo_count`` is NaN. They are also called ``worth`` and ``share``.
    base : int
        The multiple to which the visible counts were randomly rounded, or 1.
    """

    lower: Floats
    upper: Floats
    pseudo_count: Floats
    exposure_fraction: Floats
    base: int

    worth, share = property(attrgetter("pseudo_count")), property(attrgetter("exposure_fraction"))

    @classmethod
    def of(
        cls, deaths: Floats, lower: Floats | float = np.nan, upper: Floats | float = np.nan, base: int = 1
    ) -> "Bounds":
        """Of single published counts: those that are NaN have these limits, and the rest are rounded to `base`."""
        hidden = np.isnan(deaths)
        least, most = np.maximum(deaths - (base - 1), 0), deaths + (base - 1)
        no_sums = np.full(deaths.shape, np.nan), np.ones(deaths.shape)
        return cls(np.where(hidden, lower, least), np.where(hidden, upper, most), *no_sums, base)

    @classmethod
    def joined(cls, parts: Sequence["Bounds"]) -> "Bounds":
        """Several, end to end."""
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ARRAYS}
        return cls(**arrays, base=max(part.base for part in parts))

    def mapped(self, change: Callable[[Floats], Floats]) -> "Bounds":
        """With the cells picked or rearranged. To add cells up, use `aggregation.summed`."""
        return Bounds(**{name: change(getattr(self, name)) for name in ARRAYS}, base=self.base)

    def outside(self, deaths: Floats, low: int, high: int) -> "Bounds":
        """With what follows from a rounded count's being shown: it is not in the hidden range, `low` to `high`."""
        starts, ends = (~np.isnan(deaths) & (end >= low) & (end <= high) for end in (self.lower, self.upper))
        lower, upper = np.where(starts & ~ends, high + 1, self.lower), np.where(ends & ~starts, low - 1, self.upper)
        return replace(self, lower=lower, upper=upper)

    def single(self) -> Bools:
        """The cells that hold one hidden or rounded count."""
        return (self.upper > self.lower) & np.isnan(self.pseudo_count)

    def sums(self) -> Bools:
        """The cells that hold a sum of counts, of which some are hidden or rounded."""
        return (self.upper > self.lower) & ~np.isnan(self.pseudo_count)

    def as_plain(self, deaths: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        """The counts with each sum as its equivalent. The `single` cells are left empty."""
        single, sums = self.single(), self.sums()
        return (
            np.select([single, sums], [0, self.pseudo_count], deaths),
            np.select([single, sums], [0, exposure * self.exposure_fraction], exposure),
        )

    def __repr__(self) -> str:
        return f"<Bounds of {np.count_nonzero(self.upper > self.lower):,} inexact cells>"
