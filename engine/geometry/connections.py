"""Bridges that join parts of the domain, and barriers that cut it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from shapely.geometry import LineString, Point
from shapely.ops import nearest_points, unary_union

from ..arrays import Floats, Geometry
from ..errors import InputError
from ..feedback import note, raise_if_cancelled, warn
from .polygons import as_multipolygon, interior_holds, members, vertices

# In element sides. Meshing widens a corridor to what its triangles need.
_HALF_WIDTH = 0.01
_SHORTFALL = 0.5  # a line that ends this near the shore is meant to reach it


def connected(
    outline: Geometry, barriers: Sequence[Geometry], bridges: Sequence[Geometry], side: float
) -> tuple[Geometry, Floats]:
    """The outline with corridors and cuts, and points of it that a mesh must cover.

    `side` is about that of an element. Where a bridge meets a barrier, the barrier holds.
    """
    width = _HALF_WIDTH * side
    corridors, walls = [], []
    pins: list[Floats] = [np.empty((0, 2))]
    for name, line in _lines(bridges, "Bridge", outline, side):
        corridors.append(line.buffer(width, 2))
        landings = list(members(corridors[-1].intersection(outline), "Polygon"))
        if len(landings) < 2:
            warn(f"{name} joins nothing. Draw it from one part of the domain into another.")
        pins += [vertices(landing.representative_point()) for landing in landings]
    for _, line in _lines(barriers, "Barrier", outline, side):
        walls.append(line.buffer(width, 2))
        # Both banks stay in the mesh, or the water beside a dam could snap to its far side.
        for banks in members(line.intersection(outline), "LineString"):
            if banks.length > width:
                rim = banks.buffer(2 * width, 2).exterior
                shares = np.linspace(0, 1, 8 + int(4 * rim.length / side), endpoint=False)
                pins += [vertices(rim.interpolate(share, normalized=True)) for share in shares]
    if corridors:
        outline = unary_union([outline, *corridors])
    if walls:
        outline = outline.difference(unary_union(walls))
    outline, points = as_multipolygon(outline), np.concatenate(pins)
    if outline.is_empty:
        raise InputError("The barriers cover the whole domain. Draw them across it, not along it.")
    return outline, points[interior_holds(outline, points)] if len(points) else points


def _lines(
    features: Sequence[Geometry], kind: str, outline: Geometry, side: float
) -> list[tuple[str, Geometry]]:
    named = []
    for number, feature in enumerate(features, start=1):
        raise_if_cancelled()
        name = f"{kind} {number} of {len(features)}"
        paths = [vertices(line) for line in members(feature, "LineString", "LinearRing")]
        if not paths:
            raise InputError(f"{name} is not a line. Give a layer that holds only lines.")
        lines = [
            _extended(LineString(path), name, outline, side, from_inside=kind == "Barrier")
            for path in paths
            if np.isfinite(path).all()
        ]
        if len(lines) < len(paths) or min(map(outline.distance, lines)) > _HALF_WIDTH * side:
            raise InputError(
                f"{name} touches no part of the domain. Extend or remove it, and check that its "
                "layer has the right CRS."
            )
        named += [(name, line) for line in lines]
    return named


def _extended(
    line: Geometry, name: str, outline: Geometry, side: float, *, from_inside: bool
) -> Geometry:
    """The line, carried on to the shore from an end that stops just short of it."""
    path = vertices(line)
    path = path[np.append(True, np.diff(path, axis=0).any(axis=1))]  # a double click repeats an end
    if len(path) < 2:
        raise InputError(f"{name} has no length. Remove it.")
    for _ in range(2):
        path = path[::-1]
        end = Point(path[-1])
        if line.is_closed or outline.intersects(end) != from_inside:
            continue
        landing = vertices(nearest_points(end, outline.boundary)[1])[0]
        step = landing - path[-1]
        # Only onward: the shore behind the end is the one that the line came from.
        if np.hypot(*step) <= _SHORTFALL * side and step @ (path[-1] - path[-2]) > 0:
            path = np.vstack([path, landing])
            if np.hypot(*step) > _HALF_WIDTH * side:
                note(f"{name} stops just short of the shore, and was extended to it.")
    return LineString(path)
