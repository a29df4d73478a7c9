"""The check of a fit to hidden counts: what they leave undetermined, and whether they can be as small as is said."""

import numpy as np
from scipy.special import pdtrc

from spmort.arrays import Bools
from spmort.data import MortalityData
from spmort.data.container import axes_of
from spmort.diagnostics.finding import WORST, Finding
from spmort.errors import age_group
from spmort.observation.bounds import Bounds
from spmort.observation.residuals import tail
from spmort.results.observed import Cells

_RARE = 1e-4  # How often chance alone may raise each kind of doubt.
_SELDOM = 0.05
_POOLED = 30  # Hidden cells enough that their expected total says nothing of any one.
_FAR = 2.0  # A factor that no ordinary overdispersion explains.


def hidden_check(cells: Cells, bounds: Bounds) -> list[Finding]:
    """Whether the visible counts of one stratum carry its fit. The first finding is how many are hidden."""
    data, hidden = cells.data, np.isnan(cells.data.deaths)
    expected = cells.expected[hidden].sum() if hidden.sum() >= _POOLED else None
    extent = Finding("hidden_extent", {"share": hidden.sum() / np.count_nonzero(data.exposure), "expected": expected})
    doubts = [*_unseen(data, bounds), *_too_large(cells, bounds), *_false_zeros(cells, bounds)]
    return [extent, *(doubts or [Finding("hidden_carried")])]


def _unseen(data: MortalityData, bounds: Bounds) -> list[Finding]:
    """The ages and the areas whose every count is hidden."""
    exposed, hidden, doubts = (data.exposure > 0) & ~data.structural_zeros, np.isnan(data.deaths), []
    visible = exposed & (~hidden | _partly_visible(hidden, bounds))
    ages, areas = (exposed.any(axis=others) & ~visible.any(axis=others) for others in ((0, 1), (1, 2)))
    if ages.any():
        starts = data.ages if data.age_groups is None else data.ages[data.age_groups.any(axis=0)]
        doubts.append(Finding("hidden_ages", {"ages": [age_group(starts, age) for age in data.ages[ages]]}))
    if areas.any():
        cases = [{"area": axes_of(data).area(i)} for i in np.flatnonzero(areas)[:WORST]]
        doubts.append(Finding("hidden_areas", areas=data.areas.index[areas], cases=cases))
    if doubts and (hidden & bounds.sums() & (bounds.lower > 0)).any():
        doubts.append(Finding("hidden_summed_zeros"))
    return doubts


def _partly_visible(hidden: Bools, bounds: Bounds) -> Bools:
    """The sums with `hidden` parts whose limits show that they have visible parts too.

    Hidden counts alone keep the ratio of their range's ends, such as 1 to 9, and a visible count raises it. A visible
    zero does not, but shows in the number of hidden parts, which then varies over the years.
    """
    sums = hidden & bounds.sums() & (bounds.lower > 0)
    ratio = np.divide(bounds.lower, bounds.upper, out=np.ones(hidden.shape), where=hidden)
    most = bounds.lower.max(axis=1, keepdims=True)
    return np.asarray(sums & ((ratio > ratio.min() + 1e-9) | (bounds.lower < most)))


def _too_large(cells: Cells, bounds: Bounds) -> list[Finding]:
    """Hidden cells in which the fit expects far more deaths than their range holds."""
    rare = cells.observation.log_probability_if_hidden(cells.fitted) < np.log(_RARE / max(bounds.single().sum(), 1))
    odd = rare & (cells.fitted > _FAR * bounds.upper)
    return (
        [Finding("hidden_too_large", {"count": odd.sum(), "cells": axes_of(cells.data).name(odd)})] if odd.any() else []
    )


def _false_zeros(cells: Cells, bounds: Bounds) -> list[Finding]:
    """Years with too many zeros in the cells that should seldom have one."""
    chance = tail(np.ones(1), cells.fitted, cells.dispersion)
    zeros, expected = (np.sum(values, axis=(0, 2), where=chance < _SELDOM) for values in (bounds.upper == 0, chance))
    odd = (zeros > _FAR * expected) & (pdtrc(np.maximum(zeros - 1, 0), expected) < _RARE / len(zeros)) & (zeros > 1)
    return [Finding("hidden_false_zeros", years=cells.data.years[odd])] if odd.any() else []
