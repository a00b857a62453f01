"""What GDAL does not tell about a NetCDF grid: its units, and which way round it lies."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...geometry.grid import Grid
from ..gis import Gis
from .bands import Raster

_DEGREES = re.compile(r"(lon|longitude)#.*|(.*)#units=degrees?[_ ]?e(?:ast)?", re.IGNORECASE)
_METRES = re.compile(r"(x)#.*|(.*)#(?:axis=x|standard_name=projection_x_coordinate)", re.IGNORECASE)


def with_axes(raster: Raster, gis: Gis) -> Raster:
    """GDAL takes the last dimension for x, even where that is the latitude, as in IMERG."""
    facts = [f"{key}={text}" for key, text in raster.tags.items()]
    degrees, metres = (
        [found[1] or found[2] for fact in facts if (found := pattern.fullmatch(fact))]
        for pattern in (_DEGREES, _METRES)
    )
    rotated = any("grid_longitude" in fact for fact in facts)
    raster = replace(raster, in_degrees=bool(degrees) and not rotated)
    if "NETCDF_VARNAME" not in raster.bands[0].tags:
        return raster

    grid = raster.grid
    across = grid.coordinates(np.zeros(1), np.arange(grid.columns) + 0.5)[0]
    down = grid.coordinates(np.arange(grid.rows) + 0.5, np.zeros(1))[1]
    path = raster.source.split('"')[1] if raster.source.count('"') == 2 else raster.source
    for name in dict.fromkeys(degrees + metres or ["lon", "longitude"]):
        with suppress(InputError), gis.open_raster(f'NETCDF:"{path}":{name}') as file:
            x = np.ma.getdata(file.read(0)).ravel()
            if _same(x, across):
                return raster if degrees or metres else replace(raster, in_degrees=True)
            if _same(x, down):
                return _turned(raster)
    return raster


def _same(axis: Floats, centres: Floats) -> bool:
    """Whether these are the same pixels, though GDAL may have reversed them or taken off 360."""
    if len(axis) != len(centres):
        return False
    apart = (np.sort(axis) - np.sort(centres) + 180) % 360 - 180
    return bool(np.abs(apart).max() <= 0.5 * np.ptp(centres) / len(centres))


def _turned(raster: Raster) -> Raster:
    grid = raster.grid
    y0, height, _, x0, _, width = grid.geotransform
    west, north = min(x0, x0 + width * grid.rows), max(y0, y0 + height * grid.columns)
    upright = Grid(grid.columns, grid.rows, (west, abs(width), 0, north, 0, -abs(height)), grid.crs)
    return replace(raster, grid=upright, turn=(-1 if height > 0 else 1, -1 if width < 0 else 1))
