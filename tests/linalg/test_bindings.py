"""The choice of a binding, and the two side by side."""

import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmort
from spmort.linalg import bindings, cholesky
from spmort.results.core import fitted_of
from spmort.threads import thread_count
from tests.binding import using
from tests.linalg.test_factor import grid

FIT = "import spmort; spmort.PSpline().fit(spmort.simulate(5, [2020], [0, 50, 80], people=50_000).data)"


def run(folder, *arguments, variable="", **packages):
    """Python's output, with these packages replaced by the given files."""
    for package, files in packages.items():
        (folder / package).mkdir(exist_ok=True)
        for name, source in files.items():
            (folder / package / f"{name}.py").write_text(source)
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path, bindings.VARIABLE: variable}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def absent(name):
    return {"__init__": f"raise ModuleNotFoundError(name={name!r})"}


def tables(fit):
    ways = [{}, {"by": "borough"}, {"method": "bootstrap", "draws": 20, "seed": 3}]
    return pd.concat([fit.life_expectancy(**way)[["ex", "se", "lower", "upper"]] for way in ways])


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize(
    "model", [spmort.PSplineAnova(), spmort.PSpline(), spmort.Topals(), spmort.Hierarchical(spatial="bym")], ids=repr
)
def test_fits_agree_and_open_under_the_other_binding(model, tmp_path):
    pytest.importorskip("sksparse")
    data, fits = spmort.simulate(40, range(2016, 2021), [0, 1, *range(10, 90, 10)], people=9000).data, {}
    for name in ("scikit-sparse", "cvxopt"):
        with using(name):
            fits[name] = model.fit(data)
            fits[name].save(tmp_path / name)
    assert_allclose(fits["cvxopt"].log_rate, fits["scikit-sparse"].log_rate, rtol=1e-8)
    assert_allclose(*(np.sqrt(fitted_of(fit).conditional.cell_variance()) for fit in fits.values()), atol=1e-8)
    assert_allclose(fits["cvxopt"].log_rate_se, fits["scikit-sparse"].log_rate_se, rtol=1e-4)
    for saved, other in (("scikit-sparse", "cvxopt"), ("cvxopt", "scikit-sparse")):
        with using(other):
            assert_allclose(tables(spmort.load(tmp_path / saved)), tables(fits[saved]), rtol=1e-8)


def test_scikit_sparse_comes_first_and_the_variable_overrules_it(tmp_path):
    pytest.importorskip("sksparse")
    assert "CHOLMOD  through scikit-sparse 0.4" in run(tmp_path, "-m", "spmort", "--version")[1]
    lines = run(tmp_path, "-m", "spmort", "--version", variable="cvxopt")[1].splitlines()
    assert lines[0] == f"spmort {spmort.__version__}"
    assert lines[1].startswith("CHOLMOD  through cvxopt") and lines[2].startswith("BLAS")
    assert lines[-1] == f"Threads  {thread_count()}"


@pytest.mark.parametrize(
    ("files", "said"),
    [
        (absent("sksparse"), None),
        ({"__init__": "__version__ = '0.5.0'", "cholmod": ""}, "release 0.4, and this is 0.5.0"),
        ({"__init__": "", "cholmod": "raise ImportError('libcholmod.so.3 is missing')"}, "libcholmod.so.3 is missing"),
    ],
)
def test_without_a_usable_scikit_sparse_the_wheels_serve(tmp_path, files, said):
    status, output = run(tmp_path, "-c", FIT, sksparse=files)
    assert status == 0
    assert output == "" if said is None else said in output and output.count("comes from cvxopt instead") == 1


def test_with_no_binding_the_error_gives_the_command(tmp_path):
    status, output = run(
        tmp_path,
        "-m",
        "spmort",
        "demo",
        "--out",
        tmp_path / "out",
        sksparse=absent("sksparse"),
        cvxopt=absent("cvxopt"),
        kvxopt=absent("kvxopt"),
    )
    assert status == 1
    assert output.endswith("error: spmort needs cvxopt or scikit-sparse to reach CHOLMOD. Run `pip install cvxopt`.\n")


