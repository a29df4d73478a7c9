"""The factor and the selected inverse against dense algebra."""

import glob
import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from spmort import DataError, FitError
from spmort.linalg import BlockMatrix, cholesky
from spmort.linalg import factor as factor_module

pytestmark = pytest.mark.usefixtures("each_binding")


def random_matrix(n, density, seed):
    half = sparse.random(n, n, density, random_state=seed)
    matrix = half + half.T
    return sparse.csc_array(matrix + sparse.diags(np.ravel(abs(matrix).sum(axis=1)) + 0.1))


def grid(*shape):
    matrix = sparse.csc_array([[0.01]])
    for n in shape:
        matrix = sparse.kronsum(matrix, sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)), format="csr")
    return matrix


def check_inverse(factor, matrix, dense=None):
    selected = factor.selected_inverse().tocoo()
    dense = np.linalg.inv(matrix.toarray()) if dense is None else dense
    assert_allclose(selected.data, dense[selected.row, selected.col], atol=1e-11 * abs(dense).max())
    stored = np.zeros(dense.shape, dtype=bool)
    stored[selected.row, selected.col] = True
    assert stored[matrix.nonzero()].all()
    assert abs(selected - selected.T).max() == 0


@given(st.integers(1, 150), st.sampled_from([0, 0.005, 0.02, 0.1, 0.9]), st.integers(0, 2**31))
def test_random_patterns(n, density, seed):
    matrix = random_matrix(n, density, seed)
    factor, b = cholesky(matrix), np.random.default_rng(seed).normal(size=(n, 3))
    check_inverse(factor, matrix)
    solution = np.linalg.solve(matrix.toarray(), b)
    assert_allclose(factor.solve(b), solution, atol=1e-10)
    assert_allclose(factor.solve(b[:, 0]), solution[:, 0], atol=1e-10)
    assert_allclose(factor.whiten(b).T @ factor.whiten(b), b.T @ solution, atol=1e-9)
    assert factor.logdet() == pytest.approx(np.linalg.slogdet(matrix.toarray())[1])


LARGE = [grid(1500), grid(45, 45), grid(14, 14, 14), random_matrix(1400, 0.02, 1)]


@cache
def large_inverse(which):
    return np.linalg.inv(LARGE[which].toarray())


@pytest.mark.usefixtures("threaded")
@pytest.mark.parametrize("which", range(len(LARGE)))
def test_chains_many_supernodes_and_wide_ones(which):
    check_inverse(cholesky(LARGE[which]), LARGE[which], large_inverse(which))


def test_refactoring_keeps_the_analysis_and_follows_the_values():
    matrix = random_matrix(60, 0.05, 2)
    factor = cholesky(matrix)
    first = factor.selected_inverse()
    factor.refactor(3 * matrix)
    assert_allclose(3 * factor.selected_inverse().toarray(), first.toarray())
    with pytest.raises(DataError, match="pattern"):
        factor.refactor(random_matrix(60, 0.05, 3))


def test_explicit_zeros_ask_for_more_entries():
    chain = grid(6).tocoo()
    places = np.r_[chain.row, 0].astype(np.int64), np.r_[chain.col, 5].astype(np.int64)
    inverse = cholesky(sparse.csc_array((np.r_[chain.data, 0], places))).selected_inverse()
    assert inverse[5, 0] == inverse[0, 5] == pytest.approx(np.linalg.inv(chain.toarray())[0, 5])


def test_draws_have_the_inverse_as_covariance():
    matrix = random_matrix(8, 0.3, 4)
    factor = cholesky(matrix)
    root = np.linalg.cholesky(matrix.toarray())
    assert_allclose(np.cov((factor.draw(40_000, seed=1) @ root).T), np.eye(8), atol=0.03)
    assert_allclose(factor.draw(3, seed=1), factor.draw(5, seed=1)[:3])


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        ([[1, 2], [2, 1]], FitError, "not positive definite"),
        ([[1, 0], [0, 0]], FitError, "row 1"),
        ([[1, 0], [0, np.nan]], FitError, "NaN or infinity in row 1"),
        ([[np.inf, 0], [0, 1]], FitError, "NaN or infinity in row 0"),
        ([[2, 0], [1, 2]], DataError, "not symmetric"),
        ([[1, 0, 0], [0, 1, 0]], DataError, "square"),
    ],
)
def test_bad_matrices(values, error, message):
    with pytest.raises(error, match=message):
        cholesky(sparse.csr_array(values))


