"""Polygons from their own CRS into the working projection, whole across seams and poles.

A polygon is a list of closed rings, with the shell first. In degrees, longitude comes first.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Geometry
from ..errors import InputError
from ..feedback import note
from .crs import Crs, Projector, Transform
from .polygons import as_multipolygon, interior_holds, rings, united
from .projection import CARTESIAN, Projection, choose_projection
from .search import length, runs

SEAM = 1e-5  # degrees; less than this is rounding
_LONGEST_EDGE = 270.0  # degrees; a box may be as wide as an ocean
_PIECES = 200  # an edge is straight in its own CRS only, so it is cut to extent / _PIECES
_HAIRLINE = 1e-7  # of the extent: a crack this thin is rounding, not land
_EQUATOR = 40_075_016.0  # metres, the width of a map such as Web Mercator


def within_lon_lat(polygons: list[list[Floats]]) -> bool:
    shells = np.vstack([polygon[0] for polygon in polygons])
    return bool((np.abs(shells) <= [540, 90 + SEAM]).all())


def unwrapped(polygons: list[list[Floats]]) -> list[list[Floats]]:
    """The polygons, with an edge from longitude 179 to -179 taken the short way."""
    if not any(_turns(ring).any() for polygon in polygons for ring in polygon):
        return polygons
    note(
        f"Edges of the domain that span over {_LONGEST_EDGE:g} degrees of longitude are taken the "
        "short way round the globe. If the long way is meant, add vertices along them."
    )
    whole = [[_continued(ring) for ring in polygon] for polygon in polygons]
    return [[shell, *(_beside(hole, shell) for hole in holes)] for shell, *holes in whole]


def gathered(polygons: list[list[Floats]]) -> list[list[Floats]]:
    """The polygons, moved by whole turns so that the seam falls in the widest gap between them."""
    west, east = np.array([(p[0][:, 0].min(), p[0][:, 0].max()) for p in polygons]).T
    order = np.argsort(west % 360)
    starts = west[order] % 360
    covered = np.maximum.accumulate(starts + (east - west)[order])
    gaps = np.append(starts[1:], starts[0] + 360) - np.maximum(covered, covered[-1] - 360)
    if gaps.max() < SEAM:
        return polygons
    seam = west[np.roll(order, -1)[gaps.argmax()]] - SEAM / 2
    shifts = 360 * np.floor((west - seam) / 360)
    return [[ring - np.array([shift, 0]) for ring in p] for p, shift in zip(polygons, shifts)]


def gathered_longitudes(longitudes: Floats) -> Floats:
    """The longitudes of points, moved by whole turns so that the seam is in their widest gap."""
    ordered = np.sort(longitudes % 360)
    seam = ordered[np.diff(ordered, prepend=ordered[-1] - 360).argmax()] - SEAM
    moved: Floats = (longitudes - seam) % 360 + (seam + 180) % 360 - 180
    return moved


def on_one_sheet(polygons: list[list[Floats]]) -> list[list[Floats]]:
    """The polygons, kept between the poles and just short of a turn: each side is on its own."""
    longitudes = np.concatenate([polygon[0][:, 0] for polygon in polygons])
    middle = np.array([(longitudes.min() + longitudes.max()) / 2, 0])
    half = np.array([180 - SEAM / 100, 90])
    return [[np.clip(ring, middle - half, middle + half) for ring in p] for p in polygons]


def _turns(ring: Floats) -> Floats:
    """The whole turns to add to each vertex."""
    steps = np.diff(ring[:, 0])
    # An edge of a full turn is the side of a band or a cap, drawn as it is meant.
    jumps = (np.abs(steps) > _LONGEST_EDGE) & (np.abs(steps) < 360 - SEAM)
    return np.append(0.0, np.cumsum(-np.sign(steps) * jumps))


def _continued(ring: Floats) -> Floats:
    turns = _turns(ring)
    ring = ring + np.outer(turns, [360, 0])
    if not turns[-1]:
        return ring
    pole = np.copysign(90, ring[:, 1].mean())  # the ring goes round it
    return np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole], ring[0]])


def _beside(hole: Floats, shell: Floats) -> Floats:
    offset = (shell[:, 0].min() + shell[:, 0].max()) / 2 - hole[:, 0].mean()
    moved: Floats = hole + np.array([360 * np.round(offset / 360), 0])
    return moved


def project_outline(
    polygons: list[list[Floats]], crs: Crs | None, projector: Projector, *, literal: bool = False
) -> tuple[Geometry, Projection]:
    """Repair, dissolve and project polygons, each given as closed rings with the shell first.

    Unless `literal`, an edge from longitude 179 to -179 takes the short way.
    """
    if crs is not None and crs.geographic and within_lon_lat(polygons):  # else it is reported below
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
    if crs.geographic and within_lon_lat(polygons):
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
