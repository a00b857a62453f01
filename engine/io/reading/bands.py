"""A raster's bands as plain numbers, NaN where they are missing, and their values at points."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Floats, Mask
from ...errors import InputError
from ...feedback import raise_if_cancelled
from ...geometry.crs import Crs, Projector
from ...geometry.grid import Grid
from ..datasets import TimeKind
from ..gis import Band, LayerSettings, NetcdfVariable
from .numbers import Nodata, find_sentinel, sentinel_error

UNPLACED = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)  # what GDAL gives a raster without a geotransform
VARIABLE = "NETCDF_VARNAME"  # GDAL's tag for the variable that a band came from

_BLOCK_CELLS = 8_000_000  # read at one opening of a file
_FEW = 10  # distinct values, as a product has codes for water, snow and the like
# What the NetCDF library leaves where nothing was written.
_UNWRITTEN = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
_UNWRITTEN |= dict.fromkeys(("float32", "float64"), 9_969_209_968_386_869 * 10**21)


@dataclass(frozen=True, eq=False)
class Raster:
    """A file's bands, or one variable's. The file is open only while they are read."""

    name: str
    grid: Grid
    bands: Sequence[Band]
    tags: Mapping[str, str]
    read: Callable[[Sequence[int]], Array]  # the stored values of bands of one data type
    times: Floats | None = None  # of the bands, where the file has an axis of time
    clock: TimeKind = "none"
    in_degrees: bool = False  # by the names or units of its axes, whatever CRS it states
    cells: Callable[[], tuple[Floats, Floats]] | None = None  # x and y, if on no regular grid
    beside: Mapping[str, Callable[[], Raster]] = field(default_factory=dict)  # other variables
    flags: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # their tags, if flags
    mask: str | None = None  # the one of them that may mark the domain
    levels: Sequence[str] = ()  # the dimensions that were cut

    def with_settings(self, settings: LayerSettings, projector: Projector) -> Raster:
        def read(bands: Sequence[int]) -> Array:
            stored = self.read(bands)
            named = [(stored >= low) & (stored <= high) for low, high in settings.nodata]
            return np.ma.masked_where(np.any(named, axis=0), stored) if named else stored

        crs = projector.crs(settings.crs) if settings.crs else self.grid.crs
        bands = self.bands
        if len(settings.dates) == len(bands):
            bands = [replace(band, description=date) for band, date in zip(bands, settings.dates)]
        return replace(self, grid=replace(self.grid, crs=crs), bands=bands, read=read)


class Frame(NamedTuple):
    raster: Raster
    number: int  # of the band, from 0

    @property
    def band(self) -> Band:
        return self.raster.bands[self.number]

    @property
    def name(self) -> str:
        file = self.raster.name
        return file if len(self.raster.bands) == 1 else f"band {self.number + 1} of {file}"

    def read(self, nodata: Nodata) -> Floats:
        return decoded(self.raster.read([self.number])[0], self.band, nodata, self.name)


class BandReader:
    """Reads frames a block at a time, so that no file is opened for each band, or left open."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        self.frames = frames
        self._block: dict[int, Array] = {}

    def stored(self, number: int) -> Array:
        block = self._block
        if number not in block:
            block = self._block = self._block_around(number)
        return block[number]

    def _block_around(self, number: int) -> dict[int, Array]:
        raise_if_cancelled()
        raster, dtype = self.frames[number].raster, self.frames[number].band.dtype
        size = max(1, _BLOCK_CELLS // (raster.grid.rows * raster.grid.columns))
        first = number - number % size
        wanted = {
            i: frame.number
            for i, frame in enumerate(self.frames[first : first + size], first)
            if frame.raster is raster and frame.band.dtype == dtype
        }
        return dict(zip(wanted, raster.read(list(wanted.values()))))


def decoded(stored: Array, band: Band, nodata: Nodata, where: str) -> Floats:
    raw = np.ma.getdata(stored)
    if raw.dtype.kind not in "buif":
        raise InputError(f"The values in {where} are not real numbers. Export them as such.")
    missing = np.ma.getmaskarray(stored) | ~np.isfinite(raw)
    declared = [band.nodata, *numbers_in(band.tags, "_FillValue")]
    for code in [*declared, *numbers_in(band.tags, "missing_value"), *nodata.numbers]:
        if code is not None:
            missing = missing | _equals(raw, code)
    missing = missing | _invalid(raw, ~missing, band)

    scaled = (band.scale, band.offset) != (1, 0)
    exact = np.can_cast(raw.dtype, np.float32) and not scaled
    values = np.where(missing, np.nan, raw).astype(np.float32 if exact else float)
    sentinel = None if nodata.literal else find_sentinel(values)
    if sentinel is not None and (abs(sentinel) > 9000 or (band.nodata is None and sentinel < 0)):
        raise sentinel_error(f"The value {sentinel:.7g} in {where}", sentinel)
    if scaled:
        values = unpacked(values, band)
        for code in nodata.numbers:
            values = np.where(np.isclose(values, code, rtol=1e-9, atol=0), np.nan, values)
    return values


def unpacked(stored: Array, band: Band) -> Floats:
    values: Floats = stored.astype(float) * _as_written(band.scale) + _as_written(band.offset)
    return values


def valid_range(band: Band) -> tuple[float, float] | None:
    limits = numbers_in(band.tags, "valid_range") or [
        *(numbers_in(band.tags, "valid_min") or [-np.inf]),
        *(numbers_in(band.tags, "valid_max") or [np.inf]),
    ]
    stated = len(limits) == 2 and limits[0] < limits[1] and np.isfinite(limits).any()
    return (limits[0], limits[1]) if stated else None


def _invalid(raw: Array, present: Mask, band: Band) -> Any:
    """The limits are those of the stored values, but some producers give them unpacked."""
    limits = valid_range(band)
    if limits is None:
        return False
    low, high = limits
    outside = present & ((raw < low) | (raw > high))
    many = len(np.unique(raw[outside][:10_000])) > _FEW
    most = many and 2 * outside.sum() > present.sum()
    if (band.scale, band.offset) == (1, 0):
        return False if most else outside  # as after a change of units that kept the attributes
    narrow = raw.dtype.itemsize > 1 and not 500 <= high - low < np.inf  # too few steps to pack in
    decimal = any("." in band.tags.get(f"valid_{key}", "") for key in ("range", "min", "max"))
    fractional = any(np.isfinite(limit) and limit % 1 for limit in limits)
    if not (fractional or most or (narrow and np.isfinite(limits).all() and (many or decimal))):
        return outside
    values, margin = unpacked(raw, band), abs(band.scale) / 2
    return (values < low - margin) | (values > high + margin)


def band_of(variable: NetcdfVariable, name: str = "") -> Band:
    tags, unsigned = dict(variable.tags), _is_unsigned(variable)
    for key in ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"):
        if unsigned and key in tags:
            size = 256 ** np.dtype(variable.dtype).itemsize
            tags[key] = ",".join(f"{n % size:.0f}" for n in numbers_in(tags, key))
    return Band(
        "",
        {**tags, VARIABLE: name},
        f"u{variable.dtype}" if unsigned else variable.dtype,
        next(iter(numbers_in(tags, "_FillValue")), _UNWRITTEN.get(variable.dtype)),
        next(iter(numbers_in(tags, "scale_factor")), 1.0),
        next(iter(numbers_in(tags, "add_offset")), 0.0),
        tags.get("units", ""),
    )


def stored_values(variable: NetcdfVariable, *spans: slice) -> Array:
    """Of some `spans` of the first dimensions, and all of the others."""
    stored = variable.read([*spans, *[slice(None)] * (len(variable.shape) - len(spans))])
    return stored.astype(f"u{variable.dtype}") if _is_unsigned(variable) else stored


def unpacked_variable(variable: NetcdfVariable, *spans: slice) -> Floats:
    stored = stored_values(variable, *spans)
    values = decoded(np.atleast_1d(stored), band_of(variable), Nodata(["none"]), "a variable")
    return np.asarray(values, float).reshape(stored.shape)


def _is_unsigned(variable: NetcdfVariable) -> bool:
    """The classic format has no such integers, and marks those that are meant so."""
    return variable.tags.get("_Unsigned", "").lower() == "true" and variable.dtype.startswith("int")


def numbers_in(tags: Mapping[str, str], name: str) -> list[float]:
    try:
        return [float(part) for part in tags.get(name, "").strip("{}[]").replace(",", " ").split()]
    except ValueError:
        return []


def _equals(raw: Array, code: float) -> Any:
    if raw.dtype.kind == "f" and abs(code) > 1e19:  # such codes are often rounded when written
        return np.isclose(raw.astype(float), float(code), rtol=1e-3)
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
