"""Finished work, kept on disk so that an interrupted run goes on where it stopped."""

from __future__ import annotations

import hashlib
import shutil
import zipfile
from collections import ChainMap
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Arrays
from ...io.writing.archive import StoredArrays, write_arrays
from ...io.writing.staging import staged_file


class CheckpointStore:
    """A folder for the work on one set of inputs. What other inputs left there is removed."""

    def __init__(self, folder: Path, inputs: Iterable[Any]) -> None:
        digest = hashlib.sha256()
        for item in inputs:
            _absorb(digest, item)
        self._folder = folder / digest.hexdigest()[:32]
        for other in folder.glob("*"):
            if other != self._folder:
                shutil.rmtree(other, ignore_errors=True)

    def has(self, name: str) -> bool:
        """Whether the work is there, and intact."""
        try:
            with zipfile.ZipFile(self._path(name)) as file:
                return file.testzip() is None
        except (OSError, zipfile.BadZipFile):
            return False

    def put(self, name: str, arrays: Arrays) -> None:
        with staged_file(self._path(name), ()) as path:
            write_arrays(path, ((f"{name}.{key}", arrays[key]) for key in arrays))

    def get(self, name: str) -> Arrays:
        return StoredArrays(self._path(name), f"{name}.")

    def joined(self, names: Iterable[str]) -> Arrays:
        """The arrays of several pieces of work, each as `name.array`."""
        stored: list[Any] = [StoredArrays(self._path(name)) for name in names]
        return ChainMap(*stored)

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.npz"


def _absorb(digest: Any, item: Any) -> None:
    """Arrays count by all their bytes, which their `repr` would leave out."""
    if isinstance(item, np.ndarray):
        digest.update(f"{item.dtype}{item.shape}".encode())
        digest.update(np.ascontiguousarray(item).data)
    elif is_dataclass(item):
        _absorb(digest, [type(item).__name__, *(getattr(item, f.name) for f in fields(item))])
    elif isinstance(item, (list, tuple)):
        digest.update(f"[{len(item)}".encode())
        for member in item:
            _absorb(digest, member)
    else:
        digest.update(f"{item!r},".encode())
