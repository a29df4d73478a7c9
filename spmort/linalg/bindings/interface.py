"""The interface that each Python binding of CHOLMOD is adapted to."""

from typing import Protocol

import numpy as np
from scipy.sparse import csc_array

from spmort.arrays import Floats
from spmort.linalg.cholmod import Panels


class NotPositiveDefinite(Exception):
    """Its argument is the column of the factor at which the factorisation broke down."""


class Cholmod(Protocol):
    """One analysed pattern and its factor ``L``.

    It is always supernodal, since the simplicial mode lets indefinite matrices through.
    What is too large raises `MemoryError`. Right-hand sides are matrices, with their rows in the order of the pivots.
    """

    panels: Panels

    def factorise(self, matrix: csc_array) -> None:
        """Factor these values on the analysed pattern, in place."""

    def forward(self, b: Floats) -> Floats:
        """``inv(L) b``."""

    def backward(self, b: Floats) -> Floats:
        """``inv(L)' b``."""


def has_many_dense_rows(matrix: csc_array) -> bool:
    """AMD leaves rows of over 10 sqrt(n) entries unordered by default. If they are many, the factor can be dense."""
    return bool(np.mean(np.diff(matrix.indptr) > 10 * matrix.shape[0] ** 0.5) > 0.1)
