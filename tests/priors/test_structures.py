"""Each prior's matrix, determinant, gradient and constraints, alone and in products, against dense algebra."""

from functools import reduce

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import null_space

import spmort
from spmort.errors import noting
from spmort.priors import AR1, BYM2, ICAR, IID, RW, Leroux, Uniform
from spmort.terms import Effect
from spmort.terms.term import checked, completed, dimension, folded
from tests.priors.conftest import AGES, MIDPOINTS, YEARS, covariance_of, graph, town

SPATIAL = [None, IID(), ICAR(), ICAR(scaled=False), BYM2(phi=Uniform(0, 1)), Leroux()]
ORDERED = [None, IID(), RW(1), RW(2), RW(1, scaled=False), RW(2, scaled=False), AR1(), AR1(stationary=False)]
CLASSES = [1, 2, 5]


def built(effect, data):
    """The completed term, its model matrix, its matrices in full, and columns that span what its constraints allow."""
    strata = len(data.strata or "1")
    term = completed(folded(checked([effect.term(data)])[0], strata, len(AGES)), (*data.shape[:2], strata * len(AGES)))
    space = np.ones((data.shape[0], 1)) if term.space is None else term.space.toarray()
    matrices = [reduce(sparse.kron, (p.space, p.year, p.age)).tocsr() for p in term.penalties]
    free = np.eye(space.shape[1]) if term.constraints is None else null_space(term.constraints.toarray())
    free = np.kron(free, np.eye(term.year.shape[1] * term.age.shape[1]))
    return term, reduce(np.kron, (space, term.year, term.age)), matrices, free


@settings(max_examples=60)
@given(
    st.sampled_from(SPATIAL),
    st.dictionaries(st.sampled_from(["year", "age", "strata"]), st.sampled_from(ORDERED[1:]), max_size=2),
    st.sampled_from([(5,), (3, 1, 2), (2, 1, 1), (4, 4)]),
    st.integers(0, 1000),
)
def test_a_prior_is_the_product_of_its_textbook_margins(space, others, sizes, seed):
    rng, adjacency, others = np.random.default_rng(seed), graph(sizes, seed), others or {"year": IID()}
    with noting(quietly=True):
        data = town(adjacency, **({"strata": {"class": CLASSES}} if "strata" in others else {}))
    term, x, matrices, free = built(Effect("e", space=space, **others), data)
    prior, names = term.prior, [each.name for each in term.prior.hyperparameters()]
    theta = np.array(
        [rng.uniform(-0.9, 0.9) if n[4:] in ("year", "age", "class") else rng.uniform(0.1, 0.9) for n in names]
    )
    value = dict(zip(names, theta, strict=True)).get

    def precision(theta):
        return free.T @ sum(w * k for w, k in zip(prior.weights(theta)[0], matrices, strict=True)) @ free

    axes = {
        "space": (space, value("phi", value("rho_space")), {"adjacency": adjacency}),
        "year": (others.get("year"), value("rho_year"), {"positions": YEARS, "steps": YEARS - YEARS[0]}),
        "strata": (
            others.get("strata"),
            value("rho_class"),
            {"positions": CLASSES if data.strata else [0], "steps": np.arange(3)},
        ),
        "age": (others.get("age"), value("rho_age"), {"positions": MIDPOINTS, "steps": np.arange(5)}),
    }
    margins = [
        np.ones((len(next(iter(axis.values()))),) * 2) if structure is None else covariance_of(structure, at, **axis)
        for structure, at, axis in axes.values()
    ]
    expected = value("sd") ** 2 * reduce(np.kron, margins)
    eigenvalues, vectors = np.linalg.eigh(precision(theta))
    rank = prior.rank(theta, dimension(term))
    assert free.shape[1] == dimension(term) and rank == (eigenvalues > 1e-13 * eigenvalues[-1]).sum()
    inverse = vectors[:, -rank:] / eigenvalues[-rank:] @ vectors[:, -rank:].T
    assert_allclose(x @ free @ inverse @ free.T @ x.T, expected, atol=1e-7 * expected.max())

    logdet, gradient = prior.logdet(theta, dimension(term))
    assert logdet == pytest.approx(np.log(eigenvalues[-rank:]).sum(), abs=1e-5)
    slopes = [(precision(theta + h) - precision(theta - h)) / 2e-6 for h in 1e-6 * np.eye(len(theta))]
    assert_allclose(gradient, [np.vdot(inverse, slope) for slope in slopes], rtol=1e-5, atol=1e-5)
    differences = [prior.weights(theta + h)[0] - prior.weights(theta - h)[0] for h in 1e-6 * np.eye(len(theta))]
    assert_allclose(prior.weights(theta)[1], np.transpose(differences) / 2e-6, rtol=1e-6, atol=1e-6)
    b = rng.normal(size=free.shape[1])
    pulls = np.array([slope @ b for slope in slopes])
    information = pulls @ inverse @ pulls.T
    assert_allclose(prior.average_information(theta, matrices, free @ b), information, atol=1e-5 * information.max())


@pytest.mark.parametrize("year", [RW(1), RW(2)])
def test_a_type_iv_effect_sums_to_zero_over_each_component_and_over_the_years(year):
    adjacency = graph((4, 1, 3))
    _, x, _, free = built(Effect("e", space=ICAR(), year=year), town(adjacency))
    effects, component = (x @ free).reshape(8, 5, 5, -1)[:, :, 0], sparse.csgraph.connected_components(adjacency)[1]
    assert abs(effects.sum(axis=1)).max() < 1e-12
    for label, size in enumerate(np.bincount(component)):
        assert (abs(effects[component == label].sum(axis=0)).max() < 1e-12) == (size > 1)
    assert np.linalg.matrix_rank(effects.reshape(40, -1)) == (8 - 2) * (5 - 1)


