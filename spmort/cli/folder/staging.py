"""A run's files wait in a private folder, its stage, and enter the folder of results all together or not at all.

A commit marks ``run.json`` as unfinished, moves the earlier files out, changes ``CONFIDENTIAL.txt``, moves the new
files in, and writes ``run.json`` again. So files of two runs never stand in for each other, and the record is true at
every step. Until the last step a commit can be rolled back: by the run or, if that was killed, by the next command.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from spmort.cli.folder import locks, record
from spmort.cli.folder.record import RECORD, STAMP, WARNING
from spmort.errors import DataError, warn
from spmort.writing import inherit, replacing

Move = tuple[Path, Path]
# On Windows a private folder would hand its access list on to the results. There the folder of results' own applies.
PRIVATE = 0o777 if os.name == "nt" else 0o700
_PATIENCE = 120  # Seconds to wait for another command's commit.


class Stage:
    """The stage ``.spmort-KIND-STAMP`` in the folder `out`. Its run writes into `new`, and holds `lock` while it lives.

    All methods are for use while `out` is `settled`.
    """

    def __init__(self, out: Path, name: str) -> None:
        self.out, self.path, self.lock = out, out / name, out / f"{name}.lock"
        self.kind, self.stamp = name.removeprefix(".spmort-")[: -len(STAMP) - 1], name[-len(STAMP) :]
        self.new, self.aside = self.path / "new", f"superseded-{self.stamp}"

    def commit(self, plan: dict[str, list[str]], during: bytes, after: bytes, warning: bytes | None) -> None:
        """Carry out the `plan`, which names the files to be ``written``, ``removed`` and ``superseded``.

        `during` and `after` are the contents of ``run.json``, and `warning` that of ``CONFIDENTIAL.txt``.
        """
        with replacing(self.path / "plan.json") as file:
            file.write(json.dumps(plan).encode())
        for name in plan["written"]:
            self._get_ready(name)
        for name in (RECORD, WARNING):
            if (self.out / name).exists():
                with replacing(self.path / name) as file:
                    file.write((self.out / name).read_bytes())
        if plan["superseded"]:
            (self.new / self.aside).mkdir(PRIVATE)
        outgoing, incoming = self._moves()
        self._put(RECORD, during)
        for place, shelved in outgoing:
            if os.path.lexists(place):
                os.replace(place, shelved)
        self._put(WARNING, warning)
        for staged, place in incoming:
            os.replace(staged, place)
        self._put(RECORD, after)
        _remove(self.new)  # The originals of linked files, which must not pass for a stopped run's.

    def roll_back(self) -> None:
        """Undo the steps of an unfinished commit in reverse order. If cut short, it can be started again."""
        outgoing, incoming = self._moves()
        for staged, place in incoming:
            if not staged.exists() and place.exists():
                os.replace(place, staged)
        self._put(WARNING, self._earlier(WARNING))
        for place, shelved in outgoing:
            if os.path.lexists(shelved):
                os.replace(shelved, place)
        self._put(RECORD, self._earlier(RECORD))

    def clear(self) -> None:
        """Remove the stage. Fits that were never committed may have taken hours, so they get a folder of their own."""
        if fits := list(self.new.glob("*.spmort")):
            for path in set(self.new.iterdir()) - set(fits):
                _remove(path)
            kept = self.out / f"unfinished-{self.stamp}"
            self._put(WARNING, record.warning_text(record.runs(self.out), [*os.listdir(self.out), kept.name]))
            os.replace(self.new, kept)
            warn(
                f"A run into {self.out} did not finish. What it had fitted is kept in {kept}, which is confidential, "
                f"until a fit into {self.out} succeeds. spmort table and spmort report can use it."
            )
        for shelf in {self._shelf(name) for name in (*self._plan()["written"], RECORD, WARNING)} - {self.path}:
            _remove(shelf)
        _remove(self.path)

    def _plan(self) -> dict[str, list[str]]:
        """The names of the files that the commit writes, removes and supersedes; none before it has begun."""
        path = self.path / "plan.json"
        plan = json.loads(path.read_bytes()) if path.exists() else {}
        return {key: [Path(name).name for name in plan.get(key, [])] for key in ("written", "removed", "superseded")}

    def _place(self, name: str) -> Path:
        """Where a file really is: a link stays, and what it points to is replaced."""
        return Path(os.path.realpath(self.out / name))

    def _shelf(self, name: str) -> Path:
        """The private folder that holds a file's new and old versions during a commit.

        It is on the same drive as the file, or as a link's target, since only there is a move atomic.
        """
        linked = (self.out / name).is_symlink()
        return self._place(name).parent / f"{self.path.name}.linked" if linked else self.path

    def _get_ready(self, name: str) -> None:
        """Put a new file on its shelf with the earlier one's permissions."""
        place, shelf = self._place(name), self._shelf(name)
        for folder in (shelf, shelf / "new", shelf / "old"):
            folder.mkdir(PRIVATE, exist_ok=True)
        if shelf != self.path:
            shutil.copyfile(self.new / name, shelf / "new" / name)
        if place.exists():
            inherit(place, shelf / "new" / name)

    def _moves(self) -> tuple[list[Move], list[Move]]:
        """The commit's moves, as (from, to): those of earlier files out, and those of new files in."""
        plan = self._plan()
        outgoing = [(self._place(name), self._shelf(name) / "old" / name) for name in plan["written"]]
        outgoing += [(self.out / name, self.path / "old" / name) for name in plan["removed"]]
        outgoing += [(self.out / name, self.new / self.aside / name) for name in plan["superseded"]]
        arriving = plan["written"] + [self.aside] * bool(plan["superseded"])
        return outgoing, [(self._shelf(name) / "new" / name, self._place(name)) for name in arriving]

    def _earlier(self, name: str) -> bytes | None:
        """The content that a file of the record had before the commit; None if there was none."""
        copy = self.path / name
        return copy.read_bytes() if copy.exists() else None

    def _put(self, name: str, content: bytes | None) -> None:
        """Replace a file of the record in one step, or remove it."""
        path, shelf = self.out / name, self._shelf(name)
        if content is None:
            path.unlink(missing_ok=True)
        elif not path.exists() or path.read_bytes() != content:
            shelf.mkdir(PRIVATE, exist_ok=True)
            with replacing(path, scratch=shelf) as file:
                file.write(content)


