"""Tasks on threads, on forked and spawned processes, and on a Dask cluster of this machine."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import spmort
from spmort import DataError, SpmortError, SpmortWarning, parallel, validate
from spmort.errors import warn
from spmort.threads import thread_count

CITY = partial(spmort.simulate, 16, range(2018, 2021), [0, 45, 65, 75, 85], people=5000)
MODEL = spmort.PSpline(smoothing=dict.fromkeys(["age", "year", "x", "y", "dev_age", "dev_year", "shrink"], 10))
pytestmark = pytest.mark.usefixtures("threaded")


def run(task, count, executor):
    return parallel.run(task, {n: f"task {n}" for n in range(count)}, executor=executor, description="Testing")


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    raise TimeoutError


@pytest.fixture(scope="module")
def importable():
    """New processes find this module's tasks by its name."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[1])
        patch.setenv("OPENBLAS_NUM_THREADS", "2")
        yield


@pytest.fixture(scope="module")
def cluster(importable):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    # Even with no dashboard the scheduler serves its health over HTTP, by default on a fixed port.
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(**options, **quiet) as local, distributed.Client(local) as client:
        yield client


@pytest.fixture(scope="module", params=["threads", "fork", "spawn", "dask"])
def executor(request, importable):
    if request.param == "dask":
        yield request.getfixturevalue("cluster")
        return
    pool = ThreadPoolExecutor(2) if request.param == "threads" else processes(request.param)
    with pool:
        yield pool


def processes(method="fork", workers=2):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {method}")
    return ProcessPoolExecutor(workers, multiprocessing.get_context(method))


def everything(executor):
    data = CITY().data
    fits = MODEL.fit_each(data, by="borough", executor=executor)
    return [
        MODEL.grid_search(data, {"area": [10, 100]}, executor=executor),
        validate.compare(MODEL, data, splits=2, seed=4, executor=executor),
        validate.simulation_study(MODEL, CITY, replicates=2, seed=4, executor=executor),
        pd.concat([fit.life_expectancy() for fit in fits.values()]),
    ]


@pytest.fixture(scope="module")
def serial():
    return everything(None)


def test_results_equal_the_serial_ones(serial, executor):
    for ours, expected in zip(everything(executor), serial, strict=True):
        pd.testing.assert_frame_equal(ours, expected, rtol=1e-7)


