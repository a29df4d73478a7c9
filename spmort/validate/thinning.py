"""Splitting deaths at random, and scoring a fit on those that it has not seen."""

from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from spmort import DataError, Fit, MortalityData
from spmort.arrays import Floats
from spmort.data.container import as_strata, rebuilt, single_strata
from spmort.data.grouped import exposure_by_age
from spmort.data.strata import shared_if_equal, unstacked
from spmort.observation.age_groups import at_first_ages
from spmort.observation.censored import observation_model
from spmort.observation.poisson import Poisson
from spmort.results.core import fitted_of
from spmort.validate.trials import check_whole


def thin(data: MortalityData, fraction: float, *, seed: int = 0) -> tuple[MortalityData, MortalityData]:
    """Training and held-out data: each death goes to the first with probability `fraction`.

    Exposures are scaled by `fraction` and ``1 - fraction``, so both parts have the rates of the whole, and they
    sum to it. If the deaths are Poisson, the parts are independent. A fractional count is split as its whole
    deaths and one partial death, which goes undivided to one side: 2.3 is three deaths of weight 1, 1 and 0.3.

    Parameters
    ----------
    data
        The deaths and exposures. Counts that are hidden or rounded cannot be split.
    fraction
        The share to train on, above 0 and below 1.
    seed
        The same seed gives the same split.

    Returns
    -------
    training, held_out : MortalityData
        Each has the areas, years, ages and strata of `data`.

    References
    ----------
    Neufeld, Dharamshi, Gao and Witten (2024). Data thinning for convolution-closed distributions. *Journal of Machine
    Learning Research* 25(57), 1-35.

    Examples
    --------
    >>> training, held_out = thin(MortalityData([[4, 30]], [[800, 400]], ages=[0, 65], years=[2020]), 0.25)
    >>> training.exposure.ravel().tolist(), (training.deaths + held_out.deaths).ravel().tolist()
    ([200.0, 100.0], [4.0, 30.0])
    """
    check_split(data, fraction, seed)
    # A stream of its own, in case the deaths were simulated from the same seed.
    rng = np.random.default_rng([seed, *b"thin"])
    counts = as_strata(data)
    whole = np.floor(counts.deaths)
    kept = rng.binomial(whole.astype(np.int64), fraction).astype(float)
    partial = whole != counts.deaths
    kept[partial] += np.where(rng.random(partial.sum()) < fraction, counts.deaths[partial] - whole[partial], 0)

    def part(deaths: Floats, share: float) -> MortalityData:
        exposure = counts.exposure * share
        population = shared_if_equal(counts.population * share, exposure)
        return rebuilt(data, replace(counts, deaths=deaths, exposure=exposure, population=population))

    training, held_out = part(kept, fraction), part(counts.deaths - kept, 1 - fraction)
    training.notes += (f"Thinned with seed {seed}: the training part, {fraction:g} of the whole.",)
    held_out.notes += (f"Thinned with seed {seed}: the held-out part, {1 - fraction:g} of the whole.",)
    return training, held_out


def check_split(data: MortalityData, fraction: float, seed: int) -> None:
    """Refuse what `thin` cannot use."""
    check_data(data, "data")
    if (data.strata or data).bounds is not None:
        raise DataError(
            "Deaths that are hidden or rounded cannot be split into independent parts. Use validate.backtest, which "
            "can score them; or, if they are only rounded, read them without `rounded` and expect some overdispersion."
        )
    if not isinstance(fraction, Real) or not 0 < float(fraction) < 1:
        raise DataError(f"fraction={fraction!r} cannot be used. Give the share to train on, above 0 and below 1.")
    check_whole("seed", seed, least=0)


