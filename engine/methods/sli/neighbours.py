"""The nearest neighbours of points in space, in time, or in both."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy import sparse
from scipy.spatial import cKDTree

from ...arrays import Floats, Ints, Mask, Sparse
from ...feedback import raise_if_cancelled
from ...geometry.mesh import MeshLocation
from .geodesic import ExcessLengths, Geodesics

ORDER = 3  # K of the paper: bandwidths are multiples of the distance to the K-th neighbour
_ALL_CORES = {"n_jobs" if scipy.__version__.startswith("1.5.") else "workers": -1}
_PAIRS = 500_000  # searched at once
_TINY = 1e-100
Kernel = Callable[[Floats], Floats]  # of distance / bandwidth in [0, 1]

KERNELS: dict[str, Kernel] = {
    "triangular": lambda u: 1 - u,
    "quadratic": lambda u: 1 - u * u,
    "quartic": lambda u: (1 - u * u) ** 2,
    "tricubic": lambda u: (1 - u * u * u) ** 3,
}


@dataclass(frozen=True, eq=False)
class PointSet:
    """n points. Where they are anchored in a mesh, their first two coordinates are x and y."""

    coordinates: Floats  # (n, d)
    corners: Ints | None = None  # (n, 3) nodes of the mesh of the geodesics
    barycentric: Floats | None = None  # (n, 3)

    @classmethod
    def anchored(
        cls, xy: Floats, location: MeshLocation | None, geodesics: Geodesics | None
    ) -> PointSet:
        if geodesics is None or location is None:
            return cls(xy)
        return cls(xy, *geodesics.anchors(location))

    def __len__(self) -> int:
        return len(self.coordinates)

    def __getitem__(self, rows: Ints | Mask | slice) -> PointSet:
        if self.corners is None or self.barycentric is None:
            return PointSet(self.coordinates[rows])
        return PointSet(self.coordinates[rows], self.corners[rows], self.barycentric[rows])

    @property
    def anchors(self) -> tuple[Ints, Floats]:
        return np.asarray(self.corners), np.asarray(self.barycentric)

    def extended(self, coordinate: Floats) -> PointSet:
        return PointSet(
            np.column_stack([self.coordinates, coordinate]), self.corners, self.barycentric
        )

    def joined(self, other: PointSet) -> PointSet:
        parts = zip(vars(self).values(), vars(other).values())
        return PointSet(*(np.concatenate(pair) for pair in parts if pair[0] is not None))


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The m nearest members of an index to each of n points, nearest first."""

    index: Ints  # (n, m)
    distance: Floats  # (n, m); inf where no water joins the two
    spacing: Floats  # (n,) the point's distance to its K-th neighbour
    their_spacing: Floats  # (n, m) the same of each neighbour
    horizon: Floats  # (n,) the distance of the first member that is not listed


