"""Structures on the graph of neighbouring areas: ICAR, BYM2 and Leroux. All their algebra is sparse."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spmort import linalg
from spmort.arrays import Floats
from spmort.errors import DataError
from spmort.priors.hyperpriors import PC, Given, Role, Uniform, hyperparameter
from spmort.priors.kronecker import Margin
from spmort.priors.structures import Axis, Structure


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
    """The ICAR structure, and each area's variance under it. Each component sums to zero; an island has variance 1."""
    size, component = laplacian.shape[0], connected_components(laplacian, directed=False)[1]
    members = sparse.csr_array((np.ones(size), (component, np.arange(size))))
    counts = members.sum(axis=1)
    constraints, islands = members[np.flatnonzero(counts > 1)], counts[component] == 1
    precision = laplacian + sparse.diags_array(islands.astype(float))
    factor = linalg.cholesky(precision, constraints=constraints)
    variances = factor.selected_inverse().diagonal()
    log_scales = scaled * (members @ np.log(variances)) / counts
    scales = np.exp(log_scales)[component]
    margin = Margin(
        basis=sparse.eye_array(size, format="csr"),
        matrices=[sparse.csr_array(sparse.diags_array(scales) @ precision)],
        rank=size - constraints.shape[0],
        constant=factor.logdet() + float(log_scales @ (counts - 1)),
        constraints=constraints,
    )
    return margin, variances / scales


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

    ``sd`` is then the typical size of the sum. The term's coefficients are the areas' spatial parts, and then their
    independent parts.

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
        identity, nothing, constraints = icar.basis, sparse.csr_array(icar.basis.shape), icar.constraints
        assert constraints is not None
        divergence = partial(_mixture_divergence, icar, _Mixture(icar.matrices[0]), variances)
        return _Convolution(
            basis=sparse.hstack([identity, identity], format="csr"),
            matrices=[sparse.block_diag(parts, "csr") for parts in ([icar.matrices[0], nothing], [nothing, identity])],
            rank=icar.rank + axis.size,
            constant=icar.constant,
            constraints=sparse.hstack([constraints, sparse.csr_array(constraints.shape)], format="csr"),
            hyperparameters=[hyperparameter(self.phi, Role("phi", (0, 1), 0.5, divergence))],
        )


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
    nullity = len(variances) - icar.rank
    logdet = mixture.factor(1 - phi).logdet() - icar.constant + nullity * np.log((1 - phi) / phi)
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
