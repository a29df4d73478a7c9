"""Checks what limits.md says of other platforms: that each dependency of the given wheel has a wheel there.

`pip download --platform` evaluates environment markers for this machine, so they are evaluated here for the other.
"""

import subprocess
import sys
from importlib.metadata import PathDistribution
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import Path as ZipPath

from packaging.requirements import Requirement

# pip's platform tags, sys_platform, the Pythons, and whether the newest releases must have wheels.
# Where they need not, the manual says to install with --prefer-binary.
TARGETS = [
    ("manylinux_2_28_x86_64 manylinux_2_27_x86_64 manylinux2014_x86_64", "linux", "3.11 3.12 3.13 3.14", True),
    ("win_amd64", "win32", "3.11 3.12 3.13 3.14", True),
    ("macosx_14_0_arm64", "darwin", "3.11 3.12 3.13 3.14", True),
    ("macosx_12_0_arm64", "darwin", "3.11 3.12", False),
    ("macosx_13_0_x86_64", "darwin", "3.11 3.12 3.13", False),
]


def requirements(wheel: str, system: str, python: str) -> list[str]:
    """What the wheel requires on that system, without its extras."""
    info = next(folder for folder in ZipPath(wheel).iterdir() if folder.name.endswith(".dist-info"))
    there = {"sys_platform": system, "python_version": python, "extra": ""}
    every = map(Requirement, PathDistribution(info).requires)
    return [f"{one.name}{one.specifier}" for one in every if not one.marker or one.marker.evaluate(there)]


def download(tags: str, python: str, *arguments: str) -> list[str]:
    """The names of the files that pip would install there."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check", "--dest", folder]
        command += [f"--python-version={python}", *(f"--platform={tag}" for tag in tags.split()), *arguments]
        if subprocess.run(command).returncode:
            sys.exit(f"{tags}, Python {python}: a dependency has no wheel. Correct setup.cfg or limits.md.")
        return [file.name for file in Path(folder).iterdir()]


def main(wheel: str) -> None:
    for tags, system, pythons, newest in TARGETS:
        for python in pythons.split():
            wanted = requirements(wheel, system, python)
            files = download(tags, python, "--only-binary=:all:", *wanted)
            if newest:  # Left to itself, pip takes a newer release's source before an older release's wheel.
                files = download(tags, python, "--no-deps", *wanted, *(file.partition("-")[0] for file in files))
            if sources := [file for file in files if not file.endswith(".whl")]:
                sys.exit(f"{tags}, Python {python}: pip would compile {sources}. Correct setup.cfg or limits.md.")
            print(f"{tags.split()[0]}, Python {python}: every dependency has a wheel", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
