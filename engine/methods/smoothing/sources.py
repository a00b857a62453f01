"""The sources of a fit's errors, whose variances are scaled to the errors of trial fits."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Mask
from ..problem import Problem
from .background import Background, BackgroundModel
from .drift import Drift
from .uncertainty import FieldVariance, Uncertainty


class Sources:
    """The field, the noise, the background at a new place, and any drift at a measured one."""

    def __init__(
        self,
        problem: Problem,
        model: BackgroundModel | None,
        found: Background | None,
        shares: Floats,
    ) -> None:
        """`found` is weighted by the `shares`."""
        self._problem, self._weights = problem, problem.data.weights
        self._of_maps: Floats = np.zeros(len(problem.model.mesh.nodes))
        self._of_site, self._drift, self._drift_share = 0.0, None, 0.0
        if model and found:
            self._of_maps, self._of_site = model.doubts(found, shares, self._weights)
            if model.drift and found.drift and shares[-1] > 0:
                self._drift, self._drift_share = (model.drift, found.drift.times), shares[-1] ** 2

    def guess(self, noise: float) -> Floats:
        """The factors of the sources before calibration, given the variance of the noise."""
        return np.array([noise, noise, 1.0] + [self._drift_share] * bool(self._drift))

    def at(self, withheld: Mask, field: FieldVariance) -> Floats:
        """(n, k) variances at the values that a trial fit with this `field` did not see."""
        problem, site = self._problem, self._problem.data.layout.site
        where, t = problem.located(withheld), problem.model.time.folded(problem.data.t[withheld])
        new = np.bincount(site, ~withheld)[site[withheld]] == 0
        of_new = new * (where.matrix @ self._of_maps + self._of_site)
        columns = [field.at(where, t), 1 / self._weights[withheld], of_new]
        if of_drift := self._of_drift(self._weights * ~withheld):
            columns.append(of_drift.at(np.where(new, -1, site[withheld]), t))
        return np.column_stack(columns)

    def scaled(self, field: FieldVariance, factors: Floats) -> Uncertainty:
        scale, noise, new = factors[:3]
        of_drift, site = self._of_drift(self._weights), self._problem.data.layout.site
        return Uncertainty(
            field,
            scale,
            noise / self._weights.mean(),
            new * self._of_maps,
            new * self._of_site,
            of_drift and Drift(of_drift.times, of_drift.values[np.unique(site)]),
            factors[-1] if of_drift else 0.0,
        )

    def _of_drift(self, weights: Floats) -> Drift | None:
        if self._drift is None:
            return None
        model, knots = self._drift
        return model.variance(self._problem.data.layout, knots, weights)
