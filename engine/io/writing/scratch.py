"""The hidden folder in which a run writes, and from which its files move out all or not at all."""

from __future__ import annotations

import json
import os
import secrets
import shutil
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...errors import InputError
from .locks import Busy, locked

Move = tuple[Path, Path]

_JOURNAL = "moves"
_NO_JOURNAL = FileNotFoundError, NotADirectoryError, PermissionError  # the last: a colleague's
_LONGEST_LABEL = 16
_ABANDONED = 86_400  # seconds, after which a folder counts as a dead run's where no lock can tell
_PAUSES = 0.05, 0.2, 0.5  # seconds: a virus scanner holds a new file for a moment


def hidden(folder: Path, label: str, kind: str) -> Path:
    """The name stays short whatever the label, as paths end at 260 characters on Windows."""
    if len(label) > _LONGEST_LABEL:
        label = f"{label[:7]}-{zlib.crc32(os.fsencode(label.casefold())):08x}"
    return folder / f".{label}.{kind}"


@contextmanager
def scratch_folder(folder: Path, label: str) -> Iterator[Path]:
    """A new folder within `folder`. Of the runs with one label, only one may have it at a time."""
    with ExitStack() as stack:
        for path in (*reversed(folder.parents), folder):
            if not os.path.lexists(path):
                stack.callback(_remove_if_empty, path)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            exclusive = stack.enter_context(locked(hidden(folder, label, "lock")))
            for path in leftovers(folder, label):
                if exclusive or time.time() - path.stat().st_mtime > _ABANDONED:
                    _clear(path)
            # On Windows, mkdtemp shuts colleagues out of the files, and hangs if it cannot write.
            scratch = hidden(folder, label, f"new-{secrets.token_hex(3)}")
            scratch.mkdir()
        except Busy:
            raise InputError(
                f"Another run is writing the same results into {folder}. "
                "Wait until it has finished, or choose another --out."
            ) from None
        except OSError as error:
            cause = "it is a file" if os.path.isfile(folder) else error.strerror  # noqa: PTH113
            raise InputError(
                f"Nothing can be written into {folder} ({cause}). Choose another --out."
            ) from error
        stack.callback(_clear, scratch)
        yield scratch


def leftovers(folder: Path, label: str) -> list[Path]:
    """The scratch folders with this label."""
    prefix = hidden(folder, label, "new-").name
    return [p for p in folder.iterdir() if p.name.startswith(prefix) and not p.is_symlink()]


def move_all(scratch: Path, moves: Sequence[Move]) -> None:
    """Move files within the scratch folder and its parent, each to a name that is free by then.

    A journal lets the moves be undone: now after an error, or by the next run after a kill.
    """
    names = [[str(path.relative_to(scratch.parent)) for path in move] for move in moves]
    journal = scratch / _JOURNAL
    try:
        journal.write_text(json.dumps(names), encoding="utf-8")
        flush(journal)
        for source, target in moves:
            move(source, target)
        journal.unlink()
    finally:
        _undo(scratch)


def move(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def is_held(path: Path) -> bool:
    """Whether a program has the file open in such a way that Windows will not replace it."""
    try:
        move(path, path)
    except PermissionError:
        return True
    except OSError:
        return False
    return False


def flush(path: Path) -> None:
    """Some file systems report a full disk only now. A file that is held goes unflushed."""
    with suppress(PermissionError), path.open("r+b") as file:
        os.fsync(file.fileno())


def _undo(scratch: Path) -> None:
    folder, journal = scratch.parent, scratch / _JOURNAL
    try:
        moves = [(folder / a, folder / b) for a, b in json.loads(journal.read_bytes())]
    except (*_NO_JOURNAL, ValueError, TypeError, RecursionError):
        return  # no journal, or half of one: nothing has moved
    for source, target in reversed(moves):
        within = {source.parent, target.parent} <= {folder, scratch}
        if within and target.is_file() and not os.path.lexists(source):
            move(target, source)
    journal.unlink()


def _clear(scratch: Path) -> None:
    _undo(scratch)  # if this fails, the folder must stay: it holds earlier results
    shutil.rmtree(scratch, ignore_errors=True)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
