"""The one rule that puts observations, pixels and prediction points on the mesh."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..feedback import raise_if_cancelled
from .domain import Domain
from .mesh import Mesh, MeshLocation, domain_of_mesh
from .polygons import members, segments
from .search import SegmentIndex, closest_on_segments, length, runs
from .topology import directed_edges, stack_xy

_CHUNK = 20_000


def place(domain: Domain, mesh: Mesh, x: ArrayLike, y: ArrayLike) -> MeshLocation:
    """Locate the points that lie in the domain, or at most half a spacing outside it.

    A point in water that the mesh leaves out snaps to where that water meets the mesh, and so never
    across land. One on an islet snaps to the nearest shore. One on a remote part that has no mesh
    is not found.
    """
    points = stack_xy(x, y)
    located = mesh.locate(points[:, 0], points[:, 1], reach=0)
    triangle, weights, snapped = located.triangle, located.weights, located.snapped
    outside = np.flatnonzero(~located.found)
    outside = outside[domain.contains(points[outside, 0], points[outside, 1], mesh.spacing / 2)]
    for start in range(0, len(outside), _CHUNK):
        raise_if_cancelled()
        rows = outside[start : start + _CHUNK]
        targets = _fringe(domain, mesh).targets(points[rows])
        moved = mesh.locate(targets[:, 0], targets[:, 1], reach=np.inf)
        triangle[rows], weights[rows], snapped[rows] = moved.triangle, moved.weights, moved.found
    return MeshLocation(mesh, triangle, weights, snapped)


class _Fringe:
    """The pieces of the domain that the mesh leaves out, and their mouths: edges on the mesh."""

    def __init__(self, domain: Domain, mesh: Mesh) -> None:
        self._domain = domain
        self._tolerance = 1e-6 * mesh.spacing
        self._boundary = SegmentIndex(*mesh.nodes[mesh.boundary_edges.T])
        cover = domain_of_mesh(mesh)
        pieces = list(members(domain.outline.difference(cover.outline), "Polygon"))
        self._index = None
        if not pieces:
            return
        start, end, self._piece = segments(pieces)
        self._index = SegmentIndex(start, end)
        mouth = self._boundary.within((start + end) / 2, self._tolerance)
        self._mouths = start[mouth], end[mouth]
        self._first_mouth = np.searchsorted(self._piece[mouth], np.arange(len(pieces) + 1))

        # An islet is within an element of a part that has a mesh, which includes its fringe.
        attached = np.diff(self._first_mouth)[self._piece] > 0
        side = length(np.subtract(*mesh.nodes[directed_edges(mesh.triangles).T])).max()
        reach = max(float(side), 1.5 * mesh.spacing)
        near = attached.copy()
        near[~attached] = self._boundary.within(start[~attached], reach)
        if attached.any() and not near.all():
            near[~near] = SegmentIndex(start[attached], end[attached]).within(start[~near], reach)
        self._reachable = np.bincount(self._piece, near) > 0

    def targets(self, points: Floats) -> Floats:
        """For points off the mesh, the places to snap from; NaN where there is none."""
        targets = points.copy()
        if self._index is None:
            return targets
        segment, _, distance = self._index.nearest(points)
        in_fringe = self._domain.contains(points[:, 0], points[:, 1])
        in_fringe |= distance < self._boundary.nearest(points)[2] - self._tolerance
        piece = self._piece[segment]
        targets[in_fringe & ~self._reachable[piece]] = np.nan
        rows = np.flatnonzero(in_fringe & (np.diff(self._first_mouth)[piece] > 0))
        pairs = int(np.diff(self._first_mouth)[piece[rows]].sum())
        for batch in np.array_split(rows, 1 + pairs // 1_000_000):
            targets[batch] = self._nearest_mouths(points[batch], piece[batch])
        return targets

    def _nearest_mouths(self, points: Floats, piece: Ints) -> Floats:
        counts = np.diff(self._first_mouth)[piece]
        point, k = runs(counts)
        start, end = (ends[self._first_mouth[piece[point]] + k] for ends in self._mouths)
        share, distance = closest_on_segments(points[point], start, end)
        best = np.lexsort((distance, point))[np.cumsum(counts) - counts]
        nearest: Floats = start[best] + share[best, None] * (end - start)[best]
        return nearest


_fringe = lru_cache(maxsize=1)(_Fringe)  # a run places its data, then its pixels chunk by chunk
