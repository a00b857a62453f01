"""The container of a saved model: NumPy arrays and a JSON header in one .npz file."""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from ...arrays import Array, Arrays
from ...errors import InputError
from ..zips import ZIP_ERRORS, open_zip, room_to_unpack
from .text import to_json

FORMAT = 3  # raised only by a change that an older reader would misread

_SMALL = 8192  # bytes
_LONGEST_HEADER = 8 << 20  # bytes
_MOST_GROUPS = 100
_MISFITS = ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError


class StoredArrays(Mapping[str, Array]):
    """The arrays of an .npz file whose names have a prefix. Large ones are read when asked for.

    The file is not kept open, which on Windows would stop the next run from replacing it. To open
    it costs time for each array in it, so the small ones are all read at once.
    """

    def __init__(self, path: Path, prefix: str = "") -> None:
        self._path = path
        with _opened(path) as file:
            self._members = {
                member.filename[len(prefix) : -len(".npy")]: member
                for member in file.infolist()
                if member.filename.startswith(prefix)
            }
            self._small = {
                n: file.read(m) for n, m in self._members.items() if m.file_size < _SMALL
            }

    def __getitem__(self, name: str) -> Array:
        if name in self._small:
            return _read_array(io.BytesIO(self._small[name]))
        known = self._members[name]
        with _opened(self._path) as file:
            if any(m.filename == known.filename and m.CRC == known.CRC for m in file.infolist()):
                with file.open(known.filename) as stream:
                    return _read_array(stream)
        raise InputError(f"{self._path} was replaced while it was in use. Try again.")

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)


def _read_array(stream: IO[bytes]) -> Array:
    return np.asarray(np.lib.format.read_array(stream, allow_pickle=False))


def write_arrays(path: Path, arrays: Iterable[tuple[str, Array]]) -> None:
    """As `np.savez` does, but with one array in memory at a time."""
    with zipfile.ZipFile(path, "w") as file:
        for name, array in arrays:
            with file.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)


def write_archive(path: Path, header: Mapping[str, Any], groups: Mapping[str, Arrays]) -> None:
    """Store the array `name` of each group as `group.name`. The header also lists their shapes."""

    def members() -> Iterator[tuple[str, Array]]:
        yield "format_version", np.array(FORMAT)
        shapes = {}
        for group, arrays in groups.items():
            for name, array in arrays.items():
                shapes[f"{group}.{name}"] = "x".join(map(str, np.shape(array)))
                yield f"{group}.{name}", array
        yield "header", np.frombuffer(to_json({**header, "shapes": shapes}).encode(), np.uint8)

    write_arrays(path, members())


def read_archive(path: Path) -> tuple[dict[str, Any], dict[str, Arrays]]:
    """The header, and the arrays by group. No array is read before all sizes are checked."""
    shapes, stored = _shapes(path), StoredArrays(path)
    with blaming(path):
        if (version := int(stored["format_version"])) > FORMAT:
            raise InputError(
                f"{path} was saved by a newer shorefield (model format {version}; this one reads "
                f"up to {FORMAT}). Update shorefield, or fit the model again."
            )
        text = stored["header"].tobytes()
        groups = {name.partition(".")[0] for name in stored if "." in name}
        if len(text) > _LONGEST_HEADER or len(groups) > _MOST_GROUPS:
            raise damaged(path)
        header = json.loads(text)
        if any(shapes.get(name) != shape for name, shape in header.pop("shapes", {}).items()):
            raise damaged(path)
    return header, {group: StoredArrays(path, f"{group}.") for group in groups}


def _shapes(path: Path) -> dict[str, str]:
    """Of all arrays, once it is known that they hold plain values, and as many as they claim."""
    shapes = {}
    with _opened(path) as file:
        room = room_to_unpack(path)
        if sum(member.file_size for member in file.infolist()) > room:
            raise damaged(path)
        for member in file.infolist():
            with file.open(member) as stream:
                np.lib.format.read_magic(stream)
                shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            # An array without columns takes no room, but what is computed for its rows does.
            if (
                dtype.kind not in "biufU"
                or math.prod(shape) * dtype.itemsize > member.file_size
                or not all(0 <= length <= room // 8 for length in shape)
                or math.prod(shape) > room
            ):
                raise damaged(path)
            shapes[member.filename.removesuffix(".npy")] = "x".join(map(str, shape))
    return shapes


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Take the errors that come of values which do not fit together for damage to their file."""
    try:
        yield
    except InputError:
        raise
    except _MISFITS as error:
        raise damaged(path) from error


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with blaming(path), open_zip(path) as file:
            yield file
    except InputError:
        raise
    except (OSError, SyntaxError, TokenError, *ZIP_ERRORS) as error:
        raise damaged(path) from error


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged, or is no shorefield model. Fit the model again.")
