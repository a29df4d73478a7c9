"""Settings and fixtures for all tests."""

import gc
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from spmort.diagnostics import checks as diagnosis
from tests.binding import using

pytest_plugins = ["tests.browser", "tests.truth"]
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
gc.set_threshold(20_000)


def pytest_collection_finish():
    """What the libraries and tests have made by now lives to the end, so the collector need not visit it again."""
    gc.freeze()


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that look at no image: figures are made, but not rendered."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)


@pytest.fixture
def unchecked():
    """For tests that fit a wrong model on purpose: its checks are not run, and any other warning is still an error."""
    with diagnosis.unchecked():
        yield


@pytest.fixture
def threaded():
    """Two threads for the BLAS, and so for the kernels, where `make test` gives a worker one."""
    with threadpool_limits(2, "blas"):
        yield


@pytest.fixture(scope="module", params=["scikit-sparse", "cvxopt"])
def each_binding(request):
    """Runs a module's tests once for each way to CHOLMOD."""
    if request.param == "scikit-sparse":
        pytest.importorskip("sksparse")
    with using(request.param):
        yield request.param


@pytest.fixture(scope="session")
def reference():
    """The folder of other people's data and published answers, which the project does not ship."""
    folder = Path(os.environ.get("SPMORT_REFERENCE", Path(__file__).parents[2] / "shared")).resolve()
    if not (folder / "known").is_dir():
        reason = f"no reference data in {folder}: set SPMORT_REFERENCE to the folder with data/ and known/"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder
