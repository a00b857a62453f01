"""The region that is mapped, and the ways to get one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from shapely import wkb
from shapely.errors import ShapelyError
from shapely.geometry import LineString

from ..arrays import Array, Floats, Geometry, Mask
from ..errors import InputError
from ..feedback import note, raise_if_cancelled
from .crs import Crs, Projector
from .grid import Grid
from .polygons import (
    as_multipolygon,
    interior_holds,
    members,
    pixel_polygons,
    rings,
    segments,
)
from .projection import Projection, choose_projection
from .reprojection import gathered_longitudes, project_outline, within_lon_lat
from .search import SegmentIndex
from .topology import stack_xy

_PADDING = 0.1  # of the points' extent
_LONE_POINT_RADIUS = 1000.0  # metres; one unit without a CRS
_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Domain:
    outline: Geometry  # a valid MultiPolygon in projected coordinates, in full detail

    def __post_init__(self) -> None:
        if self.outline.geom_type != "MultiPolygon":
            object.__setattr__(self, "outline", as_multipolygon(self.outline))

    def contains(self, x: ArrayLike, y: ArrayLike, margin: float = 0.0) -> Mask:
        """Which points lie inside, on the outline, or at most `margin` outside it."""
        points = stack_xy(x, y)
        bounds = np.reshape(self.outline.bounds, (2, 2))
        margin += 1e-13 * np.abs(bounds).max()  # rounding
        inside: Mask = ((points >= bounds[0] - margin) & (points <= bounds[1] + margin)).all(axis=1)
        boxed = np.flatnonzero(inside)
        for start in range(0, len(boxed), _CHUNK):
            raise_if_cancelled()
            rows = boxed[start : start + _CHUNK]
            rows = rows[~interior_holds(self.outline, points[rows])]
            if len(rows):
                inside[rows] = self._shore.within(points[rows], margin)
        return inside.reshape(np.shape(np.atleast_1d(x)))

    def to_arrays(self) -> dict[str, Array]:
        return {"outline": np.frombuffer(self.outline.wkb, dtype=np.uint8)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Domain:
        damaged = InputError("The stored outline of the domain is damaged. Fit the model again.")
        try:
            domain = cls(wkb.loads(arrays["outline"].tobytes()))
        except (KeyError, ShapelyError) as error:
            raise damaged from error
        if domain.outline.is_empty:
            raise damaged
        return domain

    @cached_property
    def _shore(self) -> SegmentIndex:
        start, end, _ = segments(self.outline.geoms)
        return SegmentIndex(start, end)


def domain_from_polygons(
    geometries: Iterable[Geometry | None], name: str, crs: Crs | None, projector: Projector
) -> tuple[Domain, Projection]:
    """The union of a layer's polygons, repaired. `name` is the layer's, for messages."""
    shapes = [s for g in geometries for s in members(g, "Polygon", "LineString", "Point")]
    polygons = [rings(shape) for shape in shapes if shape.geom_type == "Polygon"]
    if not polygons:
        held = "only points or lines" if shapes else "no polygon"
        raise InputError(f"{name} holds {held}. Give --domain a layer of polygons.")
    if len(polygons) < len(shapes):
        note(f"{name}: the points and lines are no part of the domain; only the polygons are used.")
    if not all(np.isfinite(ring).all() for polygon in polygons for ring in polygon):
        raise InputError(f"{name} has a vertex whose coordinates are missing. Repair the layer.")
    outline, projection = project_outline(polygons, crs, projector)
    if outline.is_empty:
        raise InputError(f"The polygons of {name} have no area. Give --domain another layer.")
    return Domain(outline), projection


def domain_around_points(
    x: ArrayLike, y: ArrayLike, crs: Crs | None, projector: Projector
) -> tuple[Domain, Projection]:
    """The convex hull of the points, padded by a tenth of its extent."""
    points = stack_xy(x, y)
    distinct = np.unique(points[np.isfinite(points).all(axis=1)] @ [1, 1j])
    points = stack_xy(distinct.real, distinct.imag)
    if not len(points):
        raise InputError("No observation has coordinates. Name their columns with --x and --y.")
    if crs is not None and crs.geographic and within_lon_lat([[points]]):
        points[:, 0] = gathered_longitudes(points[:, 0])
    projection = choose_projection(points[:, 0], points[:, 1], crs, projector)
    points = stack_xy(*projection.from_crs(crs, projector)(points[:, 0], points[:, 1]))
    extent = float(np.ptp(points, axis=0).max())
    padding = _PADDING * extent or (1.0 if crs is None else _LONE_POINT_RADIUS)
    hull = LineString(np.vstack([points, points[:1]])).convex_hull
    return Domain(hull.buffer(padding, 8)), projection


def domain_of_pixels(grid: Grid, mask: Mask, projector: Projector) -> tuple[Domain, Projection]:
    """The union of the marked pixels."""
    if not mask.any():
        raise InputError("The raster has no pixel with a value. Check the file and --nodata.")

    def on_map(ring: Floats) -> Floats:
        x, y = grid.coordinates(ring[:, 1], ring[:, 0])
        if grid.crs is not None and grid.crs.geographic and np.abs(y).max() < 95:
            y = np.clip(y, -90, 90)  # a row that is centred on a pole reaches beyond it
        return np.column_stack([x, y])

    polygons = [[on_map(ring) for ring in p] for p in pixel_polygons(mask.reshape(grid.shape))]
    outline, projection = project_outline(polygons, grid.crs, projector, literal=True)
    return Domain(outline), projection
