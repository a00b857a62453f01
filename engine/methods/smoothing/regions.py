"""The field's mean over polygons, whose error needs more than the variances at points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...arrays import Floats, Sparse
from ...field.fitted import FittedField
from ...field.mesh_field import FieldVariance
from ...field.model import AdditiveModel
from ...field.pixel_tables import GapVariance
from ...field.site_effects import NewSiteVariance, SiteEffects
from ...geometry.areas import Areas
from ...geometry.domain import Domain
from ...places import Places
from ...solve.variance import variances_of_sums

_PIXELS = 20_000  # that stand for a region


@dataclass(frozen=True, eq=False)
class Regions:
    areas: Areas
    times: Floats
    variances: Floats  # (R, times) of each mean
    places: Places  # at which the field is evaluated
    means: Sparse  # (R, places)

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
        places, means = Places(field.mesh.nodes[:, 0], field.mesh.nodes[:, 1]), areas.matrix
        images, gaps = (
            model.problem.images,
            [v for v in field.variances if isinstance(v, GapVariance)],
        )
        if images and gaps:
            places, means, sizes = _with_pixels(areas, places, images.places)
            query = field.query(places, times[:1, None])[0]
            for column, time in enumerate(times):
                deviations = np.sqrt(gaps[0].at(replace(query, t=np.array([[time]])))[0][0])
                # Errors within their reach are alike, and those of a larger region cancel.
                alike = np.minimum(
                    gaps[0].reach ** 2 / sizes * (means @ deviations**2), (means @ deviations) ** 2
                )
                variances[:, column] += field.factors[GapVariance.kind] * alike
        return cls(areas, times, variances, places, means)

    def std_error(self, t: Floats) -> Floats:
        """(D, R)"""
        return np.sqrt([np.interp(t, self.times, row) for row in self.variances]).T


def _with_pixels(areas: Areas, nodes: Places, pixels: Places) -> tuple[Places, Sparse, Floats]:
    """Nodes cannot stand for the detail of rasters, so a region with pixels is their mean.

    Gives the nodes followed by those pixels, the weights of the means, and the regions' areas.
    """
    rng, held = np.random.default_rng(0), []
    for polygon in areas.polygons:
        inside = np.flatnonzero(
            Domain(polygon).contains(pixels.x, pixels.y) if polygon.area else []
        )
        held.append(inside if len(inside) <= _PIXELS else rng.choice(inside, _PIXELS, False))
    counts, chosen = np.array([len(each) for each in held]), np.concatenate(held)
    entries = np.repeat(1 / np.maximum(counts, 1), counts), np.arange(len(chosen))
    of_pixels = sparse.csr_matrix((*entries, np.r_[0, np.cumsum(counts)]), (len(held), len(chosen)))
    means = sparse.hstack([sparse.diags(1.0 * (counts == 0)) @ areas.matrix, of_pixels], "csr")
    places = Places(np.r_[nodes.x, pixels.x[chosen]], np.r_[nodes.y, pixels.y[chosen]])
    return places, means, np.array([polygon.area + 1e-300 for polygon in areas.polygons])
