"""Hyperparameters: the numbers that a prior or a family leaves to be selected, and the scale of the search."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import expit, gammaln, logit

from spmort.errors import DataError

_STEP = 1e-4  # Of the differences that give a hyperprior's derivatives.


@dataclass(frozen=True)
class LogGamma:
    """A gamma hyperprior on a positive value, as a density of its logarithm. The default is flat there."""

    shape: float = 0.0
    rate: float = 0.0

    @property
    def proper(self) -> bool:
        return self.shape > 0 and self.rate > 0

    @property
    def log_constant(self) -> float:
        """What `loss` leaves out of the log density."""
        return float(self.shape * np.log(self.rate) - gammaln(self.shape)) if self.proper else 0.0

    def loss(self, of: "Hyperparameter", value: Any) -> Any:
        """Minus the log density on the scale that is searched."""
        return self.rate * value - self.shape * np.log(np.where(value > 0, value, 1))

    def derivatives(self, of: "Hyperparameter", value: float) -> tuple[float, float]:
        """The first two of `loss`, on that scale."""
        return self.rate * value - self.shape, self.rate * value


@dataclass(frozen=True)
class Density:
    """Any other hyperprior, with the methods of `LogGamma`. `log_density` takes values on their own scale.

    It is `proper` if that density integrates to 1.
    """

    log_density: Callable[[Any], Any]
    proper: bool = True
    log_constant: float = 0.0

    def loss(self, of: "Hyperparameter", value: Any) -> Any:
        return -self.log_density(value) - np.log(abs(of.slope(value)))

    def derivatives(self, of: "Hyperparameter", value: float) -> tuple[float, float]:
        before, at, after = self.loss(of, of.value(of.position(value) + _STEP * np.arange(-1, 2)))
        return (after - before) / (2 * _STEP), max((before - 2 * at + after) / _STEP**2, 0)


@dataclass(frozen=True)
class Hyperparameter:
    """One named number.

    Attributes
    ----------
    start, lower, upper
        Where the search starts, and how far it may go.
    fixed
        The value, if it is not to be selected.
    support
        The interval in which it must lie, such as ``(-1, 1)`` for a correlation. It is then searched on the logit scale
        of that interval. Left out, it is positive, and is searched on the log scale.
    hyperprior
        Of the criteria, only REML takes account of it.
    kind
        Whether it scales a variance: as the ``"precision"`` of a penalty, as an ``"sd"``, or as the ``"size"`` of a
        family. All three are searched on the scale of a log precision.
    """

    name: str
    start: float
    lower: float
    upper: float
    fixed: float | None = None
    support: tuple[float, float] | None = None
    hyperprior: LogGamma | Density = LogGamma()
    kind: Literal["precision", "sd", "size", "other"] = "other"

    @property
    def has_hyperprior(self) -> bool:
        return self.hyperprior != LogGamma()

    @property
    def bounds(self) -> list[float]:
        """The least and the greatest position that the search may take."""
        return sorted([self.position(self.lower), self.position(self.upper)])

    def check(self, value: float | None) -> None:
        """Refuse a value that a user fixes outside the support."""
        low, high = self.support or (0, np.inf)
        if value is not None and not low < value < high:
            wanted = "above zero" if self.support is None else f"between {low:g} and {high:g}"
            raise DataError(f"smoothing[{self.name!r}] is {value!r}. Give a finite number {wanted}.")

    def position(self, value: Any) -> Any:
        """Where a value lies on the scale that is searched, which is zero at `start`."""
        if self.support is None:
            return self._power * np.log(value / self.start)
        return self._power * (self._logit(value) - self._logit(self.start))

    def value(self, position: Any) -> Any:
        """The inverse of `position`."""
        if self.support is None:
            return self.start * np.exp(position / self._power)
        low, high = self.support
        return low + (high - low) * expit(position / self._power + self._logit(self.start))

    def slope(self, value: Any) -> Any:
        """The derivative of the value by its position."""
        if self.support is None:
            return value / self._power
        low, high = self.support
        return (value - low) * (high - value) / (high - low) / self._power

    def loss(self, value: float) -> tuple[float, float, float]:
        """Minus the hyperprior's log density, and its first two derivatives on the scale that is searched."""
        return self.hyperprior.loss(self, value), *self.hyperprior.derivatives(self, value)

    @property
    def _power(self) -> int:
        return -2 if self.kind == "sd" else 1

    def _logit(self, value: Any) -> Any:
        low, high = self.support or (0, 1)
        return logit((value - low) / (high - low))
