"""The composite metric (7): a lag in time counts as a distance. It suits scattered data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, Sparse
from ...geometry.mesh import Mesh
from ...selection.holdout import gap_shaped
from .cells import CellData
from .interactions import (
    SAMPLE,
    Evaluator,
    KernelField,
    LeftOut,
    Parameters,
    sample,
)
from .neighbours import NeighbourIndex, Neighbours, PointSet, as_matrix, closeness, inward, outward
from .variance import VarianceModel

_EDGES = 2  # of the mesh, within the spacing of data that are far sparser than it
# The search for the speed, in powers of ten from the ratio of the data's extent to their duration.
_STEPS = (0, 1, -1, 2, -2, 3), (0, 0.5, -0.5), (0, 0.25, -0.25)
_TRIAL_CHOICES = (1.3, 0.01), (3.0, 0.01), (3.0, 2.0)  # of the bandwidth and the ridge


@dataclass(frozen=True, eq=False)
class Composite(KernelField):
    speed: float  # α, the distance that counts as much as a unit of time
    bandwidth: float  # μ

    BANDWIDTHS = ("bandwidth",)
    BOUNDS = 1.1, 10
    STARTS = tuple((mu, ridge) for mu in (1.3, 2.5) for ridge in (0.02, 1))

    @classmethod
    def tuned(cls, cells: CellData, given: Parameters) -> Composite:
        extent, duration = np.hypot(*np.ptp(cells.layout.sites, axis=0)), np.ptp(cells.times)
        speed = given.alpha or float((extent or 1) / (duration or 1))
        field = cls(cells, given.kernel, 0.01, VarianceModel(), speed, 2.0)
        if cells.variance == 0 or len(cells) < 3:
            return field
        if extent and duration and not given.alpha:
            field = replace(field, speed=field._best_speed())
        return field.with_least_error(given)

    @cached_property
    def index(self) -> NeighbourIndex:
        rules = self.cells.neighbourhood
        points = self._points(self.cells)
        return NeighbourIndex(points, rules.most_cells, rules.geodesics, rules.k_space)

    def indexes(self) -> Sequence[NeighbourIndex]:
        return (self.index,)

    def left_out(self, rows: Ints) -> LeftOut:
        near = self.index.around_members(rows)
        return lambda bandwidths, close: self._sums(near, bandwidths[0], close)

    def at(self, points: PointSet) -> Evaluator:
        """Where the data are far sparser than the mesh, the field is linear between its nodes.
        A search for neighbours at every pixel would cost much. Only the classic model makes it."""
        sites = self.cells.sites
        scale = max(self.index.typical_spacing, sites.typical_spacing)
        mesh = sites.geodesics.mesh if sites.geodesics and self.variance_model else None
        coarse = mesh if mesh and scale > _EDGES * mesh.spacing else None

        def evaluate(t: Floats) -> tuple[Floats, Floats]:
            results = [
                self._between_nodes(coarse, points, times) if coarse else self._at(points, times)
                for times in np.broadcast_to(t, (len(np.atleast_2d(t)), len(points)))
            ]
            estimate, variance = np.stack(results, axis=1) if t.ndim == 2 else results[0]
            return estimate, variance

        return evaluate

    def weights(self, rows: Ints) -> Sparse:
        blocks = []
        for block in np.array_split(rows, 1 + len(rows) // 20_000):
            near = self.index.around(self.index.points[block])
            weights = outward(near, self.kernel, self.bandwidth)
            blocks.append(as_matrix(near.index, weights, len(self.cells)))
        return sparse.vstack(blocks, format="csr")

    def _at(self, points: PointSet, t: Floats) -> Floats:
        """(2, n) estimates and variances."""
        near = self.index.around(self._in_time(points, t))
        sums, weights = self._sums(near, self.bandwidth)
        variance = self.variance_at(weights, lambda: self._sums(near, self.bandwidth, True)[1])
        return np.array([sums / (self.ridge + weights), variance])

    def _between_nodes(self, mesh: Mesh, points: PointSet, t: Floats) -> Floats:
        corners, barycentric = points.anchors
        times, date = np.unique(t, return_inverse=True)
        pairs, pair = np.unique(date[:, None] * len(mesh.nodes) + corners, return_inverse=True)
        date, node = np.divmod(pairs, len(mesh.nodes))
        nodes = PointSet(
            mesh.nodes[node], np.tile(node[:, None], 3), np.full((len(node), 3), 1 / 3)
        )
        at_corners = self._at(nodes, times[date])[:, pair.reshape(-1, 3)]
        return np.asarray(np.einsum("vnk,nk->vn", at_corners, barycentric))

    def _points(self, cells: CellData) -> PointSet:
        return self._in_time(cells.sites.points[cells.site], cells.times[cells.date])

    def _in_time(self, points: PointSet, t: Floats) -> PointSet:
        return points.extended(self.speed * (t - self.cells.times[0]))

    def _sums(self, near: Neighbours, mu: float, close: bool = False) -> tuple[Floats, Floats]:
        weights = outward(near, self.kernel, mu) + inward(near, self.kernel, mu)
        weights *= self.cells.weight[near.index] * (closeness(self.index, near) if close else 1)
        return np.einsum("nm,nm->n", weights, self.cells.value[near.index]), weights.sum(axis=1)

    def _estimate(self, near: Neighbours, bandwidth: float, ridge: float) -> Floats:
        sums, weights = self._sums(near, bandwidth)
        return sums / (ridge + weights)

    def _best_speed(self) -> float:
        """By predicting gaps. A value left out alone is best told by the sensor's previous one,
        and the speed that favours this maps nothing off the sensor's track."""
        cells = self.cells
        folds = gap_shaped(cells.layout, int(np.clip(30_000 // len(cells), 1, 6)), seed=1).folds
        each = 2 * SAMPLE // max(len(folds), 1)
        trials = [
            (cells.subset(~gap), np.flatnonzero(gap)[sample(int(gap.sum()), each)]) for gap in folds
        ]

        def squares(speed: float, kept: CellData, rows: Ints) -> list[float]:
            field = replace(self, cells=kept, speed=speed)
            near = field.index.around(field._points(cells.subset(rows)))
            estimates = (field._estimate(near, *choice) for choice in _TRIAL_CHOICES)
            return [float(np.sum((cells.value[rows] - estimate) ** 2)) for estimate in estimates]

        @cache
        def error(power: float) -> float:
            sums = np.sum([squares(self.speed * 10**power, *trial) for trial in trials], axis=0)
            return round(float(sums.min()) / cells.variance, 6)

        power = 0.0
        for steps in _STEPS if folds else ():
            power = min((power + step for step in steps), key=error)
        return float(self.speed * 10**power)
