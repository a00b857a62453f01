"""The papers' term: a field Σ c ψ(x) φ(t) on the mesh, under a penalty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Arrays, Floats, Ints, compact
from ..fem.time import Harmonics, TimeBasis, basis_on
from ..geometry.mesh import Mesh, MeshLocation
from ..geometry.topology import directed_edges, edge_keys
from ..observations import Layout
from ..solve.design import design_of
from ..solve.system import Solver, System
from ..solve.variance import Variances, posterior_variances, sampling_variances
from .parts import Effect, Part, PartialFit, Query, Variance
from .problem import Problem


@dataclass(frozen=True, eq=False)
class FieldCoefficients(Effect):
    time: TimeBasis
    coefficients: Floats  # (N, M)
    kind = "mesh_field"

    def at(self, query: Query) -> Floats:
        return field_at(self.coefficients, self.time, query.where, query.t)

    def columns(self, layout: Layout, sites: MeshLocation) -> Floats:
        design = design_of(sites.matrix, self.time.values(layout.times), layout.site, layout.date)
        return design.matvec(self.coefficients)[:, None]

    def shrunk(self, shrinkage: Floats) -> FieldCoefficients:
        return replace(self, coefficients=shrinkage[0] * self.coefficients)

    def plus(self, coefficients: Floats) -> FieldCoefficients:
        return replace(self, coefficients=self.coefficients + coefficients)

    def to_arrays(self) -> dict[str, Any]:
        return {**time_to_arrays(self.time), "coefficients": compact(self.coefficients)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> FieldCoefficients:
        return cls(time_from_arrays(arrays), arrays["coefficients"].astype(float))


@dataclass(frozen=True, eq=False)
class FieldVariance(Variance):
    """The variance of the field for noise of variance one."""

    times: Floats
    variances: Variances
    kind = "field_variance"
    per_noise = True

    @classmethod
    def from_solver(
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
        return cls(times, compute(solver, edges_of(mesh)[0], time.values(times), int(samples)))

    def at(self, query: Query) -> tuple[Floats, float]:
        where = query.where
        position = np.interp(query.t, self.times, np.arange(len(self.times)))
        earlier = np.floor(position + 1e-9).astype(np.intp)
        beyond = position - earlier
        later = np.minimum(earlier + 1, len(self.times) - 1)
        corners, sides = (
            where.mesh.triangles[where.triangle],
            edges_of(where.mesh)[1][where.triangle],
        )
        if query.t.ndim == 2:
            nodes, edges = (
                table[:, earlier[:, 0]] * (1 - beyond.T) + table[:, later[:, 0]] * beyond.T
                for table in (self.variances.nodes, self.variances.edges)
            )
            return Variances(nodes, edges).maps(corners, sides, where.weights), 0.0
        variance = self.variances.at(corners, sides, where.weights, earlier)
        if (beyond > 1e-9).any():
            after = self.variances.at(corners, sides, where.weights, later)
            variance += beyond * (after - variance)
        return variance, 0.0

    def interpolated(self, mesh: Mesh) -> FieldVariance:
        """Linear between the nodes, with about the same mean over each triangle.

        A field that is linear on a triangle varies least in its middle, where the nodes' errors
        partly cancel. The true field is not linear, and is known no better there.
        """
        nodes, ends = self.variances.nodes, edges_of(mesh)[0].ravel()
        shares = 1 / np.bincount(ends)[ends], (ends, np.arange(len(ends)) // 2)
        # The mean of w_i w_j over a triangle is 1/12, and it has three edges.
        sag = sparse.csr_matrix(shares, dtype=nodes.dtype) @ self.variances.edges / 4
        nodes = np.maximum(nodes - sag, nodes / 4)
        return FieldVariance(self.times, Variances(nodes, nodes[:0]))

    def between(self, first: float, last: float) -> FieldVariance:
        """With no more times than this period needs."""
        start, end = np.searchsorted(self.times, (first, last))
        kept, whole = slice(max(start - 1, 0), end + 1), self.variances
        variances = Variances(whole.nodes[:, kept].copy(), whole.edges[:, kept].copy())
        return FieldVariance(self.times[kept], variances)

    def to_arrays(self) -> dict[str, Any]:
        return {
            "variance_times": self.times,
            "node_variances": compact(self.variances.nodes),
            "edge_variances": compact(self.variances.edges),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> FieldVariance:
        variances = Variances(arrays["node_variances"], arrays["edge_variances"])
        return cls(arrays["variance_times"], variances)


class MeshField(Part[FieldCoefficients]):
    """Penalised least squares at given weights θ of the penalty terms.

    `systems` that exist already are used again for their weights. With `wald`, the variances are
    the papers', which ignore the bias of smoothing.
    """

    def __init__(
        self, problem: Problem, theta: Floats, systems: Sequence[System] = (), wald: bool = False
    ) -> None:
        self.problem, self.theta, self.wald = problem, theta, wald
        self._systems = [system for system in systems if system.design is problem.design]
        self._solver: Solver | None = None
        self.tolerance: float | None = None  # of `fit`; None for the finest

    def solver(self, weights: Floats) -> Solver:
        """That of the fit to all values is kept."""
        if self._solver is not None and self._solver.system.weights is weights:
            return self._solver
        known = (system for system in self._systems if system.weights is weights)
        solver = (next(known, None) or self.problem.system(weights)).at(self.theta)
        if weights.all():
            self._solver = solver
        return solver

    def fit(self, so_far: PartialFit) -> FieldCoefficients:
        solver = self.solver(so_far.weights)
        found = solver.fit(so_far.residuals, None, self.tolerance or solver.system.finest_tolerance)
        return FieldCoefficients(self.problem.model.time, found.coefficients)

    def variances(self, effect: FieldCoefficients, weights: Floats) -> list[Variance]:
        return [self.variance(weights)]

    def variance(self, weights: Floats) -> FieldVariance:
        """That of a trial fit is rough."""
        model, rough = self.problem.model, not weights.all()
        exact = FieldVariance.from_solver(
            self.solver(weights), model.mesh, model.time, self.wald, rough
        )
        return exact if self.wald else exact.interpolated(model.mesh)


def field_at(coefficients: Floats, time: TimeBasis, where: MeshLocation, t: Floats) -> Floats:
    """Σ c ψ φ at n places, each at its own time if t is (n,), and at all times if t is (D, 1)."""
    in_time = time.values(t.ravel())
    if t.ndim == 2:
        used = np.unique(in_time.indices)  # or SciPy would copy all the coefficients
        return where.maps(in_time[:, used] @ coefficients[:, used].T)
    row = np.repeat(np.arange(len(t)), np.diff(in_time.indptr))
    corners = where.mesh.triangles[where.triangle[row]]
    at_places = np.sum(coefficients[corners, in_time.indices[:, None]] * where.weights[row], axis=1)
    return np.asarray(np.bincount(row, in_time.data * at_places, len(t)), float)


def time_to_arrays(time: TimeBasis) -> dict[str, Any]:
    return {"knots": time.knots, **({"period": time.period} if isinstance(time, Harmonics) else {})}


def time_from_arrays(arrays: Arrays) -> TimeBasis:
    if "period" in arrays:
        return Harmonics(float(arrays["period"]), len(arrays["knots"]) - 1)
    return basis_on(arrays["knots"])


@lru_cache(maxsize=1)
def edges_of(mesh: Mesh) -> tuple[Ints, Ints]:
    """The (E, 2) nodes of the edges, and the (T, 3) edges of the triangles."""
    directed = directed_edges(mesh.triangles)
    keys = edge_keys(directed, len(mesh.nodes))
    _, first, side = np.unique(keys, return_index=True, return_inverse=True)
    return directed[first], side.reshape(-1, 3)
