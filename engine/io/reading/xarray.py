"""Frames from an xarray object, which is known here only by what it can do."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...geometry.crs import Crs
from ...geometry.grid import Grid
from ..datasets import Frames, TimeKind
from ..dates import from_datetime64
from ..gis import Band, Gis
from . import coordinates, names, netcdf
from .bands import decoded
from .cf_time import real_dates
from .frame_dates import dates_in, stepped_dates
from .numbers import Nodata
from .options import ReadOptions
from .table import listed


def read_xarray(source: Any, options: ReadOptions, gis: Gis) -> Frames:
    name = f"the {type(source).__name__}"
    array, mask = source, None
    if hasattr(source, "data_vars"):
        variables = [str(key) for key, variable in source.data_vars.items() if variable.ndim > 1]
        chosen = netcdf.choose_variable(variables, options.value, name)
        array, mask = source[chosen], netcdf.mask_variable(variables, chosen)
    x = _axis(array, options.x, names.LONGITUDE, names.EASTING, "--x")
    y = _axis(array, options.y, names.LATITUDE, names.NORTHING, "--y")
    # North up and west on the left, as in a file read by GDAL.
    flips = {
        x: slice(None, None, 1 if array[x][0] < array[x][-1] else -1),
        y: slice(None, None, 1 if array[y][0] > array[y][-1] else -1),
    }
    array = array.isel(flips)
    (x0, width), (y0, height) = _spacing(array, x), _spacing(array, y)
    crs = _crs(source, array, x, name, options, gis)
    grid = Grid(array.sizes[y], array.sizes[x], (x0, width, 0.0, y0, 0.0, height), crs)

    others = [dimension for dimension in array.dims if dimension not in (x, y)]
    dated = [dimension for dimension in others if array[dimension].dtype.kind == "M"]
    units = {dimension: str(array[dimension].attrs.get("units", "")) for dimension in others}
    time = netcdf.time_dimension(units, options.time or next(iter(dated), None))
    if time is None and options.first_date is not None and len(others) == 1:
        time = others[0]
    levels = {d: _levels(array[d].values) for d in others if d != time}
    array = array.isel(netcdf.cuts(levels, options.select, name))
    times, clock = _times(array, time, name, options)
    order = np.argsort(times)
    if not (np.diff(times[order]) > 0).all() or np.isnan(times).any():
        raise InputError(f"Some times of {name} are repeated or missing. Keep one frame for each.")

    tags = {
        key: str(array.attrs[key]) for key in ("_FillValue", "missing_value") if key in array.attrs
    }
    scale, offset = array.attrs.get("scale_factor", 1), array.attrs.get("add_offset", 0)
    band = Band("", tags, str(array.dtype), None, float(scale), float(offset))

    def read(number: int) -> Floats:
        frame = array if time is None else array.isel({time: order[number]})
        return decoded(frame.transpose(y, x).values, band, Nodata(options.nodata), name)

    frames = Frames(name, grid, times[order], clock, read, units=str(array.attrs.get("units", "")))
    if mask is None or set(source[mask].dims) != {x, y}:
        return frames
    flags = source[mask].isel(flips).transpose(y, x).values.astype(float)
    return replace(frames, mask=netcdf.domain_mask(flags, frames, mask))


def _axis(
    array: Any, given: str | None, degrees: names.Spellings, metres: names.Spellings, flag: str
) -> str:
    axes = [str(dimension) for dimension in array.dims if dimension in array.coords]
    found = [given] if given else degrees.among(axes) or metres.among(axes)
    if len(found) != 1 or found[0] not in axes:
        raise InputError(
            f"The array's dimensions with coordinates are: {listed(axes) or 'none'}. Name the "
            f"one for {flag}, or pass scattered values as a table, with to_dataframe()."
        )
    return found[0]


def _spacing(array: Any, axis: str) -> tuple[float, float]:
    """The outer edge of the first pixel, and the size of each."""
    centres = np.asarray(array[axis].values, float)
    step = (centres[-1] - centres[0]) / max(1, len(centres) - 1)
    even = centres[0] + step * np.arange(len(centres))
    if not step or not np.abs(centres - even).max() <= 0.05 * abs(step):
        raise InputError(
            f"The array's '{axis}' is not evenly spaced. Interpolate it to a regular grid, "
            "or pass it as a table, with to_dataframe()."
        )
    return float(centres[0] - step / 2), float(step)


def _levels(values: Any) -> Floats:
    return np.asarray(values if values.dtype.kind in "uif" else range(len(values)), float)


def _crs(source: Any, array: Any, x: str, name: str, options: ReadOptions, gis: Gis) -> Crs | None:
    holders = [array, source, *source.coords.values(), *getattr(source, "data_vars", {}).values()]
    for holder in holders:
        for key in ("crs_wkt", "spatial_ref", "crs"):
            if key in holder.attrs:
                return coordinates.chosen_crs(gis.crs(str(holder.attrs[key])), name, options, gis)
    if options.crs is None and names.LONGITUDE.match(x):
        return coordinates.assume_wgs84(name, gis)
    return coordinates.chosen_crs(None, name, options, gis)


def _times(
    array: Any, time: str | None, name: str, options: ReadOptions
) -> tuple[Floats, TimeKind]:
    if options.first_date is not None:
        return stepped_dates(array.sizes[time] if time else 1, options)
    if time is None and "time" not in array.coords:
        return np.zeros(1), "none"
    axis = array[time or "time"]
    values = np.atleast_1d(axis.values)
    if values.dtype.kind == "M":
        return from_datetime64(values), "date"
    if values.dtype.kind in "uif":
        facts = (str(axis.attrs.get(key, "")) for key in ("units", "calendar"))
        return netcdf.counted_times(values.astype(float), *facts)
    if hasattr(values[0], "calendar"):  # cftime
        days = [v.day - 1 + (3600 * v.hour + 60 * v.minute + v.second) / 86_400 for v in values]
        moments = [(v.year, v.month, day) for v, day in zip(values, days)]
        return real_dates(moments, values[0].calendar), "date"
    dates = dates_in([str(value) for value in values], name, options)
    if dates is None:
        raise InputError(
            f"The times of {name} are no dates or numbers. Convert them to datetime64."
        )
    return dates
