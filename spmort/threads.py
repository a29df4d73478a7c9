"""Threads for kernels, kept out of the way of the BLAS libraries' own."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import TypeVar

import numba
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import LibController, ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def libraries() -> list[LibController]:
    """The BLAS libraries in this process. Clear the cache after loading another."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def thread_count() -> int:
    """Threads to use: the lowest of ``NUMBA_NUM_THREADS`` and the BLAS libraries' limits.

    So ``threadpoolctl.threadpool_limits`` and ``OMP_NUM_THREADS`` govern the kernels too.
    """
    limits = [blas.num_threads for blas in libraries()]
    return max(1, min([numba.config.NUMBA_NUM_THREADS, *limits]))  # type: ignore[attr-defined]


class Shared:
    """Makes a context that changes global state safe for threads: the first in enters it, and the last out leaves."""

    def __init__(self, context: Callable[[], AbstractContextManager[None]]) -> None:
        self.context = context
        self.reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self.reset)

    def reset(self) -> None:
        self.lock, self.inside, self.entered = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if not self.inside:
                self.entered.enter_context(self.context())
            self.inside += 1
        try:
            yield
        finally:
            with self.lock:
                self.inside -= 1
                if not self.inside:
                    self.entered.close()


@Shared
@contextmanager
def one_thread() -> Iterator[None]:
    """Hold every BLAS to one thread."""
    before = {blas: blas.num_threads for blas in libraries()}
    _limit(dict.fromkeys(before, 1))
    try:
        yield
    finally:
        _limit(before)


def _limit(threads: dict[LibController, int]) -> None:
    for blas, count in threads.items():
        blas.set_num_threads(count)
        if hasattr(blas, "clear_controlling_thread"):  # Or threadpoolctl would ignore every other thread's limits.
            blas.clear_controlling_thread()


def blas_threads(operations: float) -> AbstractContextManager[None]:
    """One thread, unless there are many `operations`.

    A BLAS's threads spin as they wait for each other. On a busy machine that makes small calls many times slower.
    """
    return one_thread() if operations < 4e9 else nullcontext()


def spread(task: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``[task(item) for item in items]`` on threads, each with a serial BLAS.

    Callers cut their work by its size alone, so results do not depend on the number of threads.
    """
    items = list(items)
    threads = min(thread_count(), len(items)) if len(items) > 1 else 1
    with one_thread():
        if threads == 1:
            return [task(item) for item in items]
        pool = ThreadPoolExecutor(threads)
        try:
            return list(pool.map(task, items))
        finally:
            pool.shutdown(cancel_futures=True)


def pieces(count: int, size: float) -> list[slice]:
    """Cut ``range(count)`` into slices of at most `size`."""
    step = max(1, int(size))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
