"""The two files that describe a folder of results.

``run.json`` lists each run with its command, settings, versions, inputs' checksums and files. ``CONFIDENTIAL.txt``
lists the files that must not be published, with the reasons.
"""

import hashlib
import json
import platform
import shlex
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from spmort import __version__
from spmort.errors import DataError

RECORD, WARNING = "run.json", "CONFIDENTIAL.txt"
STAMP = "????????-??????-????"  # Matches the day, time and random digits that tell runs apart.
ALWAYS = {
    "*.spmort": "It holds the raw counts of every cell.",
    "summary*.txt": "Its checks and notes can quote the deaths of one area, year and age.",
    f"unfinished-{STAMP}": "It holds the fits of a run that stopped, with the raw counts of every cell.",
    f"superseded-{STAMP}": "It holds files of an earlier run, which may include confidential ones.",
}
_HEADING = "Do not publish these files."
_LIBRARIES = "numpy scipy pandas numba cvxopt kvxopt scikit-sparse matplotlib pyproj geopandas shapely"

Run = dict[str, Any]


def started(options: Namespace, inputs: list[Path]) -> Run:
    """A run's entry in the record, as far as it is known at the start."""
    settings = {name: value for name, value in vars(options).items() if name not in ("run", "command")}
    return {
        "command": shlex.join(options.command),
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": {name: value for name, value in settings.items() if value not in (None, [], ())},
        "versions": _versions(),
        "sha256": {str(path): checksum(path) for path in inputs if path.is_file()},
    }


def kind(run: Run) -> str:
    """The subcommand of a run. All that make fits count as one.

    >>> kind({"command": "spmort demo"}), kind({"command": "spmort table results"})
    ('fit', 'table')
    """
    name = "".join(str(run.get("command")).split()[1:2])
    return "fit" if name in ("forecast", "demo") else name


def runs(out: Path) -> list[Run]:
    """The recorded runs whose files are in a folder, the latest last."""
    if not (out / RECORD).exists():
        return []
    try:
        found = json.loads((out / RECORD).read_bytes())["runs"]
        return [run | {"files": list(run["files"]), "confidential": dict(run["confidential"])} for run in found]
    except (ValueError, KeyError, TypeError) as error:
        raise DataError(f"{out / RECORD} is not a record that spmort wrote, or is damaged. Move it away.") from error


def unfinished(out: Path) -> str | None:
    """The name of the stage whose files are only partly in place, if the record says that there is one."""
    try:
        return str(json.loads((out / RECORD).read_bytes())["unfinished"]["stage"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def narrowed(every: list[Run], present: set[str]) -> list[Run]:
    """The runs with only those of their files that are `present`, and without those that have none."""
    found = []
    for run in every:
        if files := [name for name in run["files"] if name in present]:
            reasons = {name: why for name, why in run["confidential"].items() if name in files}
            found.append(run | {"files": files, "confidential": reasons})
    return found


def record_text(every: list[Run], *, stage: str | None = None) -> bytes:
    """The content of ``run.json``; with a `stage`, as it stands while that stage's files are moved in."""
    note = "Files are being replaced. If that was cut short, the next spmort command here puts the earlier ones back."
    pending = {"unfinished": {"stage": stage, "note": note}} if stage else {}
    return json.dumps(pending | {"runs": every}, indent=2, default=str).encode() + b"\n"


def always_confidential(name: str) -> str:
    """Why a file of this name is confidential, whether or not a run records it; or nothing."""
    return next((why for pattern, why in ALWAYS.items() if Path(name).match(pattern)), "")


def warning_text(every: list[Run], names: Iterable[str]) -> bytes | None:
    """The content of ``CONFIDENTIAL.txt`` for a folder of these `names`, or None if all can be published."""
    recorded = {name: why for run in every for name, why in run["confidential"].items()}
    lines = [f"{name}: {why}" for name in sorted(names) if (why := recorded.get(name) or always_confidential(name))]
    return "\n".join([_HEADING, "", *lines, ""]).encode(errors="replace") if lines else None


def refuse_foreign(out: Path) -> None:
    """Refuse a folder whose ``run.json`` or ``CONFIDENTIAL.txt`` was not written by spmort."""
    runs(out)
    if (out / WARNING).exists() and not (out / WARNING).read_bytes().startswith(_HEADING.encode()):
        raise DataError(
            f"{out / WARNING} is not one that spmort wrote, and would be lost. Move it, or write elsewhere."
        )


def checksum(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _versions() -> dict[str, str]:
    found = {"spmort": __version__, "python": platform.python_version(), "system": platform.platform()}
    for name in _LIBRARIES.split():
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
