"""A raster's bands as plain numbers, NaN where they are missing, and their values at points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...errors import InputError
from ...feedback import raise_if_cancelled
from ...geometry.crs import Crs, Projector
from ...geometry.grid import Grid
from ..gis import Band, Gis
from .numbers import Nodata, find_sentinel, sentinel_error

_BLOCK_CELLS = 8_000_000  # read at one opening of a file


@dataclass(frozen=True, eq=False)
class Raster:
    """What is known of a file once it is closed again."""

    source: str
    name: str
    grid: Grid
    bands: Sequence[Band]
    tags: Mapping[str, str]
    in_degrees: bool = False  # by the names or units of its axes, whatever CRS it states
    turn: tuple[int, int] | None = None  # if stored transposed: the ways of the rows and columns

    def upright(self, stored: NDArray[Any]) -> NDArray[Any]:
        return stored if self.turn is None else stored.T[:: self.turn[0], :: self.turn[1]]


class BandReader:
    """Reads bands a block at a time, so that no file is opened for each band, or left open."""

    def __init__(self, bands: Sequence[tuple[Raster, int]], nodata: Nodata, gis: Gis) -> None:
        self._bands, self._nodata, self._gis = bands, nodata, gis
        self._block: dict[int, NDArray[Any]] = {}

    def read(self, number: int) -> Floats:
        raster, band = self._bands[number]
        block = self._block
        if number not in block:
            block = self._block = self._block_around(number)
        where = f"band {band + 1} of {raster.name}"
        return decoded(raster.upright(block[number]), raster.bands[band], self._nodata, where)

    def _block_around(self, number: int) -> dict[int, NDArray[Any]]:
        raise_if_cancelled()
        raster, band = self._bands[number]
        size = max(1, _BLOCK_CELLS // (raster.grid.rows * raster.grid.columns))
        first = number - number % size
        wanted = {
            i: index
            for i, (other, index) in enumerate(self._bands[first : first + size], first)
            if other is raster and raster.bands[index].dtype == raster.bands[band].dtype
        }
        with self._gis.open_raster(raster.source) as file:
            return dict(zip(wanted, file.read(list(wanted.values()))))


def decoded(stored: NDArray[Any], band: Band, nodata: Nodata, where: str) -> Floats:
    raw = np.ma.getdata(stored)
    if raw.dtype.kind not in "buif":
        raise InputError(f"The values in {where} are not real numbers. Export them as such.")
    missing = np.ma.getmaskarray(stored) | ~np.isfinite(raw)
    declared = [band.nodata, *_tag(band, "_FillValue"), *_tag(band, "missing_value")]
    for code in [*declared, *nodata.numbers]:
        if code is not None:
            missing |= _equals(raw, code)
    limits = _tag(band, "valid_range") or [
        *(_tag(band, "valid_min") or [-np.inf]),
        *(_tag(band, "valid_max") or [np.inf]),
    ]
    scaled = (band.scale, band.offset) != (1, 0)
    # Some producers give the limits of packed values unpacked, against the convention.
    if len(limits) == 2 and not scaled:
        missing |= (raw < limits[0]) | (raw > limits[1])

    exact = np.can_cast(raw.dtype, np.float32) and not scaled
    values = np.where(missing, np.nan, raw).astype(np.float32 if exact else float)
    sentinel = None if nodata.literal else find_sentinel(values)
    if sentinel is not None and (abs(sentinel) > 9000 or (band.nodata is None and sentinel < 0)):
        raise sentinel_error(f"The value {sentinel:.7g} in {where}", sentinel)
    if scaled:
        values = values * _as_written(band.scale) + _as_written(band.offset)
        values[np.isin(values, nodata.numbers)] = np.nan
    return values


def _tag(band: Band, name: str) -> list[float]:
    try:
        return [float(part) for part in band.tags.get(name, "").strip("{}").split(",")]
    except ValueError:
        return []


def _equals(raw: NDArray[Any], code: float) -> Any:
    if raw.dtype.kind == "f" and abs(code) > 1e19:  # such codes are often rounded when written
        return np.isclose(raw.astype(float), code, rtol=1e-3)
    return raw == (raw.dtype.type(code) if raw.dtype.kind == "f" else code)


def _as_written(factor: float) -> float:
    """0.01 for the 0.009999999776 that it became in single precision."""
    return float(str(np.float32(factor))) if float(np.float32(factor)) == factor else factor


def pixel_positions(
    grid: Grid, x: Floats, y: Floats, crs: Crs | None, projector: Projector
) -> tuple[Floats, Floats]:
    """Rows and columns, counted from the first pixel's outer corner."""
    if crs is not None and grid.crs is not None and crs.wkt != grid.crs.wkt:
        x, y = projector.transform(crs, grid.crs)(x, y)
    x0, a, b, y0, c, d = grid.geotransform
    if grid.crs is not None and grid.crs.geographic:
        middle = x0 + (a * grid.columns + b * grid.rows) / 2
        x = x - 360 * np.round((x - middle) / 360)
    area = a * d - b * c
    return (a * (y - y0) - c * (x - x0)) / area, (d * (x - x0) - b * (y - y0)) / area


def nearest(values: Floats, row: Floats, column: Floats) -> Floats:
    """The value of the pixel that holds each position, or NaN outside."""
    rows, columns = values.shape
    edge = 1e-6  # a point on the raster's outline is inside
    inside = (row > -edge) & (row < rows + edge) & (column > -edge) & (column < columns + edge)
    i = np.clip(np.where(inside, row, 0), 0, rows - 1).astype(np.intp)
    j = np.clip(np.where(inside, column, 0), 0, columns - 1).astype(np.intp)
    return np.where(inside, values[i, j], np.nan)


def bilinear(values: Floats, row: Floats, column: Floats) -> Floats:
    """NaN outside and in a missing pixel. Next to one, the other neighbours share its weight."""
    known = ~np.isnan(nearest(values, row, column))
    u = np.clip(np.where(known, row, 0) - 0.5, 0, values.shape[0] - 1)
    v = np.clip(np.where(known, column, 0) - 0.5, 0, values.shape[1] - 1)
    total, weight = np.zeros(u.shape), np.zeros(u.shape)
    for i, across in ((np.floor(u), 1 - u % 1), (np.ceil(u), u % 1)):
        for j, along in ((np.floor(v), 1 - v % 1), (np.ceil(v), v % 1)):
            corner = values[i.astype(np.intp), j.astype(np.intp)]
            share = across * along * ~np.isnan(corner)
            total += share * np.nan_to_num(corner)
            weight += share
    return np.where(known, total / np.where(known, weight, 1), np.nan)
