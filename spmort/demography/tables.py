"""Life tables of given rates, under any closure."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spmort.arrays import Bools, Floats
from spmort.demography import brass, chiang, inputs, measures
from spmort.demography.measures import Layout

RADIX = 100_000


def _survival(layout: Layout, rates: Floats) -> Floats:
    """The probability ``p`` of surviving each age group, in the shape of `rates`."""
    if layout.model is None:
        return chiang.columns(rates, layout.n, layout.a)[0]
    rows = np.ascontiguousarray(rates).reshape(-1, len(layout.ages))
    p, cuts = np.zeros(rows.shape), np.searchsorted(layout.model.grid, layout.ages)
    p[:, :-1] = np.multiply.reduceat(brass.survival(rows, layout.model)[0][:, : cuts[-1]], cuts[:-1], 1)
    return p.reshape(rates.shape)


def cautions(layout: Layout, rates: Floats) -> list[tuple[inputs.Mask, str]]:
    """The populations whose rates strain the table, and what to tell the user about them."""
    over = (rates[..., :-1] * layout.a > 1)[..., layout.used].any(axis=-1)
    cases = [(over, "A rate{} is so high that qx would pass 1, so qx is 1 and Lx is lx / mx there.")]
    if layout.model is not None:
        rows = np.ascontiguousarray(rates).reshape(-1, len(layout.ages))
        short = brass.survival(rows, layout.model)[1].reshape(rates.shape[:-1]) > 0
        cases.append((short, "The Brass regression{} leaves out ages where all or none survive, or has no slope."))
    return cases


def table_frame(layout: Layout, observed: Floats, rates: Floats, ex: Floats, **more: Floats) -> pd.DataFrame:
    """The tables of `rates`, one below another, with the `observed` rates as mx."""
    p = _survival(layout, rates)
    p[np.isnan(ex)] = np.nan
    lx = np.full(p.shape, float(RADIX))
    lx[..., 1:] *= np.cumprod(p[..., :-1], axis=-1)
    lived = lx * ex
    lived[..., :-1] -= lived[..., 1:]
    ages = layout.ages if (layout.ages % 1).any() else layout.ages.astype(int)
    columns = {"mx": observed.copy(), "qx": 1 - p, "lx": lx, "Lx": lived, "ex": ex, **more}
    flat = {name: values.ravel() for name, values in columns.items()}
    index = None
    if p.ndim > 1:
        index = pd.MultiIndex.from_product([range(size) for size in p.shape]).droplevel(-1)
    return pd.DataFrame({"age": np.tile(ages, p.size // len(ages)), **flat}, index=index, copy=False)


def silcocks_rates(rates: Floats, open_deaths: Floats, is_open: Bools) -> Floats:
    """The `rates`, changed so that Chiang's closure gives Silcocks's result.

    Where `is_open`, the rate becomes one over the life expectancy that Silcocks gives the open group.
    """
    return np.where(is_open, 1 / chiang.open_group(rates[..., -1], open_deaths)[0][..., None], rates)


def life_table_from_rates(
    rates: ArrayLike,
    ages: ArrayLike,
    ax: ArrayLike | None = None,
    closure: str = "chiang",
    *,
    open_deaths: ArrayLike | None = None,
    standard: pd.DataFrame | None = None,
    brass_ages: brass.BrassAges | None = None,
) -> pd.DataFrame:
    """The period life table of smoothed or published death rates.

    Parameters
    ----------
    rates
        Deaths per person-year, of shape ``(age,)`` for one population or ``(..., age)`` for many.
    ages
        Lower bounds of the age groups. The last group is open.
    ax
        Years lived in each group by those who die in it. By default half its width, or 0.1 for age 0 alone.
    closure
        How the table ends. ``"chiang"`` gives the open group a life expectancy of one over its rate, ``"silcocks"``
        corrects that for a small number of deaths, and ``"brass"`` extrapolates the survivors by Brass's relational
        model.
    open_deaths
        For Silcocks: the deaths in each population's open group.
    standard
        For Brass: a life table with columns age and mx and, optionally, lx and ex.
    brass_ages
        For Brass: the ages where the regression starts, where the fitted curve joins the observed, and where it ends.
        By default (50, 85, 100), the last two lowered to what the data and the standard reach.

    Returns
    -------
    DataFrame
        Columns age, mx, qx, lx (from 100,000), Lx and ex. With many populations the index is the position on the
        leading axes, so ``table.loc[3]`` is one table.

    References
    ----------
    Chiang (1984). *The Life Table and Its Applications*. Krieger.

    Examples
    --------
    >>> life_table_from_rates([0.02, 0.1], [60, 80])["ex"].round(2).tolist()
    [23.33, 10.0]
    """
    bounds = inputs.lower_bounds(ages)
    observed = used = inputs.by_age(inputs.amounts(rates, "rates"), bounds, "rates")
    layout = Layout(bounds, ax, closure, standard, brass_ages)
    if closure != "brass":
        measures.check_open_rate(observed)
    if closure == "silcocks":
        deaths = measures.one_each(measures.silcocks_deaths(open_deaths), observed.shape[:-1])
        used = silcocks_rates(observed, deaths, bounds == bounds[-1])
    used = np.ascontiguousarray(used)
    ex = np.stack([layout.expectancy(start).value(used) for start in range(len(bounds))], axis=-1)
    inputs.explain(cautions(layout, used), "Check those rates, or lower the open age.")
    return table_frame(layout, observed, used, ex)
