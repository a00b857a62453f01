"""A data cube as an `xarray.Dataset`. xarray is optional, so this is imported on first use."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from ...arrays import Array
from ...observations import to_datetime64
from .cube import Cube

_HELD = 250_000_000  # bytes; a larger cube stays in its files until its values are asked for
_BLOCK = 4_000_000  # values read at once


def to_dataset(cube: Cube, owner: object) -> xarray.Dataset:
    """`owner` keeps the files in being."""
    coordinates: dict[str, Any] = dict(cube.axes)
    if "time" in cube.axes and cube.clock == "date":
        coordinates["time"] = to_datetime64(cube.axes["time"])
    for name, (variable, values) in cube.coordinates().items():
        coordinates[name] = variable.axes, values, variable.tags
    variables = {}
    for name, variable in cube.variables.items():
        tags = {key: value for key, value in variable.tags.items() if key != "coordinates"}
        bands = indexing.LazilyIndexedArray(_Bands(cube, name, owner))
        variables[name] = xarray.Variable(variable.axes, bands, tags)
    dataset = xarray.Dataset(variables, coordinates, dict(cube.tags))
    return dataset.load() if dataset.nbytes <= _HELD else dataset


class _Bands(BackendArray):
    def __init__(self, cube: Cube, name: str, owner: object) -> None:
        self._cube, self._name, self._owner = cube, name, owner
        self.shape, self.dtype = cube.shape(name), np.dtype(cube.variables[name].kind)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        *band, rows, columns = key
        wanted = np.arange(self.shape[0])[band[0]] if band else np.array(0)
        blocks = 1 + wanted.size * self.shape[-2] * self.shape[-1] // _BLOCK
        parts = [
            self._cube.read(self._name, bands.tolist())[:, rows][..., columns].copy()
            for bands in np.array_split(wanted.ravel(), blocks)
        ]
        return np.concatenate(parts).reshape(wanted.shape + parts[0].shape[1:])
