"""The container of a saved model: NumPy arrays and a JSON header in one .npz file."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, Arrays
from ...errors import InputError
from .text import to_json

FORMAT = 3  # raised only by a change that an older reader would misread


class StoredArrays(Mapping[str, Array]):
    """The arrays of an .npz file whose names have a prefix. Each is read when it is asked for.

    The file is not kept open, which on Windows would stop the next run from replacing it.
    """

    def __init__(self, path: Path, prefix: str = "") -> None:
        self._path = path
        with _opened(path) as file:
            self._members = {
                member.filename[len(prefix) : -len(".npy")]: member
                for member in file.infolist()
                if member.filename.startswith(prefix)
            }

    def __getitem__(self, name: str) -> Array:
        known = self._members[name]
        with _opened(self._path) as file:
            if any(m.filename == known.filename and m.CRC == known.CRC for m in file.infolist()):
                with file.open(known.filename) as stream:
                    return np.asarray(np.lib.format.read_array(stream, allow_pickle=False))
        raise InputError(f"{self._path} was replaced while it was in use. Try again.")

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)


def write_arrays(path: Path, arrays: Iterable[tuple[str, Array]]) -> None:
    """As `np.savez` does, but with one array in memory at a time."""
    with zipfile.ZipFile(path, "w") as file:
        for name, array in arrays:
            with file.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)


def write_archive(path: Path, header: Mapping[str, Any], groups: Mapping[str, Arrays]) -> None:
    """Store the array `name` of each group as `group.name`."""
    text = np.frombuffer(to_json(header).encode(), dtype=np.uint8)
    arrays = (
        (f"{group}.{name}", groups[group][name]) for group in groups for name in groups[group]
    )
    write_arrays(path, chain([("format_version", np.array(FORMAT)), ("header", text)], arrays))


def read_archive(path: Path) -> tuple[dict[str, Any], dict[str, Arrays]]:
    """The header, and the arrays by group."""
    stored = StoredArrays(path)
    try:
        version = int(stored["format_version"])
        header = json.loads(stored["header"].tobytes()) if version <= FORMAT else {}
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path) from error
    if version > FORMAT:
        raise InputError(
            f"{path} was saved by a newer shorefield (model format {version}; this one reads up to "
            f"{FORMAT}). Update shorefield, or fit the model again."
        )
    groups = {name.partition(".")[0] for name in stored if "." in name}
    return header, {group: StoredArrays(path, f"{group}.") for group in groups}


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as file:
            yield file
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise damaged(path) from error


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged, or is no shorefield model. Fit the model again.")
