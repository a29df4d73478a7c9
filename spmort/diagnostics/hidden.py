"""The check of a fit to hidden counts: what they leave undetermined, and whether they can be as small as is said."""

import numpy as np
from scipy.special import pdtrc

from spmort.arrays import Bools, Floats
from spmort.data import MortalityData
from spmort.data.axes import Axes
from spmort.data.container import axes_of
from spmort.errors import age_group, amount, listing, some
from spmort.observation.bounds import Bounds
from spmort.observation.censoring import CensoredCells
from spmort.results.core import Fitted, size_of
from spmort.results.observed import Cells

_RARE = 1e-4  # How often chance alone may raise each kind of doubt.
_SELDOM = 0.05
_POOLED = 30  # Hidden cells enough that their expected total says nothing of any one.
_FAR = 2.0  # A factor that no ordinary overdispersion explains.


def hidden_check(fit: Fitted, cells: Cells) -> tuple[bool, str]:
    """Whether the visible counts carry the fit, and a finding."""
    data, fitted = fit.data, cells.fitted
    axes = axes_of(data)
    doubts, hidden = (
        [*_unseen(data, axes), _too_large(fit, fitted, axes), _false_zeros(fit, fitted)],
        np.isnan(data.deaths),
    )
    extent = f"The deaths are hidden in {hidden.sum() / np.count_nonzero(data.exposure):.0%} of the cells"
    if hidden.sum() >= _POOLED:
        extent += f", where the fit expects {cells.expected[hidden].sum():,.0f} in all"
    if any(doubts):
        return False, " ".join([f"{extent}.", *filter(None, doubts)])
    return True, (
        f"{extent}. Every age and area has visible counts too. The other checks draw the hidden counts from the fit, "
        "so they see less than usual."
    )


def _unseen(data: MortalityData, axes: Axes) -> list[str]:
    """The ages and the areas whose every count is hidden."""
    assert data.bounds is not None
    exposed, doubts = (data.exposure > 0) & ~data.structural_zeros, []
    hidden = np.isnan(data.deaths)
    visible = exposed & (~hidden | _partly_visible(hidden, data.bounds))
    ages, areas = (exposed.any(axis=others) & ~visible.any(axis=others) for others in ((0, 1), (1, 2)))
    if groups := [age_group(data.ages, age) for age in data.ages[ages]]:
        doubts.append(
            f"No count is visible at {some(groups[:6], len(groups))}. The rates there rest on the model alone, and can "
            "be far out. So can life expectancy at those ages and before, whose intervals may not hold: use a later "
            "age, or ask the source for wider age groups."
        )
    if areas.any():
        named = some(map(axes.area, np.flatnonzero(areas)[:3]), int(areas.sum()))
        doubts.append(
            f"No count is visible in {amount(areas.sum(), 'area')} ({named}). Their estimates rest on the model alone, "
            "within the hidden range, and are no findings about those places."
        )
    if doubts and (hidden & data.bounds.sums() & (data.bounds.lower > 0)).any():
        doubts.append("A zero that was summed with hidden counts may not be seen here.")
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


def _too_large(fit: Fitted, fitted: Floats, axes: Axes) -> str:
    """Hidden cells in which the fit expects far more deaths than their range holds."""
    assert fit.data.bounds is not None
    cells = CensoredCells.of(fit.data.deaths, fit.data.bounds)
    mu, odd = np.take(fitted, cells.at), np.zeros(fitted.shape, dtype=bool)
    rare = cells.moments(mu, size_of(fit)).log_likelihood < np.log(_RARE / max(len(mu), 1))
    odd.flat[cells.at] = rare & np.isnan(cells.published) & (mu > _FAR * cells.upper)
    if not odd.any():
        return ""
    return (
        f"The fit expects far more deaths than the hidden range allows in {amount(odd.sum(), 'cell')} "
        f"({axes.name(odd)}). Some sources also hide large counts, so that small ones cannot be worked out from "
        "totals; as small counts, those pull the rates down. Mark such cells 'Missing'."
    )


def _false_zeros(fit: Fitted, fitted: Floats) -> str:
    """Years with too many zeros in the cells that should seldom have one."""
    data, size = fit.data, size_of(fit)
    chance = np.exp(-fitted if np.isinf(size) else -size * np.log1p(fitted / size))
    seldom = chance < _SELDOM
    assert data.bounds is not None
    zeros, expected = (np.sum(values, axis=(0, 2), where=seldom) for values in (data.bounds.upper == 0, chance))
    odd = (zeros > _FAR * expected) & (pdtrc(np.maximum(zeros - 1, 0), expected) < _RARE / len(zeros)) & (zeros > 1)
    if not odd.any():
        return ""
    return (
        f"Zeros are far commoner than the fit allows in {listing(data.years[odd])}. If withheld or unassigned deaths "
        "are shown as zeros, they raise life expectancy, the more so among hidden counts. Leave out such years."
    )
