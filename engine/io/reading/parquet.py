"""Parquet and GeoParquet, through pyarrow or else the few builds of GDAL that read them."""

from __future__ import annotations

import json
import os
import re
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import shapely.errors
import shapely.wkb

from ...errors import InputError
from ...geometry.crs import Crs
from ..gis import Features, Gis

_GEO = re.compile(rb"\x03geo\x18[\x80-\xff]*[\x00-\x7f](?=\{)")  # the key, and its text's length


def read_parquet(path: Path, gis: Gis) -> Features:
    layer = None
    if find_spec("pyarrow") is None:
        try:
            layer = gis.read_features(path)
        except InputError:
            raise InputError(
                f"{path.name} is in the Parquet format, for which no reader is installed. "
                "Run 'pip install pyarrow', or save it as CSV or GeoPackage."
            ) from None
    try:
        geo = _geo_metadata(path)
        layer = layer or _through_arrow(path, geo.get("primary_column"))
        return replace(layer, crs=layer.crs or _crs(geo, gis))  # GDAL 3.12 can lose it
    except (OSError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{path.name} is damaged, or no Parquet file with plain columns and WKB geometries. "
            "Fetch it again, or save it as CSV or GeoPackage."
        ) from error


def _through_arrow(path: Path, geometry: str | None) -> Features:
    import pyarrow.parquet

    cells = pyarrow.parquet.read_table(path).to_pydict()
    columns = {name: cells[name] for name in cells if not name.startswith("__index_level")}
    shapes = columns.pop(geometry) if geometry else []
    return Features(path.name, [cell and shapely.wkb.loads(cell) for cell in shapes], columns, None)


def _geo_metadata(path: Path) -> dict[str, Any]:
    """It stands as JSON in the footer, whose length precedes the file's last four bytes."""
    with path.open("rb") as file:
        file.seek(-8, os.SEEK_END)
        file.seek(-8 - int.from_bytes(file.read(4), "little"), os.SEEK_END)
        footer = file.read()
    found = _GEO.search(footer)
    text = footer[found.end() :].decode(errors="replace") if found else "{}"
    return dict(json.JSONDecoder().raw_decode(text)[0])


def _crs(geo: dict[str, Any], gis: Gis) -> Crs | None:
    stated = geo["columns"][geo["primary_column"]].get("crs", "OGC:CRS84") if geo else None
    if isinstance(stated, dict):
        code = stated.get("id")
        stated = f"{code['authority']}:{code['code']}" if code else json.dumps(stated)
    return gis.crs(stated) if stated else None
