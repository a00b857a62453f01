"""The field's mean over polygons, whose error needs more than the variances at points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...fem.time import TimeBasis
from ...geometry.areas import Areas
from ...solve.system import Solver
from ...solve.variance import variances_of_sums


@dataclass(frozen=True, eq=False)
class Regions:
    areas: Areas
    times: Floats
    variances: Floats  # (R, times) of each mean

    @classmethod
    def of(
        cls, areas: Areas, solver: Solver, time: TimeBasis, scale: float, lasting: Floats
    ) -> Regions:
        """`scale` is that of the field's variance, and `lasting` the background's (R,) variance."""
        knots = time.knots
        times = np.interp(np.arange(0, len(knots) - 0.9, 0.25), np.arange(len(knots)), knots)
        of_field = variances_of_sums(solver, areas.matrix, time.values(times), samples=16)
        return cls(areas, times, scale * of_field + lasting[:, None])

    def std_error(self, t: Floats) -> Floats:
        """(D, R)"""
        return np.sqrt([np.interp(t, self.times, row) for row in self.variances]).T
