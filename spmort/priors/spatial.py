"""Structures on the graph of neighbouring areas: ICAR, BYM2 and Leroux. All their algebra is sparse."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import helmert
from scipy.sparse.csgraph import connected_components

from spmort import linalg
from spmort.arrays import Floats
from spmort.errors import DataError
from spmort.priors.hyperpriors import PC, Given, Role, Uniform, hyperparameter
from spmort.priors.kronecker import Margin
from spmort.priors.structures import Axis, Structure

_SMALL = 32  # Areas in a component of a graph.


def _laplacian(structure: Structure, axis: Axis) -> sparse.csr_array:
    """The number of neighbours on the diagonal, and -1 for each pair."""
    if axis.graph is None:
        raise DataError(
            f"{type(structure).__name__} needs a graph of neighbours, and {axis.name} has none. Give it as space=, and "
            f"use RW, AR1 or IID for {axis.name}."
        )
    adjacency = axis.graph()
    return sparse.csr_array(sparse.diags_array(adjacency.sum(axis=1)) - adjacency)


def _intrinsic(laplacian: sparse.csr_array, *, scaled: bool) -> tuple[Margin, Floats]:
    """The ICAR structure, and each area's variance under it. Each component sums to zero; an island has variance 1.

    A constraint costs solves in the whole model at every step. So a small component has contrasts as its basis instead.
    """
    component = connected_components(laplacian, directed=False)[1]
    counts = np.bincount(component)
    small = (counts > 1) & (counts <= _SMALL) & (np.arange(len(counts)) != counts.argmax())
    every, plain = sparse.eye_array(len(component), format="csc"), np.flatnonzero(~small[component])
    contrasts = (
        every[:, component == label] @ sparse.csc_array(helmert(counts[label]).T) for label in np.flatnonzero(small)
    )
    basis = sparse.hstack([every[:, plain], *contrasts], format="csr")
    of_column = np.r_[component[plain], np.repeat(np.flatnonzero(small), counts[small] - 1)]
    members = sparse.csr_array((np.ones(len(of_column)), (of_column, np.arange(len(of_column)))))
    constraints = members[np.flatnonzero((counts > 1) & ~small)]

    precision = basis.T @ (laplacian + sparse.diags_array(1.0 * (counts[component] == 1))) @ basis
    # Within a small component the covariance is needed in full, so every entry there is stored.
    factor = linalg.cholesky(precision + 1e-300 * (abs(basis).T @ abs(basis)), constraints=constraints)
    variances = (basis @ factor.selected_inverse()).multiply(basis).sum(axis=1)
    log_scales = scaled * np.bincount(component, np.log(variances)) / counts
    margin = Margin(
        basis=basis,
        matrices=[sparse.csr_array(sparse.diags_array(np.exp(log_scales)[of_column]) @ precision)],
        rank=len(of_column) - constraints.shape[0],
        constant=factor.logdet() + float(log_scales @ (counts - 1)),
        constraints=constraints,
    )
    return margin, variances / np.exp(log_scales)[component]


@dataclass(frozen=True, repr=False)
class ICAR(Structure):
    """Besag's intrinsic conditional autoregression: an area's effect is its neighbours' mean, plus noise.

    Each connected component of the graph sums to zero, so the model needs an intercept. An island is independent,
    with standard deviation ``sd``.

    Parameters
    ----------
    scaled
        Scale each component so that the geometric mean of its variances is 1. ``sd`` is then the typical size of the
        effect, whatever the graph. Otherwise it is that of an area with one neighbour, given that neighbour.

    References
    ----------
    Besag, York and Mollié (1991). Bayesian image restoration, with two applications in spatial statistics. *Annals of
    the Institute of Statistical Mathematics* 43.
    Freni-Sterrantino, Ventrucci and Rue (2018). A note on intrinsic conditional autoregressive models for
    disconnected graphs. *Spatial and Spatio-temporal Epidemiology* 26.

    Examples
    --------
    >>> from spmort.priors import RW
    >>> from spmort.terms import Effect
    >>> type_iv = Effect("interaction", space=ICAR(), year=RW(1))
    """

    _: KW_ONLY
    scaled: bool = True

    def _margin(self, axis: Axis) -> Margin:
        return _intrinsic(_laplacian(self, axis), scaled=self.scaled)[0]


@dataclass(frozen=True, repr=False)
class BYM2(Structure):
    """``sqrt(phi)`` times a scaled `ICAR` effect, plus ``sqrt(1 - phi)`` times independent ones.

    ``sd`` is then the typical size of the sum. The term's coefficients are those of the spatial part, and then the
    areas' independent parts; `Fit.random_effect` gives the sum.

    Parameters
    ----------
    phi
        The share of the variance that is spatial: a prior, a function that gives its log density, or a number to fix
        it. A fit knows it as ``EFFECT.phi``.

    References
    ----------
    Riebler, Sørbye, Simpson and Rue (2016). An intuitive Bayesian spatial model for disease mapping that accounts for
    scaling. *Statistical Methods in Medical Research* 25.

    Examples
    --------
    >>> BYM2(phi=0.8)
    BYM2(phi=0.8)
    """

    phi: Given = PC(0.5, 2 / 3)

    def _margin(self, axis: Axis) -> Margin:
        icar, variances = _intrinsic(_laplacian(self, axis), scaled=True)
        identity, (spatial,), constraints = sparse.eye_array(axis.size, format="csr"), icar.matrices, icar.constraints
        assert constraints is not None
        divergence = partial(_mixture_divergence, icar, _Mixture(spatial), variances)
        return _Convolution(
            basis=sparse.hstack([icar.basis, identity], format="csr"),
            matrices=[
                sparse.block_diag(parts, "csr") for parts in ([spatial, _zeros(identity)], [_zeros(spatial), identity])
            ],
            rank=icar.rank + axis.size,
            constant=icar.constant,
            constraints=sparse.hstack([constraints, sparse.csr_array((constraints.shape[0], axis.size))], format="csr"),
            hyperparameters=[hyperparameter(self.phi, Role("phi", (0, 1), 0.5, divergence))],
        )


def _zeros(like: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(like.shape)


class _Convolution(Margin):
    """The two parts of a BYM2 effect, side by side."""

    def weights(self, theta: Floats) -> tuple[Floats, Floats]:
        shares = np.array([theta[0], 1 - theta[0]])
        return 1 / shares, ([-1, 1] / shares**2)[:, None]

    def logdet(self, theta: Floats) -> tuple[float, Floats]:
        areas, (weights, _) = self.basis.shape[0], self.weights(theta)
        ranks = np.array([self.rank - areas, areas])
        return self.constant + float(ranks @ np.log(weights)), np.diff(ranks * weights)


class _Mixture:
    """The factor of ``share * matrix + (1 - share) * I``, for any share below 1. The pattern is analysed once."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.size = matrix.shape[0]
        self._pattern = sparse.csc_array(abs(matrix) + sparse.eye_array(self.size))
        rows, columns = self._pattern.tocoo().coords
        self._values, self._diagonal = np.ravel(matrix[rows, columns]), rows == columns

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factor"}  # CHOLMOD's cannot be copied.

    def factor(self, share: float) -> linalg.Factor:
        """It serves until the next is asked for."""
        self._pattern.data[:] = share * self._values + (1 - share) * self._diagonal
        self._factor.refactor(self._pattern)
        return self._factor

    def logdet_and_trace(self, share: float) -> tuple[float, float]:
        """The log determinant, and the trace of the inverse."""
        factor = self.factor(share)
        return factor.logdet(), float(factor.inverse_entries()[self._diagonal].sum())

    @cached_property
    def _factor(self) -> linalg.Factor:
        return linalg.Factor(self._pattern)


