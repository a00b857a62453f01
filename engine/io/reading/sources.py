"""What a source holds, be it a path or another library's object, and the reader that it needs."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...geometry.crs import Crs
from ..datasets import Frames, Points
from ..gis import Features, Gis
from .delimited import read_delimited
from .header import table_of_rows
from .measurements import read_measurements
from .options import ReadOptions
from .rasters import read_frames, sample_file
from .table import Cell, Table, listed
from .workbook import read_sheet
from .xarray import read_xarray

Source = Any  # a path, a list of paths, `Features`, or an object of pandas, shapely or xarray

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".psv")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_RASTER_SUFFIXES = (
    *(".tif", ".tiff", ".gtiff", ".nc", ".nc4", ".cdf", ".img", ".asc", ".jp2", ".bil", ".bsq"),
    *(".grd", ".grib", ".grib2", ".grb", ".grb2", ".hdf", ".h5", ".he5", ".rst", ".sdat"),
)
_TABLE_SUFFIXES = (*TEXT_SUFFIXES, *WORKBOOK_SUFFIXES, ".shp", ".geojson", ".xls", ".ods")
_SUBDATASET = re.compile(r"(NETCDF|HDF\w+|GPKG|GTIFF_DIR):", re.IGNORECASE)


def read_data(source: Source, options: ReadOptions, gis: Gis) -> Points | Frames:
    """Read a table, a layer, a raster, a folder or list of rasters, or an xarray object."""
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return read_xarray(source, options, gis)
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


def is_path(source: Source) -> bool:
    return isinstance(source, (str, os.PathLike))


def existing_path(source: Source) -> Path:
    path = Path(source).expanduser()
    if not Path(str(path).partition("|layername=")[0]).exists():
        raise InputError(f"{path} does not exist. Check its name and folder.")
    return path


def read_table(source: Source, options: ReadOptions, gis: Gis) -> Table:
    if is_path(source):
        path = existing_path(source)
        suffix = path.suffix.lower()
        try:
            if suffix in WORKBOOK_SUFFIXES:
                return table_of_rows(path.name, iter(read_sheet(path, options.sheet).items()))
            if suffix in TEXT_SUFFIXES or (not suffix and path.is_file()):
                return table_of_rows(path.name, *read_delimited(path, options.encoding))
        except OSError as error:
            raise InputError(
                f"{path} cannot be opened ({error.strerror}). Close any program that holds it."
            ) from error
        if suffix in (".xls", ".xlsb", ".ods", ".numbers"):
            raise InputError(
                f"{path.name} is in a format that is not read. Save it as xlsx or CSV."
            )
    return Table.from_features(read_features(source, gis))


def read_features(source: Source, gis: Gis) -> Features:
    """A layer from a path, `Features`, a (Geo)DataFrame, a GeoSeries or a shapely geometry."""
    if isinstance(source, Features):
        return source
    if is_path(source):
        features = gis.read_features(existing_path(source))
        if len(features.layers) > 1:
            first, *others = features.layers
            raise InputError(
                f"{features.name} has the layers {listed([first, *others])}. "
                f'Choose one, as in "{features.name}|layername={first}".'
            )
        return features
    if hasattr(source, "columns") or hasattr(source, "geometry"):
        return _of_frame(source, gis)
    if hasattr(source, "geom_type"):
        return Features("the geometry", [source], {}, None)
    raise InputError(
        f"A {type(source).__name__} cannot be read. Give a path, a DataFrame or a GeoDataFrame."
    )


def _of_frame(frame: Any, gis: Gis) -> Features:
    name = f"the {type(frame).__name__}"
    spatial = hasattr(type(frame), "crs") and hasattr(frame, "geometry")
    geometries = list(frame.geometry) if spatial else []
    crs = gis.crs(frame.crs.to_wkt()) if spatial and frame.crs is not None else None
    columns: dict[str, list[Cell]] = {}
    if hasattr(frame, "columns"):
        if frame.columns.has_duplicates:
            raise InputError(f"Some columns of {name} have the same name. Rename them.")
        for level, title in enumerate(frame.index.names):
            index = frame.index.get_level_values(level)
            if title is not None or index.dtype.kind == "M":
                columns["time" if title is None else str(title)] = _cells(index)
        for title, series in frame.items():
            if not spatial or title != frame.geometry.name:
                columns[str(title)] = _cells(series)
    return Features(name, geometries, columns, crs)


def _cells(series: Any) -> list[Cell]:
    cells: list[Cell] = [None if gap else c for c, gap in zip(series.tolist(), series.isna())]
    return [c.to_pydatetime(warn=False) if hasattr(c, "to_pydatetime") else c for c in cells]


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
