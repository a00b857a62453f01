"""Even triangles inside a simplified shore. Lengths are in element sides."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..feedback import checkpoint
from .mesh import directed_edges, signed_areas
from .search import SegmentIndex, length, runs
from .shore import Shore
from .tracing import edge_pairs
from .triangulation import triangulate

_ROW = 3**0.5 / 2
_OFFSHORE = 0.551  # the least distance of a lattice point from the shore
_LONG_EDGE = 1.601
_ROUNDS = 3


def lattice(shore: Shore) -> tuple[Floats, Ints]:
    """The points of a triangular lattice that lie well inside, and the part of each."""
    # Row by row between crossings of the shore: a winding river fills little of its box.
    low = shore.points[:, 1] / _ROW
    high = low[shore.after]
    first = np.ceil(np.minimum(low, high)).astype(np.int64)
    edge, k = runs(np.ceil(np.maximum(low, high)).astype(np.int64) - first)
    row = first[edge] + k
    x = shore.points[edge, 0] + shore.edges[edge, 0] * (row - low[edge]) / (high - low)[edge]
    order = np.lexsort((x, row, shore.part[edge]))
    enter, leave = order[::2], order[1::2]
    shift = row[enter] % 2 / 2
    west = np.ceil(x[enter] - shift)
    span, k = runs((np.ceil(x[leave] - shift) - west).astype(np.int64))
    points = np.column_stack([(west + shift)[span] + k, _ROW * row[enter][span]])
    offshore = ~SegmentIndex(shore.points, shore.points[shore.after]).within(points, _OFFSHORE)
    return points[offshore], shore.part[edge[enter]][span][offshore]


def filled(shore: Shore) -> tuple[Floats, Ints]:
    """The nodes and triangles of all parts."""
    inner, inner_part = lattice(shore)
    nodes, triangles, count = [], [], 0
    for part in np.unique(shore.part):
        points, corners = _filled_part(shore.select(shore.part == part), inner[inner_part == part])
        nodes.append(points)
        triangles.append(corners + count)
        count += len(points)
    return np.concatenate(nodes), np.concatenate(triangles)


def _filled_part(shore: Shore, inner: Floats) -> tuple[Floats, Ints]:
    segments = np.column_stack([np.arange(len(shore)), shore.after])
    points = np.vstack([shore.points, inner])
    triangles = triangulate(points, segments)
    for _ in range(_ROUNDS):
        checkpoint()
        added = _long_edge_middles(points, triangles, shore)
        if len(added):
            points = np.vstack([points, added])
            triangles = triangulate(points, segments)
        if len(points) == len(shore):
            break
        for _ in range(4):
            points = _relaxed(points, triangles, len(shore))
        triangles = triangulate(points, segments)
    # One order, whichever mesher found them.
    first = triangles.argmin(axis=1)[:, None]
    triangles = np.take_along_axis(triangles, (first + np.arange(3)) % 3, axis=1)
    return points, triangles[np.lexsort(triangles.T[::-1])]


def _long_edge_middles(points: Floats, triangles: Ints, shore: Shore) -> Floats:
    """New nodes for channels that the lattice missed. No two are on the same triangle."""
    edges = directed_edges(triangles)
    pairs = edge_pairs(edges, len(points))
    start, end = points[edges[pairs[:, 0]].T]
    lengths, middles = np.round(length(end - start), 6), (start + end) / 2
    long = np.flatnonzero(lengths > _LONG_EDGE)
    banks = SegmentIndex(shore.points, shore.points[shore.after])
    long = long[~banks.within(middles[long], _OFFSHORE * 0.8)]
    long = long[np.argsort(lengths[long], kind="stable")]
    rank = np.arange(len(long))[:, None]
    longest = np.full(len(triangles), -1)
    np.maximum.at(longest, pairs[long] // 3, rank)
    chosen: Floats = middles[long[(longest[pairs[long] // 3] == rank).all(axis=1)]]
    return chosen


def _relaxed(points: Floats, triangles: Ints, fixed: int) -> Floats:
    """Move each inner node to the centroid of its triangles, unless one of them would collapse."""
    areas = signed_areas(points, triangles)
    corners = triangles.ravel()
    moments = np.repeat(points[triangles].mean(axis=1) * areas[:, None], 3, axis=0)
    totals = np.column_stack([np.bincount(corners, moment) for moment in moments.T])
    moved: Floats = totals / np.bincount(corners, np.repeat(areas, 3))[:, None]
    moved[:fixed] = points[:fixed]
    while len(crushed := triangles[signed_areas(moved, triangles) < areas / 2]):
        moved[crushed] = points[crushed]
    return moved
