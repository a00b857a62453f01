"""Constrained Delaunay triangulation: by `triangle` where it is installed, else on SciPy."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

import numpy as np
from scipy.spatial import Delaunay

from ..arrays import Floats, Ints
from .mesh import connected_labels, directed_edges, edge_keys
from .tracing import edge_pairs

Mesher = Callable[[Floats, Ints], Ints]  # points and segments to counter-clockwise triangles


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
