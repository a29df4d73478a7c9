"""The BLAS's thread limits, which are global, under callers in several threads."""

from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_limits

import spmort.linalg  # noqa: F401
from spmort.threads import libraries, one_thread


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
