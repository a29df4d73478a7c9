"""The transaction by which one run of a command writes to a folder of results.

It checks that the run may write its files, has them written in a private stage, and then works out which files of
earlier runs they replace or make obsolete. `staging` carries out the moves.
"""

import os
import time
from argparse import Namespace
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self
from uuid import uuid4

from spmort.cli.folder import locks, originals, record
from spmort.cli.folder.record import RECORD, STAMP, WARNING
from spmort.cli.folder.staging import PRIVATE, Stage, settled
from spmort.errors import DataError, listing

_ANALYSES = ("fit", "relative-risk")  # A folder holds one of each. Pages and tables are added to them.


class Folder:
    """Stages the files of one run, and commits them if its ``with`` block ends without an error.

    `fits` are the saved fits that the run reads. With `replace`, earlier files are replaced without ``--overwrite``.
    """

    def __init__(self, out: Path, options: Namespace, fits: Sequence[Path] = (), *, replace: bool = False) -> None:
        self.out, self.fits, self.overwrite = out, fits, replace or options.overwrite
        self.inputs = [*originals.named(options), *fits]
        self.run = record.started(options, self.inputs)
        self.kind = record.kind(self.run)
        self.stage = Stage(out, f".spmort-{self.kind}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid4().hex[:4]}")
        self.files: list[str] = []
        self.confidential: dict[str, str] = {}
        self._alive = ExitStack()

    def __enter__(self) -> Self:
        with settled(self.out) as going:
            if self.kind in _ANALYSES and any(other.kind == self.kind or not self.overwrite for other in going):
                raise DataError(
                    f"Another spmort command is writing to {self.out}. Wait for it, or choose another folder "
                    "with --out."
                )
            record.refuse_foreign(self.out)
            for name in (RECORD, WARNING):
                originals.protect(self.out / name, self.inputs)
            self._alive.enter_context(locks.holding(self.stage.lock))
            self.stage.path.mkdir(PRIVATE)
            self.stage.new.mkdir(PRIVATE)
        return self

    def expect(self, names: Iterable[str]) -> None:
        """Refuse files that could not be written. Call it before the work is done."""
        places: dict[str, str] = {}
        for name in dict.fromkeys(names):
            path = self.out / name
            originals.protect(path, self.inputs)
            if path.exists() and not self.overwrite:
                raise DataError(f"{path} has been written since this command started. Choose another --out.")
            if (other := places.setdefault(os.path.realpath(path), name)) != name:
                raise DataError(f"{path} and {self.out / other} are links to one file. Remove one of them.")

    def path(self, name: str, *, confidential: str = "") -> Path:
        """Where in the stage to write the file `name`. If it is `confidential`, that argument says why."""
        if name not in self.files:
            self.files.append(name)
        if reason := record.always_confidential(name) or confidential:
            self.confidential[name] = reason
        return self.stage.new / name

    def keep(self, name: str, content: bytes) -> None:
        """Write a small file that a user may have edited: so never over an input, or over one that no run wrote."""
        there = self.out / name
        recorded = any(name in run["files"] for run in record.runs(self.out))
        if originals.among(there, self.inputs) or (there.exists() and not recorded):
            if there.is_file() and there.read_bytes() == content:
                return
            return self.keep(f"{there.stem}_as_read{there.suffix}", content)
        self.path(name).write_bytes(content)

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                with settled(self.out):
                    superseded = self._commit()
                    present = os.listdir(self.out)
        finally:
            self._alive.close()
            with settled(self.out):  # Which clears this stage as it would a killed run's, after any rollback.
                pass
        if failure is None and self.kind != "table":
            self._announce(superseded, present)

    def _commit(self) -> list[str]:
        """Move the files in, and give the names of those that were set aside."""
        record.refuse_foreign(self.out)
        self.expect(self.files)
        for fit in self.fits:
            if not fit.exists() or record.checksum(fit) != self.run["sha256"].get(str(fit)):
                raise DataError(f"{fit} was replaced while this command ran. Run it again.")
        others = set(os.listdir(self.out)) - {*self.files, RECORD, WARNING}
        earlier = record.narrowed(record.runs(self.out), others | set(self.files))
        removed, superseded = self._kept_fits(), sorted(self._outdated(earlier) & others)
        staying = others - {*removed, *superseded}
        before = record.narrowed(earlier, staying)
        after = [*before, self.run | {"finished": True, "files": self.files, "confidential": self.confidential}]
        names = [*staying, *self.files, *[self.stage.aside] * bool(superseded)]
        try:
            self.stage.commit(
                {"written": self.files, "removed": removed, "superseded": superseded},
                during=record.record_text(before, stage=self.stage.path.name),
                after=record.record_text(after),
                warning=record.warning_text(after, names),
            )
        except OSError as error:
            name = Path(error.filename or "").name
            raise DataError(
                f"Cannot write {self.out / name}: {error.strerror or error}. Close it if it is open, or choose "
                "another --out."
            ) from error
        return superseded

    def _outdated(self, earlier: list[record.Run]) -> set[str]:
        """The earlier files that this run makes obsolete.

        They are those of the last analysis of the same kind and, for a fit, the pages and tables that were made from
        it.
        """
        if self.kind not in _ANALYSES:
            return set()
        names = {name for run in earlier if record.kind(run) == self.kind for name in run["files"]}
        if self.kind == "fit":
            fits = (self.out / name for name in {*names, *self.files} if name.endswith(".spmort"))
            sums = {record.checksum(fit) for fit in fits if fit.is_file()}
            for run in earlier:
                if record.kind(run) == "report" or sums & set(run.get("sha256", {}).values()):
                    names |= set(run["files"])
        return {name for name in names if not originals.among(self.out / name, self.inputs)}

    def _kept_fits(self) -> list[str]:
        """The folders of fits that were rescued from interrupted runs, which a finished fit removes.

        One to which the user has since added other files stays.
        """
        kept = self.out.glob(f"unfinished-{STAMP}") if self.kind == "fit" and self.overwrite else ()
        mine = (path for path in kept if path.is_dir() and os.access(path, os.R_OK | os.W_OK))
        return [path.name for path in mine if all(file.suffix == ".spmort" for file in path.iterdir())]

    def _announce(self, superseded: list[str], present: list[str]) -> None:
        """Say what was written, and what else the folder holds: a table of an earlier run is easily mistaken."""
        print(f"Wrote to {self.out}: {', '.join(sorted([*self.files, RECORD]))}")
        if pages := sorted(name for name in self.files if name.endswith(".html")):
            print(f"Start with {self.out / pages[-1]}, in a browser.")
        if self.confidential:
            print(f"Confidential, and not for publication: {', '.join(sorted(self.confidential))}. See {WARNING}.")
        if superseded:
            print(f"From an earlier run, and moved to {self.out / self.stage.aside}: {listing(superseded, 10)}")
        ours = (*self.files, RECORD, WARNING, self.stage.aside)
        rest = sorted(name for name in present if name not in ours and name[0] != ".")
        if rest and not any(fit.parent.samefile(self.out) for fit in self.fits):
            print(f"Not from this run, and left as they were: {listing(rest, 10)}")
