"""A folder of results, with its record: what made each file, and which files are confidential."""

import glob
import hashlib
import json
import platform
import shlex
from argparse import Namespace
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from spmort import __version__
from spmort.errors import DataError, listing
from spmort.writing import replacing

RECORD, WARNING = "run.json", "CONFIDENTIAL.txt"
ALWAYS = {
    "*.spmort": "It holds the raw counts of every cell.",
    "summary*.txt": "Its checks and notes can quote the deaths of one area, year and age.",
}
_HEADING = "Do not publish these files."
_INPUTS = "counts more_counts population areas neighbours standard future_population excess config"
_LIBRARIES = "numpy scipy pandas numba cvxopt scikit-sparse matplotlib pyproj geopandas shapely"
_BESIDE_A_SHAPEFILE = (".dbf", ".shx", ".prj", ".cpg")


class Folder:
    """Notes the files of one run. On leaving its ``with`` block, even by an error, it writes the record."""

    def __init__(self, out: Path, options: Namespace, fits: list[Path] | None = None) -> None:
        self.out, self.earlier = out, runs(out)
        if (out / WARNING).exists() and not (out / WARNING).read_bytes().startswith(_HEADING.encode()):
            raise DataError(
                f"{out / WARNING} is not one that spmort wrote, and would be lost. Move it, or write elsewhere."
            )
        self.files: list[str] = []
        self.confidential: dict[str, str] = {}
        settings = {name: value for name, value in vars(options).items() if name not in ("run", "command")}
        self.run = {
            "command": shlex.join(options.command),
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "settings": {name: value for name, value in settings.items() if value not in (None, [], ())},
            "versions": _versions(),
            "sha256": {str(path): _checksum(path) for path in [*_inputs(options), *(fits or [])] if path.is_file()},
        }

    def path(self, name: str, *, confidential: str = "") -> Path:
        """Where to write a file; and why it is `confidential`, if it is."""
        if name not in self.files:
            self.files.append(name)
        if reason := next((why for pattern, why in ALWAYS.items() if Path(name).match(pattern)), confidential):
            self.confidential[name] = reason
        return self.out / name

    def announce(self, *, others: bool = True) -> None:
        """Say what was written, and what else the folder holds: a table of an earlier run is easily mistaken."""
        print(f"Wrote to {self.out}: {', '.join(sorted([*self.files, RECORD]))}")
        if self.confidential:
            print(f"Confidential, and not for publication: {', '.join(sorted(self.confidential))}. See {WARNING}.")
        ours = (*self.files, RECORD, WARNING)
        if others and (rest := sorted(p.name for p in self.out.iterdir() if p.name not in ours and p.name[0] != ".")):
            print(f"Not from this run, and left as they were: {listing(rest, 10)}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if not any((self.out / name).exists() for name in self.files):
            return
        latest = self.run | {"finished": failure is None, "files": self.files, "confidential": self.confidential}
        # After a failure, a file may still be the earlier run's.
        replaced = self.files if failure is None else []
        every = [*(self._remaining(run, replaced) for run in self.earlier), self._remaining(latest, [])]
        every = [run for run in every if run["files"]]
        with replacing(self.out / RECORD) as file:
            file.write(json.dumps({"runs": every}, indent=2, default=str).encode() + b"\n")
        # A fit or a summary that no run records is confidential all the same.
        reasons = {path.name: why for pattern, why in ALWAYS.items() for path in self.out.glob(pattern)}
        reasons |= {name: reason for run in every for name, reason in run["confidential"].items()}
        lines = [_HEADING, "", *(f"{name}: {reasons[name]}" for name in sorted(reasons)), ""]
        if reasons:
            with replacing(self.out / WARNING) as file:
                file.write("\n".join(lines).encode(errors="replace"))
        else:
            (self.out / WARNING).unlink(missing_ok=True)

    def _remaining(self, run: dict[str, Any], replaced: list[str]) -> dict[str, Any]:
        files = [name for name in run["files"] if name not in replaced and (self.out / name).exists()]
        return run | {"files": files, "confidential": {k: v for k, v in run["confidential"].items() if k in files}}


def runs(out: Path) -> list[dict[str, Any]]:
    """The recorded runs whose files are in a folder, the latest last."""
    if not (out / RECORD).exists():
        return []
    try:
        found = json.loads((out / RECORD).read_bytes())["runs"]
        return [run | {"files": list(run["files"]), "confidential": dict(run["confidential"])} for run in found]
    except (ValueError, KeyError, TypeError) as error:
        raise DataError(f"{out / RECORD} is not a record that spmort wrote, or is damaged. Move it away.") from error


def _inputs(options: Namespace) -> list[Path]:
    """The files that the options name, or that their patterns match."""
    paths: list[Path] = []
    for given in filter(None, (getattr(options, name, None) for name in _INPUTS.split())):
        for path in (Path(one).expanduser() for one in (given if isinstance(given, list) else [given])):
            paths += [path] if path.exists() else map(Path, sorted(glob.glob(str(path))))
            if path.suffix.lower() == ".shp":
                paths += [path.with_suffix(suffix) for suffix in _BESIDE_A_SHAPEFILE]
    return paths


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _versions() -> dict[str, str]:
    found = {"spmort": __version__, "python": platform.python_version(), "system": platform.platform()}
    for name in _LIBRARIES.split():
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
