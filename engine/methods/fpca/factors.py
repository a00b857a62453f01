"""The paper's objective (8), ‖W ∗ (X − S Fᵀ)‖² + Σ c_kᵀ P_k c_k with orthonormal scores S.

`majorise` is the paper's iteration: it fills the gaps with the current fit and refits, which moves
slowly where much is missing. `alternate` weighs the observed values directly. Both come to rest at
the same fit, but that the paper's scores are only nearly orthogonal.

Factor 0 is the mean. Its scores are constant, so all the others' are centred.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ...arrays import Floats, Ints, Mask, Sparse
from ...feedback import raise_if_cancelled
from ...field.problem import Problem
from ...observations import Layout
from ...solve.system import LOOSE_TOL, Solver

_POWER_STEPS = 25


@dataclass(frozen=True, eq=False)
class DataMatrix:
    """X and W of (7). Only cells that some unit has are kept, so units need not share them."""

    cells: Layout  # one entry for each cell; its times are phases
    unit: Ints  # (n,) of each observation
    cell: Ints
    values: Floats
    weights: Floats

    @classmethod
    def from_layout(
        cls, layout: Layout, unit: Ints, phase: Floats, values: Floats, weights: Floats
    ) -> DataMatrix:
        phases, step = np.unique(phase, return_inverse=True)
        keys, cell = np.unique(layout.site * np.int64(len(phases)) + step, return_inverse=True)
        cells = Layout(layout.sites, phases, keys // len(phases), keys % len(phases))
        return cls(cells, unit, cell, values, weights)

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.unit.max()) + 1, len(self.cells.site)

    @property
    def varies(self) -> bool:
        """Whether the units differ, as far as cells with several values can tell."""
        sample = np.empty(self.shape[1])
        sample[self.cell] = self.values
        shared = len(self.values) >= 1.5 * len(sample)
        return bool((self.values != (sample[self.cell] if shared else sample[0])).any())

    def matrix(self, entries: Floats) -> Sparse:
        """One entry for each observation, summed by unit and cell."""
        return sparse.csr_matrix((entries, (self.unit, self.cell)), self.shape)

    def by_cell(self, entries: Floats, rows: Mask | slice = slice(None)) -> Floats:
        return np.asarray(np.bincount(self.cell[rows], entries[rows], len(self.cells.site)), float)

    def end_to_end(self) -> Layout:
        """The observations with one unit after another in time, where gaps have their own shape."""
        cells = self.cells
        slot = self.unit * np.int64(len(cells.times)) + cells.date[self.cell]
        slots, date = np.unique(slot, return_inverse=True)
        return Layout(cells.sites, slots.astype(float), cells.site[self.cell], date)


class Factors:
    def __init__(self, table: DataMatrix, problem: Problem) -> None:
        self.problem, self.design = problem, problem.design
        self._observe(table)
        units, cells = table.shape
        self.scores: Floats = np.empty((units, 0))  # (L, K)
        self.coefficients: Floats = np.empty((0, *self.design.shape))  # (K, N, M)
        self.loadings: Floats = np.empty((cells, 0))  # the fields at the cells
        self._solvers: dict[int, Solver] = {}

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def thetas(self) -> list[Floats]:
        return [solver.penalty.theta for solver in self._solvers.values()]

    def extended(self, scores: Floats, theta: Floats) -> Factors:
        """A copy with one more factor, of these scores and this smoothing."""
        more = copy(self)
        more.scores = np.column_stack([self.scores, scores])
        more.coefficients = np.pad(self.coefficients, ((0, 1), (0, 0), (0, 0)))
        more.loadings = np.pad(self.loadings, ((0, 0), (0, 1)))
        more._solvers = dict(self._solvers)
        more.smooth(len(self), theta)
        return more

    def without(self, withheld: Mask) -> Factors:
        """A copy that gives these observations no weight."""
        rest = copy(self)
        rest._observe(replace(self.table, weights=self.table.weights * ~withheld))
        rest.coefficients, rest.loadings = self.coefficients.copy(), self.loadings.copy()
        rest._solvers = dict(self._solvers)
        return rest

    def smooth(self, k: int, theta: Floats) -> None:
        """Give factor k this smoothing."""
        self._solvers[k] = self.problem.system(self._weights.T @ self.scores[:, k] ** 2).at(theta)
        self._update_field(k, LOOSE_TOL)

    def next_scores(self) -> Floats:
        """Those of the strongest smooth pattern that is left, by power iteration."""
        table, design, units = self.table, self.design, len(self.scores)
        if not len(self):
            return np.full(units, units**-0.5)
        residuals = table.matrix(table.weights * self.residuals())
        even = self.problem.system(table.by_cell(table.weights) / units)
        smooth = even.at(self.thetas[-1]).preconditioner  # exact enough for a start
        scores = self._new_direction(np.random.default_rng(len(self)).normal(size=units))
        for _ in range(_POWER_STEPS):
            raise_if_cancelled()
            right = design.rmatvec(residuals.T @ scores)
            if not right.any():
                break
            pattern = design.matvec(smooth(right / np.abs(right).max()))
            scores = self._new_direction(residuals @ pattern)
        return scores

    def alternate(self, tolerance: float, most: int) -> bool:
        """Alternating least squares, until a round moves the fit by this share of its size."""
        for _ in range(most):
            scores, loadings = self.scores, self.loadings.copy()
            if len(self) > 1:
                self._update_scores()
            for k in range(len(self)):
                self._update_field(k, tolerance / 5)
            turn = scores.T @ self.scores
            moved = np.sum((self.loadings - loadings @ turn) ** 2)
            moved += np.sum(loadings**2) - np.sum((loadings @ turn) ** 2)
            if len(self) == 1 or moved <= tolerance**2 * np.sum(self.loadings[:, 1:] ** 2):
                return True
        return False

    def majorise(self, tolerance: float, most: int) -> None:
        """The paper's iteration, (11), from the fit of `alternate` with one θ for all factors.

        The imputed matrix Y is never formed: it is the fit, of low rank, plus the residuals.
        """
        table, design = self.table, self.design
        bound = self._weights.max(axis=0).toarray().ravel()  # the paper's weight of one
        solver = self.problem.system(bound).at(self.thetas[0])
        # Deflation ends near the axes in which SᵀYF is diagonal, but would take long to turn there.
        fields, residuals = self.loadings[:, 1:], table.matrix(table.weights * self.residuals())
        product = (bound * fields.T) @ fields + self.scores[:, 1:].T @ (residuals @ fields)
        turn = block_diag(1, np.linalg.eigh(product + product.T)[1][:, ::-1])
        self.scores, self.loadings = self.scores @ turn, self.loadings @ turn
        self.coefficients = np.tensordot(turn.T, self.coefficients, axes=1)
        for _ in range(most):
            before = self.residuals()
            residuals = table.matrix(table.weights * before)
            left, right = self.scores.copy(), bound[:, None] * self.loadings
            for k, (score, field) in enumerate(zip(self.scores.T, self.loadings.T)):
                if k:  # (12), for the centred Y less the earlier components
                    found = left @ (right.T @ field) + residuals @ field
                    found -= found.mean()
                    score[:] = found / np.linalg.norm(found) if found.any() else score
                sums = design.rmatvec(right @ (left.T @ score) + residuals.T @ score)
                solution = solver.solve(sums, self.coefficients[k], tolerance)
                self.coefficients[k], field[:] = (
                    solution.coefficients,
                    design.matvec(solution.coefficients),
                )
                left, right = np.c_[left, -score], np.c_[right, bound * field]
            about_mean = table.values - self.parts(0) - before
            if np.sum((self.residuals() - before) ** 2) <= tolerance**2 * np.sum(about_mean**2):
                break

    def rescale(self, gains: Floats) -> None:
        """Scale the fields, and fit the scores to them. No field may be updated afterwards."""
        self.coefficients = self.coefficients * gains[:, None, None]
        self.loadings = self.loadings * gains
        self._update_scores()

    def parts(self, k: int) -> Floats:
        """Factor k at the observations."""
        return np.asarray(self.scores[self.table.unit, k] * self.loadings[self.table.cell, k])

    def residuals(self) -> Floats:
        return np.asarray(self.table.values - sum(map(self.parts, range(len(self)))))

    def _observe(self, table: DataMatrix) -> None:
        self.table, self._weights = table, table.matrix(table.weights)
        self._sums = table.matrix(table.weights * table.values)

    def _update_field(self, k: int, tolerance: float) -> None:
        """Proposition 3: given the scores, a field smooths one weighted mean at each cell."""
        coupling = self._weights.T @ (self.scores * self.scores[:, [k]])
        weights = coupling[:, k].copy()
        coupling[:, k] = 0
        sums = self._sums.T @ self.scores[:, k] - np.einsum("ck,ck->c", coupling, self.loadings)
        # The weights move little, so the first preconditioner serves throughout.
        solver = self._solvers[k] = replace(self._solvers[k], system=self.problem.system(weights))
        found = solver.solve(self.design.rmatvec(sums), self.coefficients[k], tolerance)
        self.coefficients[k] = found.coefficients
        self.loadings[:, k] = self.design.matvec(found.coefficients)

    def _update_scores(self) -> None:
        """A Newton step for each unit, along the directions that keep the scores orthonormal."""
        scores, loadings = self.scores, self.loadings
        grams = np.stack([self._weights @ (loadings * f[:, None]) for f in loadings.T[1:]], axis=1)
        gradient = self._sums @ loadings[:, 1:] - np.einsum("ljk,lk->lj", grams, scores)
        # The multipliers equal the penalties cᵀPc. They draw a unit with few values to the mean.
        multipliers = scores.T @ gradient
        sizes, axes = np.linalg.eigh(multipliers[1:] + multipliers[1:].T)
        curvatures = grams[:, :, 1:] + (axes * np.abs(sizes) / 2) @ axes.T
        steps = (
            np.linalg.pinv(curvatures, 1e-12, hermitian=True)
            @ ((gradient - scores @ multipliers)[:, :, None])
        )
        orthonormal, mixing = np.linalg.qr(scores + np.pad(steps[:, :, 0], ((0, 0), (1, 0))))
        signs = np.where(np.diag(mixing) < 0, -1.0, 1.0)
        self.scores, mixing = orthonormal * signs, mixing * signs[:, None]
        self.loadings = loadings @ mixing.T
        self.coefficients = np.tensordot(mixing, self.coefficients, axes=1)

    def _new_direction(self, scores: Floats) -> Floats:
        return np.asarray(np.linalg.qr(np.column_stack([self.scores, scores]))[0][:, -1])
