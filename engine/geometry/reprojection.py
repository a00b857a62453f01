"""Polygons from their own CRS into the working projection, whole across seams and poles."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Geometry
from ..errors import InputError
from .crs import Crs, Projector, Transform
from .longitudes import gathered, in_degrees, on_one_sheet, unwrapped
from .polygons import as_multipolygon, interior_holds, rings, united
from .projection import CARTESIAN, Projection, choose_projection
from .search import length, runs

_PIECES = 200  # an edge is straight in its own CRS only, so it is cut to extent / _PIECES
_HAIRLINE = 1e-7  # of the extent: a crack this thin is rounding, not land
_EQUATOR = 40_075_016.0  # metres, the width of a map such as Web Mercator


def project_outline(
    polygons: list[list[Floats]], crs: Crs | None, projector: Projector, *, literal: bool = False
) -> tuple[Geometry, Projection]:
    """Repair, dissolve and project polygons, each given as closed rings with the shell first.

    Unless `literal`, an edge from longitude 179 to -179 takes the short way.
    """
    if crs is not None and crs.geographic and in_degrees(polygons):  # else it is reported below
        polygons = gathered(polygons if literal else unwrapped(polygons))
    # Neighbours are joined before projecting, which would bend their shared edges apart.
    outline = united(polygons)
    if len(polygons) > 1 and _has_cracks(outline):
        outline = _closed(outline)
    if crs is None or outline.is_empty:
        return outline, CARTESIAN

    low, high = np.reshape(outline.bounds, (2, 2))
    step = float((high - low).max()) / _PIECES
    polygons = [[_densified(ring, step) for ring in rings(p)] for p in outline.geoms]
    if crs.geographic and in_degrees(polygons):
        polygons = on_one_sheet(polygons)
    shells = np.vstack([polygon[0] for polygon in polygons])
    # An outline alone does not tell a polar cap from the rest of the globe.
    lattice = np.linspace(shells.min(axis=0), shells.max(axis=0), 40)
    lattice = np.stack(np.meshgrid(*lattice.T), axis=-1).reshape(-1, 2)
    samples = np.vstack([shells, lattice[interior_holds(outline, lattice)]])
    projection = choose_projection(samples[:, 0], samples[:, 1], crs, projector)
    outline = united(_transformed(polygons, projection.from_crs(crs, projector)))
    if high[0] - low[0] > 0.9999 * (360 if crs.geographic else _EQUATOR):
        outline = _closed(outline)  # the two sides of the map's seam may have met
    return outline, projection


def _densified(ring: Floats, step: float) -> Floats:
    edges = np.diff(ring, axis=0)
    pieces = np.ceil(length(edges) / step).astype(np.int64)
    edge, k = runs(pieces)
    return np.vstack([ring[edge] + (k / pieces[edge])[:, None] * edges[edge], ring[-1]])


def _transformed(polygons: list[list[Floats]], transform: Transform) -> list[list[Floats]]:
    flat = [ring for polygon in polygons for ring in polygon]
    x, y = np.vstack(flat).T
    points = np.column_stack(transform(x, y))
    if not np.isfinite(points).all():
        raise InputError("Part of the domain cannot be projected. Check that its CRS is right.")
    moved = iter(np.split(points, np.cumsum([len(ring) for ring in flat])))
    return [[next(moved) for _ in polygon] for polygon in polygons]


def _hairline(outline: Geometry) -> float:
    return _HAIRLINE * float(np.ptp(np.reshape(outline.bounds, (2, 2)), axis=0).max())


def _has_cracks(outline: Geometry) -> bool:
    """Whether a vertex lies next to, but not on, an edge: neighbours that just fail to meet."""
    return not outline.is_empty and 0 < outline.minimum_clearance < _hairline(outline)


def _closed(outline: Geometry) -> Geometry:
    """The outline with its hairline cracks filled."""
    width = _hairline(outline)
    return as_multipolygon(outline.buffer(width, join_style=2).buffer(-width, join_style=2))