@contextmanager
def settled(out: Path, *, reading: bool = False) -> Iterator[list[Stage]]:
    """Lock the folder, roll back and clear what interrupted runs left, and yield the stages of live runs.

    With `reading`, a folder that cannot be locked is accepted too, unless it holds an unfinished commit.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(locks.holding(out / ".spmort.lock", wait=_PATIENCE))
        except TimeoutError:
            raise DataError(f"Another spmort command has long kept {out} locked. End it, or let it finish.") from None
        except OSError as error:
            if not reading:
                raise DataError(f"Cannot lock {out}: {error.strerror}. Choose another folder with --out.") from error
            stages = []
        else:
            names = {path.name for path in out.glob(f".spmort-*-{STAMP}")}
            names |= {path.stem for path in out.glob(f".spmort-*-{STAMP}.lock")}
            stages = [Stage(out, name) for name in sorted(names)]
        going = [stage for stage in stages if locks.is_held(stage.lock)]
        # The rollback comes first, since clearing a stage reads the record.
        pending = record.unfinished(out)
        for stage in sorted(stages, key=lambda stage: stage.path.name != pending):
            if stage not in going and _tidy(stage) and stage.path.name == pending:
                warn(f"A run stopped while it was replacing the files in {out}. The earlier ones are back.")
        if name := record.unfinished(out):
            raise DataError(
                f"{out} holds only part of a run, and the earlier files could not be put back from {out / name}. Run "
                f"this again as that folder's owner, with the files closed; or remove {RECORD}, and fit again."
            )
        yield going


def _tidy(stage: Stage) -> bool:
    """Roll back and clear a stage whose run is over, and say whether that worked."""
    try:
        if record.unfinished(stage.out) == stage.path.name:
            if not (stage.path / "plan.json").exists():
                return False
            stage.roll_back()
        stage.clear()
    except (OSError, DataError) as error:
        warn(f"Cannot clear up {stage.path}, which is confidential and may hold a run's fits: {error}")
        return False
    return True


def _remove(path: Path) -> None:
    """Delete a file or a whole folder, even if it is read-only on Windows. Links are not followed."""
    if path.is_dir() and not path.is_symlink():
        for inner in path.iterdir():
            _remove(inner)
        path.rmdir()
        return
    if os.name == "nt":
        with suppress(OSError):
            path.chmod(0o600)  # Windows will not remove a read-only file.
    path.unlink(missing_ok=True)
