"""Smooth maps through numbers that are known, with noise, at each site."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..arrays import Floats, Sparse
from ..feedback import raise_if_cancelled
from ..fem import elements
from ..geometry.mesh import Mesh
from ..selection.thresholds import MATERN_DECAY
from ..solve.modes import positive_factor
from ..solve.penalty import signs

_SMOOTHINGS = 10 ** np.arange(-2, 2.1, 1 / 3)


class MaternSmoother:
    """Matérn fields, penalised by ‖(κ² − Δ)f‖², for numbers whose mean is zero."""

    def __init__(self, mesh: Mesh, space: Sparse, diffusion: Floats) -> None:
        self.space = space  # (S, N) values of the basis at the sites
        area = elements.lumped_mass(mesh) / mesh.spacing**2
        operator = elements.stiffness(mesh, diffusion) + sparse.diags(
            MATERN_DECAY / len(area) * area
        )
        self._root = (sparse.diags(area**-0.5) @ operator).tocsr()
        self._penalty = self._root.T @ self._root

    def solver(self, weights: Floats, smoothing: float) -> Callable[[Floats], Floats]:
        """The function from (S, k) numbers at the sites to (N, k) maps."""
        factor, gather = self._factor(weights, smoothing), self.space.T @ sparse.diags(weights)
        return lambda numbers: np.asarray(factor.solve(gather @ numbers))

    def choose(
        self, weights: Floats, groups: list[Floats], covariates: Floats | None = None
    ) -> list[tuple[float, float]]:
        """For each (S, k) group of numbers, the likeliest smoothing and the variance about its map.

        (S, q) covariates may explain some of the numbers.
        """
        known = np.empty((len(weights), 0)) if covariates is None else covariates
        numbers = np.column_stack([known, *groups])
        q, sites = known.shape[1], np.count_nonzero(weights)
        ends = np.cumsum([group.shape[1] for group in groups])
        gathered = self.space.T @ (weights[:, None] * numbers)
        variances, deviances = [], []
        for smoothing in _SMOOTHINGS:
            raise_if_cancelled()
            factor = self._factor(weights, smoothing)
            left = (weights[:, None] * numbers).T @ numbers - gathered.T @ factor.solve(gathered)
            explained = np.linalg.pinv(left[:q, :q]) @ left[:q, q:] if q else left[:0, q:]
            squares = np.diag(left)[q:] - np.sum(left[:q, q:] * explained, axis=0)
            freedom = max(sites - 1 - q, 1)
            variance = [max(s.mean(), 1e-300) / freedom for s in np.split(squares, ends[:-1])]
            volume = np.log(np.abs(factor.U.diagonal()) / smoothing).sum()
            variances.append(variance)
            deviances.append(freedom * np.log(variance) + volume)
        best = np.argmin(deviances, axis=0)
        return [(float(_SMOOTHINGS[b]), variances[b][group]) for group, b in enumerate(best)]

    def choose_jointly(self, weights: Floats, numbers: Floats) -> float:
        """The smoothing that best predicts each of a few sites' (S, k) numbers from the others."""
        identity = np.eye(len(weights))

        def error(smoothing: float) -> float:
            raise_if_cancelled()
            left = identity - self.space @ self.solver(weights, smoothing)(identity)
            return float(weights @ (np.sum((left @ numbers) ** 2, axis=1) / np.diag(left) ** 2))

        roughly = min(_SMOOTHINGS[::2], key=error)
        return float(min(roughly * 10 ** (np.arange(-3, 4) / 7), key=error))

    def precision(self, smoothing: float) -> Floats:
        """(S, S) of a few sites' numbers, over that of their noise. Their level is left free."""
        identity = np.eye(self.space.shape[0])
        left = identity - self.space @ self.solver(np.ones(len(identity)), smoothing)(identity)
        of_level = left.sum(axis=1)
        return np.asarray(left - np.outer(of_level, of_level) / of_level.sum())

    def variance(self, weights: Floats, smoothing: float) -> Floats:
        """(N,) of a map, over the variance about it, from random maps."""
        root = sparse.vstack(
            [sparse.diags(np.sqrt(weights)) @ self.space, smoothing**0.5 * self._root]
        )
        factor, rng = self._factor(weights, smoothing), np.random.default_rng(0)
        batches = int(np.clip(2e4 / root.shape[1], 2, 16))
        squares = np.zeros(root.shape[1])
        for _ in range(batches):
            raise_if_cancelled()
            squares += np.mean(factor.solve(root.T @ signs(rng, (root.shape[0], 32))) ** 2, axis=1)
        return squares / batches

    def variance_of_sums(self, weights: Floats, smoothing: float, sums: Sparse) -> Floats:
        """Likewise for weighted sums of the values at the nodes."""
        columns = sums.T.toarray()
        return np.asarray(np.sum(columns * self._factor(weights, smoothing).solve(columns), axis=0))

    def _factor(self, weights: Floats, smoothing: float) -> Sparse:
        data = self.space.T @ sparse.diags(weights) @ self.space
        return positive_factor(data + smoothing * self._penalty)
