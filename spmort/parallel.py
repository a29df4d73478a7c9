"""Run independent fits in turn, on a `concurrent.futures` executor or on a Dask cluster, with the same results.

Each task's warnings and any exception are caught where it runs, and sent back as part of its outcome. The caller's
process then reports them once, under the labels of the tasks that they came from.
"""

import pickle
import sys
import traceback
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import spmort.linalg  # noqa: F401  (loads CHOLMOD's BLAS, so that a new worker limits it too)
from spmort.errors import DataError, FitError, SpmortError, SpmortWarning, warn
from spmort.progress import muted, progress_bar
from spmort.threads import Shared, one_thread

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")
Task = Callable[[int], Any]
Warnings = list[tuple[type[Warning], str]]


@dataclass
class _Outcome:
    """What comes back from a task. An error travels as text, since not every exception can be pickled."""

    value: Any = None
    caught: Warnings = field(default_factory=list)
    error: str = ""
    kind: type[SpmortError] = SpmortError
    trace: str = ""


def run(
    task: Callable[[Key], Result], labels: Mapping[Key, str], *, executor: Any, description: str
) -> tuple[dict[Key, Result], dict[Key, str]]:
    """``task(key)`` for each key of `labels`: the results of those that finished, and the errors of the rest.

    Warnings and failures are issued here at the end, under their tasks' labels. If no task finished, that is
    an error. Ctrl-C cancels the tasks that have not started. The executor is left open.

    Parameters
    ----------
    task
        A `functools.partial` that holds the data, and is sent once. Any seed must follow from it and the key.
    labels
        The keys, and what messages call each.
    executor
        None, a `concurrent.futures.Executor` or a Dask client. Each task on one has a single thread.
    description
        For the progress bar.
    """
    keys, outcomes = list(labels), dict[Key, _Outcome]()
    numbered = partial(_nth, task, keys)
    with progress_bar(description, total=len(labels), unit="fit") as bar, _catching_warnings(), ExitStack() as stack:
        if executor is None:
            arrivals: Iterator[tuple[int, _Outcome]] = ((n, _attempt(numbered, n)) for n in range(len(keys)))
        else:
            arrivals = _gathered(_sender(numbered, executor, stack), len(keys), stack)
        for n, outcome in arrivals:
            outcomes[keys[n]] = outcome
            bar.update()
    _report([(label, outcomes[key]) for key, label in labels.items()])
    errors = {key: outcomes[key].error for key in labels if outcomes[key].error}
    return {key: outcomes[key].value for key in labels if key not in errors}, errors


def _nth(task: Callable[[Key], Result], keys: list[Key], n: int) -> Result:
    """Run the task of key number `n`, so that only a number need be sent for each task."""
    return task(keys[n])


def _report(outcomes: list[tuple[str, _Outcome]]) -> None:
    """Say each distinct warning and error once, with the tasks that it came from."""
    caught: dict[tuple[type[Warning], str], list[str]] = {}
    errors: dict[str, list[str]] = {}
    for label, outcome in outcomes:
        for warning in dict.fromkeys(outcome.caught):
            caught.setdefault(warning, []).append(label)
        if outcome.error:
            errors.setdefault(outcome.error, []).append(label)

    def named(labels: list[str]) -> str:
        return "; ".join(labels[:5]) + (f" and {len(labels) - 5:,} more" if len(labels) > 5 else "")

    failed = sum(map(len, errors.values()))
    causes = "".join(f"\n- {named(labels)}: {error}" for error, labels in list(errors.items())[:5])
    causes += f"\n- and {len(errors) - 5:,} more causes" if len(errors) > 5 else ""
    if outcomes and failed == len(outcomes):
        first = outcomes[0][1]
        error = first.kind(f"No fit finished.{causes}")
        if first.kind is SpmortError:
            error.add_note(first.trace)
        raise error
    for (category, message), labels in caught.items():
        if category is SpmortWarning:
            warn(f"{named(labels)}: {message}")
        else:
            warnings.warn(f"{named(labels)}: {message}", category, stacklevel=4)
    if failed:
        warn(f"{failed:,} of {len(outcomes):,} fits failed, and the rest are kept.{causes}")


def _sender(task: Task, executor: Any, stack: ExitStack) -> Callable[[int], Any]:
    """A function that submits a task's number, and returns its future."""
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise DataError(
            f"executor={executor!r} cannot run tasks. Give a concurrent.futures executor, such as "
            "ProcessPoolExecutor(4), or a Dask Client; or leave it out."
        )
    if isinstance(executor, ThreadPoolExecutor):
        return lambda n: executor.submit(_work, task, n)

    if "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
        import cloudpickle

        # Scattered data die with their worker. The result of a task is made again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            held = executor.submit(pickle.loads, _pickled(task, cloudpickle.dumps), pure=False)
        stack.callback(held.release)
        return lambda n: executor.submit(_work, held, n, pure=False)

    packed = _pickled(task, pickle.dumps)
    if not isinstance(executor, ProcessPoolExecutor):  # Its workers may be anywhere, so the data go with each task.
        return lambda n: executor.submit(_work_on_pickle, packed, n)
    # The pool is the user's, and past taking an initialiser. So the data wait in a file that each worker reads once.
    path = Path(stack.enter_context(TemporaryDirectory(prefix="spmort-", ignore_cleanup_errors=True)), "task")
    path.write_bytes(packed)
    return lambda n: executor.submit(_work_on_file, path, n)


