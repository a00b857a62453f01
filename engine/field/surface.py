"""A fitted function of place and time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints, Texts
from ..fem.time import TimeBasis
from ..geometry.mesh import MeshLocation
from ..places import Places
from .site_effects import Background


@dataclass(frozen=True, eq=False)
class Surface:
    """A mean, a field on the mesh, and a background."""

    mean: float
    coefficients: Floats  # (N, M)
    background: Background | None

    def at(self, time: TimeBasis, where: MeshLocation, site: Ints, t: Floats) -> Floats:
        """`site` is that of each place in the data, or -1. `t` is (n,) or (D, 1)."""
        value = self.mean + field_at(self.coefficients, time, where, t)
        if self.background is None:
            return value
        if self.background.drift is not None:
            value += self.background.drift.at(site, t)
        local = np.where(site[:, None] >= 0, self.background.local[site], 0.0)
        strengths = where.matrix @ self.background.maps + local
        courses = self.background.rhythms.values(t.ravel())
        return np.asarray(
            value + (courses @ strengths.T if t.ndim == 2 else np.sum(courses * strengths, 1))
        )


def field_at(coefficients: Floats, time: TimeBasis, where: MeshLocation, t: Floats) -> Floats:
    """Σ c ψ φ at n places, each at its own time if t is (n,), and at all times if t is (D, 1)."""
    courses = time.values(t.ravel())
    if t.ndim == 2:
        return np.asarray(where.matrix @ (courses @ coefficients.T).T).T
    row = np.repeat(np.arange(len(t)), np.diff(courses.indptr))
    corners = where.mesh.triangles[where.triangle[row]]
    at_places = np.sum(coefficients[corners, courses.indices[:, None]] * where.weights[row], axis=1)
    return np.asarray(np.bincount(row, courses.data * at_places, len(t)), float)


@dataclass(frozen=True, eq=False)
class KnownSites:
    """The sites of the data, at which a prediction includes what is peculiar to the site."""

    points: Floats  # (S, 2)
    names: Texts  # (S,), or empty
    spacing: float  # of the mesh

    def find(self, places: Places) -> Ints:
        """The site of each place, or -1. Its name decides between stations at one place."""
        points = np.nan_to_num(np.column_stack([places.x, places.y]), nan=1e30)
        distance, site = self._tree.query(points)
        site = np.where(distance <= self._reach, site, -1)
        if places.station is not None and len(self.names):
            names, tree = self._by_name
            rank = np.searchsorted(names, places.station).clip(max=len(names) - 1)
            distance, named = tree.query(np.column_stack([points, 4 * self.spacing * rank]))
            site = np.where(
                (names[rank] == places.station) & (distance < self.spacing), named, site
            )
        return np.asarray(site)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points)

    @cached_property
    def _by_name(self) -> tuple[Texts, cKDTree]:
        names, rank = np.unique(self.names, return_inverse=True)
        return names, cKDTree(np.column_stack([self.points, 4 * self.spacing * rank]))

    @cached_property
    def _reach(self) -> float:
        """A pixel stands for all its area. A station stands for itself, give or take rounding."""
        gaps = self._tree.query(self.points[:: 1 + len(self.points) // 2000], k=2)[0][:, 1]
        low, usual, high = np.quantile(gaps, [0.1, 0.5, 0.9])
        is_grid = len(self.points) > 500 and high < 1.3 * low
        return float(0.75 * usual if is_grid else 0.002 * max(usual, self.spacing))