def laplacian(n, rng):
    weights = sparse.diags([10 ** rng.uniform(-3, 3, n - k) for k in (1, 7)], [1, 7])
    return sparse.csc_array(sparse.diags(np.ravel((weights + weights.T).sum(axis=1))) - weights - weights.T)


def second_differences(n, rng):
    differences = np.diff(np.eye(n), 2, axis=0)
    return sparse.csc_array(differences.T @ (rng.uniform(0.1, 1, (n - 2, 1)) * differences))


def collinear(n, rng):
    """The cross-product of columns of which the last, though dependent, has little part in the null vector."""
    x = rng.normal(size=(2 * n, n))
    x[:, 0] = x[:, 1:-1].sum(axis=1) + 1e-4 * x[:, -1]
    return sparse.csc_array(x.T @ x)


@pytest.mark.parametrize("decades", [0, 30])
@pytest.mark.parametrize("make", [laplacian, second_differences, collinear])
def test_singular_matrices_are_refused_and_a_faint_ridge_mends_them_in_any_units(make, decades):
    for rng in map(np.random.default_rng, range(10)):
        singular, units = make(40, rng), sparse.diags(10 ** rng.uniform(-decades, decades, 40))
        mended = singular + 1e-13 * sparse.diags(singular.diagonal())
        factor = cholesky(units @ mended @ units)
        expected = np.linalg.slogdet(mended.toarray())[1] + 2 * np.log(units.diagonal()).sum()
        assert factor.logdet() == pytest.approx(expected, abs=0.05)
        for attempt in (cholesky, factor.refactor):
            with pytest.raises(FitError, match=r"singular.* row \d+.*Add a ridge"):
                attempt(units @ singular @ units)
        with pytest.raises(FitError, match="last factorisation failed"):
            factor.logdet()


def test_a_singular_block_matrix_is_refused_by_a_row_of_its_own():
    matrix = BlockMatrix([1, 2], [], [], block_order=[1, 0])
    matrix.block(0, 0)[:], matrix.block(1, 1)[:] = 1e-40, [[1e20, 1e20], [1e20, 1e20 + 1e5]]
    with pytest.raises(FitError, match=r"singular to working precision: row [12] "):
        cholesky(matrix)
    matrix.block(1, 1)[1, 1] = 2e20
    assert cholesky(matrix).logdet() == pytest.approx(0, abs=1e-12)


def test_a_failed_refactoring_cannot_be_used_and_can_be_mended():
    matrix = grid(5)
    factor = cholesky(matrix)
    with pytest.raises(FitError):
        factor.refactor(-matrix)
    with pytest.raises(FitError, match="last factorisation failed"):
        factor.solve(np.ones(5))
    factor.refactor(matrix)
    check_inverse(factor, matrix)


