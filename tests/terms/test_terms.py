"""Bases, graphs, and the messages that a model's author gets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmort
from spmort import terms
from spmort.priors.processes import brownian_basis
from spmort.terms import Penalty, Term


def test_splines_are_the_uniform_cubic_ones():
    basis, roughness = terms.spline_basis([0, 0.5, 1, 4], 4)
    assert_allclose(basis[:3, :4] * 48, [[8, 32, 8, 0], [1, 23, 23, 1], [0, 8, 32, 8]], atol=1e-12)
    assert_allclose(basis.sum(axis=1), 1)
    coef = np.arange(7.0) ** 3
    assert_allclose(coef @ roughness @ coef, (np.diff(coef, 2) ** 2).sum())


def test_infants_and_shocks_have_unpenalised_columns_of_their_own():
    basis, roughness = terms.age_basis(range(10), 2)
    assert basis[0].tolist() == [1, 0, 0, 0, 0, 0]
    assert not basis[1:, 0].any()
    assert not roughness[0].any()
    basis, roughness = terms.year_basis(range(2017, 2022), 1, shocks=[2020])
    assert basis[:, -1].tolist() == [0, 0, 0, 1, 0]
    assert not roughness[-1].any()


def test_each_spatial_roughness_ignores_the_other_direction():
    x, y = np.random.default_rng(0).random((2, 200))
    basis, rough_x, rough_y = terms.space_basis(x, y, 2)
    coef = np.linalg.lstsq(basis.toarray(), x**2 * (1 + y))[0]
    assert_allclose(basis @ coef, x**2 * (1 + y), atol=1e-10)
    assert coef @ rough_x @ coef > 1
    assert coef @ rough_y @ coef < 1e-10


def test_centred_keeps_all_but_the_constant():
    weights = np.arange(1.0, 13)
    basis, roughness = terms.spline_basis(range(12), 3)
    kept, _ = terms.centred(basis, roughness, weights)
    assert_allclose(weights @ kept, 0, atol=1e-12)
    assert np.linalg.matrix_rank(np.c_[kept, np.ones(12), basis]) == kept.shape[1] + 1 == 6


def test_random_walk_has_the_covariance_of_summed_steps():
    basis, precision = terms.random_walk(times := [0, 1, 2, 10, 19])
    assert_allclose(basis @ np.linalg.inv(precision) @ basis.T, np.minimum.outer(times, times), atol=1e-12)


def test_islands_and_components_are_joined_by_name():
    areas = pd.DataFrame({"x": [0, 1, 2, 10, 11, -5], "y": 0, "name": list("uvwxyz")}, index=list("abcdef"))
    pairs = pd.DataFrame({"area": list("abd"), "neighbour": list("bce")})
    with pytest.warns(spmort.SpmortWarning, match=r"'f' \(z\) to 'a' \(u\); 'd' \(x\) to 'c' \(w\)"):
        precision = terms.icar(areas, pairs).toarray()
    path = np.array([5, 0, 1, 2, 3, 4])
    assert_allclose(precision[np.ix_(path, path)], terms.differences(6, order=1) + np.eye(6) / 600)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "distinct names"),
        (Term("a"), "list of Term"),
        ([Term("a", penalties=Penalty("p"))], "list of Penalty"),
        ([Term("a", penalties=[Penalty("p", fixed=1), Penalty("p", fixed=2)])], "differ in fixed"),
        ([Term("a"), Term("a")], "distinct names"),
        ([Term("a", age=np.ones((2, 1)))], "'a': the age basis has 2 rows, but the data have 3"),
        ([Term("a", age=terms.age_basis([0, 50, 80], 1))], "unpack them"),
        ([Term("a", age=[1, np.nan, 1])], "NaN"),
        ([Term("a", age=np.eye(3), penalties=[Penalty("p", age=np.eye(2))])], "calls for 3 x 3"),
        ([Term("a", age=np.eye(3), penalties=[Penalty("p", age=np.tri(3))])], "not symmetric"),
        ([Term("a", age=np.eye(3), penalties=[Penalty("p", age=-np.eye(3))])], "positive semi-definite"),
        ([Term("a"), Term("b", space=terms.identity(4))], "undetermined|positive definite"),
    ],
)
def test_a_faulty_model_is_told_why(given, message):
    class Mine(spmort.Model):
        def terms(self, data):
            return given

    with pytest.raises(spmort.SpmortError, match=message):
        Mine().fit(spmort.simulate(4, [2020], [0, 50, 80], people=50_000).data)


@pytest.mark.parametrize("times", [range(2000, 2012), [1981, 1991, 1992, 2011]])
def test_all_the_modes_of_a_walk_give_independent_steps(times):
    modes = brownian_basis(times, 99)
    steps = np.diff(modes, axis=0)
    assert_allclose(steps @ steps.T, np.diag(np.diff(times)), atol=1e-9)
    assert_allclose(modes.sum(axis=0), 0, atol=1e-9)
    assert_allclose(brownian_basis(times, 3), modes[:, :3])
    assert (modes[:, :3] ** 2).sum() > 0.8 * (modes**2).sum()


@pytest.mark.usefixtures("unchecked")
def test_an_area_by_year_array_is_so_many_covariates_and_the_summary_says_so():
    data = spmort.simulate(30, range(2016, 2020), [50, 70], people=50_000).data
    z = np.random.default_rng(0).normal(size=(30, 4))

    class Yearly(spmort.PSpline):
        def terms(self, data):
            return [*super().terms(data), Term("z", space=z)]

    fit = Yearly(space_segments=1).fit(data)
    assert_allclose(fit.component("z")[..., 0].T, [z @ fit.coefficients["z"].ravel()] * 4)
    assert "4 x 1 x 1" in fit.summary()
    assert "The 4 columns of space= in 'z' are not matched to the 4 years" in fit.summary()
    sixteen = spmort.simulate(16, range(2004, 2020), [50, 70]).data
    assert "not matched" not in spmort.PSpline(space_segments=1).fit(sixteen).summary()


def test_far_islands_leave_the_mainland_its_segments():
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 300))
    alone = terms.space_basis(x, y, 8)[0]
    np.testing.assert_array_equal(alone.toarray(), terms.bases.plane_basis(x, y, 8)[0].toarray())
    together = terms.space_basis(np.r_[x, -900, -905, -1500], np.r_[y, -400, -410, 50], 8)[0]
    assert np.linalg.matrix_rank(together[:300].toarray()) > 0.65 * np.linalg.matrix_rank(alone.toarray())


def test_indicators_take_a_list_of_numpy_numbers():
    assert spmort.terms.indicators(list(np.array([1, 2, 1]))).toarray().tolist() == [[1, 0], [0, 1], [1, 0]]
