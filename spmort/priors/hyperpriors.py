"""Priors on hyperparameters, as a user states them: on a standard deviation, a mixing proportion or a correlation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.special import betaln, expit, gammaln, logit

from spmort.arrays import Floats
from spmort.errors import DataError
from spmort.options import as_call
from spmort.priors.hyperparameters import Density, Hyperparameter

EDGE = 16.0  # On the logit scale: how near a bounded parameter may come to the ends of its range.
_LEAST_SD, _MOST_SD = 3e-5, 100.0

Range = tuple[float, float]
LogDensity = Callable[[Any], Any]


class Role(NamedTuple):
    """What a hyperparameter is: its `name`, the `range` in which it has a meaning, and where a search should `start`.

    A proportion has a `divergence`: twice the Kullback-Leibler divergence of its structure from independent effects.
    """

    name: str
    range: Range
    start: float
    divergence: Callable[[float], float] | None = None

    @property
    def is_sd(self) -> bool:
        return self.range[1] == np.inf


@dataclass(frozen=True, repr=False)
class Hyperprior(ABC):
    """A distribution for a hyperparameter. Its fields are numbers."""

    def __post_init__(self) -> None:
        for option in fields(self):
            if not isinstance(value := getattr(self, option.name), Real) or np.isnan(float(value)):
                raise DataError(f"{type(self).__name__}: {option.name}={value!r} cannot be used. Give a number.")
        if remedy := self._fault():
            raise DataError(f"{self!r} is no distribution. {remedy}")

    def __repr__(self) -> str:
        return as_call(self)

    @abstractmethod
    def _fault(self) -> str:
        """The remedy, if the fields cannot be right."""

    @abstractmethod
    def _density(self, role: Role) -> tuple[Density, Range]:
        """The density of a hyperparameter that has this `role`, and its support."""

    def _only_for_sd(self, role: Role) -> None:
        if not role.is_sd:
            raise DataError(f"{role.name}={self!r} is a prior for a standard deviation. Give PC, Uniform or Beta.")


@dataclass(frozen=True, repr=False)
class PC(Hyperprior):
    """The penalised complexity prior: an exponential distribution on the distance from a simpler base model.

    It is set by one statement about a tail, whose form follows from what it is put on.

    ==============================  ==================  ========================
    on                              base model          statement
    ==============================  ==================  ========================
    ``sd``                          no effect           ``P(sd > u) = alpha``
    BYM2's ``phi``, Leroux's rho    independent areas   ``P(phi < u) = alpha``
    AR1's ``rho``                   no correlation      ``P(|rho| > u) = alpha``
    the same, with ``base=1``       no change           ``P(rho > u) = alpha``
    ==============================  ==================  ========================

    Parameters
    ----------
    u, alpha
        The threshold and the probability of that statement.
    base : {0, 1}
        The correlation of an AR1's base model. They are INLA's ``pc.cor0`` and ``pc.cor1``.

    References
    ----------
    Simpson, Rue, Riebler, Martins and Sørbye (2017). Penalising model component complexity. *Statistical Science* 32.
    Sørbye and Rue (2017). Penalised complexity priors for stationary autoregressive processes. *Journal of Time
    Series Analysis* 38.

    Examples
    --------
    >>> PC(1, 0.01)
    PC(1, 0.01)
    """

    u: float
    alpha: float
    _: KW_ONLY
    base: int = 0

    def _fault(self) -> str:
        usable = 0 < self.alpha < 1 and np.isfinite(self.u) and self.base in (0, 1)
        return "" if usable else "Give a finite u, a probability alpha between 0 and 1, and a base of 0 or 1."

    def _density(self, role: Role) -> tuple[Density, Range]:
        low, high = role.range if self.base else (0, role.range[1])
        if not low < self.u < high or (self.base and role.range != (-1, 1)):
            raise DataError(
                f"{role.name}={self!r} cannot be used. Give u between {low:g} and {high:g}, and base=1 only to an AR1."
            )
        if role.is_sd:
            density = partial(_exponential, -np.log(self.alpha) / self.u)
        elif role.divergence is not None:
            density = _Proportion(role.divergence, self.u, self.alpha)  # type: ignore[assignment]
        elif self.base == 0:
            density = partial(_from_independence, -np.log(self.alpha) / np.sqrt(-np.log1p(-(self.u**2))))
        else:
            density = partial(_from_constancy, self._rate_from_constancy(role))
        return Density(density), role.range

    def _rate_from_constancy(self, role: Role) -> float:
        def surplus(rate: float) -> float:
            return np.expm1(-rate * np.sqrt(1 - self.u)) / np.expm1(-rate * np.sqrt(2)) - self.alpha

        if surplus(1e-8) >= 0:
            least = np.sqrt((1 - self.u) / 2)
            raise DataError(f"{role.name}={self!r} cannot shrink towards 1. For that u, give alpha above {least:.3g}.")
        return scipy.optimize.brentq(surplus, 1e-8, 1e10)


def _exponential(rate: float, distance: Floats) -> Floats:
    return np.log(rate) - rate * distance


def _from_independence(rate: float, rho: Floats) -> Floats:
    """The distance is ``sqrt(-log(1 - rho**2))``, and either sign has half the probability."""
    size = np.maximum(abs(rho), 1e-8)
    distance = np.sqrt(-np.log1p(-(size**2)))
    return _exponential(rate, distance) + np.log(size / distance / (1 - size**2) / 2)


def _from_constancy(rate: float, rho: Floats) -> Floats:
    """The distance is ``sqrt(1 - rho)``, so its exponential distribution is truncated at ``sqrt(2)``."""
    distance = np.sqrt(1 - rho)
    return _exponential(rate, distance) - np.log(-2 * distance * np.expm1(-rate * np.sqrt(2)))


class _Proportion:
    """The PC prior of a mixing proportion. Each distance takes a sparse factor, so it is tabulated and interpolated."""

    def __init__(self, divergence: Callable[[float], float], u: float, alpha: float) -> None:
        logits = np.arange(-EDGE - 1, EDGE + 2)
        squares = np.array([divergence(expit(x)) if x > -12 else 0 for x in logits])
        # Near the base model rounding swamps the divergence, and the distance is in proportion to the parameter.
        first = np.flatnonzero(squares < 1e-7)[-1] + 1
        logs = np.log(squares[first:]) / 2
        logs = np.r_[logs[0] + logits[:first] - logits[first], logs]
        self._log_distance = scipy.interpolate.make_interp_spline(logits, logs, k=5)
        at_u, at_edge = np.exp(self._log_distance([logit(u), EDGE]))
        self._rate = -np.log1p(-alpha) / at_u
        self._log_mass = np.log(-np.expm1(-self._rate * at_edge))

    def __call__(self, value: Floats) -> Floats:
        log_distance, elasticity = (self._log_distance(logit(value), order) for order in (0, 1))
        log_slope = log_distance + np.log(elasticity / (value * (1 - value)))
        return _exponential(self._rate, np.exp(log_distance)) + log_slope - self._log_mass


@dataclass(frozen=True, repr=False)
class HalfNormal(Hyperprior):
    """The absolute value of a normal variable, as the prior of a standard deviation.

    Parameters
    ----------
    scale
        The standard deviation of that normal variable.

    Examples
    --------
    >>> HalfNormal(5)
    HalfNormal(5)
    """

    scale: float

    def _fault(self) -> str:
        return "" if 0 < self.scale < np.inf else "Give a finite scale above zero."

    def _density(self, role: Role) -> tuple[Density, Range]:
        self._only_for_sd(role)
        return Density(self._log_density), role.range

    def _log_density(self, sd: Floats) -> Floats:
        return np.log(np.sqrt(2 / np.pi) / self.scale) - (sd / self.scale) ** 2 / 2


@dataclass(frozen=True, repr=False)
class Uniform(Hyperprior):
    """A flat prior between two limits, which then bound the parameter.

    Parameters
    ----------
    lower, upper
        The limits. For a standard deviation ``Uniform(0, np.inf)`` is allowed. It is improper, and leaves the model
        without a marginal likelihood.

    Examples
    --------
    >>> Uniform(0, 1)
    Uniform(0, 1)
    """

    lower: float
    upper: float

    def _fault(self) -> str:
        usable = -np.inf < self.lower < self.upper and (self.upper < np.inf or self.lower == 0)
        return "" if usable else "Give lower below upper. Both must be finite, but for Uniform(0, np.inf)."

    def _density(self, role: Role) -> tuple[Density, Range]:
        return Density(self._log_density, proper=self.upper < np.inf), (self.lower, self.upper)

    def _log_density(self, value: Floats) -> Floats:
        return np.full(np.shape(value), -np.log(self.upper - self.lower) if self.upper < np.inf else 0.0)


@dataclass(frozen=True, repr=False)
class Beta(Hyperprior):
    """A beta prior, for a mixing proportion or a correlation.

    Parameters
    ----------
    a, b
        Its two shapes. On (0, 1) its mean is ``a / (a + b)``.
    lower, upper
        The interval over which it is stretched, such as -1 to 1 for a correlation that may be negative.

    Examples
    --------
    >>> Beta(0.5, 0.5)
    Beta(0.5, 0.5)
    """

    a: float
    b: float
    _: KW_ONLY
    lower: float = 0
    upper: float = 1

    def _fault(self) -> str:
        usable = all(0 < value < np.inf for value in (self.a, self.b, self.upper - self.lower))
        return "" if usable else "Give finite shapes above zero, and lower below upper."

    def _density(self, role: Role) -> tuple[Density, Range]:
        return Density(self._log_density), (self.lower, self.upper)

    def _log_density(self, value: Floats) -> Floats:
        width = self.upper - self.lower
        below, above = (value - self.lower) / width, (self.upper - value) / width
        return (self.a - 1) * np.log(below) + (self.b - 1) * np.log(above) - betaln(self.a, self.b) - np.log(width)


@dataclass(frozen=True, repr=False)
class Gamma(Hyperprior):
    """A gamma prior on the **precision** ``1 / sd**2``, as in BUGS; INLA calls it ``loggamma``. Give it as ``sd=``.

    Parameters
    ----------
    shape, rate
        The precision's prior mean is ``shape / rate``.

    Examples
    --------
    >>> Gamma(1, 5e-5)
    Gamma(1, 5e-05)
    """

    shape: float
    rate: float

    def _fault(self) -> str:
        return "" if 0 < self.shape < np.inf and 0 < self.rate < np.inf else "Give two finite numbers above zero."

    def _density(self, role: Role) -> tuple[Density, Range]:
        self._only_for_sd(role)
        return Density(self._log_density), role.range

    def _log_density(self, sd: Floats) -> Floats:
        return self.shape * np.log(self.rate / sd**2) - gammaln(self.shape) - self.rate / sd**2 + np.log(2 / sd)


@dataclass(frozen=True, repr=False)
class InverseGamma(Hyperprior):
    """An inverse gamma prior on the **variance** ``sd**2``, as in CARBayes. Give it as ``sd=``.

    Parameters
    ----------
    shape, scale
        It is the same prior as ``Gamma(shape, scale)`` on the precision.

    Examples
    --------
    >>> InverseGamma(1, 0.01)
    InverseGamma(1, 0.01)
    """

    shape: float
    scale: float

    def _fault(self) -> str:
        return "" if 0 < self.shape < np.inf and 0 < self.scale < np.inf else "Give two finite numbers above zero."

    def _density(self, role: Role) -> tuple[Density, Range]:
        self._only_for_sd(role)
        return Gamma(self.shape, self.scale)._density(role)


#: What a user may say of a hyperparameter: a prior, a function that gives its log density, or a number to fix it at.
Given = Hyperprior | Callable[[float], float] | float


def hyperparameter(given: Given, role: Role) -> Hyperparameter:
    """The hyperparameter that has this `role`, with what the user has `given` for it."""
    low, high = role.range
    if isinstance(given, Hyperprior):
        density, support = given._density(role)
        if support[0] < low or support[1] > high:
            raise DataError(f"{role.name}={given!r} reaches outside its range. Keep it from {low:g} to {high:g}.")
        return _within(support, role, hyperprior=density)
    if isinstance(given, type):
        raise DataError(f"{role.name}={given.__name__} lacks its arguments. Give them, as in PC(1, 0.01).")
    if callable(given):
        return _with_own_density(given, role)
    if not isinstance(given, Real) or isinstance(given, bool) or not low < given < high:
        raise DataError(
            f"{role.name}={given!r} cannot be used. Give a prior from spmort.priors, a function that returns a log "
            f"density, or a number strictly between {low:g} and {high:g}."
        )
    return _within(role.range, role, fixed=float(given))


def _within(support: Range, role: Role, **more: Any) -> Hyperparameter:
    low, high = support
    if high == np.inf:
        return Hyperparameter(role.name, role.start, _LEAST_SD, _MOST_SD, kind="sd", **more)
    margin = (high - low) * expit(-EDGE)
    start = role.start if low + 100 * margin < role.start < high - 100 * margin else min((low + high) / 2, low + 1)
    lower = min(max(low + margin, _LEAST_SD), start / 2 + low / 2) if role.is_sd and low == 0 else low + margin
    kind: Any = "sd" if role.is_sd else "other"
    return Hyperparameter(role.name, start, lower, high - margin, support=support, kind=kind, **more)


def _with_own_density(function: Callable[[float], float], role: Role) -> Hyperparameter:
    """The search needs a density that is finite all over the range. It is proper if it is seen to integrate to 1."""
    plain, log_density = _within(role.range, role), partial(_one_by_one, function)
    positions = np.linspace(min(plain.bounds), max(plain.bounds), 1001)
    values = plain.value(positions)
    with np.errstate(all="ignore"):
        logs = log_density(values)
    if not np.isfinite(logs).all():
        raise DataError(
            f"The log density given for {role.name} is {logs[~np.isfinite(logs)][0]} at "
            f"{values[~np.isfinite(logs)][0]:.3g}. Make it finite from {plain.lower:.3g} to {plain.upper:.3g}; for a "
            "narrower range, give Uniform or Beta."
        )
    mass = np.trapezoid(np.exp(np.minimum(logs, 600)) * abs(plain.slope(values)), positions)
    return _within(role.range, role, hyperprior=Density(log_density, proper=bool(abs(mass - 1) < 0.02)))


def _one_by_one(function: Callable[[float], float], values: Any) -> Floats:
    return np.reshape([float(function(value)) for value in np.ravel(values).tolist()], np.shape(values))
