"""The Gaussian prior of one term's coefficients, whose precision is ``sum of w_k(theta) K_k``.

The matrices ``K_k`` are fixed, so the normal equations keep one pattern, and their traces serve every prior. All that a
prior adds is how the weights ``w``, and the log determinant, depend on its hyperparameters ``theta``.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from spmort import linalg
from spmort.arrays import Floats
from spmort.priors.hyperparameters import Hyperparameter


@dataclass(frozen=True, eq=False)
class Prior(ABC):
    """What a term takes as its ``prior``. Methods take `theta`, the values of `hyperparameters` in their order."""

    name: str

    @abstractmethod
    def hyperparameters(self) -> list[Hyperparameter]:
        """A fit knows each as ``PRIOR.HYPERPARAMETER``, from the two names."""

    @abstractmethod
    def matrices(self) -> list[dict[str, Any]]:
        """Each ``K_k`` as a Kronecker product: its symmetric factors by axis, as in ``{"year": adjacency}``."""

    @abstractmethod
    def weights(self, theta: Floats) -> tuple[Floats, Floats]:
        """``w``, and its Jacobian by `theta`, of shape (matrices, hyperparameters)."""

    @abstractmethod
    def logdet(self, theta: Floats, size: int) -> tuple[float, Floats]:
        """The log of the product of the precision's positive eigenvalues, and its gradient by `theta`.

        The term has `size` coefficients, less one for each constraint. Only the marginal likelihood needs the constant.
        """

    def rank(self, theta: Floats, size: int) -> int:
        """The number of positive eigenvalues. If it is below the `size`, the prior is improper."""
        return size

    def named_hyperparameters(self) -> list[Hyperparameter]:
        """Under the names that a fit gives them."""
        return [replace(each, name=f"{self.name}.{each.name}") for each in self.hyperparameters()]

    def theta(self, values: Mapping[str, float]) -> Floats:
        """Its own, from the `values` of all a fit's hyperparameters."""
        return np.array([values[each.name] for each in self.named_hyperparameters()], dtype=float)

    def average_information(self, theta: Floats, matrices: list[sparse.csr_array], coef: Floats) -> Floats:
        """``b' P_i pinv(P) P_j b``, where ``P_i`` is the derivative of the precision ``P`` by ``theta[i]``.

        It only guides the search. `matrices` are the ``K_k`` in full, and `coef` is ``b``.
        """
        gradients = np.column_stack([matrix @ coef.ravel() for matrix in matrices]) @ self.weights(theta)[1]
        return gradients.T @ self._factor(theta, matrices).solve(gradients)

    def probes(self, theta: Floats, matrices: list[sparse.csr_array], count: int, rng: np.random.Generator) -> Floats:
        """`count` random rows with covariance ``pinv(P)``, and any part in its null space. They guide the search."""
        return self._factor(theta, matrices).draw(count, rng)

    def _factor(self, theta: Floats, matrices: list[sparse.csr_array]) -> linalg.Factor:
        """That of the precision, with a ridge too faint to matter outside its null space."""
        precision: Any = sum(weight * matrix for weight, matrix in zip(self.weights(theta)[0], matrices, strict=True))
        ridge = 1e-10 * (precision.diagonal().max() or 1)
        return linalg.Factor(precision + ridge * sparse.eye_array(precision.shape[0]))

    def standard_deviations(self, theta: Floats) -> list[float | None]:
        """For each hyperparameter that by itself sets the variance of some coefficients, the root of that variance."""
        return [None] * len(theta)


@dataclass(frozen=True, eq=False)
class Fixed(Prior):
    """A prior at its `fitted` weights. A saved fit holds this, and so opens without the prior's own class."""

    fitted: Floats

    def hyperparameters(self) -> list[Hyperparameter]:
        return []

    def matrices(self) -> list[dict[str, Any]]:
        return []  # The saved term holds them.

    def weights(self, theta: Floats) -> tuple[Floats, Floats]:
        return self.fitted, np.empty((len(self.fitted), 0))

    def logdet(self, theta: Floats, size: int) -> tuple[float, Floats]:
        return 0.0, np.empty(0)
