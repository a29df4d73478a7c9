"""Sparse positive definite matrices: assembly by blocks, CHOLMOD, and the selected inverse."""

from spmort.linalg.blocks import BlockMatrix
from spmort.linalg.factor import Factor, cholesky

__all__ = ["BlockMatrix", "Factor", "cholesky"]
