"""The pinball loss, and two ways to minimise it beside a penalty.

The objective is 2s Σ w ρ(y − Xβ − Bc) + ½ cᵀPc. The spread s makes θ mean what it means in least
squares, for residuals of that size.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats
from ...parallel import in_threads
from ...selection.calibration import robust_scale
from ...selection.tuning import Hyperparameters, effective_sample_size, search
from ...solve.system import LOOSE_TOL, TIGHT_TOL, Solver, System, conjugate_gradients

WILD = 15  # spreads. Larger errors count no more in tuning, lest a blunder drown all differences
_MOST_STEPS = 1000
_SLOW = 25  # iterations that call for a new preconditioner
_RELAXATION = 1.6


@dataclass(frozen=True)
class Pinball:
    """ρ(r) = |r|/2 + (level − ½) r, with a parabola in place of the corner within `width` of it."""

    level: float
    spread: float
    width: float

    def __call__(self, residuals: Floats) -> Floats:
        size = np.maximum(np.abs(residuals), self.width)
        return (residuals**2 / size + size) / 4 + (self.level - 0.5) * residuals

    def slope(self, residuals: Floats) -> Floats:
        return np.asarray(self.level - 0.5 + np.clip(residuals / self.width, -1, 1) / 2)

    def working(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The E step: weights, and shifts of the values, of the parabola that lies on 2s ρ."""
        size = np.maximum(np.abs(residuals), self.width)
        return self.spread / size, (2 * self.level - 1) * size


class QuantileSolver:
    """A fit under the pinball loss. Each call starts where the last one ended."""

    def __init__(self, system: System, loss: Pinball, covariates: Floats | None = None) -> None:
        self._system, self.design, self.loss = system, system.design, loss
        self.weights = weights = system.weights
        self.covariates = np.empty((len(weights), 0)) if covariates is None else covariates
        self.field: Floats = np.zeros(self.design.shape)
        self.beta: Floats = np.zeros(self.covariates.shape[1])
        self.residuals: Floats = np.zeros(len(weights))
        self._smoothed = np.zeros((len(self.beta), *self.field.shape))  # the fits to the covariates
        self._dual: Floats | None = None  # ADMM's dual variable, 2s ρ′

    def em(self, theta: Floats, values: Floats, tolerance: float = TIGHT_TOL) -> None:
        """The paper's algorithm, until a step moves the fit by `tolerance` of the residuals."""
        self.squares = self._system.at(theta)
        cold, self.residuals = not self.field.any(), values - self._fitted()
        for step in range(_MOST_STEPS):
            before = self.residuals
            # Only the sign of a large residual decides the optimum. Its size would blunt the tests
            # for convergence.
            reach = max(WILD * self.loss.spread, 3 * np.quantile(np.abs(before), 0.98))
            bounded = before.clip(-reach, reach)
            factors, shift = self.loss.working(0 * bounded if cold and not step else bounded)
            weights = self.weights * factors
            self.unexplained(weights)
            iterations = self._improve(weights, values - before + bounded + shift, tolerance)
            self.residuals = values - self._fitted()
            moved = weights @ (self.residuals - before) ** 2
            if step and moved <= tolerance**2 * (weights @ bounded**2):
                break
            if iterations > _SLOW:
                self._system = System(self.design, weights, self._system.terms, self._system.modes)
                self.squares = self._system.at(theta)

    def admm(self, theta: Floats, values: Floats, tolerance: float = TIGHT_TOL) -> Floats:
        """The minimum with a sharp corner, where EM is slow. The weights never change.

        Returns the residuals as the split has them: exactly zero where the fit meets a value.
        """
        self.squares, weights = self._system.at(theta), self.weights
        self.unexplained(weights)
        reach = 2 * self.loss.spread * (self.loss.level - np.array([1, 0]))
        self.residuals = values - self._fitted()
        dual = np.zeros(len(values)) if self._dual is None else self._dual
        split = self.residuals + dual - np.clip(self.residuals + dual, *reach)
        for _ in range(_MOST_STEPS):
            self._improve(weights, values - split + dual, tolerance)
            self.residuals = values - self._fitted()
            total = split + _RELAXATION * (self.residuals - split) + dual
            moved = weights @ (total - split - dual) ** 2
            dual = np.clip(total, *reach)
            split = total - dual
            if moved <= tolerance**2 * (weights @ dual**2):
                break
        self._dual = dual
        return np.asarray(split)

    def working_weights(self) -> Floats:
        return self.weights * self.loss.working(self.residuals)[0]

    def solve(
        self, weights: Floats, values: Floats, start: Floats | None, tolerance: float
    ) -> Floats:
        """(BᵀWB + P)⁻¹ Bᵀ values, for weights near those of the preconditioner."""
        return self._solution(weights, values, start, tolerance)[0]

    def unexplained(self, weights: Floats) -> Floats:
        """(q, n): what a field that is fitted with these weights leaves of each covariate."""
        design, solver = self.design, self.squares
        self._left, self._penalised = self.covariates.T.copy(), np.empty_like(self._smoothed)
        for fitted, left, product in zip(self._smoothed, self._left, self._penalised):
            fitted[:] = self.solve(weights, weights * left, fitted, LOOSE_TOL / 10)
            left -= design.matvec(fitted)
            product[:] = solver.penalty @ fitted
        return self._left

    def _fitted(self) -> Floats:
        return self.covariates @ self.beta + self.design.matvec(self.field)

    def _improve(self, weights: Floats, targets: Floats, tolerance: float) -> int:
        """The M step: the field, then β with the field giving way. Returns the iterations."""
        rest = targets - self.covariates @ self.beta
        self.field, iterations = self._solution(
            weights, weights * rest, self.field, tolerance, float(weights @ rest**2)
        )
        if len(self.beta):
            penalised, weighted = self._penalised.reshape(len(self.beta), -1), self._left * weights
            smoothed = self._smoothed.reshape(penalised.shape)
            step = np.linalg.solve(
                weighted @ self._left.T + penalised @ smoothed.T,
                weighted @ (targets - self._fitted()) + penalised @ self.field.ravel(),
            )
            self.beta = self.beta + step
            self.field = self.field - (step @ smoothed).reshape(self.field.shape)
        return iterations

    def _solution(
        self,
        weights: Floats,
        values: Floats,
        start: Floats | None,
        tolerance: float,
        total: float | None = None,
    ) -> tuple[Floats, int]:
        design = self.design
        squares: Solver = self.squares
        data_term = design.gram(weights)
        found = conjugate_gradients(
            lambda c: data_term(c) + squares.penalty @ c,
            squares.preconditioner,
            design.rmatvec(values),
            start,
            tolerance,
            total,
        )
        return found.coefficients, found.iterations


