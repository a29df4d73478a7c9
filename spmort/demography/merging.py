"""Merging of age groups that are too empty to give a rate."""

from dataclasses import dataclass

import numpy as np

from spmort.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Merged:
    """Counts of shape ``(..., age)`` in which each group holds the totals of its block.

    A block is a run of groups that share one rate, and `last` is the index of its oldest group.
    """

    deaths: Floats
    exposure: Floats
    last: Ints

    @property
    def rates(self) -> Floats:
        """Deaths over exposure; zero in a population that has no exposure at all."""
        return np.divide(self.deaths, self.exposure, out=np.zeros(self.deaths.shape), where=self.exposure > 0)

    @property
    def changed(self) -> Bools:
        """Whether any groups were merged, for each population."""
        return (self.last != np.arange(self.last.shape[-1])).any(axis=-1)


def merge_empty(deaths: Floats, exposure: Floats, *, open_needs_deaths: bool = False) -> Merged:
    """Join each group without exposure to the next older one.

    The oldest group reaches down until it has exposure and, if `open_needs_deaths`, deaths.
    """
    groups = deaths.shape[-1]
    ends = exposure > 0
    for needed in (exposure, deaths) if open_needs_deaths else (exposure,):
        above = np.logical_or.accumulate(needed[..., ::-1] > 0, axis=-1)[..., ::-1]
        ends[..., :-1] &= above[..., 1:]
    last = np.minimum.accumulate(np.where(ends, np.arange(groups), groups - 1)[..., ::-1], axis=-1)[..., ::-1]
    block = last + groups * np.arange(last.size // groups).reshape(*last.shape[:-1], 1)

    def totals(values: Floats) -> Floats:
        return np.bincount(block.ravel(), values.ravel()).astype(float, copy=False)[block]

    return Merged(totals(deaths), totals(exposure), np.ascontiguousarray(last))