def test_a_binding_that_was_asked_for_is_not_replaced(tmp_path):
    output = run(tmp_path, "-c", FIT, variable="scikit-sparse", sksparse=absent("sksparse"))[1]
    assert 'Run `pip install "scikit-sparse>=0.4.16,<0.5"`, or unset SPMORT_CHOLMOD' in output
    with using("umfpack"), pytest.raises(spmort.SpmortError, match=r"'umfpack' is not a binding.*'cvxopt'"):
        cholesky(np.eye(2))


def test_cvxopts_own_options_neither_matter_nor_change(monkeypatch):
    from spmort.linalg.bindings import with_cvxopt

    cholmod = with_cvxopt.cholmod
    monkeypatch.setattr(cholmod, "options", {"supernodal": 0})
    monkeypatch.setattr(with_cvxopt, "_STRIP", 20)
    with using("cvxopt"):
        matrix = grid(6, 5)
        assert cholesky(matrix).logdet() == pytest.approx(np.linalg.slogdet(matrix.toarray())[1])
        with pytest.raises(spmort.FitError, match="not positive definite"):
            cholesky(-matrix)
    assert cholmod.options == {"supernodal": 0}


def test_kvxopt_stands_in_for_cvxopt(tmp_path):
    pytest.importorskip("cvxopt")
    fork = "from cvxopt import amd, cholmod, matrix, sparse, spmatrix\n__version__ = 'v1.3.3.3'\n"
    fork = f"import sys\ndel sys.modules['cvxopt']\n{fork}"
    code = (
        "import sys; sys.modules['cvxopt'] = None; import spmort.linalg as la, spmort.environment as e; "
        "print(e.description(), la.cholesky([[4.0, 2.0], [2.0, 2.0]]).solve([6, 4]))"
    )
    output = run(tmp_path, "-c", code, variable="cvxopt", kvxopt={"__init__": fork})[1]
    assert "through cvxopt (as kvxopt 1.3.3.3)" in output and output.endswith("[1. 1.]\n")


def test_a_breakdown_is_found_though_it_is_not_raised_as_under_kvxopt(monkeypatch):
    from spmort.linalg.bindings import with_cvxopt

    monkeypatch.setattr(with_cvxopt.cholmod, "numeric", suppressing(with_cvxopt.cholmod.numeric))
    with using("cvxopt"), pytest.raises(spmort.FitError, match=r"not positive definite.* row 1"):
        cholesky(np.diag([1.0, -1.0, 1.0]))


def suppressing(numeric):
    def quiet(*given):
        with suppress(ArithmeticError):
            numeric(*given)

    return quiet


def logdet(side):
    return cholesky(grid(side, side, side)).logdet()


@pytest.mark.usefixtures("threaded")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_factors_after_its_parent_has(each_binding):
    """It hangs if CHOLMOD has OpenMP loops and they run, or if a thread that held cvxopt's options was left behind."""
    from spmort.linalg.bindings import with_cvxopt

    roots = 2 - 2 * np.cos(np.arange(1, 15) * np.pi / 15)
    expected = np.log(0.01 + roots[:, None, None] + roots[:, None] + roots).sum()
    assert logdet(14) == pytest.approx(expected)
    with with_cvxopt._lock:
        pool = multiprocessing.get_context("fork").Pool(1)
    with pool:
        assert pool.apply_async(logdet, [14]).get(60) == pytest.approx(expected)


def test_openmp_is_off_while_cvxopt_factors_though_its_wheels_have_none(monkeypatch):
    from spmort.linalg.bindings import openmp, with_cvxopt

    levels, during, numeric = [1], [], with_cvxopt.cholmod.numeric
    runtime = SimpleNamespace(omp_get_max_active_levels=lambda: levels[-1], omp_set_max_active_levels=levels.append)
    monkeypatch.setattr(openmp, "linked", {with_cvxopt.cholmod: runtime}.get)
    monkeypatch.setattr(with_cvxopt.cholmod, "numeric", lambda *given: (during.append(levels[-1]), numeric(*given)))
    with using("cvxopt"):
        logdet(3)
    assert (during, levels[-1]) == ([0], 1)