class PinballFold:
    """A fit that does not see some values. It is made to the values less the shrunk `columns`."""

    def __init__(
        self, solver: QuantileSolver, withheld: Floats, values: Floats, columns: Floats
    ) -> None:
        """`withheld` has the weights of the values that it does not see, and zero for the rest."""
        self.solver, self._weights, self._values, self.columns = solver, withheld, values, columns
        self.withheld = withheld > 0
        self._adjoint: Floats | None = None
        self._wild = 0.0

    def errors(self, theta: Floats, shrinkage: Floats) -> Floats:
        """Value less quantile, for the withheld observations."""
        self.solver.em(theta, self._values - self.columns @ shrinkage, LOOSE_TOL)
        return self.solver.residuals[self.withheld]

    def score(self, theta: Floats, shrinkage: Floats) -> tuple[float, Floats, Floats]:
        """The loss on the withheld values, and its gradient in log θ and in the shrinkage."""
        solver, loss = self.solver, self.solver.loss
        design, weights = solver.design, self._weights
        errors = self.errors(theta, shrinkage)
        self._wild = self._wild or WILD * robust_scale(errors)
        bounded = np.clip(solver.residuals, -self._wild, self._wild)
        by_residuals = weights * loss.slope(bounded) * (bounded == solver.residuals)
        # Beyond the corner the loss is straight. A trace of weight there keeps the system regular.
        inside = np.abs(solver.residuals) <= loss.width
        curvature = solver.working_weights() * np.where(inside, 1.0, 0.1)
        self._adjoint = solver.solve(curvature, by_residuals, self._adjoint, 3 * LOOSE_TOL)
        adjoint = design.matvec(self._adjoint)
        by_theta = solver.squares.penalty.gradient(self._adjoint, solver.field)
        # The adjoint also tells what the EM steps that were not taken would change.
        dual = 2 * loss.spread * solver.weights * loss.slope(solver.residuals)
        total, unfinished = weights @ loss(bounded), by_theta.sum() - dual @ adjoint
        return (
            float(total + np.clip(unfinished, -total / 10, total / 10)),
            by_theta,
            (curvature * adjoint - by_residuals) @ self.columns,
        )


def tune_by_pinball(folds: Sequence[PinballFold], start: Floats) -> Hyperparameters:
    """The θ and shrinkage with the least loss on the withheld values."""

    def squared_loss(theta: Floats, shrinkage: Floats) -> tuple[float, Floats, Floats]:
        each = in_threads(lambda fold: fold.score(theta, shrinkage), folds)
        total, by_theta, by_shrinkage = (np.sum(part, axis=0) for part in zip(*each))
        return total**2, 2 * total * by_theta, 2 * total * by_shrinkage

    withheld = int(np.any([fold.withheld for fold in folds], axis=0).sum())
    evidence = effective_sample_size(withheld) * _efficiency(folds[0].solver.loss.level)
    free = np.ones(len(start), dtype=bool)
    return search(squared_loss, start, free, evidence, folds[0].columns.shape[1])


def _efficiency(level: float) -> float:
    """What a normal value tells about its quantile, over what it tells about its mean."""
    return float(np.exp(-(ndtri(level) ** 2)) / (2 * np.pi * level * (1 - level)))
