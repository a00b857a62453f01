"""The field's mean over polygons, whose error needs more than the variances at points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...field.fitted import FittedField
from ...field.mesh_field import FieldVariance
from ...field.model import AdditiveModel
from ...field.site_effects import NewSiteVariance, SiteEffects
from ...geometry.areas import Areas
from ...solve.variance import variances_of_sums


@dataclass(frozen=True, eq=False)
class Regions:
    areas: Areas
    times: Floats
    variances: Floats  # (R, times) of each mean

    @classmethod
    def from_fit(cls, areas: Areas, model: AdditiveModel, field: FittedField) -> Regions:
        knots, solver = field.time.knots, model.mesh_field.solver(model.problem.weights)
        times = np.interp(np.arange(0, len(knots) - 0.9, 0.25), np.arange(len(knots)), knots)
        variances = variances_of_sums(solver, areas.matrix, field.time.values(times), samples=16)
        variances = field.factors[FieldVariance.kind] * variances
        if site_effects := model.part(SiteEffects):
            of_sites = [each for each in field.variances if isinstance(each, NewSiteVariance)]
            local = sum(field.factors[each.kind] * each.local for each in of_sites)
            variances += local * site_effects.variance_of_sums(areas.matrix)[:, None]
        return cls(areas, times, variances)

    def std_error(self, t: Floats) -> Floats:
        """(D, R)"""
        return np.sqrt([np.interp(t, self.times, row) for row in self.variances]).T
