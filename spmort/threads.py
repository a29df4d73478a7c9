"""Running compiled kernels on several threads, without competing with the threads of the BLAS libraries.

`spread` runs pieces of work side by side, and meanwhile limits every BLAS to one thread. Some BLAS builds have one
limit for the whole process and others have one for each thread, so `one_thread` sets and restores both kinds.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import LibController, ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
_this_thread = threading.local()


@cache
def libraries() -> list[LibController]:
    """The BLAS libraries in this process. Clear the cache after loading another."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def thread_count() -> int:
    """Threads to use: the lowest of ``NUMBA_NUM_THREADS``, ``OMP_NUM_THREADS`` and the BLAS libraries' limits.

    So ``threadpoolctl.threadpool_limits`` governs the kernels too. Within `one_thread` it is 1.
    """
    if getattr(_this_thread, "limited", False):
        return 1
    if getattr(_this_thread, "hold", None):
        return _this_thread.count
    limits = [blas.num_threads for blas in libraries() if _is_threaded(blas)]
    # With Accelerate or a serial BLAS, nothing else would read this variable.
    if not limits and (asked := os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()).isdecimal():
        limits.append(int(asked) or 1)
    return min([numba.config.NUMBA_NUM_THREADS, *limits])  # type: ignore[attr-defined]


def _is_threaded(blas: LibController) -> bool:
    """Whether a limit of 1 would be the user's wish. It is all that a serial build has, and is BLIS's default."""
    build = f"{blas.internal_api} {getattr(blas, 'threading_layer', '')} {getattr(blas, 'current_backend', '')}".lower()
    serial = any(word in build for word in ("disabled", "sequential", "serial", "netlib", "blis", "atlas"))
    return not serial and (blas.num_threads or 0) > 0


class Shared:
    """A decorator that makes a context manager which changes global state safe to use from several threads.

    It counts the threads inside: the first to arrive enters the context, and the last to leave exits it.
    """

    def __init__(self, context: Callable[[], AbstractContextManager[None]]) -> None:
        self.context = context
        self.reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self.reset)

    def reset(self) -> None:
        """Start with no thread inside. A forked child must, since its parent's threads do not exist there."""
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


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold every BLAS, and `spread`, to one thread."""
    if getattr(_this_thread, "limited", False):
        yield
        return
    with ExitStack() as restore:
        _hold(restore)
        _this_thread.limited = True
        restore.callback(setattr, _this_thread, "limited", False)
        yield


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold every BLAS to one thread, but for the large calls that `blas_threads` marks. `spread` keeps its threads.

    Even a dot product of two long vectors wakes a BLAS's threads. They then spin, on the cores that `spread` needs.
    """
    if getattr(_this_thread, "limited", False) or getattr(_this_thread, "hold", None):
        yield
        return
    _this_thread.count = thread_count()
    with ExitStack() as hold, ExitStack() as forget:
        _hold(hold)
        _this_thread.hold = hold
        forget.callback(setattr, _this_thread, "hold", None)
        yield


def _hold(restore: ExitStack) -> None:
    """Limit every BLAS to one thread, until this stack is closed."""
    restore.enter_context(_process_wide_limit())
    for swap in filter(None, map(_thread_local_setter, libraries())):
        restore.callback(swap, swap(1))


@contextmanager
def _released() -> Iterator[None]:
    """Lift any limit of `serial_blas`."""
    if getattr(_this_thread, "limited", False) or not (hold := getattr(_this_thread, "hold", None)):
        yield
        return
    hold.close()
    try:
        yield
    finally:
        _hold(hold)


@cache
def _thread_local_setter(blas: LibController) -> Callable[[int], int] | None:
    """A function that sets this thread's limit in `blas` and returns the previous one.

    MKL and OpenMP builds have a limit for each thread. For other builds the result is None.
    """
    library = blas.dynlib
    if hasattr(library, "MKL_Set_Num_Threads_Local"):
        return library.MKL_Set_Num_Threads_Local
    if (
        blas.internal_api != "openblas"
        or blas.threading_layer != "openmp"
        or not hasattr(library, "omp_set_num_threads")
    ):
        return None

    def swap(count: int) -> int:
        before = library.omp_get_max_threads()
        library.omp_set_num_threads(count)
        return before

    return swap


def _after_fork() -> None:
    """GNU OpenMP waits for ever for threads that a fork has left behind, so such a BLAS gets one."""
    for blas in libraries() if libraries.cache_info().currsize else ():
        if getattr(blas, "threading_layer", "") in ("openmp", "gnu") and (swap := _thread_local_setter(blas)):
            swap(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@Shared
@contextmanager
def _process_wide_limit() -> Iterator[None]:
    """Hold to one thread each BLAS whose limit applies to the whole process."""
    before = {
        blas: blas.num_threads for blas in libraries() if not _thread_local_setter(blas) and (blas.num_threads or 0) > 1
    }
    _limit(dict.fromkeys(before, 1))
    try:
        yield
    finally:
        _limit(before)


def _limit(threads: dict[LibController, int]) -> None:
    """Since 3.8, threadpoolctl obeys only the thread that last set a limit, until that thread's hold is cleared."""
    for blas, count in threads.items():
        release = getattr(blas, "clear_controlling_thread", lambda force: None)
        release(force=True)
        blas.set_num_threads(count)
        release(force=True)


def blas_threads(operations: float) -> AbstractContextManager[None]:
    """One thread, unless there are many `operations`.

    A BLAS's threads spin as they wait for each other. On a busy machine that makes small calls many times slower.
    """
    return one_thread() if operations < 4e9 else _released()


def spread(task: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``[task(item) for item in items]`` on threads, each with a serial BLAS.

    Callers cut their work by its size alone, so results do not depend on the number of threads.
    """
    waiting = deque(enumerate(items))
    results: list[Any] = [None] * len(waiting)

    def work() -> None:
        with one_thread():
            try:
                while True:
                    try:
                        n, item = waiting.popleft()
                    except IndexError:
                        return
                    results[n] = task(item)
            finally:
                waiting.clear()  # After a failure or an interrupt, the other threads stop too.

    count = min(thread_count(), len(waiting)) if len(waiting) > 1 else 1
    with one_thread():
        helpers = [_pool(os.getpid()).submit(work) for _ in range(count - 1)]
        try:
            work()
        finally:
            started = [helper for helper in helpers if not helper.cancel()]
            wait(started)
    for helper in started:
        helper.result()
    return results


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads that wait between calls, as starting one costs more than many a task. A fork gets its own."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "spmort")  # type: ignore[attr-defined]


def pieces(count: int, size: float) -> list[slice]:
    """Cut ``range(count)`` into slices of at most `size`."""
    step = max(1, int(size))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
