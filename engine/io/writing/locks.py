"""Lock files. The operating system holds the lock, so it ends when its process is killed."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _acquire(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _acquire(descriptor: int) -> None:
        # Unlike lockf, flock also keeps apart two threads, as two runs in one QGIS are.
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Busy(Exception):
    """Someone else holds the lock."""


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold the lock, or raise `Busy`. Gives False on a file system that has no locks."""
    descriptor, exclusive = _take(path)
    try:
        yield exclusive
    finally:
        # Windows removes no open file. Elsewhere the name must go while the lock still holds.
        if sys.platform == "win32":
            os.close(descriptor)
        with suppress(OSError):
            path.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def _take(path: Path, tries: int = 3) -> tuple[int, bool]:
    while True:
        tries -= 1
        descriptor = _open(path)
        try:
            _acquire(descriptor)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return descriptor, False
            os.close(descriptor)
            raise Busy from None
        # Its holder may have just removed it. Some network drives give no file a lasting identity.
        if not tries or _is_at(descriptor, path):
            return descriptor, True
        os.close(descriptor)


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _open(path: Path) -> int:
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not path.is_file():
            raise
        return os.open(path, os.O_RDONLY)  # a colleague's
