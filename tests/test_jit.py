"""The notice that kernels are being compiled."""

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
