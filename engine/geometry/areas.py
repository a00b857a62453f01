"""Polygons on a mesh, as the weights that give a field's mean over each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Floats, Geometry, Sparse
from ..feedback import raise_if_cancelled
from .domain import Domain
from .mesh import Mesh, MeshLocation

_MOST_POINTS = 250_000  # in the box around one polygon


@dataclass(frozen=True, eq=False)
class Areas(MeshLocation):
    """As a `MeshLocation`, each is the point inside it that lies nearest to its centre."""

    means: Sparse  # (n, N) over the part of each polygon that the mesh covers
    durations: Floats | None = None  # (D,) of the period around each date of the observations
    polygons: Sequence[Geometry] = ()

    @classmethod
    def from_polygons(
        cls, mesh: Mesh, polygons: Sequence[Geometry], durations: Floats | None = None
    ) -> Areas:
        rows, middles = [], np.empty((len(polygons), 2))
        for polygon, middle in zip(polygons, middles):
            raise_if_cancelled()
            points = _even_points(polygon, mesh)
            where = mesh.locate(points[:, 0], points[:, 1], reach=0)
            if not where.found.any():
                where = mesh.locate(*points.T)
            rows.append(sparse.csr_matrix(where.matrix.sum(axis=0) / max(where.found.sum(), 1)))
            points = points[where.found] if where.found.any() else points
            middle[:] = points[np.argmin(np.sum((points - points.mean(axis=0)) ** 2, axis=1))]
        at = mesh.locate(*middles.T)
        means = sparse.vstack(rows, "csr")
        return cls(mesh, at.triangle, at.weights, at.snapped, means, durations, polygons)

    @cached_property
    def matrix(self) -> Sparse:
        return self.means


def _even_points(polygon: Geometry, mesh: Mesh) -> Floats:
    """A lattice inside a polygon, fine enough for both it and the mesh."""
    bounds = np.reshape(polygon.bounds, (2, 2))
    low, high = np.clip(bounds, mesh.nodes.min(axis=0), mesh.nodes.max(axis=0))
    middle: Floats = np.array(polygon.representative_point().coords)[:, :2]
    if not polygon.area or (low >= high).any():
        return middle
    step = min(mesh.spacing / 4, np.sqrt(polygon.area) / 25)
    counts = np.ceil((high - low) / max(step, np.sqrt(np.prod(high - low) / _MOST_POINTS)))
    axes = (a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts))
    points = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
    inside = Domain(polygon).contains(*points.T)
    return points[inside] if inside.any() else middle
