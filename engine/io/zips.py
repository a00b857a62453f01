"""Workbooks and models are ZIP files, in which a few bytes can stand for all of memory."""

from __future__ import annotations

import struct
import zipfile
import zlib
from pathlib import Path

# What `zipfile` raises for a file that is damaged or has a password.
ZIP_ERRORS = zipfile.BadZipFile, zlib.error, struct.error, EOFError, RuntimeError, ValueError

_SMALL = 64 << 20  # bytes, which may unpack however well they were packed
_MOST_PACKED = 100  # times. Sheets shrink to about a tenth, and arrays of numbers by less


def open_zip(path: Path) -> zipfile.ZipFile:
    """Reading a member then gives no more than the size that it states."""
    archive = zipfile.ZipFile(path)
    # Of other methods, `zipfile` unpacks a whole block before it looks at that size.
    if {m.compress_type for m in archive.infolist()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        archive.close()
        raise zipfile.BadZipFile("an unusual compression")
    return archive


def room_to_unpack(path: Path) -> int:
    """The bytes that a file of this size may stand for."""
    return _SMALL + _MOST_PACKED * path.stat().st_size
