"""How long do `spmort --help` and `spmort demo` take, and how much of `demo --london` is writing?"""

import os
import re
import subprocess
import sys
from tempfile import TemporaryDirectory

from bench.harness import seconds


def run(record, quick):
    with TemporaryDirectory() as folder:

        def command(*arguments, **environment):
            options = {"cwd": folder, "env": os.environ | environment, "capture_output": True, "text": True}
            return lambda: subprocess.run([sys.executable, "-m", "spmort", *arguments], check=True, **options).stdout

        record.add("spmort --help", seconds(command("--help"), 1 if quick else 7), "s", at_most=1)
        demo = record.add("spmort demo, with the kernels cached", seconds(command("demo"), 1 if quick else 3), "s")
        if quick:
            return
        first = seconds(command("demo", NUMBA_CACHE_DIR=f"{folder}/cache"), 1)[0]
        record.add("compiling the kernels, on the first run", first - demo, "s")

        said = command("demo", "--london", "--out", "london")()
        fitting = float(re.search(r"with intervals, in ([\d.]+) s", said)[1])
        writing = float(re.search(r"Written in ([\d.]+) s", said)[1])
        record.add("spmort demo --london: the fit", fitting, "s")
        record.add("  saving it, and writing tables and pages", writing, "s")
        record.add("  writing / fitting", writing / fitting, "x", at_most=0.25)
