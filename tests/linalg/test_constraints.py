"""The factor under linear constraints, against dense algebra on the subspace where they hold."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import block_diag, null_space
from scipy.sparse.csgraph import laplacian

from spmort import DataError, FitError
from spmort.linalg import BlockMatrix, cholesky

pytestmark = pytest.mark.usefixtures("each_binding")


def connected(n, rng):
    links = np.triu(rng.random((n, n)) < 0.2, 1) | np.eye(n, k=1, dtype=bool)
    return laplacian((links | links.T) * 1.0)


def check(factor, matrix, constraints):
    free = null_space(constraints)
    covariance, b = (
        free @ np.linalg.inv(free.T @ matrix @ free) @ free.T,
        np.random.default_rng(0).normal(size=(len(matrix), 3)),
    )
    close = {"atol": 1e-9 * abs(covariance).max()}
    assert_allclose(factor.solve(b), covariance @ b, **close)
    assert_allclose(factor.solve(b[:, 0]), covariance @ b[:, 0], **close)
    assert_allclose(factor.whiten(b).T @ factor.whiten(b), b.T @ covariance @ b, **close)
    assert factor.logdet() == pytest.approx(np.linalg.slogdet(free.T @ matrix @ free)[1], abs=1e-8)
    selected = factor.selected_inverse().tocoo()
    assert selected.nnz >= np.count_nonzero(matrix)
    assert_allclose(selected.data, covariance[selected.row, selected.col], **close)
    return covariance


@given(st.lists(st.integers(2, 12), min_size=1, max_size=4), st.sampled_from([1e-6, 1, 1e9]), st.integers(0, 2**31))
def test_each_component_of_a_laplacian_sums_to_zero(sizes, scale, seed):
    rng = np.random.default_rng(seed)
    matrix, sums = scale * block_diag(*(connected(n, rng) for n in sizes)), block_diag(*map(np.ones, sizes))
    factor = cholesky(sparse.csr_array(matrix), constraints=sparse.csr_array(sums))
    check(factor, matrix, sums)
    assert_allclose(factor.inverse_entries(), factor.selected_inverse().data)
    factor.refactor(sparse.csr_array(3 * matrix))
    check(factor, 3 * matrix, sums)


@given(st.integers(4, 15), st.integers(1, 3), st.integers(0, 2**31))
def test_dense_constraints_on_a_matrix_with_a_singular_part(size, count, seed):
    """The largest entries of the constraints need not lie in that part."""
    rng = np.random.default_rng(seed)
    matrix = block_diag(connected(size, rng), np.diag(rng.uniform(1, 2, 5)))
    constraints = rng.uniform(0.5, 1, (count, size + 5)) * np.r_[np.ones(size), np.full(5, 3)]
    check(cholesky(matrix, constraints=constraints), matrix, constraints)


def test_draws_meet_the_constraints_and_have_their_covariance():
    matrix = connected(6, np.random.default_rng(1))
    factor = cholesky(matrix, constraints=np.ones(6))
    draws = factor.draw(100_000, seed=1)
    assert abs(draws.sum(axis=1)).max() < 1e-12
    assert_allclose(np.cov(draws.T), np.linalg.pinv(matrix), atol=0.015)


def test_a_block_matrix_is_left_as_it_was():
    blocks = BlockMatrix([2, 2, 2], [0, 1], [1, 2])
    dense = np.kron(laplacian(np.eye(3, k=1) + np.eye(3, k=-1)), [[2, 0.5], [0.5, 1]])
    for i, j in [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2)]:
        blocks.block(i, j)[:] = dense[2 * i : 2 * i + 2, 2 * j : 2 * j + 2]
    before, sums = blocks.data.copy(), np.tile(np.eye(2), 3)
    factor = cholesky(blocks, constraints=sums)
    covariance = check(factor, dense, sums)
    assert_array_equal(blocks.data, before)
    rows, columns = np.nonzero(dense)
    assert_allclose(factor.inverse_entries()[blocks.positions(rows, columns)], covariance[rows, columns], atol=1e-12)


@pytest.mark.parametrize(
    ("constraints", "error", "message"),
    [
        (np.ones(5), DataError, "with 6 columns"),
        (np.ones((2, 6)), DataError, "repeat one another"),
        (np.zeros(6), DataError, "one is zero"),
        (np.r_[np.nan, np.ones(5)], DataError, "not finite"),
        (np.ones(6), FitError, "singular"),
        ([1, 1, 1, 0, 0, 0], FitError, "singular"),
        ([[1, -1, 0, 0, 0, 0], [0, 0, 0, 1, 1, 1]], FitError, "even where the constraints hold"),
    ],
)
def test_constraints_that_cannot_serve(constraints, error, message):
    two_components = np.kron(np.eye(2), connected(3, np.random.default_rng(0)))
    with pytest.raises(error, match=message):
        cholesky(two_components, constraints=constraints)
