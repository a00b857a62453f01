"""How wrong an estimate may be: the model's variances, scaled to errors on withheld values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats, Ints, Mask
from ..fem.time import TimeBasis
from ..geometry.mesh import Mesh, MeshLocation, directed_edges, edge_keys
from ..selection.scores import Z95
from ..selection.tuning import effective_sample_size
from ..solve.system import Solver
from ..solve.variance import Variances, posterior_variances, sampling_variances
from .problem import Problem
from .site_ar1 import Drift
from .site_effects import Background, BackgroundModel


@dataclass(frozen=True, eq=False)
class FieldVariance:
    """The variance of the field for noise of variance one."""

    times: Floats
    variances: Variances

    @classmethod
    def of(
        cls, solver: Solver, mesh: Mesh, time: TimeBasis, wald: bool = False, rough: bool = False
    ) -> FieldVariance:
        """`rough` variances are quicker, and good enough on average over many places."""
        size = len(mesh.nodes) * time.size
        per_knot = 1 if rough else int(np.clip(1e5 / size, 2, 8))
        steps = np.linspace(0, len(time.knots) - 1, per_knot * (len(time.knots) - 1) + 1)
        times = np.interp(steps, np.arange(len(time.knots)), time.knots)
        if wald:
            compute, samples = sampling_variances, np.clip(2e6 / size, 100, 1000)
        else:
            compute, samples = posterior_variances, np.clip(3e5 / size, 4, 64) / (1 + rough)
        return cls(times, compute(solver, _edges(mesh)[0], time.values(times), int(samples)))

    def at(self, where: MeshLocation, t: Floats) -> Floats:
        """`t` is (n,) or (D, 1), and lies between the first and the last knot."""
        position = np.interp(t, self.times, np.arange(len(self.times)))
        earlier = np.floor(position + 1e-9).astype(np.intp)
        share = position - earlier
        corners, sides = where.mesh.triangles[where.triangle], _edges(where.mesh)[1][where.triangle]
        variance = self.variances.at(corners, sides, where.weights, earlier)
        if (share > 1e-9).any():
            later = np.minimum(earlier + 1, len(self.times) - 1)
            variance += share * (self.variances.at(corners, sides, where.weights, later) - variance)
        return variance


@dataclass(frozen=True, eq=False)
class Uncertainty:
    field: FieldVariance
    scale: float  # of the field's variance
    noise: float  # the variance of a measurement of usual weight
    of_maps: Floats  # (N,) the background's variance at a place without data
    of_site: float  # the variance of what is peculiar to such a place
    of_drift: Drift | None = None  # the variance of each measured site's drift
    drift_scale: float = 0.0

    def at(self, where: MeshLocation, site: Ints, t: Floats) -> tuple[Floats, Floats]:
        """The variance of the field, and what a new measurement adds to it."""
        new = site < 0
        field = self.scale * self.field.at(where, t) + new * (where.matrix @ self.of_maps)
        if self.of_drift is not None:
            field += self.drift_scale * self.of_drift.at(site, t)
        return field, self.noise + new * self.of_site


def calibrate(errors: Floats, variances: Floats, guess: Floats) -> Floats:
    """Factors for the columns of (n, k) `variances`, so that their sum fits the errors.

    They are the likeliest near `guess`, widened or narrowed together until 95% of the errors lie
    within their interval. Student's distribution keeps a few wild errors from deciding.
    """
    evidence, freedom = effective_sample_size(len(errors)), 8

    def objective(z: Floats) -> tuple[float, Floats]:
        parts = variances * guess * np.exp(z)
        total = parts.sum(axis=1) + 1e-300
        ratio = errors**2 / total / (freedom - 2)
        value = np.mean(np.log(total) + (freedom + 1) * np.log1p(ratio))
        slope = (1 - (freedom + 1) * ratio / (1 + ratio)) / total @ parts / len(errors)
        pull = (z - z.mean()) / 0.7**2 + z.mean() / 3.0**2
        return evidence * value + z @ pull, evidence * slope + 2 * pull

    bounds = [(-10, 10)] * len(guess)
    best = minimize(objective, np.zeros(len(guess)), jac=True, method="L-BFGS-B", bounds=bounds)
    factors = guess * np.exp(best.x)
    ratios = errors**2 / (variances @ factors + 1e-300)
    level = min(0.95 * (1 + 1 / len(errors)), 1.0)  # as conformal prediction has it
    widening = np.quantile(ratios, level) / Z95**2
    return np.asarray(factors * (widening if len(errors) >= 40 else max(widening, 1.0)))


@lru_cache(maxsize=1)
def _edges(mesh: Mesh) -> tuple[Ints, Ints]:
    """The (E, 2) nodes of the edges, and the (T, 3) edges of the triangles."""
    directed = directed_edges(mesh.triangles)
    keys = edge_keys(directed, len(mesh.nodes))
    _, first, side = np.unique(keys, return_index=True, return_inverse=True)
    return directed[first], side.reshape(-1, 3)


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