def limits(n):
    return {thread_count(), *(info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas")}


def test_each_task_has_one_thread_and_the_caller_keeps_its_own(serial, executor):
    before = threadpool_info()
    assert run(limits, 4, executor) == ({n: {1} for n in range(4)}, {})
    assert threadpool_info() == before


class Tracked:
    """Data that log each packing, and the process of each unpacking."""

    def __init__(self, log):
        self.log = log

    def write(self, line):
        with self.log.open("a") as file:
            print(line, file=file)

    def __getstate__(self):
        self.write("packed")
        return {"log": self.log}

    def __setstate__(self, state):
        self.log = state["log"]
        self.write(os.getpid())


def square(data, n):
    return n * n


def test_the_data_travel_once(executor, tmp_path):
    (log := tmp_path / "log").touch()
    assert run(partial(square, Tracked(log)), 30, executor)[0] == {n: n * n for n in range(30)}
    unpacked = [line for line in log.read_text().split() if line != "packed"]
    assert len(unpacked) == len(set(unpacked)) <= 2
    assert log.read_text().count("packed") <= 2  # Dask's second worker gets its copy from the first.


class Unpicklable(Exception):
    def __init__(self, a, b):
        super().__init__(f"{a} and {b}")


def troubled(n):
    if n == 1:
        raise DataError("No such area.")
    if n == 2:
        raise Unpicklable("this", "that")
    warn("Thin ice.")
    if n == 3:
        warnings.warn("From a library.", FutureWarning, stacklevel=1)
    return n


def test_failures_and_warnings_come_back_under_their_labels(executor):
    for chosen in (None, executor):
        with pytest.warns() as heard:
            results, errors = run(troubled, 4, chosen)
        assert results == {0: 0, 3: 3}
        assert errors == {1: "No such area.", 2: "Unpicklable: this and that"}
        assert [(w.category, str(w.message)) for w in heard if w.category is not DeprecationWarning] == [
            (SpmortWarning, "task 0; task 3: Thin ice."),
            (FutureWarning, "task 3: From a library."),
            (
                SpmortWarning,
                f"2 of 4 fits failed, and the rest are kept.\n- task 1: {errors[1]}\n- task 2: {errors[2]}",
            ),
        ]


def test_threads_hear_their_own_warnings_and_leave_the_filters_alone():
    together, filters, hook = threading.Barrier(2, timeout=60), list(warnings.filters), warnings.showwarning

    def task(n):
        together.wait()
        warn(f"Number {n}.")
        together.wait()

    with ThreadPoolExecutor(2) as pool, pytest.raises(SpmortWarning, match=r"^task 0: Number 0\.$"):
        run(task, 2, pool)
    assert (warnings.filters, warnings.showwarning) == (filters, hook)


def fatal(n):
    if n == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return n


def test_a_broken_pool_keeps_what_had_finished():
    with processes(workers=1) as pool:
        with pytest.warns(SpmortWarning, match="3 of 6 fits failed.*\n- task 3; task 4; task 5: .*BrokenProcessPool"):
            results, errors = run(fatal, 6, pool)
        assert (list(results), list(errors)) == ([0, 1, 2], [3, 4, 5])
        with pytest.raises(SpmortError, match="start a new executor"):
            run(abs, 2, pool)


def stalling(folder, seed):
    """Simulate; but the first worker to meet seed 6 says who it is, and waits to be killed."""
    if seed == 6 and not (folder / "victim").exists():
        (folder / "id").write_text(str(os.getpid()))
        (folder / "id").rename(folder / "victim")
        time.sleep(60)
    return CITY(seed=seed)


def test_a_dask_worker_killed_midway_costs_nothing(cluster, tmp_path):
    workers = set(cluster.run(os.getpid).values())
    study = partial(validate.simulation_study, MODEL, partial(stalling, tmp_path), replicates=5, seed=4)
    with ThreadPoolExecutor(1) as background:
        running = background.submit(study, executor=cluster)
        wait_for((tmp_path / "victim").exists)
        victim = int((tmp_path / "victim").read_text())
        assert victim in workers
        os.kill(victim, signal.SIGKILL)
        table = running.result(timeout=120)
    assert table["replicates"].item() == 5
    pd.testing.assert_frame_equal(table, study(), rtol=1e-7)
    wait_for(lambda: not cluster.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


class Elsewhere:
    """An executor whose workers have nothing but what they are sent."""

    def submit(self, *work):
        function, *arguments = pickle.loads(pickle.dumps(work))
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_workers_on_other_machines_need_none_of_our_files(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert run(partial(square, np.zeros(10_000)), 40, Elsewhere()) == ({n: n * n for n in range(40)}, {})


@pytest.mark.parametrize("taker", ["caller", "worker"])
def test_an_interrupt_cancels_what_has_not_started(request, taker):
    """The system may hand a signal to any thread. One that a worker takes does not wake the caller."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    started, release = [], threading.Event()

    def task(n):
        started.append(n)
        if n == 1:
            if taker == "caller":
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            else:
                time.sleep(0.05)  # Lets the caller start to wait.
                signal.pthread_kill(threading.get_ident(), signal.SIGINT)
            release.wait(60)

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            run(task, 20, pool)
        release.set()
    assert started[:2] == [0, 1] and len(started) <= 3  # One may be caught half submitted.


INTERRUPTED = """
import multiprocessing, signal, time
from concurrent.futures import ProcessPoolExecutor
from spmort import parallel

def task(n):
    print("started", flush=True)
    for _ in range(60_000):  # One long sleep would miss a signal that a new BLAS thread happened to take.
        time.sleep(0.01)

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        parallel.run(task, dict.fromkeys(range(20), ""), executor=pool, description="")
except KeyboardInterrupt:
    print("stopped")
"""


def test_ctrl_c_at_a_terminal_stops_a_pool_and_leaves_no_file(tmp_path):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "start_new_session": True}
    environment = os.environ | {"TMPDIR": str(tmp_path), "PYTHONUNBUFFERED": ""}
    with subprocess.Popen([sys.executable, "-c", INTERRUPTED], env=environment, **options) as child:
        try:
            assert [child.stdout.readline() for _ in range(2)] == ["started\n"] * 2
            os.killpg(child.pid, signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "stopped\n"
        finally:
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)
    assert not list(tmp_path.iterdir())


def test_what_cannot_run_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for wrong in (4, "dask", ThreadPoolExecutor):
        with pytest.raises(DataError, match="cannot run tasks"):
            run(abs, 2, wrong)
    with processes() as pool, pytest.raises(DataError, match="in place of lambda"):
        run(lambda n: n, 2, pool)
    with pytest.raises(SpmortError, match=r"No fit finished\.\n- task 0; task 1: ZeroDivisionError") as caught:
        run(lambda n: n / 0, 2, None)
    assert "n / 0" in caught.value.__notes__[0]
    assert not list(tmp_path.iterdir())
