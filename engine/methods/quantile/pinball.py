"""The pinball loss, and the EM algorithm that minimises it beside a penalty.

The objective is 2s Σ w ρ(y − Xβ − Bc) + ½ cᵀPc. The spread s makes θ mean what it means in least
squares, for residuals of that size.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...solve.system import PRECISE, ROUGH, Solution, Solver, conjugate_gradients
from ..problem import Problem

_MOST_STEPS = 60  # for one width
_SLOW = 12  # iterations that call for a new preconditioner
_SHARPENINGS = 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3


@dataclass(frozen=True)
class Pinball:
    """ρ(r) = |r|/2 + (level − ½) r, with a parabola in place of the corner within `width` of it."""

    level: float
    spread: float
    width: float

    def slope(self, residuals: Floats) -> Floats:
        return np.asarray(self.level - 0.5 + np.clip(residuals / self.width, -1, 1) / 2)

    def __call__(self, residuals: Floats) -> Floats:
        size = np.maximum(np.abs(residuals), self.width)
        return (residuals**2 / size + size) / 4 + (self.level - 0.5) * residuals

    def working(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The E step: weights, and shifts of the values, of the parabola that lies on 2s ρ."""
        size = np.maximum(np.abs(residuals), self.width)
        return self.spread / size, (2 * self.level - 1) * size


class Descent:
    """A fit under the pinball loss. Each call of `run` starts where the last one ended."""

    def __init__(self, problem: Problem, weights: Floats, loss: Pinball) -> None:
        self.problem, self.weights, self.loss = problem, weights, loss
        self.field: Floats = np.zeros(problem.design.shape)
        self.beta: Floats = np.empty(0)
        self.residuals: Floats = np.zeros(len(weights))
        self._echoes: dict[int, Floats] = {}
        self._system = problem.system(weights)

    def run(
        self,
        theta: Floats,
        values: Floats,
        covariates: Floats | None = None,
        tolerance: float = PRECISE,
    ) -> None:
        """EM steps, until one gains less than `tolerance`² of the misfit."""
        design = self.problem.design
        covariates = np.empty((len(values), 0)) if covariates is None else covariates
        if len(self.beta) != covariates.shape[1]:
            self.beta = np.zeros(covariates.shape[1])
        self.solver = self._system.at(theta)
        if self.field.any() or self.beta.any():
            self.residuals = values - covariates @ self.beta - design.values(self.field)
        for step in range(_MOST_STEPS):
            factors, shift = self.loss.working(self.residuals)
            weights, pseudo = self.weights * factors, values + shift - covariates @ self.beta
            found = self.least_squares(weights, pseudo, self.field, tolerance)
            self.field = found.coefficients
            moved = len(self.beta) and self._regress(weights, pseudo, covariates, tolerance)
            self.residuals = values - covariates @ self.beta - design.values(self.field)
            if step and not found.iterations and not moved:
                break
            if found.iterations > _SLOW and self.loss.width < self.loss.spread:
                self._system = self.problem.system(weights)
                self.solver = self._system.at(theta)

    def sharpen(
        self, theta: Floats, values: Floats, covariates: Floats, tolerance: float = PRECISE
    ) -> None:
        """Reach the minimum of the loss with its corner, by way of ever less rounded ones."""
        for share in _SHARPENINGS:
            self.loss = replace(self.loss, width=share * self.loss.spread)
            self.run(theta, values, covariates, tolerance)

    def working_weights(self) -> Floats:
        return self.weights * self.loss.working(self.residuals)[0]

    def least_squares(
        self, weights: Floats, values: Floats, start: Floats | None, tolerance: float
    ) -> Solution:
        weighted = weights * values
        right = self.problem.design.gathered(weighted)
        return self.solve(weights, right, start, tolerance, float(weighted @ values))

    def solve(
        self,
        weights: Floats,
        right: Floats,
        start: Floats | None,
        tolerance: float,
        total: float | None = None,
    ) -> Solution:
        """(BᵀWB + P)⁻¹ right, for weights near those of the preconditioner."""
        solver: Solver = self.solver
        data_term = self.problem.design.normal(weights)
        return conjugate_gradients(
            lambda c: data_term(c) + solver.penalty @ c,
            solver.preconditioner,
            right,
            start,
            tolerance,
            total,
        )

    def unexplained(self, weights: Floats, covariates: Floats) -> Floats:
        """What the field leaves of each covariate."""
        for k, column in enumerate(covariates.T):
            found = self.least_squares(weights, column, self._echoes.get(k), ROUGH)
            self._echoes[k] = found.coefficients
        fitted = [self.problem.design.values(echo) for echo in self._echoes.values()]
        return covariates - np.column_stack(fitted)

    def _regress(
        self, weights: Floats, pseudo: Floats, covariates: Floats, tolerance: float
    ) -> bool:
        """The best step in β, with the field giving way. Returns whether it was worth taking."""
        left, rest = (
            self.unexplained(weights, covariates),
            pseudo - self.problem.design.values(self.field),
        )
        echoes = np.reshape(list(self._echoes.values()), (len(self.beta), -1))
        pulls = np.array([(self.solver.penalty @ e).ravel() for e in self._echoes.values()])
        right = (weights * rest) @ left + pulls @ self.field.ravel()
        step = np.linalg.solve((weights * left.T) @ left + pulls @ echoes.T, right)
        self.beta = self.beta + step
        self.field = self.field - (step @ echoes).reshape(self.field.shape)
        return bool(step @ right > tolerance**2 * (weights @ rest**2))


def spread_of(residuals: Floats) -> float:
    """Near the standard deviation of normal residuals. It bears a few wild ones, and many zeros."""
    size = np.abs(residuals)
    usual = np.quantile(size[size > 0], 0.98) if size.any() else 1.0
    return max(float(1.25 * np.minimum(size, usual).mean()), 1e-100)
