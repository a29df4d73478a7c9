"""Atomic writing of files: a reader sees the earlier file or the complete new one, and never a part."""

import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from spmort.errors import DataError, warn


@contextmanager
def replacing(path: str | PathLike[str], *, scratch: Path | None = None) -> Iterator[BinaryIO]:
    """Open a temporary file, which replaces `path` if the ``with`` block ends without an error.

    The temporary file lies beside `path`, or in the folder `scratch` on the same drive. If `path` is a link, its target
    is replaced. An earlier file's permissions are kept.
    """
    target = Path(os.path.realpath(path))
    partial = (scratch or target.parent) / f".{uuid4().hex}.partial"
    try:
        earlier = target.exists()
        if earlier and not target.is_file():
            raise OSError("it is a folder or a device")
        # The counts may be confidential, so nobody else can open it before it has the earlier permissions.
        partial.touch(0o600 if earlier else 0o666, exist_ok=False)
        with partial.open("wb") as file:
            if earlier:
                inherit(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise DataError(
            f"Cannot write {path}: {error.strerror or error}. Close it if it is open, or choose another path."
        ) from error
    finally:
        with suppress(OSError):
            partial.chmod(0o600)  # Windows will not remove a read-only file.
        with suppress(OSError):
            partial.unlink()


def inherit(earlier: Path, new: Path) -> None:
    """Give the `new` file the mode and access list of the `earlier`, and its owner and group where that is allowed."""
    old = earlier.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, old.st_gid)
            os.chown(new, old.st_uid, -1)
    with suppress(PermissionError):  # Some network drives have no permissions to set.
        shutil.copystat(earlier, new)
        os.utime(new)  # The times came along, and would make a new result look old.
    if new.stat().st_gid != old.st_gid:
        new.chmod(old.st_mode & ~stat.S_IRWXG)
        warn(f"{earlier} belonged to a group that you are not in, so the new file gives no group access. Use chgrp.")
