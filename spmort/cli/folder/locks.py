"""Lock files, which the operating system frees when their holder dies."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def holding(path: Path, *, wait: float = 0) -> Iterator[None]:
    """Hold the lock at `path`, and leave no file. Raises `TimeoutError` if it is still taken after `wait` seconds."""
    from filelock import BaseFileLock, FileLock, SoftFileLock

    lock: BaseFileLock = FileLock(path, mode=0o666, fallback_to_soft=False)  # Colleagues may share the folder.
    try:
        lock.acquire(wait)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        # Some network drives have no locks. There the file itself is the lock, and names its holder's process.
        if path.exists() and not path.stat().st_size:
            path.unlink(missing_ok=True)
        lock = SoftFileLock(path)
        lock.acquire(wait)
    try:
        yield
    finally:
        if not isinstance(lock, SoftFileLock):
            with suppress(OSError):  # Whoever waits on the removed file starts again. On Windows, release removes it.
                path.unlink()
        lock.release()


def is_held(path: Path) -> bool:
    """Whether a living process holds the lock."""
    try:
        with holding(path):
            return False
    except TimeoutError:
        return True
