"""Products with strata on an axis of their own, against explicit Kronecker products."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from spmort.glam.layers import layers, plane_of, side_by_side


def model_matrix(rng, strata, years, ages, terms):
    """Some terms side by side, as their margins and in full."""
    margins, full = [], [np.empty((years * strata * ages, 0))]
    for _ in range(terms):
        year, over, age = (rng.normal(size=(n, rng.integers(1, 4))).round() for n in (years, strata, ages))
        over = np.eye(strata) if rng.random() < 0.3 else over
        margins.append(layers(year, np.kron(over, age), strata))
        full.append(np.kron(year, np.kron(over, age)))
    return side_by_side(margins), np.hstack(full)


@given(st.integers(0, 10**6), *[st.integers(1, 4)] * 3, st.integers(1, 3), st.integers(1, 3))
def test_inner_products_and_diagonals(seed, strata, years, ages, left_terms, right_terms):
    rng = np.random.default_rng(seed)
    (left, x), (right, z) = (model_matrix(rng, strata, years, ages, terms) for terms in (left_terms, right_terms))
    plane, weights = plane_of(left, right), rng.random((2, years, strata * ages))
    assert_allclose(plane.inner(weights), [x.T @ (w.reshape(-1, 1) * z) for w in weights], atol=1e-9)
    matrices = rng.normal(size=(2, x.shape[1], z.shape[1]))
    expected = [(x @ matrix * z).sum(axis=1).reshape(years, -1) for matrix in matrices]
    assert_allclose(plane.diagonal(matrices), expected, atol=1e-9)