def test_several_large_components_are_each_scaled_and_constrained():
    adjacency = graph((40, 35, 3, 1))
    term, x, matrices, free = built(Effect("e", space=ICAR()), town(adjacency))
    assert term.constraints.shape[0] == 2
    assert_allclose(
        (x @ free)[::25] @ np.linalg.inv(free.T @ matrices[0] @ free) @ (x @ free)[::25].T,
        covariance_of(ICAR(), None, adjacency=adjacency),
        atol=1e-10,
    )


def test_a_second_order_walk_measures_curvature_however_the_steps_fall():
    """Its quadratic form approaches the integral of the squared second derivative."""
    years = np.cumsum(np.random.default_rng(0).integers(1, 6, 90))
    term = Effect("e", year=RW(2, scaled=False)).term(
        spmort.MortalityData(np.ones((90, 1)), np.full((90, 1), 99), years=years, ages=[0])
    )
    coef, frequency = term.year.T @ np.sin(np.pi * 3 * (years - years[0]) / np.ptp(years)), 3 * np.pi / np.ptp(years)
    assert coef @ term.prior.matrices()[0]["year"] @ coef == pytest.approx(frequency**4 * np.ptp(years) / 2, rel=0.01)


def test_an_autoregression_takes_the_data_s_own_step():
    data = town(graph((3,)), years=[1990, 1995, 2005])
    assert Effect("e", year=AR1()).term(data).year.toarray().tolist() == np.eye(4)[[0, 1, 3]].tolist()


def test_two_stratifying_factors_and_groups_of_areas():
    data = town(np.eye(6, k=1), strata={"sex": ["female", "male"], "class": CLASSES})
    data.areas["region"] = list("aabbcc")
    _, x, matrices, free = built(Effect("e", space=ICAR(), by="region", strata={"class": RW(1), "sex": IID()}), data)
    regions = covariance_of(ICAR(), None, adjacency=np.eye(3, k=1) + np.eye(3, k=-1)).repeat(2, 0).repeat(2, 1)
    margins = regions, np.ones((5, 5)), np.eye(2), covariance_of(RW(1), None, positions=CLASSES), np.ones((5, 5))
    assert_allclose(
        x @ free @ np.linalg.inv(free.T @ matrices[0] @ free) @ free.T @ x.T, reduce(np.kron, margins), atol=1e-10
    )


@pytest.mark.parametrize("structure", [ICAR(), BYM2(phi=0.5), Leroux()])
def test_a_large_graph_stays_sparse(structure):
    side = 110  # More areas than a dense decomposition is allowed.
    grid = sparse.kronsum(*[sparse.eye_array(side, k=1)] * 2).tocoo()
    pairs = pd.DataFrame({"area": grid.row, "neighbour": grid.col})
    data = spmort.MortalityData(np.ones(side**2), np.ones(side**2), neighbours=pairs, expected=True)
    prior = Effect("e", space=structure).term(data).prior
    theta = np.full(len(prior.hyperparameters()), 0.5)
    assert sum(matrix["space"].nnz for matrix in prior.matrices()) < 7 * side**2
    path = 2 - 2 * np.cos(np.pi * np.arange(side) / side)  # The eigenvalues of a path's Laplacian.
    if isinstance(structure, Leroux):
        assert prior.logdet(theta, 0)[0] == pytest.approx(np.log(2 * np.add.outer(path, path) + 2).sum())
    else:
        scale = prior.matrices()[0]["space"][0, 0] / 2
        constant = np.log(scale * np.add.outer(path, path).ravel()[1:]).sum()
        assert prior.margins[0].constant == pytest.approx(constant)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"year": ICAR()}, "ICAR needs a graph.*use RW, AR1 or IID for year"),
        ({"age": BYM2()}, "BYM2 needs a graph"),
        ({"space": RW(1)}, "RW needs levels in order, and space has none. Use IID, ICAR"),
        ({"space": AR1()}, "AR1 needs levels in order"),
        ({"year": RW(2)}, "3 or more levels of year, and the data have 2"),
        ({"space": "besag"}, "no structure"),
        ({"space": IID}, "no structure"),
        ({}, "varies along no axis"),
        ({"strata": IID()}, "the data have none"),
        ({"year": IID(), "by": "region"}, "there is no space="),
        ({"space": IID(), "by": "region"}, "no column 'region'"),
        ({"space": IID(), "sd": 0}, "strictly between 0 and inf"),
        ({"space": BYM2(phi=1)}, "phi=1 cannot be used"),
        ({"year": AR1(rho="high")}, "rho_year='high' cannot be used"),
        ({"space": Leroux(rho=Uniform(-1, 1))}, "reaches outside its range"),
    ],
)
def test_an_error_names_the_effect_and_the_remedy(options, message):
    with pytest.raises(spmort.DataError, match=f"Effect 'odd': .*{message}"):
        Effect("odd", **options).term(town(graph((3,)), years=[2000, 2001]))


def test_a_graph_that_cannot_serve():
    with pytest.raises(spmort.DataError, match=r"Effect 'map': no two areas are neighbours.*use IID"):
        Effect("map", space=BYM2()).term(town(np.zeros((3, 3))))
    with pytest.raises(spmort.DataError, match=r"Effect 'map': .*Give neighbours, boundaries or centroids"):
        Effect("map", space=ICAR()).term(spmort.MortalityData([1, 2], [1, 1], expected=True))
    with noting() as notes:
        Effect("map", space=ICAR()).term(town(np.pad(np.eye(2, k=1), (0, 1))))
    assert notes == ["The graph of neighbours has 2 components, of which 1 island: 2. They are not joined."]
