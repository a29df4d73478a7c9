"""The distribution of one cell's deaths, given its exposure and its log rate ``eta``.

The mean is ``mu = exposure * exp(eta)``, and the variance ``mu + k * mu**2``. The dispersion ``k`` is zero for the
Poisson, ``1 / size`` for the negative binomial and ``-1 / trials`` for the binomial. These make up the (a, b, 0) class,
in which ``P(y + 1) / P(y) = mu (1 + k y) / ((1 + k mu) (y + 1))``: censored counts and residuals rest on that.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from spmort.arrays import Bools, Floats
from spmort.observation import FAMILIES
from spmort.priors.hyperparameters import Hyperparameter


class Sensitivity(NamedTuple):
    """Derivatives by one of a family's hyperparameters, on the scale that is searched.

    `loss` and `curvature` are the first derivative of the whole loss, and an approximation to the second. `score` and
    `information` are those of each cell's.
    """

    loss: float
    curvature: float
    score: Floats
    information: Floats


@dataclass(frozen=True)
class Family(ABC):
    """A distribution of counts. A subclass has a field for each of its `hyperparameters`, and a line in `FAMILIES`.

    Attributes
    ----------
    name
        Its key in `FAMILIES`.
    hyperparameters
        Those that are selected along with the smoothing.
    additive
        Whether a sum of such counts is one too, so that a model may have a row for the sum of all areas.
    """

    name: ClassVar[str]
    hyperparameters: ClassVar[tuple[Hyperparameter, ...]] = ()
    additive: ClassVar[bool] = False

    @abstractmethod
    def dispersion(self, mu: Floats, exposure: Floats) -> float | Floats:
        """``k``, for all the cells or for each."""

    @abstractmethod
    def evaluate(self, deaths: Floats, exposure: Floats, eta: Floats, information: Floats) -> float:
        """The loss: minus the log likelihood, but for `normaliser` and for ``log(exposure**deaths / deaths!)``.

        It overwrites `eta` with the score, and fills `information` with the observed information, so that Newton's
        steps are exact. The arrays are contiguous.
        """

    @abstractmethod
    def simulate(self, mu: Floats, exposure: Floats, rng: np.random.Generator) -> Floats:
        """A random count for each cell."""

    def normaliser(self, deaths: Floats, exposure: Floats) -> tuple[float, list[float]]:
        """The part of the loss that the rates do not change, and its derivatives by the hyperparameters.

        Only cells with deaths are given.
        """
        return 0.0, []

    def information_slope(self, deaths: Floats, mu: Floats, exposure: Floats) -> Floats:
        """The derivative of each cell's observed information by its log rate."""
        k = self.dispersion(mu, exposure)
        return mu * (1 + k * deaths) * (1 - k * mu) / (1 + k * mu) ** 3

    def sensitivities(self, deaths: Floats, mu: Floats) -> list[Sensitivity]:
        """One for each hyperparameter, without the part that `normaliser` gives."""
        return []

    def censored_sensitivities(self, moments: Any, mu: Floats) -> list[Sensitivity]:
        """As `sensitivities`, for counts of which only the `censoring.HigherMoments` are known."""
        return []

    def check(self, deaths: Floats, exposure: Floats, describe: Callable[[Bools], str]) -> None:
        """Refuse counts that the family cannot give. `describe` names the cells at which an array is true."""
        return

    def at(self, values: Mapping[str, float]) -> Self:
        """The family with these values of its hyperparameters. Other names are passed over."""
        return replace(self, **{each.name: values[each.name] for each in self.hyperparameters})


def family_named(name: str) -> Family:
    """One of the `FAMILIES`, with its hyperparameters at their starting values."""
    return resolve_name(FAMILIES[name])()
