"""What needs the inverse of the system, without forming it: variances and degrees of freedom.

For noise of variance one, the coefficients have the covariance A⁻¹ = (BᵀWB + P)⁻¹. Its part on the
smooth modes, which holds the large variances in gaps, is exact. The rest comes from a few random
fields of that covariance.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, Sparse
from ..feedback import raise_if_cancelled, set_progress
from ..parallel import in_threads
from .banded import BandedMatrix, in_single_precision
from .penalty import signs
from .system import Solver

_TOLERANCE = 0.12  # of a sample's solve; its variance is off by about the square of this


@dataclass(frozen=True, eq=False)
class Variances:
    """Variances of the field at nodes, and of its differences along edges, at some times.

    Between nodes they give the variance exactly: Σ w_i var(f_i) − Σ w_i w_j var(f_i − f_j).
    Without edges, they give the first sum alone.
    """

    nodes: Floats  # (N, times)
    edges: Floats  # (E, times)

    def at(self, corners: Ints, sides: Ints, weights: Floats, time: Ints) -> Floats:
        """At n points, given by (n, 3) nodes, edges from each to the next, and weights.

        `time` indexes the times, and broadcasts against (n,).
        """
        mean = sum(weights[:, k] * self.nodes[corners[:, k], time] for k in range(3))
        if not len(self.edges):
            return np.asarray(mean)
        pairs = weights * np.roll(weights, -1, axis=1)
        cancelled = sum(pairs[:, k] * self.edges[sides[:, k], time] for k in range(3))
        return np.asarray(np.maximum(mean - cancelled, 1e-3 * mean))

    def maps(self, corners: Ints, sides: Ints, weights: Floats) -> Floats:
        """(times, n): as `at` for all the times, by two matrix products."""
        starts = 3 * np.arange(len(weights) + 1)

        def weighted(w: Floats, rows: Ints, table: Floats) -> Floats:
            matrix = sparse.csr_matrix((w.ravel(), rows.ravel(), starts), (len(w), len(table)))
            return np.asarray(matrix @ table)

        mean = weighted(weights, corners, self.nodes)
        if len(self.edges):
            cancelled = weighted(weights * np.roll(weights, -1, axis=1), sides, self.edges)
            mean -= np.minimum(cancelled, (1 - 1e-3) * mean, out=cancelled)
        return np.ascontiguousarray(mean.T)


def posterior_variances(solver: Solver, edges: Ints, times: Sparse, samples: int) -> Variances:
    """`edges` has two nodes in each row, and `times` the time basis at one time in each row."""
    system, difference = solver.system, _differences(edges, solver.system.design.shape[0])
    smooth = system.modes.smoothest(system.preconditioner.coarse)
    exact = _on_smooth_modes(solver.coarse_inverse, smooth, difference, times)
    if system.preconditioner.is_direct:
        return exact

    raw = _sampled(partial(_remainder, solver, smooth), samples, difference, times)
    rest = _denoised(raw, edges)
    return Variances(exact.nodes + rest.nodes, exact.edges + rest.edges)


def variances_of_sums(solver: Solver, sums: Sparse, times: Sparse, samples: int) -> Floats:
    """(R, times) for R weighted sums of the values at the nodes."""
    smooth = solver.system.modes.smoothest(solver.system.preconditioner.coarse)
    exact = _on_smooth_modes(solver.coarse_inverse, smooth, sums, times).edges
    if solver.system.preconditioner.is_direct:
        return exact
    rest = _sampled(partial(_remainder, solver, smooth), samples, sums, times).edges
    return np.asarray(exact + rest.mean(axis=1, keepdims=True))


def sampling_variances(solver: Solver, edges: Ints, times: Sparse, samples: int) -> Variances:
    """Those of A⁻¹BᵀWBA⁻¹: how the fit varies with the noise, whatever its bias."""

    def field(rng: np.random.Generator) -> Floats:
        return solver.solve(_data_noise(solver, rng), None, _TOLERANCE / 20).coefficients

    return _sampled(field, samples, _differences(edges, solver.system.design.shape[0]), times)


def _remainder(solver: Solver, smooth: Floats, rng: np.random.Generator) -> Floats:
    """A random field, less its part on the smooth modes."""
    right = _data_noise(solver, rng) + solver.penalty.noise(rng)
    coarse = smooth @ solver.coarse_factor.solve(right.T @ smooth).T
    return solver.solve(right - solver.apply(coarse), None, _TOLERANCE).coefficients


def _data_noise(solver: Solver, rng: np.random.Generator) -> Floats:
    weights = solver.system.weights
    return solver.system.design.rmatvec(np.sqrt(weights) * signs(rng, weights.shape))


def _differences(edges: Ints, nodes: int) -> Sparse:
    entries = np.tile(np.array([1, -1], np.float32), len(edges)), edges.ravel()
    return sparse.csr_matrix((*entries, np.arange(0, edges.size + 1, 2)), (len(edges), nodes))


def _on_smooth_modes(band: Floats, modes: Floats, difference: Sparse, times: Sparse) -> Variances:
    modes = in_single_precision(modes, 1e-10 * np.abs(modes).max())
    steps = difference @ modes
    nodes = np.empty((times.shape[0], len(modes)), np.float32)
    edges = np.empty((times.shape[0], len(steps)), np.float32)
    for row, (start, end) in enumerate(zip(times.indptr, times.indptr[1:])):
        raise_if_cancelled()
        splines, values = times.indices[start:end], times.data[start:end]
        later, earlier = np.nonzero(splines[:, None] >= splines)
        # A block below the diagonal stands for its transpose too, whose quadratic form is equal.
        factors = values[later] * values[earlier] * (1 + (later != earlier))
        blocks = band[splines[earlier], splines[later] - splines[earlier]]
        left = modes @ np.tensordot(factors, blocks, axes=1).astype(np.float32)
        nodes[row] = np.einsum("ik,ik->i", left, modes)
        edges[row] = np.einsum("ik,ik->i", difference @ left, steps)
    return Variances(nodes.T, edges.T)


def _sampled(
    draw: Callable[[np.random.Generator], Floats], samples: int, difference: Sparse, times: Sparse
) -> Variances:
    to_times = BandedMatrix(times.T)
    nodes = np.zeros((difference.shape[1], times.shape[0]), np.float32)
    edges = np.zeros((difference.shape[0], times.shape[0]), np.float32)
    for first in range(0, samples, 4):
        set_progress(first / samples)
        generators = [np.random.default_rng(s) for s in range(first, min(first + 4, samples))]
        for coefficients in in_threads(draw, generators):
            field = to_times.rmatmul(coefficients).astype(np.float32)
            nodes += field**2
            edges += (difference @ field) ** 2
    return Variances(nodes / samples, edges / samples)


def _denoised(raw: Variances, edges: Ints) -> Variances:
    """Keep each node's well-known mean over time, and pool its profile with neighbours'."""
    mean, tiny = raw.nodes.mean(axis=1, keepdims=True), np.float32(1e-30)
    links = abs(_differences(edges, len(mean)))
    free = (mean > 0).astype(np.float32)  # a node with a fixed value has no profile
    neighbours = links.T @ links
    profile, total = raw.nodes / (mean + tiny), neighbours @ free + tiny
    for _ in range(3):
        profile = neighbours @ (profile * free) / total
    return Variances(mean * profile, raw.edges.mean(axis=1, keepdims=True) * (links @ profile) / 2)


class EffectiveDof:
    """tr(S): exact for a small system, else Hutchinson's estimate with the same probes at any θ."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._starts: dict[int, Floats] = {}

    def __call__(self, solver: Solver) -> float:
        system = solver.system
        if system.preconditioner.is_direct:
            products = solver.coarse_inverse * system.preconditioner.data_blocks(solver.penalty)
            return float(2 * products.sum() - products[:, 0].sum())

        def probe(seed: int) -> float:
            z = signs(np.random.default_rng(seed), system.weights.shape)
            right = system.design.rmatvec(np.sqrt(system.weights) * z)
            solution = solver.solve(right, self._starts.get(seed), self._tolerance)
            self._starts[seed] = solution.coefficients
            return float(np.vdot(right, solution.coefficients))

        probes = int(np.clip(3e4 / len(system.weights), 1, 16))
        return float(np.mean(in_threads(probe, range(probes))))
