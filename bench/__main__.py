"""Run benchmarks, each in a process of its own so that its peak memory is its own."""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

from bench.harness import Record, Skip, peak_gb

FOLDERS = {path.stem: path.parent.name for path in Path(__file__).parent.glob("*/[a-z]*.py")}
NAMES = sorted(FOLDERS)


def run_one(name: str, quick: bool) -> None:
    module = import_module(f"bench.{FOLDERS[name]}.{name}")
    print(f"{name}: {str(module.__doc__).splitlines()[0]}", flush=True)
    record = Record(name, quick)
    try:
        module.run(record, quick)
    except Skip as reason:
        print(f"  skipped: {reason}")
        return
    record.save()
    unit = f"G = {record.g:.3f} s, " if "g" in vars(record) else ""
    print(f"  {unit}peak memory {peak_gb():.2f} GB")


def passes(name: str) -> bool:
    return not subprocess.run([sys.executable, "-m", "bench", name]).returncode


def passes_quickly(name: str) -> bool:
    """Quick runs share the cores, since their times mean nothing. So idle BLAS threads must not spin."""
    command, environment = [sys.executable, "-m", "bench", "--quick", name], {"OPENBLAS_THREAD_TIMEOUT": "4"}
    run = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    print(run.stdout + run.stderr, end="", flush=True)
    return not run.returncode


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="small sizes: checks that the code runs")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no benchmark named {', '.join(sorted(unknown))}")
    if len(options.names) == 1:
        run_one(options.names[0], options.quick)
        return 0
    names = options.names or NAMES
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        passed = list(pool.map(passes_quickly, names) if options.quick else map(passes, names))
    if failed := [name for name, good in zip(names, passed, strict=True) if not good]:
        print(f"failed: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
