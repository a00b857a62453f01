"""How wrong an estimate may be: the model's variances, scaled to errors on withheld values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from ...arrays import Floats, Ints
from ...basis.time import TimeBasis
from ...geometry.mesh import Location, Mesh, directed_edges, edge_keys
from ...solve.system import Solver
from ...solve.variance import Variances, posterior_variances, sampling_variances
from ...validation.scores import Z95
from ...validation.tuning import independent
from .drift import Drift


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

    def at(self, where: Location, t: Floats) -> Floats:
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

    def at(self, where: Location, site: Ints, t: Floats) -> tuple[Floats, Floats]:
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
    evidence, freedom = independent(len(errors)), 8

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
