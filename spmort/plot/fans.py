"""A forecast as a fan."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from spmort import demography
from spmort.data.container import observed_years
from spmort.demography.estimate import normal_interval
from spmort.errors import noting
from spmort.plot import tables
from spmort.plot.ages import members_of, year_ticks
from spmort.plot.style import BLUE, GUIDE, PLAIN, RAW, axes_or_new, legend, shortened
from spmort.results.observed import ENOUGH_DEATHS

if TYPE_CHECKING:
    from spmort.fit import Fit

_LEVELS = (0.95, 0.8, 0.5)


def fan(fit: Fit, area: Any = None, *, by: Any = None, age: float | None = None, ax: Axes | None = None) -> Axes:
    """Life expectancy over the years, past and forecast, in its 50, 80 and 95% bands, with dots from the raw counts.

    So that it can be published, the dots are rounded, and left out of years with under 50 deaths or a hidden count.

    Parameters
    ----------
    fit
        A fitted model, usually a `Forecast`.
    area
        An area's id or name or, with `by`, a group's label. By default the whole region.
    by
        How areas are grouped: a column of ``data.areas``, ``"all"``, or a label for each area.
    age
        The age at which life expectancy is taken; by default the first.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import spmort
    >>> from matplotlib.figure import Figure
    >>> data = spmort.simulate(1, range(2008, 2020), [0, 45, 65, 85], people=50_000).data
    >>> ax = fan(spmort.Forecast(until=2021).fit(data), age=65, ax=Figure().subplots())
    >>> ax.get_ylabel(), int(ax.lines[0].get_xdata()[-1])
    ('Life expectancy at age 65', 2021)
    """
    fit = tables.fitted(fit)
    data, seen = fit.data, np.isin(fit.data.years, observed_years(fit.data))
    (members, name), age = members_of(data, area, by), data.ages[0] if age is None else age
    table = fit.life_expectancy(age, by=np.isin(np.arange(data.shape[0]), members))[-len(data.years) :]
    value, se = table["ex"].to_numpy(), table["se"].to_numpy()
    ax, keys = axes_or_new(ax), dict[str, Any]()
    bands = [
        ax.fill_between(data.years, *normal_interval(value, se, p)[2:], color=BLUE, alpha=0.18, lw=0) for p in _LEVELS
    ]
    keys["Model, with 50, 80 and 95% bands"] = (bands[0], *ax.plot(data.years, value, color=BLUE, linewidth=1.4))
    deaths, exposure = (counts[members].sum(axis=0) for counts in (data.deaths, data.exposure))
    shown = seen & (deaths[:, data.ages >= age].sum(axis=1) >= ENOUGH_DEATHS) & np.isfinite(deaths).all(axis=1)
    if shown.any() and data.age_groups is None:
        with noting(quietly=True):
            direct = demography.direct_life_expectancy(deaths[shown], exposure[shown], data.ages, age=age).value
        keys["Raw counts"] = ax.plot(data.years[shown], direct.round(1), "o", color=RAW, ms=3, mew=0)[0]
    if not seen[-1]:
        ax.axvline(data.years[seen][-1] + 0.5, color=GUIDE, linewidth=0.8, linestyle=":")
    ax.set(xlabel="Year", ylabel=tables.expectancy_name(age).capitalize())
    ax.set_title(shortened(name, 40), fontsize="medium", **PLAIN)
    year_ticks(ax, 8)
    legend(ax, keys, "upper left", frameon=False, fontsize="small")
    return ax