@given(st.lists(st.integers(1, 5), min_size=1, max_size=12), st.integers(0, 2**31))
def test_block_assembly(sizes, seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(len(sizes), size=(2, len(sizes)))
    matrix, edges = BlockMatrix(sizes, rows, columns), np.r_[0, np.cumsum(sizes)]
    dense = np.zeros((edges[-1], edges[-1]))
    for i, j in [*zip(rows, columns, strict=True), *((k, k) for k in range(len(sizes)))]:
        block = rng.random((sizes[i], sizes[j]))
        matrix.block(i, j)[:] = block = block + block.T + 70 * np.eye(sizes[i]) if i == j else block
        dense[edges[i] : edges[i + 1], edges[j] : edges[j + 1]] = block
        dense[edges[j] : edges[j + 1], edges[i] : edges[i + 1]] = block.T
    assert_allclose(matrix.tocsc().toarray(), dense)
    assert_allclose(matrix.data[matrix.positions(*dense.nonzero())], dense[dense.nonzero()])
    factor = cholesky(matrix)
    check_inverse(factor, sparse.csc_array(dense))
    assert_allclose(dense @ factor.solve(np.arange(len(dense))), np.arange(len(dense)), atol=1e-10)


def test_reference_blas_warns_once(each_binding):
    folders = glob.glob("/usr/lib/*/blas") + glob.glob("/usr/lib/*/lapack")
    if len(folders) < 2:
        pytest.skip("Debian's reference BLAS and LAPACK are not installed")
    if os.path.isdir(os.path.join(sys.prefix, "conda-meta")):
        pytest.skip("conda's CHOLMOD always finds conda's BLAS")
    code = "import numpy, spmort.linalg as la; la.cholesky(numpy.eye(2)); la.cholesky(numpy.eye(3))"
    environment = {**os.environ, "LD_LIBRARY_PATH": ":".join(folders)}
    done = subprocess.run([sys.executable, "-W", "always", "-c", code], env=environment, capture_output=True)
    assert done.returncode == 0
    assert done.stderr.decode().count("libopenblas-dev") == (1 if each_binding == "scikit-sparse" else 0)


def test_many_dense_rows_are_still_ordered():
    """An arrow of blocks, point first: left in this order, its factor would be dense."""
    pattern = sparse.csr_array(np.eye(12) + np.pad(np.ones((1, 12)), ((0, 11), (0, 0))))
    matrix = sparse.kron(
        pattern + pattern.T + 12 * sparse.eye_array(12), np.ones((500, 500)) + np.eye(500), format="csc"
    )
    factor = cholesky(matrix)
    assert factor._layout.start[-1] < 6000**2 / 3
    assert_allclose(matrix @ factor.solve(np.ones(6000)), 1)


def test_a_factor_past_32_bit_indices_is_analysed_with_64_and_refused_if_it_cannot_fit(monkeypatch):
    monkeypatch.setattr(factor_module, "_memory", lambda: 8e9)
    n = 50_000  # The first row is full and is eliminated first, so the factor is one panel of n by n.
    matrix = BlockMatrix(np.ones(n), np.arange(n), np.zeros(n), block_order=np.arange(n))
    with pytest.raises(FitError, match=r"order 50,000 needs 20\.0 GB.*smaller bases"):
        cholesky(matrix)


def test_a_matrix_retried_with_64_bit_indices_factors_and_refactors(monkeypatch):
    cholmod = pytest.importorskip("sksparse.cholmod")
    analyze = cholmod.analyze

    def only_long(matrix, **options):
        if matrix.indices.dtype != np.int64:
            raise cholmod.CholmodTooLargeError("problem too large")
        return analyze(matrix, **options)

    monkeypatch.setattr(cholmod, "analyze", only_long)
    factor = cholesky(matrix := grid(6, 5))
    factor.refactor(2 * matrix)
    assert_allclose(factor.selected_inverse().diagonal(), np.linalg.inv(2 * matrix.toarray()).diagonal())


def test_a_few_large_blocks_are_ordered_for_less_work_than_by_minimum_degree():
    """The blocks are those of cubic B-splines on a grid. The work is counted by plain elimination."""
    near = np.kron(*[abs(np.subtract.outer(range(11), range(11))) <= 3] * 2)

    def work(size):
        order = BlockMatrix(np.full(121, size), *np.nonzero(near)).block_order
        joined, total = near[np.ix_(order, order)], 0
        for k in range(121):
            later = k + np.flatnonzero(joined[k:, k])
            joined[np.ix_(later, later)] = True
            total += len(later) ** 2
        return total

    assert work(25) < 0.97 * work(1)
