"""Polygons as valid shapes and as arrays, alike on shapely 1.8 and 2."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import shapely
from shapely.geometry import MultiPolygon, Polygon
from shapely.ops import unary_union
from shapely.validation import make_valid

from ..arrays import Floats, Geometry, Ints, Mask
from ..feedback import checkpoint


def members(geometry: Geometry | None, *kinds: str) -> Iterator[Geometry]:
    """The simple geometries of the given types, however deep in collections they lie."""
    if geometry is None or geometry.is_empty:
        return
    if hasattr(geometry, "geoms"):
        for member in geometry.geoms:
            yield from members(member, *kinds)
    elif geometry.geom_type in kinds:
        yield geometry


def vertices(line: Geometry) -> Floats:
    """(n, 2) coordinates of a line or ring, without Z and M."""
    return np.array(line.coords, dtype=float)[:, :2]


def rings(polygon: Geometry) -> list[Floats]:
    """The closed rings of a polygon: its shell, then its holes."""
    return [vertices(ring) for ring in (polygon.exterior, *polygon.interiors) if not ring.is_empty]


def segments(polygons: Iterable[Geometry]) -> tuple[Floats, Floats, Ints]:
    """The start, the end and the polygon of every edge."""
    lines = [(ring, k) for k, polygon in enumerate(polygons) for ring in rings(polygon)]
    return (
        np.concatenate([ring[:-1] for ring, _ in lines]),
        np.concatenate([ring[1:] for ring, _ in lines]),
        np.concatenate([np.full(len(ring) - 1, k) for ring, k in lines]),
    )


def as_multipolygon(geometry: Geometry) -> Geometry:
    return MultiPolygon(list(members(geometry, "Polygon")))


def united(polygons: list[list[Floats]]) -> Geometry:
    """The valid MultiPolygon that polygons cover, each given as rings with the shell first."""
    valid = [piece for polygon in polygons for piece in _repaired(polygon)]
    together = MultiPolygon(valid)
    return together if together.is_valid else as_multipolygon(unary_union(valid))


def _repaired(boundaries: list[Floats]) -> list[Geometry]:
    """Valid polygons for what lies inside the first ring and inside none of the others."""
    checkpoint()
    shell, *holes = boundaries
    if len(shell) < 4:
        return []
    holes = [hole for hole in holes if len(hole) >= 4]
    polygon = Polygon(shell, holes)
    if polygon.is_valid:
        return [polygon]
    # Ring by ring: taken together, a hole that sticks out of its shell would count as inside.
    inside, *outside = (as_multipolygon(make_valid(Polygon(ring))) for ring in (shell, *holes))
    return list(members(inside.difference(unary_union(outside)) if holes else inside, "Polygon"))


def interior_holds(geometry: Geometry, points: Floats) -> Mask:
    """Which points lie inside. Those on the boundary do not."""
    x, y = np.ascontiguousarray(points.T)
    if hasattr(shapely, "contains_xy"):
        shapely.prepare(geometry)
        return np.asarray(shapely.contains_xy(geometry, x, y), dtype=bool)
    from shapely.vectorized import contains

    return np.asarray(contains(geometry, x, y), dtype=bool)