def held_out_deviance(fit: Fit | ArrayLike, held_out: MortalityData) -> float:
    """The Poisson deviance of the `held_out` deaths, whatever the family of the fit. Lower is better.

    Parameters
    ----------
    fit
        A fit to the training data, or log rates from any source: (area, year, age), or (year, age) for rates
        that all areas share. Cells without exposure are not scored, and may be NaN. Strata are on a leading axis.
    held_out
        The second result of `thin`.

    Returns
    -------
    float
        The deviance, summed over all cells.

    Examples
    --------
    Rates near the observed ones score better than rates that are twice as high.

    >>> import numpy as np
    >>> import spmort
    >>> held_out = spmort.MortalityData([[4, 30]], [[800, 400]], ages=[0, 65], years=[2020])
    >>> [round(held_out_deviance(np.log([rates]), held_out), 1) for rates in ([0.005, 0.07], [0.01, 0.14])]
    [0.1, 17.0]
    """
    check_data(held_out, "held_out")
    if isinstance(fit, Fit):
        for axis in ("areas", "years", "ages"):
            ours, theirs = (getattr(d, axis) for d in (fit.data, held_out))
            if not (ours.index.equals(theirs.index) if axis == "areas" else np.array_equal(ours, theirs)):
                raise DataError(f"The fit and the held-out data differ in their {axis}. Use two parts of one split.")
        fit = log_rates(fit)
    if held_out.strata is not None:
        if np.ndim(fit) != 4 or np.shape(fit)[0] != len(held_out.strata):
            raise DataError("The held-out data have strata. Give a fit with the same, or (stratum, area, year, age).")
        pairs = zip(np.asarray(fit), single_strata(held_out), strict=True)
        return sum(held_out_deviance(rates, stratum) for rates, stratum in pairs)
    try:
        log_rate = np.asarray(fit, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"fit is a {type(fit).__name__}. Give a Fit, or an array of log rates.") from None
    if log_rate.shape not in (held_out.shape, held_out.shape[1:], (1, *held_out.shape[1:])):
        raise DataError(
            f"The log rates have shape {log_rate.shape}. Give (area, year, age), which is {held_out.shape}, "
            "or (year, age)."
        )
    log_rate, exposed = (
        np.broadcast_to(log_rate, held_out.shape),
        (exposure_by_age(as_strata(held_out))[0] > 0) & ~held_out.structural_zeros,
    )
    if (wrong := exposed & ~(abs(log_rate) < 500)).any():
        area, year, age = cell = tuple(np.argwhere(wrong)[0])
        raise DataError(
            f"The log rate is {log_rate[cell]:g} in area {held_out.areas.index.tolist()[area]!r}, "
            f"year {held_out.years[year]}, age {held_out.ages[age]:g}. Give the logarithm of a positive rate "
            "wherever there is exposure."
        )
    scored = log_rate[exposed]
    if scored.size and scored.min() >= 0 and not held_out.expected:
        raise DataError("No log rate is negative, so these look like rates. Give their logarithms.")
    return float(poisson_deviance(held_out, np.where(exposed, log_rate, -np.inf)).sum())


def poisson_deviance(data: MortalityData, log_rate: Floats) -> Floats:
    """Each count's Poisson deviance, for data of one stratum. A hidden or rounded count is scored as its range."""
    mu = at_first_ages(exposure_by_age(as_strata(data))[0] * np.exp(log_rate), data.age_groups)
    return observation_model(Poisson(), data.deaths, data.exposure, data.bounds).deviance_residuals(mu) ** 2


def log_rates(fit: Fit) -> Floats:
    """The log rates that a fit's counts should follow, with a leading axis for its strata if it has any."""
    fitted, strata = fitted_of(fit), as_strata(fit.data)
    each = np.where(
        strata.structural_zeros[:, None], -np.inf, unstacked(fitted.log_rates(fitted.with_nuisance), len(strata))
    )
    return each[0] if fit.data.strata is None else each


def check_data(data: object, name: str) -> None:
    """Refuse all but `MortalityData`."""
    if not isinstance(data, MortalityData):
        raise DataError(f"{name} must be MortalityData, not {type(data).__name__}. See spmort.read and validate.thin.")
