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


class Descent:
    """A fit under the pinball loss. Each call starts where the last one ended."""

    def __init__(self, system: System, loss: Pinball, covariates: Floats | None = None) -> None:
        self._system, self.design, self.loss = system, system.design, loss
        self.weights = weights = system.weights
        self.covariates = np.empty((len(weights), 0)) if covariates is None else covariates
        self.field: Floats = np.zeros(self.design.shape)
        self.beta: Floats = np.zeros(self.covariates.shape[1])
        self.residuals: Floats = np.zeros(len(weights))
        self._echoes = np.zeros((len(self.beta), *self.field.shape))  # the fits to the covariates
        self._force: Floats | None = None  # 2s ρ′, as ADMM has it

    def em(self, theta: Floats, values: Floats, tolerance: float = TIGHT_TOL) -> None:
        """The paper's algorithm, until a step moves the fit by `tolerance` of the residuals."""
        self.solver = self._system.at(theta)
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
                self.solver = self._system.at(theta)

    def admm(self, theta: Floats, values: Floats, tolerance: float = TIGHT_TOL) -> Floats:
        """The minimum with a sharp corner, where EM is slow. The weights never change.

        Returns the residuals as the split has them: exactly zero where the fit meets a value.
        """
        self.solver, weights = self._system.at(theta), self.weights
        self.unexplained(weights)
        reach = 2 * self.loss.spread * (self.loss.level - np.array([1, 0]))
        self.residuals = values - self._fitted()
        force = np.zeros(len(values)) if self._force is None else self._force
        split = self.residuals + force - np.clip(self.residuals + force, *reach)
        for _ in range(_MOST_STEPS):
            self._improve(weights, values - split + force, tolerance)
            self.residuals = values - self._fitted()
            total = split + _RELAXATION * (self.residuals - split) + force
            moved = weights @ (total - split - force) ** 2
            force = np.clip(total, *reach)
            split = total - force
            if moved <= tolerance**2 * (weights @ force**2):
                break
        self._force = force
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
        design, solver = self.design, self.solver
        self._left, self._pulls = self.covariates.T.copy(), np.empty_like(self._echoes)
        for echo, left, pull in zip(self._echoes, self._left, self._pulls):
            echo[:] = self.solve(weights, weights * left, echo, LOOSE_TOL / 10)
            left -= design.matvec(echo)
            pull[:] = solver.penalty @ echo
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
            pulls, weighted = self._pulls.reshape(len(self.beta), -1), self._left * weights
            echoes = self._echoes.reshape(pulls.shape)
            step = np.linalg.solve(
                weighted @ self._left.T + pulls @ echoes.T,
                weighted @ (targets - self._fitted()) + pulls @ self.field.ravel(),
            )
            self.beta = self.beta + step
            self.field = self.field - (step @ echoes).reshape(self.field.shape)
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
        solver: Solver = self.solver
        data_term = design.gram(weights)
        found = conjugate_gradients(
            lambda c: data_term(c) + solver.penalty @ c,
            solver.preconditioner,
            design.rmatvec(values),
            start,
            tolerance,
            total,
        )
        return found.coefficients, found.iterations


def spread_of(residuals: Floats) -> float:
    """Near the standard deviation of normal residuals. It bears a few wild ones, and many zeros."""
    size = np.abs(residuals)
    usual = np.quantile(size[size > 0], 0.98, method="lower") if size.any() else 1.0
    return max(float(1.25 * np.minimum(size, usual).mean()), 1e-100)


class PinballTrial:
    """A fit that does not see some values. It is made to the values less shares of `parts`."""

    def __init__(self, descent: Descent, withheld: Floats, values: Floats, parts: Floats) -> None:
        """`withheld` has the weights of the values that it does not see, and zero for the rest."""
        self.descent, self._weights, self._values, self._parts = descent, withheld, values, parts
        self.withheld = withheld > 0
        self._adjoint: Floats | None = None
        self._wild = 0.0

    def errors(self, theta: Floats, shares: Floats) -> Floats:
        """Value less quantile, for the withheld observations."""
        self.descent.em(theta, self._values - self._parts @ shares, LOOSE_TOL)
        return self.descent.residuals[self.withheld]

    def score(self, theta: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        """The loss on the withheld values, and its slopes in log θ and in the shares."""
        descent, loss = self.descent, self.descent.loss
        design, weights = descent.design, self._weights
        errors = self.errors(theta, shares)
        self._wild = self._wild or WILD * spread_of(errors)
        bounded = np.clip(descent.residuals, -self._wild, self._wild)
        pull = weights * loss.slope(bounded) * (bounded == descent.residuals)
        # Beyond the corner the loss is straight. A trace of weight there keeps the system regular.
        inside = np.abs(descent.residuals) <= loss.width
        curvature = descent.working_weights() * np.where(inside, 1.0, 0.1)
        self._adjoint = descent.solve(curvature, pull, self._adjoint, 3 * LOOSE_TOL)
        echo = design.matvec(self._adjoint)
        by_theta = descent.solver.penalty.gradient(self._adjoint, descent.field)
        # The adjoint also tells what the EM steps that were not taken would change.
        force = 2 * loss.spread * descent.weights * loss.slope(descent.residuals)
        total, unfinished = weights @ loss(bounded), by_theta.sum() - force @ echo
        return (
            float(total + np.clip(unfinished, -total / 10, total / 10)),
            by_theta,
            (curvature * echo - pull) @ self._parts,
        )


def tune_by_pinball(trials: Sequence[PinballTrial], start: Floats, parts: int) -> Hyperparameters:
    """The θ and shares with the least loss on the withheld values."""

    def squared_loss(theta: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        each = in_threads(lambda trial: trial.score(theta, shares), trials)
        total, by_theta, by_share = (np.sum(part, axis=0) for part in zip(*each))
        return total**2, 2 * total * by_theta, 2 * total * by_share

    withheld = int(np.any([trial.withheld for trial in trials], axis=0).sum())
    evidence = effective_sample_size(withheld) * _efficiency(trials[0].descent.loss.level)
    return search(squared_loss, start, np.ones(len(start), dtype=bool), evidence, parts)


def _efficiency(level: float) -> float:
    """What a normal value tells about its quantile, over what it tells about its mean."""
    return float(np.exp(-(ndtri(level) ** 2)) / (2 * np.pi * level * (1 - level)))
