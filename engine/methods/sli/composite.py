"""The composite metric (7): a lag in time counts as a distance. It suits scattered data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, Sparse
from ...geometry.mesh import Mesh
from ...selection.holdout import gap_shaped
from .cells import CellData
from .interactions import RIDGES, SAMPLE, Evaluator, KernelField, minimize_error, sample
from .neighbours import NeighbourIndex, Neighbours, PointSet, as_matrix, closeness, inward, outward
from .variance import VarianceModel

_NEIGHBOURS = 30
_EDGES = 2  # of the mesh, within the spacing of data that are far sparser than it
# The search for the speed, in powers of ten from the ratio of the data's extent to their duration.
_STEPS = (0, 1, -1, 2, -2, 3), (0, 0.5, -0.5), (0, 0.25, -0.25)
_TRIAL_CHOICES = (1.3, 0.01), (3.0, 0.01), (3.0, 2.0)  # of the bandwidth and the ridge


@dataclass(frozen=True, eq=False)
class Composite(KernelField):
    speed: float  # α, the distance that counts as much as a unit of time
    bandwidth: float  # μ

    @classmethod
    def tuned(cls, cells: CellData, kernel: str) -> Composite:
        extent, duration = np.hypot(*np.ptp(cells.layout.sites, axis=0)), np.ptp(cells.times)
        field = cls(
            cells, kernel, 0.01, VarianceModel(), float((extent or 1) / (duration or 1)), 2.0
        )
        if cells.variance == 0 or len(cells) < 3:
            return field
        if extent and duration:
            field = replace(field, speed=field._best_speed())
        rows = sample(len(cells), SAMPLE)
        near, values = field.index.around_members(rows), cells.value[rows]

        def squares(bandwidth: float, ridge: float) -> Floats:
            return (values - field._estimate(near, bandwidth, ridge)[0]) ** 2 / cells.variance

        bandwidth, ridge = minimize_error(
            lambda *guess: float(squares(*guess).mean()),
            [(mu, ridge) for mu in (1.3, 2.5) for ridge in (0.02, 1)],
            [(1.1, 10), RIDGES],
        )
        support = field._support(near, field._estimate(near, bandwidth, ridge)[1])
        variance_model = VarianceModel.fitted(support, squares(bandwidth, ridge))
        return replace(field, bandwidth=bandwidth, ridge=ridge, variance_model=variance_model)

    @cached_property
    def index(self) -> NeighbourIndex:
        return NeighbourIndex(self._points(self.cells), _NEIGHBOURS, self.cells.sites.geodesics)

    def at(self, points: PointSet) -> Evaluator:
        """Where the data are far sparser than the mesh, the field is linear between its nodes.
        A search for neighbours at every pixel would cost much, and add nothing."""
        sites = self.cells.sites
        scale = max(self.index.typical_spacing, sites.typical_spacing)
        mesh = sites.geodesics.mesh if sites.geodesics else None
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
        estimate, weights = self._estimate(near, self.bandwidth, self.ridge)
        return np.array(
            [estimate, self.variance * self.variance_model(self._support(near, weights))]
        )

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

    def _estimate(self, near: Neighbours, bandwidth: float, ridge: float) -> tuple[Floats, Floats]:
        """The estimates, and the weights of their neighbours."""
        weights = outward(near, self.kernel, bandwidth) + inward(near, self.kernel, bandwidth)
        weights *= self.cells.weight[near.index]
        sums = np.einsum("nm,nm->n", weights, self.cells.value[near.index])
        return sums / (ridge + weights.sum(axis=1)), weights

    def _support(self, near: Neighbours, weights: Floats) -> Floats:
        return np.asarray(np.einsum("nm,nm->n", weights, closeness(self.index, near)))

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
            estimates = (field._estimate(near, *choice)[0] for choice in _TRIAL_CHOICES)
            return [float(np.sum((cells.value[rows] - estimate) ** 2)) for estimate in estimates]

        @cache
        def error(power: float) -> float:
            sums = np.sum([squares(self.speed * 10**power, *trial) for trial in trials], axis=0)
            return round(float(sums.min()) / cells.variance, 6)

        power = 0.0
        for steps in _STEPS if folds else ():
            power = min((power + step for step in steps), key=error)
        return float(self.speed * 10**power)
