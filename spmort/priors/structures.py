"""Structures along one axis, as a user names them: independent effects, random walks and AR1.

Each turns an `Axis` of the data into a `Margin`. Those on a graph are in `spmort.priors.spatial`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import helmert

from spmort.arrays import Floats, Ints
from spmort.errors import DataError, amount
from spmort.options import as_call
from spmort.priors.hyperpriors import Given, Role, Uniform, hyperparameter
from spmort.priors.kronecker import Margin


class Axis(NamedTuple):
    """The `size` levels of one axis of the data, which is called `name`.

    If they have an order, they lie at these `positions`, and so many whole `steps` from the first. If they are places,
    `graph` gives their adjacency matrix.
    """

    name: str
    size: int
    positions: Floats | None = None
    steps: Ints | None = None
    graph: Callable[[], sparse.csr_array] | None = None


class Structure(ABC):
    """How the levels along one axis of an effect are related a priori."""

    def __repr__(self) -> str:
        return as_call(self, lambda value: getattr(value, "__name__", repr(value)))

    @abstractmethod
    def _margin(self, axis: Axis) -> Margin:
        """The structure on this axis."""

    def _ordered(self, axis: Axis, least: int) -> tuple[Floats, Ints]:
        """The positions and the steps of an axis that must have an order, and so many levels."""
        kind = type(self).__name__
        if axis.positions is None or axis.steps is None:
            raise DataError(f"{kind} needs levels in order, and {axis.name} has none. Use IID, ICAR, BYM2 or Leroux.")
        if axis.size < least:
            raise DataError(
                f"this {kind} needs {least} or more levels of {axis.name}, and the data have "
                f"{amount(axis.size, 'level')}. Leave out {axis.name}, or use IID."
            )
        return axis.positions, axis.steps


@dataclass(frozen=True, repr=False)
class IID(Structure):
    """Independent effects, for any axis. ``sd`` is their standard deviation.

    Examples
    --------
    >>> from spmort.terms import Effect
    >>> Effect("noise", space=IID(), year=IID())
    Effect('noise', space=IID(), year=IID())
    """

    def _margin(self, axis: Axis) -> Margin:
        return Margin(identity := sparse.eye_array(axis.size, format="csr"), [identity], axis.size)


@dataclass(frozen=True, repr=False)
class RW(Structure):
    """A random walk over years, ages or ordered strata. It sums to zero, so the model needs an intercept.

    Steps may be uneven: a gap in the years, or age groups of several widths, which stand at their midpoints. The walk
    is then Brownian motion at those points, or the finite element approximation to its integral.

    Parameters
    ----------
    order : {1, 2}
        The order of the differences that are independent. A second-order walk leaves a straight line unpenalised,
        and in an interaction one for each level of the other axes.
    scaled
        Scale it so that the geometric mean of its variances is 1. ``sd`` is then the typical size of the effect,
        whatever the number of levels. Otherwise it is that of the innovations in one year.

    References
    ----------
    Lindgren and Rue (2008). On the second-order random walk model for irregular locations. *Scandinavian Journal of
    Statistics* 35.
    Sørbye and Rue (2014). Scaling intrinsic Gaussian Markov random field priors in spatial modelling. *Spatial
    Statistics* 8.

    Examples
    --------
    >>> RW(2)
    RW(order=2)
    """

    order: int = 1
    _: KW_ONLY
    scaled: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.order, int | np.integer) or self.order not in (1, 2):
            raise DataError(f"RW(order={self.order!r}) is not known. Choose 1 or 2.")

    def _margin(self, axis: Axis) -> Margin:
        """The basis is the precision's eigenvectors but for the constant, so the sum is zero with no constraint."""
        gaps = np.diff(self._ordered(axis, self.order + 1)[0])[:, None]
        slopes = np.diff(np.eye(axis.size), axis=0) / gaps
        root = (
            slopes * np.sqrt(gaps)
            if self.order == 1
            else np.diff(slopes, axis=0) / np.sqrt(gaps[1:] / 2 + gaps[:-1] / 2)
        )
        contrasts = helmert(axis.size).T
        _, singular, vectors = np.linalg.svd(root @ contrasts)
        basis, values = contrasts @ vectors.T, singular**2
        basis *= np.copysign(1, basis[0])
        if self.scaled:
            variances = basis[:, : len(values)] ** 2 @ (1 / values)
            values *= np.exp(np.log(variances).mean())
        precision = sparse.csr_array(np.diag(np.pad(values, (0, self.order - 1))))
        return Margin(basis, [precision], len(values), float(np.log(values).sum()))


@dataclass(frozen=True, repr=False)
class AR1(Structure):
    """A first-order autoregression over years, ages or ordered strata: each level is `rho` times the last, plus noise.

    Over ages and strata a step is one group. Over years it is the longest span that divides every gap, so a missing
    year counts as a step, and for data that come every fifth year `rho` is the correlation over five.

    Parameters
    ----------
    rho
        The correlation of neighbouring levels: a prior, a function that gives its log density, or a number to fix it.
        A fit knows it as ``EFFECT.rho_year``, or likewise for another axis.
    stationary
        If true, every level has the standard deviation ``sd``, as in INLA. If false, ``sd`` is that of the noise, and
        of the first level, as in CARBayesST.

    Examples
    --------
    >>> AR1(rho=0.5)
    AR1(rho=0.5)
    """

    rho: Given = Uniform(-1, 1)
    _: KW_ONLY
    stationary: bool = True

    def _margin(self, axis: Axis) -> Margin:
        """There is a coefficient for every step, whether or not the data have a level there."""
        steps = self._ordered(axis, 2)[1]
        size, rho = int(steps[-1]) + 1, hyperparameter(self.rho, Role(f"rho_{axis.name}", (-1, 1), 0.5))
        identity, lag = sparse.eye_array(size, format="csr"), sparse.eye_array(size, k=-1, format="csr")
        inner = lag.T @ lag + lag @ lag.T - identity if self.stationary else lag.T @ lag
        matrices = [identity, sparse.csr_array(inner), sparse.csr_array(lag + lag.T)]
        return (_Stationary if self.stationary else _FromZero)(identity[steps], matrices, size, hyperparameters=[rho])


class _FromZero(Margin):
    """``(I - rho L)' (I - rho L)``, for the lag matrix ``L``. Its determinant is 1."""

    def weights(self, theta: Floats) -> tuple[Floats, Floats]:
        (rho,) = theta
        return np.array([1, rho**2, -rho]), np.array([[0], [2 * rho], [-1]])

    def logdet(self, theta: Floats) -> tuple[float, Floats]:
        return 0.0, np.zeros(1)


class _Stationary(_FromZero):
    """The inverse of the correlation matrix ``rho ** lag``."""

    def weights(self, theta: Floats) -> tuple[Floats, Floats]:
        (rho,), (weights, jacobian) = theta, super().weights(theta)
        innovation = 1 - rho**2
        return weights / innovation, (jacobian + 2 * rho * weights[:, None] / innovation) / innovation

    def logdet(self, theta: Floats) -> tuple[float, Floats]:
        return -(self.rank - 1) * float(np.log1p(-(theta[0] ** 2))), 2 * (self.rank - 1) * theta / (1 - theta**2)
