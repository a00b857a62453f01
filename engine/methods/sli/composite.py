"""The composite metric (7): a lag in time counts as a distance. It suits scattered data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, Sparse
from ...geometry.mesh import Mesh
from ...selection.holdout import gap_shaped
from .cells import Survey
from .field import Course
from .local import PULLS, SAMPLE, Local
from .neighbours import Cloud, Neighbours, Spots, as_matrix, closeness, inward, outward
from .spread import Spread
from .tuning import least, sample

_NEIGHBOURS = 30
_EDGES = 2  # of the mesh, within the spacing of data that are far sparser than it
# The search for the speed, in powers of ten from the ratio of the data's extent to their duration.
_STEPS = (0, 1, -1, 2, -2, 3), (0, 0.5, -0.5), (0, 0.25, -0.25)
_TRIAL_CHOICES = (1.3, 0.01), (3.0, 0.01), (3.0, 2.0)  # of the bandwidth and the pull


@dataclass(frozen=True, eq=False)
class Composite(Local):
    speed: float  # α, the distance that counts as much as a unit of time
    bandwidth: float  # μ

    @classmethod
    def tuned(cls, survey: Survey, kernel: str) -> Composite:
        extent, duration = np.hypot(*np.ptp(survey.layout.sites, axis=0)), np.ptp(survey.times)
        field = cls(survey, kernel, 0.01, Spread(), float((extent or 1) / (duration or 1)), 2.0)
        if survey.variance == 0 or len(survey) < 3:
            return field
        if extent and duration:
            field = replace(field, speed=field._best_speed())
        rows = sample(len(survey), SAMPLE)
        near, values = field.cloud.around_members(rows), survey.value[rows]

        def squares(bandwidth: float, pull: float) -> Floats:
            return (values - field._estimate(near, bandwidth, pull)[0]) ** 2 / survey.variance

        (bandwidth, pull), _ = least(
            lambda *guess: float(squares(*guess).mean()),
            [(mu, pull) for mu in (1.3, 2.5) for pull in (0.02, 1)],
            [(1.1, 10), PULLS],
        )
        support = field._support(near, field._estimate(near, bandwidth, pull)[1])
        spread = Spread.fitted(support, squares(bandwidth, pull))
        return replace(field, bandwidth=bandwidth, pull=pull, spread=spread)

    @cached_property
    def cloud(self) -> Cloud:
        return Cloud(self._cells(self.survey), _NEIGHBOURS, self.survey.sites.water)

    def at(self, spots: Spots) -> Course:
        """Where the data are far sparser than the mesh, the field is linear between its nodes.
        A search for neighbours at every pixel would cost much, and add nothing."""
        sites = self.survey.sites
        scale = max(self.cloud.typical_spacing, sites.typical_spacing)
        mesh = sites.water.mesh if sites.water else None
        coarse = mesh if mesh and scale > _EDGES * mesh.spacing else None

        def course(t: Floats) -> tuple[Floats, Floats]:
            results = [
                self._between_nodes(coarse, spots, times) if coarse else self._at(spots, times)
                for times in np.broadcast_to(t, (len(np.atleast_2d(t)), len(spots)))
            ]
            estimate, variance = np.stack(results, axis=1) if t.ndim == 2 else results[0]
            return estimate, variance

        return course

    def weights(self, rows: Ints) -> Sparse:
        blocks = []
        for block in np.array_split(rows, 1 + len(rows) // 20_000):
            near = self.cloud.around(self.cloud.spots[block])
            weights = outward(near, self.kernel, self.bandwidth)
            blocks.append(as_matrix(near.index, weights, len(self.survey)))
        return sparse.vstack(blocks, format="csr")

    def _at(self, spots: Spots, t: Floats) -> Floats:
        """(2, n) estimates and variances."""
        near = self.cloud.around(self._in_time(spots, t))
        estimate, weights = self._estimate(near, self.bandwidth, self.pull)
        return np.array([estimate, self.variance * self.spread(self._support(near, weights))])

    def _between_nodes(self, mesh: Mesh, spots: Spots, t: Floats) -> Floats:
        corners, shares = spots.anchors
        times, date = np.unique(t, return_inverse=True)
        pairs, pair = np.unique(date[:, None] * len(mesh.nodes) + corners, return_inverse=True)
        date, node = np.divmod(pairs, len(mesh.nodes))
        nodes = Spots(mesh.nodes[node], np.tile(node[:, None], 3), np.full((len(node), 3), 1 / 3))
        at_corners = self._at(nodes, times[date])[:, pair.reshape(-1, 3)]
        return np.asarray(np.einsum("vnk,nk->vn", at_corners, shares))

    def _cells(self, survey: Survey) -> Spots:
        return self._in_time(survey.sites.spots[survey.site], survey.times[survey.date])

    def _in_time(self, spots: Spots, t: Floats) -> Spots:
        return spots.extended(self.speed * (t - self.survey.times[0]))

    def _estimate(self, near: Neighbours, bandwidth: float, pull: float) -> tuple[Floats, Floats]:
        """The estimates, and the weights of their neighbours."""
        weights = outward(near, self.kernel, bandwidth) + inward(near, self.kernel, bandwidth)
        weights *= self.survey.weight[near.index]
        sums = np.einsum("nm,nm->n", weights, self.survey.value[near.index])
        return sums / (pull + weights.sum(axis=1)), weights

    def _support(self, near: Neighbours, weights: Floats) -> Floats:
        return np.asarray(np.einsum("nm,nm->n", weights, closeness(self.cloud, near)))

    def _best_speed(self) -> float:
        """By predicting gaps. A value left out alone is best told by the sensor's previous one,
        and the speed that favours this maps nothing off the sensor's track."""
        survey = self.survey
        folds = gap_shaped(survey.layout, int(np.clip(30_000 // len(survey), 1, 6)), seed=1).folds
        each = 2 * SAMPLE // max(len(folds), 1)
        trials = [
            (survey.subset(~gap), np.flatnonzero(gap)[sample(int(gap.sum()), each)])
            for gap in folds
        ]

        def squares(speed: float, kept: Survey, rows: Ints) -> list[float]:
            field = replace(self, survey=kept, speed=speed)
            near = field.cloud.around(field._cells(survey.subset(rows)))
            estimates = (field._estimate(near, *choice)[0] for choice in _TRIAL_CHOICES)
            return [float(np.sum((survey.value[rows] - estimate) ** 2)) for estimate in estimates]

        @cache
        def error(power: float) -> float:
            sums = np.sum([squares(self.speed * 10**power, *trial) for trial in trials], axis=0)
            return round(float(sums.min()) / survey.variance, 6)

        power = 0.0
        for steps in _STEPS if folds else ():
            power = min((power + step for step in steps), key=error)
        return float(self.speed * 10**power)
