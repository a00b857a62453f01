"""Tables and layers, from a path or from another library's object."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..gis import Features, Gis
from .delimited import read_delimited
from .header import table_of_rows
from .options import ReadOptions
from .table import Cell, Table, listed
from .workbook import read_sheet

Source = Any  # a path, a list of paths, `Features`, or an object of pandas, shapely or xarray

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".psv")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")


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
    return Table.of_features(read_features(source, gis))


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
