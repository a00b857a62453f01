"""Coordinate systems through GDAL, for pyproj can crash in Qt's threads."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

import numpy as np
from osgeo import gdal, osr

from ..engine.arrays import Floats
from ..engine.errors import InputError
from ..engine.feedback import raise_if_cancelled
from ..engine.geometry.crs import Crs, Transform

_CHUNK = 50_000
_SAME_CRS = 70  # PROJ's confidence that two definitions differ in their names alone


@contextmanager
def quietly() -> Iterator[None]:
    """Keep GDAL's messages out of the log.

    Whether GDAL raises or returns None is a switch that all plugins share, so callers expect both.
    """
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    gdal.ErrorReset()
    try:
        yield
    finally:
        gdal.PopErrorHandler()


@lru_cache(maxsize=32)  # finding a code searches PROJ's database, and a stack asks for each file
def parse_crs(definition: str) -> Crs:
    reference = _reference(f"EPSG:{definition}" if definition.isdecimal() else definition)
    wkt = reference.ExportToWkt(["FORMAT=WKT2_2018"])
    return Crs(wkt, reference.GetName(), bool(reference.IsGeographic()), _epsg(reference))


def transform(source: Crs, target: Crs) -> Transform:
    _transformation(source, target)

    def convert(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        transformation = _transformation(source, target)  # no two threads may share one
        points = np.column_stack([np.ravel(x), np.ravel(y)]).astype(float)
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        for start in range(0, len(known), _CHUNK):
            raise_if_cancelled()
            rows = known[start : start + _CHUNK]
            points[rows] = _images(transformation, points[rows])
        points[~np.isfinite(points).all(axis=1)] = np.nan
        return points[:, 0].reshape(np.shape(x)), points[:, 1].reshape(np.shape(x))

    return convert


def _reference(definition: str) -> Any:
    reference = osr.SpatialReference()
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    # GDAL would fetch a definition that is an address.
    if not definition.lstrip().lower().startswith(("http", "/vsi")):
        with quietly(), suppress(RuntimeError):
            if reference.SetFromUserInput(definition) == 0:
                return reference
    raise InputError(f"'{definition}' is not a known CRS. Give a code such as EPSG:4326, or WKT.")


def _epsg(reference: Any) -> int | None:
    candidates = [reference]
    if reference.GetAuthorityName(None) != "EPSG":
        with quietly(), suppress(RuntimeError):
            candidates = [match for match, sure in reference.FindMatches() if sure >= _SAME_CRS]
    codes = (c.GetAuthorityCode(None) for c in candidates if c.GetAuthorityName(None) == "EPSG")
    return next(map(int, codes), None)


def _transformation(source: Crs, target: Crs) -> Any:
    with quietly(), suppress(RuntimeError):
        found = osr.CreateCoordinateTransformation(_reference(source.wkt), _reference(target.wkt))
        if found is not None:
            return found
    raise InputError(
        f"Coordinates cannot be converted from {source.name} to {target.name}. "
        "Give the data and the domain a CRS of the Earth, or use --crs none."
    )


def _images(transformation: Any, points: Floats) -> Floats:
    try:
        with quietly():
            return np.array(transformation.TransformPoints(points.tolist()))[:, :2]
    except RuntimeError:  # one point without an image fails them all
        if len(points) == 1:
            return np.full((1, 2), np.nan)
        return np.vstack([_images(transformation, half) for half in np.array_split(points, 2)])
