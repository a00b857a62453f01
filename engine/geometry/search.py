"""Bulk searches: the triangle that holds a point, and the segment nearest to it."""

from __future__ import annotations

from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints, Mask

_ON_EDGE = 1e-9  # a weight this far below zero is rounding


def cross(a: Floats, b: Floats) -> Floats:
    """The signed area of the parallelogram of two plane vectors."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def length(vectors: Floats) -> Floats:
    lengths: Floats = np.hypot(vectors[..., 0], vectors[..., 1])
    return lengths


def ring_area(ring: Floats) -> float:
    """Of a closed ring; positive if it runs counter-clockwise."""
    return float(cross(ring[:-1] - ring[0], ring[1:] - ring[0]).sum()) / 2


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """Pairs (i, k) for every k below counts[i]: a nested loop, flattened."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def closest_on_segments(points: Floats, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The share of the way along each segment that is closest to its point, and the distance."""
    along, offset = end - start, points - start
    squared = np.maximum((along * along).sum(axis=-1), np.finfo(float).tiny)
    share = np.clip((offset * along).sum(axis=-1), 0.0, squared) / squared
    return share, length(offset - share[..., None] * along)


def pairs_within(tree: cKDTree, centres: Floats, radius: Floats | float) -> tuple[Ints, Ints]:
    """Pairs of a centre and a point of the tree that lies within the radius of it."""
    found = tree.query_ball_point(centres, radius, return_sorted=True) if len(centres) else []
    counts = np.fromiter(map(len, found), dtype=np.int64)
    return np.repeat(np.arange(len(centres)), counts), np.fromiter(chain(*found), dtype=np.int64)


class TriangleIndex:
    """A grid whose cells list the triangles with a bounding box over them."""

    def __init__(self, corners: Floats) -> None:
        self._first = corners[:, 0]
        self._sides = corners[:, 1:] - corners[:, :1]
        low, high = corners.min(axis=1), corners.max(axis=1)
        self._low, self._high = low.min(axis=0), high.max(axis=0)
        self._cell = float(np.sqrt(np.prod(self._high - self._low) / (8 * len(corners))))
        while True:  # long slanted triangles would fill a fine grid many times over
            first = self._cells(low)
            extent = self._cells(high) - first + 1
            if extent.prod(axis=1).sum() <= 64 * len(corners):
                break
            self._cell *= 2
        columns, self._rows = self._cells(self._high) + 1
        triangle, k = runs(extent.prod(axis=1))
        column, row = np.divmod(k, extent[triangle, 1])
        cell = (first[triangle, 0] + column) * self._rows + first[triangle, 1] + row
        order = np.argsort(cell, kind="stable")
        self._members = triangle[order]
        self._starts = np.searchsorted(cell[order], np.arange(columns * self._rows + 1))

    def _cells(self, points: Floats) -> Ints:
        cells: Ints = ((points - self._low) / self._cell).astype(np.int64)
        return cells

    def find(self, points: Floats) -> tuple[Ints, Floats]:
        """Each point's triangle, or -1, and its barycentric weights."""
        triangle = np.full(len(points), -1)
        weights = np.zeros((len(points), 3))
        boxed = np.clip(points, self._low, self._high)
        pending = np.flatnonzero(length(boxed - points) <= _ON_EDGE * self._cell)
        cell = self._cells(boxed[pending]) @ np.array([self._rows, 1])
        slot, stop = self._starts[cell], self._starts[cell + 1]
        go_on = slot < stop
        while go_on.any():
            pending, slot, stop = pending[go_on], slot[go_on], stop[go_on]
            tried = self._members[slot]
            sides, offset = self._sides[tried], points[pending] - self._first[tried]
            double_area = cross(sides[:, 0], sides[:, 1])
            b = cross(offset, sides[:, 1]) / double_area
            c = cross(sides[:, 0], offset) / double_area
            hit = (b >= -_ON_EDGE) & (c >= -_ON_EDGE) & (b + c <= 1 + _ON_EDGE)
            inside = np.maximum(np.column_stack([1 - b[hit] - c[hit], b[hit], c[hit]]), 0.0)
            triangle[pending[hit]] = tried[hit]
            weights[pending[hit]] = inside / inside.sum(axis=1, keepdims=True)
            slot = slot + 1
            go_on = ~hit & (slot < stop)
        return triangle, weights


class SegmentIndex:
    """A tree of points spread along segments, which narrows down an exact search."""

    def __init__(self, start: Floats, end: Floats) -> None:
        self._start, self._end = start, end
        lengths = length(end - start)
        self._step = float(lengths.mean())
        pieces = np.maximum(np.ceil(lengths / self._step), 1).astype(np.int64)
        self._owner, k = runs(pieces)
        share = (k + 0.5) / pieces[self._owner]
        self._tree = cKDTree(start[self._owner] + share[:, None] * (end - start)[self._owner])

    def within(self, points: Floats, reach: float) -> Mask:
        """Which of the finite points lie within `reach` of a segment."""
        closest, _ = self._tree.query(points, distance_upper_bound=reach + self._step)
        near: Mask = closest <= reach
        unsure = ~near & (closest <= reach + self._step / 2)
        near[unsure] = self.nearest(points[unsure], reach)[0] >= 0
        return near

    def nearest(self, points: Floats, reach: float = np.inf) -> tuple[Ints, Floats, Floats]:
        """Each point's nearest segment (-1 beyond `reach`), the share along it, the distance."""
        segment = np.full(len(points), -1)
        share, distance = np.zeros(len(points)), np.full(len(points), np.inf)
        pending = np.flatnonzero(np.isfinite(points).all(axis=1))
        closest, _ = self._tree.query(points[pending], distance_upper_bound=reach + self._step)
        pending = pending[np.isfinite(closest)]
        count = 4
        while len(pending):
            count = min(count, len(self._owner))
            unsure = []
            for rows in np.array_split(pending, 1 + len(pending) * count // 500_000):
                gaps, marks = self._tree.query(points[rows], k=np.arange(1, count + 1))
                tried = self._owner[marks]
                shares, distances = closest_on_segments(
                    points[rows, None], self._start[tried], self._end[tried]
                )
                best = np.arange(len(rows)), distances.argmin(axis=1)
                segment[rows], share[rows] = tried[best], shares[best]
                distance[rows] = distances[best]
                # Every point of a segment lies within half a step of one of its marks.
                unsure.append(rows[gaps[:, -1] - self._step / 2 < distance[rows]])
            if count == len(self._owner):
                break
            pending, count = np.concatenate(unsure), 4 * count
        segment[distance > reach] = -1
        return segment, share, distance
