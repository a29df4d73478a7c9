"""Threads for the kernels, and the limits of each kind of BLAS."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from types import SimpleNamespace

import numba
import pytest
from threadpoolctl import threadpool_limits

import spmort.linalg  # noqa: F401
from spmort import threads
from spmort.threads import libraries, one_thread, spread, thread_count


def counts():
    return [blas.num_threads for blas in libraries()]


def test_a_limit_set_in_one_thread_can_be_lifted_in_another():
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before, first, second = counts(), one_thread(), one_thread()
        first.__enter__()
        pool.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        assert set(counts()) == {1}
        pool.submit(second.__exit__, None, None, None).result()
        assert counts() == before


class Blas:
    """A library as threadpoolctl describes it. With a `symbol` to set it, its limit is each thread's own."""

    def __init__(self, api, layer, limit, symbol=None):
        self.internal_api, self.threading_layer, self.limit = api, layer, limit
        self.state = threading.local() if symbol else SimpleNamespace()
        self.dynlib = SimpleNamespace(omp_get_max_threads=lambda: self.num_threads)
        if symbol:
            setattr(self.dynlib, symbol, self.set_num_threads)

    @property
    def num_threads(self):
        return getattr(self.state, "limit", 0) or self.limit

    def set_num_threads(self, count):
        before, self.state.limit = getattr(self.state, "limit", 0), count
        return before


KINDS = {
    "pthreads": lambda: [Blas("openblas", "pthreads", 8)],
    "OpenMP": lambda: [Blas("openblas", "openmp", 8, "omp_set_num_threads")],
    "MKL": lambda: [Blas("mkl", "intel", 8, "MKL_Set_Num_Threads_Local")],
    "sequential MKL": lambda: [Blas("mkl", "sequential", 1, "MKL_Set_Num_Threads_Local")],
    "serial beside threaded": lambda: [Blas("openblas", "disabled", 1), Blas("openblas", "pthreads", 8)],
    "BLIS": lambda: [Blas("blis", "openmp", 1)],
    "no answer": lambda: [Blas("openblas", "unknown", None)],
    "Accelerate": list,
}


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    return lambda found: monkeypatch.setattr(threads, "libraries", lambda: found)


@pytest.mark.parametrize("kind", KINDS)
def test_kernels_get_every_thread_and_each_a_serial_blas(two_threads, kind):
    two_threads(found := KINDS[kind]())
    before, together = [blas.num_threads for blas in found], threading.Barrier(2, timeout=30)

    def task(_):
        together.wait()
        return {thread_count(), *(blas.num_threads or 1 for blas in found)}

    assert spread(task, range(2)) == [{1}, {1}]
    assert (thread_count(), [blas.num_threads for blas in found]) == (2, before)


@pytest.mark.parametrize("kind", ["Accelerate", "BLIS", "sequential MKL"])
def test_the_environment_limits_the_kernels_where_no_blas_reads_it(two_threads, kind, monkeypatch):
    two_threads(KINDS[kind]())
    monkeypatch.setenv("OMP_NUM_THREADS", "1,4")
    assert thread_count() == 1


@pytest.mark.parametrize("in_caller", [True, False])
def test_a_failure_in_either_thread_is_raised(two_threads, in_caller):
    two_threads([])
    caller, together = threading.current_thread(), threading.Barrier(2, timeout=30)

    def task(_):
        together.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        spread(task, range(2))


def test_after_a_fork_only_an_openmp_blas_loses_its_threads(monkeypatch):
    found = [*KINDS["OpenMP"](), *KINDS["pthreads"](), *KINDS["MKL"]()]
    monkeypatch.setattr(threads, "libraries", cached := cache(lambda: found))
    cached()
    threads._after_fork()
    assert [blas.num_threads for blas in found] == [1, 8, 8]


@pytest.mark.usefixtures("threaded")
def test_a_serial_blas_leaves_the_kernels_and_large_calls_their_threads():
    before, count = counts(), threads.thread_count()
    with threads.serial_blas(), threads.serial_blas():
        assert set(counts()) == {1} and threads.thread_count() == count
        with threads.blas_threads(1e12):
            assert counts() == before
        with threads.one_thread(), threads.blas_threads(1e12):
            assert set(counts()) == {1}
        assert set(counts()) == {1}
    assert counts() == before != [1] * len(before)
