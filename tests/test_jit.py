"""The cache of compiled kernels, and the notice that they are being compiled."""

import importlib
import os
import subprocess
import sys

import pytest

SCRIPT = """
import sys, numpy, spmort.glam
sys.stderr.isatty = lambda: sys.argv[1] == "terminal"
spmort.glam.box(numpy.eye(2), numpy.eye(2))
"""


@pytest.mark.parametrize("runs", [[("terminal", 1), ("terminal", 0)], [("pipe", 0)]])
def test_a_terminal_is_told_the_first_time_only(tmp_path, runs):
    for where, notices in runs:
        command = [sys.executable, "-c", SCRIPT, where]
        done = subprocess.run(
            command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, capture_output=True, check=True
        )
        assert done.stderr.count(b"compiling its kernels") == notices


PACKAGE = {
    "__init__": "",
    "limits": "import numpy as np\nSCALE = 2\nTABLE = np.array([3, 4])\nUNUSED = 0",
    "pairs": "from typing import NamedTuple\nclass Pair(NamedTuple): low: int; high: int",
    "inner": """
from numba.extending import intrinsic
from spmort.jit import kernel
from upgraded import limits
from upgraded.limits import TABLE

@kernel
def step(x, start=0):
    return start + limits.SCALE * x + TABLE[1]

def constant(value):
    return intrinsic(lambda _, x: (x(x), lambda context, builder, signature, args: context.get_constant(x, value)))

hundred = constant(100)
""",
    "outer": """
from spmort.jit import kernel
from upgraded.inner import hundred, step

@kernel
def total(pair):
    return step(pair.low) + hundred(pair.high)
""",
}


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The folder of a package whose ``total(Pair(1, 10))`` is 0 + 2 * 1 + 4 + 100, and is in the cache."""
    (folder := tmp_path / "upgraded").mkdir()
    for name, source in PACKAGE.items():
        (folder / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    assert imported_afresh() == (106, "compiled")
    return folder


def imported_afresh(pairs="pairs"):
    importlib.invalidate_caches()
    try:
        total = importlib.import_module("upgraded.outer").total
        value = total(importlib.import_module(f"upgraded.{pairs}").Pair(1, 10))
        return value, "cached" if total.stats.cache_hits else "compiled"
    finally:
        for name in [name for name in sys.modules if name.startswith("upgraded")]:
            del sys.modules[name]


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("inner", "x + TABLE", "x - TABLE", (98, "compiled")),
        ("inner", "start=0", "start=7", (113, "compiled")),
        ("inner", "constant(100)", "constant(200)", (206, "compiled")),
        ("limits", "SCALE = 2", "SCALE = 5", (109, "compiled")),
        ("limits", "[3, 4]", "[3, 9]", (111, "compiled")),
        ("pairs", "low: int; high: int", "high: int; low: int", (124, "compiled")),
        ("limits", "UNUSED = 0", "UNUSED = 1", (106, "cached")),
    ],
)
def test_the_cache_follows_what_a_kernel_takes_from_other_files(installed, file, old, new, expected):
    (installed / f"{file}.py").write_text(PACKAGE[file].replace(old, new))
    assert imported_afresh() == expected


def test_a_cache_that_names_a_module_which_has_moved_does_no_harm(installed):
    (installed / "pairs.py").rename(installed / "moved.py")
    assert imported_afresh("moved") == (106, "compiled")
