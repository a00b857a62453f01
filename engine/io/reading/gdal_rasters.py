"""A raster file as GDAL reports it: GeoTIFF, VRT, GRIB, HDF, Zarr and the rest."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..gis import Gis
from . import names, variables
from .bands import UNPLACED, VARIABLE, Raster
from .conditions import parse_conditions
from .options import ReadOptions
from .quality import is_flag

_DIMENSION = re.compile(r"NETCDF_DIM_(.+)|DIM_(.+)_VALUE")  # the latter for Zarr
_DEGREES = re.compile(r"(lon|longitude)#.*|.*#units=degrees?[_ ]?e(ast)?", re.IGNORECASE)


def file_of(source: str) -> Path:
    """The file of a source such as NETCDF:"sst.nc":mask."""
    return Path(source.split('"')[1] if source.count('"') == 2 else source)


def variable_of(source: str) -> str:
    return source.rpartition(":")[2].strip('"/')


def open_raster(source: str, options: ReadOptions, gis: Gis) -> Raster:
    name = file_of(source).name
    with gis.open_raster(source) as file:
        parts = {variable_of(part): part for part in file.subdatasets}
        whole = bool(file.bands) or not parts
    if whole:
        raster = _opened(source, options, gis)
        only = raster.bands[0].tags.get(VARIABLE)
        if only and options.value:
            variables.choose_variable([only], [], options.value, name)
    else:
        flags = [part for part in parts if is_flag(part)]
        chosen = variables.choose_variable(list(parts), flags, options.value, name)
        raster = replace(
            _opened(parts[chosen], options, gis),
            beside={name: partial(_opened, part, options, gis) for name, part in parts.items()},
            flags={flag: {} for flag in flags if flag != chosen},
            mask=variables.mask_variable(list(parts), chosen),
        )
    if raster.grid.geotransform == UNPLACED and not options.cartesian:
        raise InputError(
            f"{name} is not on a regular grid with coordinates. Georeference it or warp it to one. "
            "Only if it is a picture of an area, --crs none counts in its pixels."
        )
    store = file_of(source)  # of Zarr, which keeps each array in a folder
    arrays = [array.name for array in store.iterdir()] if store.is_dir() else parts
    in_degrees = raster.in_degrees or any(map(names.LONGITUDE.match, arrays))
    return replace(raster, in_degrees=in_degrees)


def _opened(source: str, options: ReadOptions, gis: Gis) -> Raster:
    path = file_of(source)

    def read(bands: Sequence[int]) -> Array:
        with gis.open_raster(source) as file:
            return file.read(bands)

    with gis.open_raster(source) as file:
        # A GeoTIFF that was made from HDF has its valid range among the tags of the file.
        limits = {key: text for key, text in file.tags.items() if key.startswith("valid_")}
        bands = [replace(band, tags={**limits, **band.tags}) for band in file.bands]
        raster = Raster(path.name, file.grid, bands, file.tags, read)
    if not raster.bands:
        raise InputError(f"{path.name} holds no raster. Check that it opens in QGIS as one.")
    facts = [f"{key}={text}" for key, text in raster.tags.items()]
    in_degrees = any(map(_DEGREES.fullmatch, facts)) and "grid_longitude" not in str(facts)
    if path.suffix.lower() == ".vrt" and not any(band.description for band in raster.bands):
        raster = _named_by_files(raster, path)
    return _at_one_level(replace(raster, in_degrees=in_degrees), options)


def _named_by_files(raster: Raster, path: Path) -> Raster:
    """A stack that gdalbuildvrt made keeps its dates only in the names of its files."""
    bands = path.read_text("utf-8", "replace").split("<VRTRasterBand")[1:]
    files = [re.findall(r"<SourceFilename[^>]*>([^<]+)", band)[:1] for band in bands]
    stems = [PureWindowsPath(html.unescape(file[0])).stem for file in files if file]
    if len(set(stems)) != len(raster.bands):
        return raster
    return replace(raster, bands=[replace(b, description=s) for b, s in zip(raster.bands, stems)])


def _at_one_level(raster: Raster, options: ReadOptions) -> Raster:
    """Cut every dimension but time, where the bands came from an array that had several."""
    tags = raster.bands[0].tags
    keys = {found[1] or found[2]: key for key in tags if (found := _DIMENSION.fullmatch(key))}
    if any(axis.match(name) for name in keys for axis in (names.LONGITUDE, names.LATITUDE)):
        raise InputError(
            f"The last two dimensions of {raster.name} are not those of a map. Save it as NetCDF, "
            "or pass it from Python as an xarray object."
        )
    try:
        axes = {n: np.array([float(b.tags[key]) for b in raster.bands]) for n, key in keys.items()}
    except (KeyError, ValueError):
        axes = {}
    units = {n: raster.tags.get(f"{n}#units") or tags.get(f"DIM_{n}_UNIT", "") for n in axes}
    time = variables.time_dimension(units, options.time)
    levels = {name: np.unique(axis) for name, axis in axes.items() if name != time}
    kept = np.ones(len(raster.bands), bool)
    for name, i in variables.cuts(levels, parse_conditions(options.select), raster.name).items():
        kept &= axes[name] == levels[name][i]
    bands = np.flatnonzero(kept).tolist()
    cut = replace(
        raster,
        bands=[raster.bands[i] for i in bands],
        read=lambda wanted: raster.read([bands[i] for i in wanted]),
        levels=list(levels),
    )
    if time is None or options.first_date is not None:
        return cut
    calendar = raster.tags.get(f"{time}#calendar", "")
    times, clock = variables.counted_times(axes[time][kept], units[time], calendar)
    return replace(cut, times=times, clock=clock)
