"""Hyperparameters: the numbers that a prior or a family leaves to be selected, and their own priors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from spmort.errors import DataError


@dataclass(frozen=True)
class Gamma:
    """A gamma hyperprior on a positive value, as a density of its logarithm. The default is flat there."""

    shape: float = 0.0
    rate: float = 0.0

    def loss(self, value: float) -> tuple[float, float, float]:
        """Minus the log density, and its first two derivatives on the scale that is searched."""
        log = np.log(value) if value > 0 else 0.0
        return self.rate * value - self.shape * log, self.rate * value - self.shape, self.rate * value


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
        Anything with the method `Gamma.loss`. Only REML takes account of it.
    """

    name: str
    start: float
    lower: float
    upper: float
    fixed: float | None = None
    support: tuple[float, float] | None = None
    hyperprior: Gamma = Gamma()

    def check(self, value: float | None) -> None:
        """Refuse a value that a user fixes outside the support."""
        low, high = self.support or (0, np.inf)
        if value is not None and not low < value < high:
            wanted = "above zero" if self.support is None else f"between {low:g} and {high:g}"
            raise DataError(f"smoothing[{self.name!r}] is {value!r}. Give a finite number {wanted}.")

    def position(self, value: float) -> float:
        """Where a value lies on the scale that is searched, which is zero at `start`."""
        if self.support is None:
            return float(np.log(value / self.start))
        at, origin = logit((np.array([value, self.start]) - self.support[0]) / np.ptp(self.support))
        return float(at - origin)

    def value(self, position: float) -> float:
        """The inverse of `position`."""
        if self.support is None:
            return float(self.start * np.exp(position))
        low, width = self.support[0], np.ptp(self.support)
        return float(low + width * expit(position + logit((self.start - low) / width)))

    def slope(self, value: float) -> float:
        """The derivative of the value by its position."""
        if self.support is None:
            return value
        return (value - self.support[0]) * (self.support[1] - value) / float(np.ptp(self.support))
