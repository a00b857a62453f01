"""The variable, the level, the times and the land mask of a NetCDF file, as GDAL reports them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...feedback import note, warn
from ...geometry.grid import Grid
from ..datasets import Frames, TimeKind
from ..dates import from_datetime
from ..gis import Gis
from . import names
from .bands import Raster
from .cf_time import decode_times
from .options import ReadOptions
from .table import listed
from .written_dates import compact_date

_MASK = re.compile(r"(land|sea|water|lake|ocean|ls|land_?sea)?_?mask|lsm|mask_rho", re.IGNORECASE)
_AUXILIARY = re.compile(
    r".*(bnds|bounds)|(nav_)?(lon|lat)(gitude|itude)?|crs|spatial_ref", re.IGNORECASE
)
_DIMENSION = "NETCDF_DIM_"
_DEGREES = re.compile(r"(lon|longitude)#.*|(.*)#units=degrees?[_ ]?e(?:ast)?", re.IGNORECASE)
_METRES = re.compile(r"(x)#.*|(.*)#(?:axis=x|standard_name=projection_x_coordinate)", re.IGNORECASE)


def variable_name(subdataset: str) -> str:
    return subdataset.rpartition(":")[2].strip('"/')


def choose_variable(variables: Sequence[str], wanted: str | None, file: str) -> str:
    data = [v for v in variables if not _MASK.fullmatch(v) and not _AUXILIARY.fullmatch(v)]
    if wanted is not None:
        for spelled in (str, str.casefold, lambda name: name.rpartition("/")[2].casefold()):
            if found := [v for v in variables if spelled(v) == spelled(wanted.strip())]:
                return found[0]
        raise InputError(
            f"{file} has no variable '{wanted}'. Give --value one of {listed(data or variables)}."
        )
    if len(data) != 1:
        raise InputError(
            f"{file} has the variables {listed(data or variables)}. Choose one with --value."
        )
    return data[0]


def mask_variable(variables: Sequence[str], chosen: str) -> str | None:
    return next((v for v in variables if _MASK.fullmatch(v) and v != chosen), None)


def domain_mask(flags: Floats, frames: Frames, name: str) -> Mask | None:
    """The class of a mask that holds the data. Files disagree on whether 1 is land or sea."""
    observed = np.zeros(frames.grid.shape, bool)
    for number in range(min(len(frames.times), 12)):
        observed |= np.isfinite(frames.read(number))
    classes = np.nan_to_num(flags, nan=-np.inf)
    codes, counts = np.unique(classes[observed], return_counts=True)
    if not counts.size or counts.max() < 0.9 * counts.sum() or len(np.unique(classes)) != 2:
        note(f"The variable '{name}' does not mark where the data are, so it is not used.")
        return None
    note(f"The variable '{name}' marks the area to map.")
    inside: Mask = classes == codes[np.argmax(counts)]
    return inside


def select_bands(raster: Raster, options: ReadOptions) -> tuple[list[int], Floats | None, TimeKind]:
    """The bands that are left when every dimension but time is cut, and their times if stated."""
    listing = raster.tags.get(_DIMENSION + "EXTRA", "").strip("{}")
    dimensions = [name for name in listing.split(",") if name] or [
        key.removeprefix(_DIMENSION) for key in raster.bands[0].tags if key.startswith(_DIMENSION)
    ]
    _check_order(dimensions, raster.name)
    try:
        axes = {
            name: np.array([float(band.tags[_DIMENSION + name]) for band in raster.bands])
            for name in dimensions
        }
    except (KeyError, ValueError):
        axes = {}
    units = {name: raster.tags.get(f"{name}#units", "") for name in axes}
    time = time_dimension(units, options.time)
    kept = np.ones(len(raster.bands), bool)
    levels = {name: np.unique(axis) for name, axis in axes.items() if name != time}
    for name, position in cuts(levels, options.select, raster.name).items():
        kept &= axes[name] == levels[name][position]
    bands = np.flatnonzero(kept).tolist()
    if time is None or options.first_date is not None:
        return bands, None, "none"
    calendar = raster.tags.get(f"{time}#calendar", "")
    return (bands, *counted_times(axes[time][kept], units[time], calendar))


def time_dimension(units: Mapping[str, str], wanted: str | None) -> str | None:
    """Of dimensions with these units, the one that is time."""
    if wanted in units:
        return wanted
    named = [name for name in units if re.search("time|^(t|date|day|month|year)s?$", name.lower())]
    return next(iter([name for name in units if " since " in units[name]] or named), None)


def counted_times(counts: Floats, units: str, calendar: str) -> tuple[Floats, TimeKind]:
    if " since " in units:
        return decode_times(counts, units, calendar), "date"
    days = [compact_date(f"{count // 1:.0f}") if count > 0 else None for count in counts]
    if all(days) and ("%Y%m%d" in units or not (counts % 1).any()):
        return np.array([from_datetime(day) for day in days if day]) + counts % 1, "date"
    return counts, "number"


def cuts(levels: Mapping[str, Floats], select: Sequence[str], file: str) -> dict[str, int]:
    """The position at which to cut each dimension."""
    wanted = {}
    for choice in select:
        name, _, level = (part.strip() for part in choice.partition("="))
        known = [dimension for dimension in levels if dimension.casefold() == name.casefold()]
        if not known or not re.fullmatch(r"[+-]?\d+\.?\d*(e[+-]?\d+)?", level):
            raise InputError(
                f"--select '{choice}' does not fit {file}, whose extra dimensions are: "
                f"{listed(levels) or 'none'}. Write it as depth=5."
            )
        wanted[known[0]] = float(level)
    positions = {}
    for name, values in levels.items():
        if name not in wanted and len(values) > 1:
            raise InputError(
                f"{file} has {len(values)} levels of '{name}': "
                f"{listed(f'{value:g}' for value in values)}. "
                f"Choose one, as in --select {name}={values[0]:g}."
            )
        level_wanted = wanted.get(name, values[0])
        positions[name] = int(np.argmin(np.abs(values - level_wanted)))
        if not np.isclose(values[positions[name]], level_wanted, rtol=1e-4):
            warn(
                f"{file} has no {name} of {level_wanted:g}. "
                f"The nearest, {values[positions[name]]:g}, is read."
            )
    return positions


def _check_order(dimensions: Sequence[str], file: str) -> None:
    if any(axis.match(name) for name in dimensions for axis in (names.LONGITUDE, names.LATITUDE)):
        raise InputError(
            f"The last two dimensions of {file} are not those of a map. Reorder them, as with "
            "'ncpdq -a time,lat,lon', or pass the data from Python as an xarray object."
        )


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
