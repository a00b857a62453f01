"""The composite metric (7): a lag in time counts as a distance. It suits scattered data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from ...arrays import Floats, Ints, Sparse
from .field import Course
from .kernels import as_matrix, closeness, inward, outward
from .local import PULLS, SAMPLE, Local
from .neighbours import Cloud, Neighbours, Spots
from .spread import Spread
from .survey import Survey
from .tuning import least, sample

_NEIGHBOURS = 30
_SPEEDS = 10.0 ** np.arange(-2, 4)  # tried first, relative to the data's extents


@dataclass(frozen=True, eq=False)
class Composite(Local):
    speed: float  # α, the distance that counts as much as a unit of time
    bandwidth: float  # μ

    @classmethod
    def tuned(cls, survey: Survey, kernel: str) -> Composite:
        rows = sample(len(survey), SAMPLE)
        extent = np.hypot(*np.ptp(survey.layout.sites, axis=0))
        duration = np.ptp(survey.times)
        start = cls(survey, kernel, 0.01, Spread(), float((extent or 1) / (duration or 1)), 2.0)
        if survey.variance == 0 or len(survey) < 3:
            return start
        tried: dict[float, tuple[float, float, float]] = {}

        def error(log_speed: float) -> float:
            field = replace(start, speed=start.speed * float(np.exp(log_speed)))
            tried[field.speed] = field._least_error(rows)
            return tried[field.speed][0]

        if extent and duration:
            rough = min(np.log(_SPEEDS), key=error)
            bounds = rough - np.log(10), rough + np.log(10)
            minimize_scalar(error, bounds=bounds, method="bounded", options={"xatol": 0.4})
        else:
            error(0.0)
        speed = min(tried, key=tried.__getitem__)
        field = replace(start, speed=speed, bandwidth=tried[speed][1], pull=tried[speed][2])
        estimate, support = field._estimate(field.cloud.around_members(rows))
        squares = (survey.value[rows] - estimate) ** 2 / survey.variance
        return replace(field, spread=Spread.fitted(support, squares))

    @cached_property
    def cloud(self) -> Cloud:
        survey = self.survey
        spots = self._in_time(survey.sites.spots[survey.site], survey.times[survey.date])
        return Cloud(spots, _NEIGHBOURS, survey.sites.water)

    def at(self, spots: Spots) -> Course:
        def course(t: Floats) -> tuple[Floats, Floats]:
            times = np.broadcast_to(t, (len(t) if t.ndim == 2 else 1, len(spots)))
            parts = [self._estimate(self.cloud.around(self._in_time(spots, row))) for row in times]
            estimate, support = np.swapaxes(parts, 0, 1) if t.ndim == 2 else parts[0]
            return estimate, self.variance * self.spread(support)

        return course

    def weights(self, rows: Ints) -> Sparse:
        blocks = []
        for block in np.array_split(rows, 1 + len(rows) // 20_000):
            near = self.cloud.around(self.cloud.spots[block])
            weights = outward(near, self.kernel, self.bandwidth)
            blocks.append(as_matrix(near.index, weights, len(self.survey)))
        return sparse.vstack(blocks, format="csr")

    def _in_time(self, spots: Spots, t: Floats) -> Spots:
        return spots.extended(self.speed * (t - self.survey.times[0]))

    def _mutual(self, near: Neighbours, bandwidth: float) -> Floats:
        kernels = outward(near, self.kernel, bandwidth) + inward(near, self.kernel, bandwidth)
        return kernels * self.survey.weight[near.index]

    def _estimate(self, near: Neighbours) -> tuple[Floats, Floats]:
        """The estimates, and the support of the data for each."""
        weights = self._mutual(near, self.bandwidth)
        sums = np.einsum("nm,nm->n", weights, self.survey.value[near.index])
        support = np.einsum("nm,nm->n", weights, closeness(self.cloud, near))
        return sums / (self.pull + weights.sum(axis=1)), support

    def _least_error(self, rows: Ints) -> tuple[float, float, float]:
        """The least leave-one-out error at this speed, with its bandwidth and pull."""
        near, survey = self.cloud.around_members(rows), self.survey
        values = survey.value[near.index]

        def error(bandwidth: float, pull: float) -> float:
            weights = self._mutual(near, bandwidth)
            estimate = np.einsum("nm,nm->n", weights, values) / (pull + weights.sum(axis=1))
            return float(np.mean((survey.value[rows] - estimate) ** 2)) / survey.variance

        starts = [(mu, pull) for mu in (1.3, 2.5) for pull in (0.02, 1)]
        (bandwidth, pull), lowest = least(error, starts, [(1.1, 10), PULLS])
        return lowest, bandwidth, pull
