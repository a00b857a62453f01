"""What a source holds, be it a path or another library's object, and the reader that it needs."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...feedback import set_progress, warn
from ...geometry.crs import Crs
from ..datasets import Frames, Points
from ..gis import Features, Gis
from . import layouts
from .bands import Raster
from .delimited import read_delimited
from .files import (
    LAYER_SUFFIXES,
    NETCDF_SUFFIXES,
    PARQUET_SUFFIXES,
    RASTER_SUFFIXES,
    TABLE_SUFFIXES,
    TEXT_SUFFIXES,
    WORKBOOK_SUFFIXES,
    data_files,
)
from .frame_sampler import FrameSampler
from .gdal_rasters import file_of, open_raster, variable_of
from .header import table_of_rows
from .measurements import read_measurements
from .netcdf import read_netcdf
from .options import ReadOptions
from .parquet import read_parquet
from .rasters import RasterSeries, has_dated_bands, sample_first_band
from .stations import with_stations
from .table import Cell, Table, listed
from .variables import MissingVariable
from .workbook import read_sheet
from .xarray import as_netcdf

Source = Any  # a path, a list of paths, `Features`, or an object of pandas, shapely or xarray

_UNREAD_SUFFIXES = (".xls", ".xlsb", ".ods", ".numbers")
_SUBDATASET = re.compile(r"(NETCDF|HDF\w+|GPKG|GTIFF_DIR|ZARR):", re.IGNORECASE)


def read_data(source: Source, options: ReadOptions, gis: Gis) -> Points | Frames:
    """Read a table, a layer, a raster, a folder, pattern or list of them, or an xarray object."""
    data = _opened(source, options, gis)
    if isinstance(data, Table):
        return read_measurements(joined(data, options, gis), options, gis)
    if options.station_list is not None:
        raise InputError(f"--station-list is for tables, and {data[0].name} is a raster. Omit it.")
    return RasterSeries(data, _name(source, data), options, gis).data()


def read_frames(source: Source, options: ReadOptions, gis: Gis) -> Frames:
    """Read rasters as `read_data` does, but always onto a regular grid."""
    rasters = _rasters(source, options, gis)
    return RasterSeries(rasters, _name(source, rasters), options, gis).frames()


def read_dated(source: Source, gis: Gis) -> FrameSampler | None:
    """A series of rasters, to be sampled in space and time. None for a raster without dates."""
    rasters = _rasters(source, ReadOptions(), gis)
    if len(rasters) == 1 and not has_dated_bands(rasters[0]):
        return None
    frames = RasterSeries(rasters, _name(source, rasters), ReadOptions(), gis).frames()
    if frames.clock != "date" or len(frames.times) < 2:
        raise InputError(f"{source} holds several rasters, but not of several dates. Give one.")
    return FrameSampler(frames, gis)


def sample_raster(source: Source, x: Floats, y: Floats, crs: Crs | None, gis: Gis) -> Floats:
    """A raster's values at points in `crs`: bilinear, and NaN outside it or at nodata."""
    raster, *others = _rasters(source, ReadOptions(), gis)
    if others:
        raise InputError(f"{source} holds {len(others) + 1} rasters. Give one of them.")
    return sample_first_band(raster, np.asarray(x, float), np.asarray(y, float), crs, gis)


def read_table(source: Source, options: ReadOptions, gis: Gis) -> Table:
    """Its rows as they are written."""
    table = _opened(source, options, gis)
    if not isinstance(table, Table):
        raise InputError(f"{table[0].name} is a raster. Give a table or a layer of points.")
    return table


def read_stations(options: ReadOptions, gis: Gis) -> Table:
    return read_table(options.station_list, ReadOptions(encoding=options.encoding), gis)


def read_features(source: Source, gis: Gis) -> Features:
    """A layer from a path, `Features`, a (Geo)DataFrame, a GeoSeries or a shapely geometry."""
    if isinstance(source, Features):
        return source
    if is_path(source):
        path, *others = data_files(source)
        if others:
            raise InputError(
                f"{Path(source).name} holds {listed(p.name for p in [path, *others])}. "
                "Give one of them, unpacked if it is in an archive."
            )
        if path.suffix.lower() in PARQUET_SUFFIXES:
            return read_parquet(path, gis)
        features = gis.read_features(path)
        if len(features.layers) > 1:
            raise InputError(
                f"{features.name} has the layers {listed(features.layers)}. "
                f'Choose one, as in "{Path(source).name}|layername={features.layers[0]}".'
            )
        return features
    if hasattr(source, "columns") or hasattr(source, "geometry"):
        return _of_frame(source, gis)
    if hasattr(source, "geom_type"):
        return Features("the geometry", [source], {}, None)
    raise InputError(
        f"A {type(source).__name__} cannot be read. Give a path, a DataFrame or a GeoDataFrame."
    )


def is_path(source: Source) -> bool:
    return isinstance(source, (str, os.PathLike))