def _mixture_divergence(icar: Margin, mixture: _Mixture, variances: Floats, phi: float) -> float:
    """``tr(C) - n - log det C``, for the covariance ``C = (1 - phi) I + phi pinv(Q)`` of a BYM2 effect."""
    # Off the null space of Q, C is ((1 - phi) Q + phi I) / Q. On it, C is 1 - phi and the numerator is phi.
    off = mixture.factor(1 - phi).logdet() - (mixture.size - icar.rank) * np.log(phi) - icar.constant
    logdet = off + (len(variances) - icar.rank) * np.log1p(-phi)
    return float(phi * (variances - 1).sum() - logdet)


@dataclass(frozen=True, repr=False)
class Leroux(Structure):
    """The proper autoregression whose precision is ``(rho R + (1 - rho) I) / sd**2``, for the graph's Laplacian ``R``.

    It is neither scaled nor constrained, as in CARBayes' and INLA's definitions. So an island has the variance
    ``sd**2 / (1 - rho)``.

    Parameters
    ----------
    rho
        From 0, for independent areas, towards 1, for an ICAR: a prior, a function that gives its log density, or a
        number to fix it. A fit knows it as ``EFFECT.rho_space``.

    References
    ----------
    Leroux, Lei and Breslow (2000). Estimation of disease rates in small areas: a new mixed model for spatial
    dependence. In *Statistical Models in Epidemiology, the Environment, and Clinical Trials*.

    Examples
    --------
    >>> Leroux(rho=PC(0.5, 0.5))
    Leroux(rho=PC(0.5, 0.5))
    """

    rho: Given = Uniform(0, 1)

    def _margin(self, axis: Axis) -> Margin:
        laplacian, identity = _laplacian(self, axis), sparse.eye_array(axis.size, format="csr")
        mixture = _Mixture(laplacian)

        def divergence(rho: float) -> float:
            return sum(mixture.logdet_and_trace(rho)) - axis.size

        rho = hyperparameter(self.rho, Role(f"rho_{axis.name}", (0, 1), 0.5, divergence))
        return _Proper(identity, [laplacian, identity], axis.size, hyperparameters=[rho])


class _Proper(Margin):
    """Leroux's precision ``Q``."""

    def weights(self, theta: Floats) -> tuple[Floats, Floats]:
        return np.array([theta[0], 1 - theta[0]]), np.array([[1.0], [-1.0]])

    def logdet(self, theta: Floats) -> tuple[float, Floats]:
        # The derivative of Q is (Q - I) / rho.
        logdet, trace = _Mixture(self.matrices[0]).logdet_and_trace(theta[0])
        return logdet, (self.rank - trace) / theta