@dataclass(frozen=True, eq=False)
class NeighbourIndex:
    """Distinct points, of which at most `count` interact with any other point."""

    points: PointSet
    count: int
    geodesics: Geodesics | None = None
    order: int = ORDER

    def __len__(self) -> int:
        return len(self.points)

    def spacing(self, members: Ints) -> Floats:
        """Members' distances to their K-th neighbours. Tuning needs those of a sample only."""
        known = self._spacings
        new = np.unique(members[np.isnan(known[members])])
        if len(new):
            known[new] = self._spacing(self.nearest(self.points[new], self.order + 1)[0])
        return known[members]

    @cached_property
    def typical_spacing(self) -> float:
        return float(np.median(self.spacing(np.arange(0, len(self), 1 + len(self) // 2000))))

    def blocks(self) -> list[Ints]:
        """The members' numbers, in batches whose neighbours take little memory."""
        return np.array_split(np.arange(len(self)), 1 + len(self) * self.count // _PAIRS)

    def around(self, points: PointSet) -> Neighbours:
        return self._neighbours(*self.nearest(points, self.count + 1), first=0)

    def around_members(self, rows: Ints) -> Neighbours:
        """The neighbours of members, which do not list themselves."""
        return self._neighbours(*self.nearest(self.points[rows], self.count + 2), first=1)

    def nearest(self, points: PointSet, count: int) -> tuple[Floats, Ints]:
        """The (n, count) distances and numbers of the nearest members; inf where they run out."""
        distance = np.full((len(points), count), np.inf)
        index = np.zeros((len(points), count), dtype=np.intp)
        pending = np.arange(len(points))
        # No way is shorter than the straight line, so the search widens only where land intrudes.
        for tried in np.unique(np.minimum(count * np.array([1, 2, 8]), len(self))):
            unsure = []
            for rows in np.array_split(pending, 1 + len(pending) * tried // _PAIRS):
                raise_if_cancelled()
                straight, found = self._tree.query(
                    points.coordinates[rows], np.arange(1, tried + 1), **_ALL_CORES
                )
                ways, found = self._along_geodesics(points[rows], straight, found)
                distance[rows, :tried], index[rows, :tried] = ways[:, :count], found[:, :count]
                unsure.append(rows[distance[rows, -1] > straight[:, -1]])
            pending = np.concatenate(unsure)
            if not len(pending):
                break
        return distance, index

    @cached_property
    def _spacings(self) -> Floats:
        return np.full(len(self), np.nan)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points.coordinates, balanced_tree=False)

    def _along_geodesics(
        self, points: PointSet, straight: Floats, found: Ints
    ) -> tuple[Floats, Ints]:
        if self.geodesics is None or self._excess is None:
            return straight, found
        corners, barycentric = points.anchors
        rows = np.flatnonzero(straight[:, -1] > self.geodesics.clearance[corners].min(axis=1))
        members, at = found[rows], points.coordinates[rows]
        excess = self._excess(corners[rows], barycentric[rows], members)
        east, north = (self.points.coordinates[members, k] - at[:, k, None] for k in (0, 1))
        # The excess lengthens the part in space alone: (r + excess)² + lag².
        added = excess * (excess + 2 * np.sqrt(east**2 + north**2))
        ways = np.sqrt(straight[rows] ** 2 + added)
        order = np.argsort(ways, axis=1, kind="stable")
        distance, index = straight.copy(), found.copy()
        distance[rows] = np.take_along_axis(ways, order, 1)
        index[rows] = np.take_along_axis(members, order, 1)
        return distance, index

    @cached_property
    def _excess(self) -> ExcessLengths | None:
        return (
            ExcessLengths(self.geodesics, *self.points.anchors)
            if self.geodesics and self.geodesics.shores
            else None
        )

    def _neighbours(self, distance: Floats, index: Ints, first: int) -> Neighbours:
        listed = slice(first, min(distance.shape[1] - 1, max(len(self), first + 1)))
        index = index[:, listed]
        horizon = np.maximum(distance[:, -1], _TINY)
        return Neighbours(
            index, distance[:, listed], self._spacing(distance), self.spacing(index), horizon
        )

    def _spacing(self, distance: Floats) -> Floats:
        """The nearest member is not counted. For a member that is itself, so nothing jumps."""
        first = distance[:, : self.order + 1]
        return np.asarray(first.max(axis=1, where=np.isfinite(first), initial=_TINY))


def outward(near: Neighbours, kernel: str, bandwidth: float) -> Floats:
    """w_pk = K(r / h_p), where h_p is `bandwidth` (μ) times the spacing at the point p."""
    return _weights(near, kernel, bandwidth * near.spacing[:, None])


def inward(near: Neighbours, kernel: str, bandwidth: float) -> Floats:
    """w_kp = K(r / h_k), with the bandwidth of each neighbour k."""
    return _weights(near, kernel, bandwidth * near.their_spacing)


def closeness(members: NeighbourIndex, near: Neighbours) -> Floats:
    """How much a neighbour tells. Weights alone do not say: bandwidths widen far from the data."""
    return np.asarray(1 / (1 + (near.distance / members.typical_spacing) ** 2))


def as_matrix(index: Ints, weights: Floats, members: int) -> Sparse:
    """The sparse (n, members) matrix of the weights that n points give to listed members."""
    kept = weights != 0
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
    return sparse.csr_matrix((weights[kept], index[kept], starts), shape=(len(index), members))


def _weights(near: Neighbours, kernel: str, reach: Floats) -> Floats:
    # Ending at the horizon bounds the work, and a neighbour fades before it leaves the list.
    reach = np.minimum(reach, near.horizon[:, None])
    return KERNELS[kernel](np.minimum(near.distance, reach) / reach)