def _pickled(task: Task, dumps: Callable[..., bytes]) -> bytes:
    try:
        return dumps(task, protocol=5)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise DataError(
            f"The work cannot be sent to other processes: {error}. Define models and functions at the top "
            "level of a module, with functools.partial in place of lambda; or use a ThreadPoolExecutor."
        ) from error


def _gathered(send: Callable[[int], Any], count: int, stack: ExitStack) -> Iterator[tuple[int, _Outcome]]:
    """Submit every task, and yield the outcomes as they come. Closing `stack` cancels what is left."""
    futures: dict[int, Any] = {}
    done: SimpleQueue[int] = SimpleQueue()
    stack.callback(lambda: [future.cancel() for future in reversed(futures.values())])
    for n in range(count):
        try:
            futures[n] = send(n)
        except Exception as error:
            yield n, _executor_failure(error)
        else:
            futures[n].add_done_callback(lambda _, n=n: done.put(n))
    while futures:
        # A wait without end would miss a Ctrl-C that came just before it, or that another thread took.
        try:
            n = done.get(timeout=0.1)
        except Empty:
            continue
        try:
            outcome = futures[n].result()
        except Exception as error:
            outcome = _executor_failure(error)
        del futures[n]
        yield n, outcome


def _failure(error: Exception) -> _Outcome:
    """The outcome of a task that raised this `error`."""
    trace = "".join(traceback.format_exception(error))
    if isinstance(error, DataError | FitError):
        return _Outcome(error=str(error), kind=DataError if isinstance(error, DataError) else FitError, trace=trace)
    return _Outcome(error=f"{type(error).__name__}: {error}".removesuffix(": "), trace=trace)


def _executor_failure(error: Exception) -> _Outcome:
    """The outcome of a task that the executor could not start or finish, as when its worker died."""
    outcome = _failure(error)
    outcome.error = (
        f"The executor gave no result ({outcome.error}). If a worker died, it may have run out of memory: "
        "start a new executor with fewer workers."
    )
    return outcome


@lru_cache(maxsize=1)
def _unpickled(source: Path | bytes) -> Task:
    """The task in a pickle, or in a file that holds one. It is cached, so that a worker loads the data once."""
    try:
        return pickle.loads(source.read_bytes() if isinstance(source, Path) else source)
    except (AttributeError, ImportError) as error:
        raise DataError(f"A worker lacks some code: {error}. Put it in a module that it can import.") from error


def _work_on_pickle(source: Path | bytes, n: int) -> _Outcome:
    """In a worker: unpickle the task, and run number `n`."""
    try:
        return _work(_unpickled(source), n)  # Opened first, so that any BLAS which it loads is limited too.
    except DataError as error:
        return _failure(error)


def _work_on_file(path: Path, n: int) -> _Outcome:
    """In a worker of a process pool: run number `n` of the task that is pickled at `path`.

    The file is deleted when its run ends, which stops the tasks that the pool has queued already.
    """
    if not path.exists():
        return _Outcome(error="The run's temporary file is gone.")
    try:
        return _work_on_pickle(path, n)
    except KeyboardInterrupt:
        path.unlink(missing_ok=True)  # Or this worker could start its next task before the caller has stopped.
        raise


def _work(task: Task, n: int) -> _Outcome:
    """In a worker: run task number `n` on one thread, without progress bars."""
    token = muted.set(True)
    try:
        with _catching_warnings(), one_thread():
            return _attempt(task, n)
    finally:
        muted.reset(token)


def _attempt(task: Task, n: int) -> _Outcome:
    """Run task number `n`, and return its value or its error, with the warnings that it issued."""
    caught: Warnings = []
    token = _caught.set(caught)
    try:
        outcome = _Outcome(task(n))
    except Exception as error:
        outcome = _failure(error)
    finally:
        _caught.reset(token)
    outcome.caught = caught
    return outcome


_caught: ContextVar[Warnings | None] = ContextVar("caught", default=None)


@Shared
@contextmanager
def _catching_warnings() -> Iterator[None]:
    """Hand each warning to the task whose thread issued it."""
    with warnings.catch_warnings(action="always", category=SpmortWarning):
        warnings.showwarning = partial(_record_warning, warnings.showwarning)
        yield


def _record_warning(show: Callable[..., None], message: Warning | str, category: type[Warning], *place: Any) -> None:
    """A ``warnings.showwarning`` that keeps a running task's warnings, and passes any others to `show`."""
    if (caught := _caught.get()) is None:
        show(message, category, *place)
    else:
        caught.append((category, str(message)))
