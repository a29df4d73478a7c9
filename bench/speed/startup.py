"""How long do `spmort --help` and a second `spmort demo` take?"""

import subprocess
import sys
from tempfile import TemporaryDirectory

from bench.harness import seconds


def run(record, quick):
    with TemporaryDirectory() as folder:

        def command(*arguments):
            return lambda: subprocess.run(
                [sys.executable, "-m", "spmort", *arguments], cwd=folder, check=True, capture_output=True
            )

        record.add("spmort --help", seconds(command("--help"), 1 if quick else 7), "s", at_most=1)
        demos = seconds(command("demo"), 1 if quick else 4)
        record.add("spmort demo, with the kernels cached", demos[0 if quick else 1 :], "s", at_most=15)
