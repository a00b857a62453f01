"""The container of a saved model: NumPy arrays and a JSON header in one .npz file."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...methods.fit import Arrays
from .summary import to_json

FORMAT = 1  # raised only by a change that an older reader would misread


def write_archive(path: Path, header: Mapping[str, Any], groups: Mapping[str, Arrays]) -> None:
    """Store the array `name` of each group as `group.name`."""
    arrays: dict[str, Any] = {
        f"{group}.{name}": array for group in groups for name, array in groups[group].items()
    }
    text = np.frombuffer(to_json(header).encode(), dtype=np.uint8)
    np.savez(path, format_version=np.array(FORMAT), header=text, **arrays)


def read_archive(path: Path) -> tuple[dict[str, Any], dict[str, dict[str, NDArray[Any]]]]:
    """The header, and the arrays by group."""
    groups: dict[str, dict[str, NDArray[Any]]] = {}
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            version = int(archive["format_version"])
            if version <= FORMAT:
                header = json.loads(archive["header"].tobytes())
                for key in archive.files:
                    group, _, name = key.partition(".")
                    if name:
                        groups.setdefault(group, {})[name] = archive[key]
    except (*_UNREADABLE, KeyError, TypeError, ValueError) as error:
        raise damaged(path) from error
    if version > FORMAT:
        raise InputError(
            f"{path} was saved by a newer shorefield (model format {version}; this one reads up to "
            f"{FORMAT}). Update shorefield, or fit the model again."
        )
    return header, groups


_UNREADABLE = OSError, EOFError, RuntimeError, AttributeError, zipfile.BadZipFile, zlib.error


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged, or is no shorefield model. Fit the model again.")
