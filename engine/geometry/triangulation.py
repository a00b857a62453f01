"""Constrained Delaunay triangulation: by `triangle` where it is installed, else on SciPy."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

import numpy as np
from scipy.spatial import Delaunay

from ..arrays import Floats, Ints
from ..feedback import raise_if_cancelled
from .search import SegmentIndex, length, runs
from .shore import Shore
from .topology import connected_labels, directed_edges, edge_keys, edge_pairs, signed_areas

Mesher = Callable[[Floats, Ints], Ints]  # points and segments to counter-clockwise triangles
_ROW = 3**0.5 / 2
_OFFSHORE = 0.551  # the least distance of a lattice point from the shore
_LONG_EDGE = 1.601
_ROUNDS = 3


def triangulate(points: Floats, segments: Ints) -> Ints:
    """The triangles on the left of closed chains of (S, 2) segments. No point is added."""
    centred = points - points[0]
    # Where four points share a circle, rounding noise must not pick the diagonal.
    rounded = np.round(centred * 2**26) / 2**26
    if len(np.unique(rounded @ [1, 1j])) < len(points):  # triangle would end the process
        raise RuntimeError("Two nodes of the mesh coincide.")
    triangles = _mesher()(rounded, segments)

    count = int(triangles.max()) + 1
    edges = directed_edges(triangles)
    pairs = edge_pairs(edges, count)
    walled = np.isin(edge_keys(edges[pairs[:, 0]], count), edge_keys(segments, count))
    region = connected_labels(pairs[~walled] // 3, len(triangles))
    banks = np.flatnonzero(np.isin(edges @ [count, 1], segments @ [count, 1])) // 3
    return triangles[np.isin(region, region[banks])]


def _mesher() -> Mesher:
    try:
        import_module("triangle")
    except ImportError:
        return _with_scipy
    return _with_triangle


def _with_triangle(points: Floats, segments: Ints) -> Ints:
    result = import_module("triangle").triangulate({"vertices": points, "segments": segments}, "p")
    return np.asarray(result["triangles"], dtype=np.int64)


def _with_scipy(points: Floats, segments: Ints) -> Ints:
    # A frame keeps straight shores off the convex hull, where they would give flat triangles.
    low, high = points.min(axis=0), points.max(axis=0)
    frame = (high - low).max() * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    framed = np.vstack([points - (low + high) / 2, frame])
    triangles: Ints = Delaunay(framed).simplices.astype(np.int64)
    present = edge_keys(directed_edges(triangles), len(framed))
    missing = segments[~np.isin(edge_keys(segments, len(framed)), present)]
    if not len(missing):
        return triangles
    editable = _Triangulation(framed, triangles)
    for start, end in missing.tolist():
        editable.insert_edge(start, end)
    return editable.triangles()


class _Triangulation:
    """Takes in the edges that Delaunay's rule left out: those with a node close behind them.

    Splitting them until they appear would crowd both banks of a thin spit with nodes.
    """

    def __init__(self, points: Floats, triangles: Ints) -> None:
        self._points: list[complex] = (points @ [1, 1j]).tolist()
        start, end = directed_edges(triangles).T.tolist()
        self._apex = dict(zip(zip(start, end), triangles[:, [2, 0, 1]].ravel().tolist()))
        self._neighbour = dict(zip(start, end))

    def triangles(self) -> Ints:
        return np.array([(a, b, c) for (a, b), c in self._apex.items() if a < b and a < c])

    def insert_edge(self, start: int, end: int) -> None:
        if (start, end) in self._apex:
            return
        right = self._neighbour[start]
        for _ in self._points:  # turn around the start until a triangle faces the end
            left = self._apex[start, right]
            if self._side(start, end, right) < 0 < self._side(start, end, left):
                break
            right = left
        else:
            raise RuntimeError("A node of the mesh lies on an edge of the outline.")
        self._remove(start, right, left)
        lefts, rights = [left], [right]
        while True:
            apex = self._apex[lefts[-1], rights[-1]]
            self._remove(lefts[-1], rights[-1], apex)
            if apex == end:
                break
            (lefts if self._side(start, end, apex) > 0 else rights).append(apex)
        self._fill(start, end, lefts)
        self._fill(end, start, rights[::-1])

    def _side(self, start: int, end: int, node: int) -> float:
        origin = self._points[start]
        return ((self._points[end] - origin).conjugate() * (self._points[node] - origin)).imag

    def _remove(self, a: int, b: int, c: int) -> None:
        del self._apex[a, b], self._apex[b, c], self._apex[c, a]

    def _fill(self, a: int, b: int, chain: list[int]) -> None:
        """Triangulate the cavity left of a → b, whose other nodes run from a to b."""
        if not chain:
            return
        at = self._points
        angles = np.angle([(at[b] - at[node]) / (at[a] - at[node]) for node in chain])
        k = int(angles.argmax())  # the widest angle has the empty circle
        c = chain[k]
        self._apex.update({(a, b): c, (b, c): a, (c, a): b})
        self._neighbour.update({a: b, b: c, c: a})
        self._fill(a, c, chain[:k])
        self._fill(c, b, chain[k + 1 :])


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
        raise_if_cancelled()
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
