"""Tells what kind of data a source holds, and hands it to its reader."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...geometry.crs import Crs
from ..datasets import Frames, Points
from ..gis import Gis
from .measurements import read_measurements
from .options import ReadOptions
from .rasters import read_frames, sample_file
from .sources import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, Source, existing_path, is_path, read_table
from .xarray import read_labelled

_RASTER_SUFFIXES = (
    *(".tif", ".tiff", ".gtiff", ".nc", ".nc4", ".cdf", ".img", ".asc", ".jp2", ".bil", ".bsq"),
    *(".grd", ".grib", ".grib2", ".grb", ".grb2", ".hdf", ".h5", ".he5", ".rst", ".sdat"),
)
_TABLE_SUFFIXES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, ".shp", ".geojson", ".xls", ".ods")
_SUBDATASET = re.compile(r"(NETCDF|HDF\w+|GPKG|GTIFF_DIR):", re.IGNORECASE)


def read_data(source: Source, options: ReadOptions, gis: Gis) -> Points | Frames:
    """Read a table, a layer, a raster, a folder or list of rasters, or an xarray object."""
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return read_labelled(source, options, gis)
    if isinstance(source, (list, tuple)):
        if not source or not all(map(is_path, source)):
            raise InputError("A list of data must hold the paths of rasters, at least one.")
        if len(source) > 1:
            return read_frames([_raster(s) for s in source], "the rasters", options, gis)
        source = source[0]
    if is_path(source):
        if _SUBDATASET.match(str(source)):
            return read_frames([str(source)], str(source), options, gis)
        path = existing_path(source)
        if path.is_dir() and path.suffix.lower() != ".gdb":
            return read_frames(_rasters_in(path), path.resolve().name, options, gis)
        if _is_raster(path, gis):
            return read_frames([str(path)], path.name, options, gis)
    return read_measurements(read_table(source, options, gis), options, gis)


def sample_raster(source: Source, x: Floats, y: Floats, crs: Crs | None, gis: Gis) -> Floats:
    """A raster's values at points in `crs`: bilinear, and NaN outside it or at nodata."""
    return sample_file(_raster(source), np.asarray(x, float), np.asarray(y, float), crs, gis)


def _raster(source: Source) -> str:
    return str(source if _SUBDATASET.match(str(source)) else existing_path(source))


def _is_raster(path: Path, gis: Gis) -> bool:
    suffix = path.suffix.lower()
    if suffix in (*_RASTER_SUFFIXES, *_TABLE_SUFFIXES) or "|layername=" in path.name:
        return suffix in _RASTER_SUFFIXES
    try:
        with gis.open_raster(str(path)) as file:
            return bool(file.bands or file.subdatasets) and bool(suffix)
    except InputError:
        return False


def _rasters_in(folder: Path) -> list[str]:
    """In the order in which people count: 2 before 10."""
    files = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _RASTER_SUFFIXES and not path.name.startswith(".")
    ]
    if not files:
        raise InputError(
            f"The folder {folder} holds no rasters such as GeoTIFF or NetCDF files. "
            "Give the folder that does, or a file."
        )
    files.sort(key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(20), path.name))
    return [str(path) for path in files]
