"""Polygons from their own CRS into the working projection, whole across seams and poles."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Geometry
from ..errors import InputError
from .crs import Crs, Projector, Transform
from .polygons import as_multipolygon, dissolved, interior_holds, repaired, rings
from .projection import CARTESIAN, Projection, choose_projection
from .search import length, runs

_PIECES = 200  # an edge is straight in its own CRS only, so it is cut to extent / _PIECES
_HAIRLINE = 1e-7  # of the extent: a crack this thin is rounding, not land
_SEAM = 1e-5  # degrees


def project_outline(
    polygons: list[list[Floats]], crs: Crs | None, projector: Projector, *, literal: bool = False
) -> tuple[Geometry, Projection]:
    """Repair, dissolve and project polygons, each given as closed rings with the shell first.

    Unless `literal`, an edge from longitude 179 to -179 takes the short way.
    """
    if crs is not None and crs.geographic and not literal:
        polygons = [_unwrapped(polygon) for polygon in polygons]
    # Neighbours are joined before projecting, which would bend their shared edges apart.
    outline = dissolved([p for polygon in polygons for p in repaired(polygon)])
    if not literal and len(polygons) > 1 and _has_cracks(outline):
        outline = _closed(outline)
    if crs is None or outline.is_empty:
        return outline, CARTESIAN

    bounds = np.reshape(outline.bounds, (2, 2))
    step = float(np.ptp(bounds, axis=0).max()) / _PIECES
    polygons = [[_densified(ring, step) for ring in rings(p)] for p in outline.geoms]
    # An outline alone does not tell a polar cap from the rest of the globe.
    lattice = bounds[0] + np.ptp(bounds, axis=0) * np.indices((40, 40)).reshape(2, -1).T / 39
    samples = np.vstack([*(p[0] for p in polygons), lattice[interior_holds(outline, lattice)]])
    projection = choose_projection(samples[:, 0], samples[:, 1], crs, projector)
    polygons = _transformed(polygons, projection.from_crs(crs, projector))
    outline = dissolved([p for polygon in polygons for p in repaired(polygon)])
    if crs.geographic and bounds[1, 0] - bounds[0, 0] > 360 - _SEAM:
        outline = _closed(outline)  # the two sides of the map's seam have met
    return outline, projection


def _unwrapped(polygon: list[Floats]) -> list[Floats]:
    """The rings with longitudes that run on where they jumped by a turn."""
    unwrapped: list[Floats] = []
    for ring in polygon:
        steps = np.diff(ring[:, 0])
        if np.abs(ring[:, 0]).max() > 360 or np.abs(ring[:, 1]).max() > 90:
            return polygon  # these are no degrees, which is reported later
        # An edge of a full turn is the side of a band or a cap, drawn as it is meant.
        jumps = (np.abs(steps) > 180) & (np.abs(steps) < 360 - _SEAM)
        turns = np.concatenate([[0], np.cumsum(-np.sign(steps) * jumps)])
        # So is the side of a box as wide as an ocean, whose ends are far from the seam.
        if jumps.any() and np.abs(steps[jumps]).min() > 270:
            ring = ring + 360 * turns[:, None] * [1, 0]
            if turns[-1]:  # the ring goes round a pole
                pole = np.copysign(90, ring[:, 1].mean())
                ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole], ring[0]])
        if unwrapped:
            middle = (unwrapped[0][:, 0].min() + unwrapped[0][:, 0].max()) / 2
            ring = ring + [360 * np.round((middle - ring[:, 0].mean()) / 360), 0]
        unwrapped.append(ring)
    return unwrapped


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
