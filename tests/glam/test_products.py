"""Every product against explicit Kronecker products."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from spmort import DataError, glam
from spmort.glam.kernels import sparse_product
from spmort.glam.plane import Plane, margins

sizes = st.integers(1, 4)
shapes = st.lists(st.tuples(sizes, sizes, sizes), min_size=1, max_size=4)


@st.composite
def makers(draw):
    """A source of random arrays, with many or no zeros, in one of several memory layouts."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    filled = draw(st.sampled_from([1.0, 0.6, 0.08, 0.0]))
    layout = draw(st.sampled_from(["c", "fortran", "strided", "read-only"]))

    def make(*shape):
        array = rng.normal(size=shape) * (rng.random(shape) < filled)
        if layout == "strided":
            return np.repeat(array, 2, axis=-1)[..., ::2]
        array = np.asfortranarray(array) if layout == "fortran" else array
        array.flags.writeable = layout != "read-only"
        return array

    return make


def kron(matrices):
    return reduce(np.kron, matrices)


@given(makers(), sizes, sizes, sizes)
def test_box(make, n, p, q):
    a, b = make(n, p), make(n, q)
    assert_allclose(glam.box(a, b), [np.kron(x, y) for x, y in zip(a, b, strict=True)])


@given(makers(), st.integers(1, 30), st.lists(st.integers(1, 9), min_size=1, max_size=4))
def test_rh(make, m, shape):
    matrix, array = make(m, shape[0]), make(*shape)
    flat = np.kron(matrix, np.eye(array[0].size)) @ array.ravel()
    assert_allclose(glam.rh(matrix, array), np.moveaxis(flat.reshape(m, *shape[1:]), 0, -1), atol=1e-12)


@given(makers(), shapes)
def test_linear(make, shape):
    bases, coef = [make(n, c) for n, c, _ in shape], make(*(c for _, c, _ in shape))
    result = glam.linear(bases, coef)
    assert result.shape == tuple(n for n, _, _ in shape)
    assert_allclose(result.ravel(), kron(bases) @ coef.ravel(), atol=1e-11)


@given(makers(), makers(), shapes)
def test_inner_and_cross(make, make_weights, shape):
    left, right = [make(n, c) for n, c, _ in shape], [make(n, c) for n, _, c in shape]
    w = make_weights(*(n for n, _, _ in shape))
    assert_allclose(glam.cross(left, right, w), kron(left).T * w.ravel() @ kron(right), atol=1e-10)
    assert_allclose(glam.inner(left, w), kron(left).T * w.ravel() @ kron(left), atol=1e-10)


@given(makers(), shapes)
def test_variance(make, shape):
    bases = [make(n, c) for n, c, _ in shape]
    x = kron(bases)
    v = make(x.shape[1], x.shape[1])
    assert_allclose(glam.variance(bases, v).ravel(), np.diag(x @ v @ x.T), atol=1e-9)


@given(makers(), sizes, st.tuples(sizes, sizes, sizes), st.tuples(sizes, sizes, sizes))
def test_plane(make, n, first, second):
    left, right = ([make(first[0], first[k]), make(second[0], second[k])] for k in (1, 2))
    plane, a, b = Plane(margins(*left), margins(*right)), kron(left), kron(right)
    weights, matrices = make(n, first[0], second[0]), make(n, a.shape[1], b.shape[1])
    assert_allclose(plane.inner(weights), [a.T * w.ravel() @ b for w in weights], atol=1e-11)
    assert_allclose(plane.diagonal(matrices).reshape(n, -1), [np.diag(a @ m @ b.T) for m in matrices], atol=1e-10)


@given(makers(), sizes, st.tuples(sizes, sizes), st.lists(st.tuples(sizes, sizes), min_size=2, max_size=5))
def test_a_plane_of_several_terms_that_share_margins(make, n, shape, widths):
    years, ages = make(shape[0], 9), make(shape[1], 9)
    terms = [(years[:, k : k + rows], ages[:, :columns]) for k, (rows, columns) in enumerate(widths)]

    def joined(terms):
        parts = [margins(*term) for term in terms]
        return tuple(map(np.hstack, zip(*parts, strict=True))), np.hstack([np.kron(*term) for term in terms])

    (left, a), (right, b) = joined(terms[1:]), joined(terms)
    plane, weights, matrices = Plane(left, right), make(n, *shape), make(n, a.shape[1], b.shape[1])
    assert_allclose(plane.inner(weights), [a.T * w.ravel() @ b for w in weights], atol=1e-11)
    assert_allclose(plane.diagonal(matrices).reshape(n, -1), [np.diag(a @ m @ b.T) for m in matrices], atol=1e-9)


@pytest.mark.usefixtures("threaded")
def test_products_large_enough_for_threads():
    rng = np.random.default_rng(1)
    matrix, x = sparse.random(400, 300, 0.4, "csr", random_state=1), rng.normal(size=(300, 1000))
    assert_allclose(sparse_product(matrix, x), matrix.toarray() @ x, atol=1e-11)
    a, b = rng.normal(size=(3000, 40)), rng.normal(size=(3000, 40))
    assert_allclose(glam.box(a, b), np.einsum("ij,ik->ijk", a, b).reshape(3000, -1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: glam.box(np.ones((2, 2)), np.ones((3, 2))), "2 and 3 rows"),
        (lambda: glam.box(np.ones(2), np.ones((2, 2))), "Expected a matrix"),
        (lambda: glam.rh(np.ones((2, 2)), np.ones(3)), "cannot multiply"),
        (lambda: glam.inner([np.eye(2), np.eye(3)], np.ones((3, 2))), r"call for \(2, 3\)"),
        (lambda: glam.variance([np.eye(2)], np.eye(3)), r"call for \(2, 2\)"),
    ],
)
def test_mismatched_shapes(call, message):
    with pytest.raises(DataError, match=message):
        call()
