"""How much quicker is the GLAM inner product than an explicit sparse Kronecker product?"""

import numpy as np
from scipy import sparse

from bench.harness import seconds
from spmort import glam, simulate, terms


def run(record, quick):
    """The deviation's bases at paper scale. The explicit matrix has 256 entries a cell, which limits the areas."""
    areas, segments = (10, 1) if quick else (600, 8)
    data = simulate(areas, range(2002, 2025)).data
    bases = [
        terms.space_basis(data.areas["x"], data.areas["y"], segments)[0],
        terms.year_basis(data.years, 2)[0],
        terms.age_basis(data.ages, 6)[0],
    ]
    x = sparse.kron(bases[0], sparse.csr_array(np.kron(*bases[1:])), format="csr")
    transposed, results = x.T.tocsr(), {}

    def explicit():
        weighted = sparse.csr_array((x.data * data.exposure.ravel().repeat(np.diff(x.indptr)), x.indices, x.indptr))
        results["explicit"] = transposed @ sparse.csr_array(weighted, shape=x.shape)

    slow = seconds(explicit, 1)[0]
    fast = glam.inner(bases, data.exposure)
    np.testing.assert_allclose(fast, results["explicit"].toarray(), atol=1e-11 * fast.max())
    times = seconds(lambda: glam.inner(bases, data.exposure), 1 if quick else 5)
    record.add_time(f"GLAM, {x.shape[0]:,} cells x {x.shape[1]:,} coefficients", times)
    record.add(
        f"explicit, with its {x.nnz:,} entries built beforehand / GLAM", slow / np.array(times), "x", at_least=50
    )