def _opened(source: Source, options: ReadOptions, gis: Gis) -> Table | list[Raster]:
    if hasattr(source, "dims") and hasattr(source, "coords"):
        found = read_netcdf(as_netcdf(source), options, gis)
        if found is None:
            raise InputError(
                "The array has no coordinates such as lon and lat, or x and y. Name them with --x "
                "and --y, or pass scattered values as a table, with to_dataframe()."
            )
        return found if isinstance(found, Table) else [found]
    if not is_path(source) and not isinstance(source, (list, tuple)):
        return Table.from_features(read_features(source, gis))

    files, parts, lacking = _files(source, options), [], {}
    for number, file in enumerate(files):
        set_progress(number / len(files))
        try:
            parts.append(_opened_file(file, options, gis))
        except MissingVariable as error:
            lacking[file_of(file).name] = error
    if not parts:
        raise next(iter(lacking.values()))
    if lacking:
        warn(f"Left out the files that have no '{options.value}': {listed(lacking, 5)}.")
    tables = [part for part in parts if isinstance(part, Table)]
    rasters = [part for part in parts if isinstance(part, Raster)]
    if tables and rasters:
        raise InputError(
            f"{tables[0].name} is a table, and {rasters[0].name} a raster. Give one kind."
        )
    return rasters or (
        tables[0] if len(tables) == 1 else layouts.stacked(tables, _name(source, tables))
    )


def _files(source: Source, options: ReadOptions) -> list[str]:
    given = [source] if is_path(source) else source
    if not given or not all(map(is_path, given)):
        raise InputError("A list of data must hold the paths of files, at least one.")
    files = [
        str(file)
        for part in given
        for file in ([part] if _SUBDATASET.match(str(part)) else data_files(part))
    ]
    if len(files) > 1 and is_path(options.station_list):  # which may lie in the same folder
        stations = Path(options.station_list).expanduser().resolve()
        files = [file for file in files if Path(file).resolve() != stations]
    return files


def _opened_file(source: str, options: ReadOptions, gis: Gis) -> Table | Raster:
    path = file_of(source)
    suffix, part = path.suffix.lower(), bool(_SUBDATASET.match(source))
    found: Table | Raster | None = None
    if source.upper().startswith("NETCDF:") or (suffix in NETCDF_SUFFIXES and not part):
        if part and source.count('"') != 2:
            path = Path(source[len("NETCDF:") :].rpartition(":")[0] or source[len("NETCDF:") :])
        chosen = variable_of(source) if part and not source.endswith((path.name, '"')) else None
        named = replace(options, value=options.value or chosen)
        found = read_netcdf(gis.read_netcdf(path), named, gis)
    elif suffix == ".zarr" and not part:
        try:
            store = gis.read_netcdf(path)
        except InputError:  # outside QGIS, only its rasters can be had
            pass
        else:
            found = read_netcdf(store, options, gis)
    if found is None and (part or _is_raster(path, gis)):
        found = open_raster(source, options, gis)
    if isinstance(found, Raster):
        return found.with_settings(gis.layer_settings(source), gis)
    return _table(path, options, gis) if found is None else found


def _table(path: Path, options: ReadOptions, gis: Gis) -> Table:
    suffix = path.suffix.lower()
    try:
        if suffix in WORKBOOK_SUFFIXES:
            rows, from_1904 = read_sheet(path, options.sheet)
            return replace(table_of_rows(path.name, iter(rows.items())), from_1904=from_1904)
        if suffix in TEXT_SUFFIXES or (not suffix and path.is_file()):
            return table_of_rows(path.name, *read_delimited(path, options.encoding))
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened ({error.strerror}). Close any program that holds it."
        ) from error
    if suffix in _UNREAD_SUFFIXES:
        raise InputError(f"{path.name} is in a format that is not read. Save it as xlsx or CSV.")
    return Table.from_features(read_features(path, gis))


def joined(table: Table, options: ReadOptions, gis: Gis) -> Table:
    """With the places and times that its layout or a list of stations implies."""
    table = layouts.dated_by_name(layouts.filled_down(table.without_blank_rows()), options)
    if options.station_list is None or not len(table):
        return table
    return with_stations(table, read_stations(options, gis), options)


def _rasters(source: Source, options: ReadOptions, gis: Gis) -> list[Raster]:
    rasters = _opened(source, options, gis)
    if isinstance(rasters, Table):
        raise InputError(f"{rasters.name} cannot be read as a raster. Give a GeoTIFF or the like.")
    return rasters


def _name(source: Source, parts: Sequence[Raster | Table]) -> str:
    if len(parts) == 1:
        return parts[0].name
    return Path(source).resolve().name if is_path(source) else "the files"


def _is_raster(path: Path, gis: Gis) -> bool:
    suffix = path.suffix.lower()
    known = (*RASTER_SUFFIXES, *TABLE_SUFFIXES, *_UNREAD_SUFFIXES, *LAYER_SUFFIXES)
    if (suffix in known and suffix != ".gpkg") or "|layername=" in path.name:
        return suffix in RASTER_SUFFIXES
    try:
        with gis.open_raster(str(path)) as file:
            return bool(file.bands or file.subdatasets) and bool(suffix)
    except InputError:
        return False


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
