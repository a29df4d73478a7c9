"""How long do `spmort --help` and `spmort demo` take, and the writing of `demo --london`?"""

import os
import re
import subprocess
import sys
from tempfile import TemporaryDirectory

from bench.harness import seconds, yardstick

# Prints the seconds for imports, and by how much a process's first fit is slower than its second.
FIRST_FIT = """
import time
times = [time.perf_counter()]
from spmort import PSplineAnova, simulate
times.append(time.perf_counter())
for _ in range(2):
    PSplineAnova().fit(simulate(6, [2019, 2020, 2021], [0, 45, 65, 85], people=1e5).data).life_expectancy()
    times.append(time.perf_counter())
print(times[1] - times[0], 2 * times[2] - times[1] - times[3])
"""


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

        first_fit = [sys.executable, "-c", FIRST_FIT]
        waits = [subprocess.check_output(first_fit, text=True).split() for _ in range(5)]
        record.add("each new process: imports", [float(wait[0]) for wait in waits], "s")
        record.add("  loading the kernels", [float(wait[1]) for wait in waits], "s")

        fitting, writing, ratios = [], [], []
        for number in range(3):
            said = command("demo", "--london", "--out", f"london{number}")()
            fitting.append(float(re.search(r"with intervals, in ([\d.]+) s", said)[1]))
            writing.append(float(re.search(r"Written in ([\d.]+) s", said)[1]))
            ratios.append(writing[-1] / yardstick())
        record.add("spmort demo --london: the fit", fitting, "s")
        record.add("  saving it, and writing tables and pages", writing, "s")
        record.add("", ratios, "G", at_most=12)
