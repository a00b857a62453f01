"""The sandwich variances of a quantile's coefficients and field: proposition 4.1 of the paper."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats, Ints
from ...field.mesh_field import FieldVariance
from ...field.problem import Problem
from .pinball import QuantileSolver


def sandwich_variances(
    solver: QuantileSolver, errors: Floats, groups: Ints | None = None
) -> Floats:
    """The variances of β: the paper's D₁⁻¹D₀D₁⁻¹/n, on what the field leaves of the covariates.

    The density in D₁ is that of `errors`. Values in one of the `groups` may err together.
    """
    loss, weights, covariates = solver.loss, solver.weights, solver.covariates
    if not covariates.size:
        return np.empty(0)
    density = _density(errors, loss.level, loss.spread)
    left = solver.unexplained(2 * loss.spread * density * weights).T
    influence = weights[:, None] * left @ np.linalg.inv(density * (weights * left.T) @ covariates)
    variances = loss.level * (1 - loss.level) * np.sum(influence**2, axis=0)
    if groups is None:
        return np.asarray(variances)
    scores = influence.T * (loss.level - (errors < np.quantile(errors, loss.level)))
    return np.asarray(np.maximum(variances, [np.sum(np.bincount(groups, s) ** 2) for s in scores]))


def field_variance(solver: QuantileSolver, problem: Problem, errors: Floats) -> FieldVariance:
    """D₁⁻¹D₀D₁⁻¹/n with the penalty in D₁, without which a field has more unknowns than values.

    That is the Wald variance of least squares whose weights are the density of the `errors`.
    """
    loss, model = solver.loss, problem.model
    density = _density(errors, loss.level, loss.spread)
    weights, theta = 2 * loss.spread * density * solver.weights, solver.squares.penalty.theta
    wald = FieldVariance.from_solver(
        problem.system(weights).at(theta), model.mesh, model.time, True
    )
    noise, unit = 2 * loss.spread * loss.level * (1 - loss.level) / density, wald.variances
    return replace(
        wald, variances=replace(unit, nodes=noise * unit.nodes, edges=noise * unit.edges)
    )


def _density(errors: Floats, level: float, spread: float) -> float:
    """At the quantile: a difference quotient, with the bandwidth of Hall and Sheather."""
    z = ndtri(level)
    step = (1.5 * 1.96**2 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1) / len(errors)) ** (1 / 3)
    levels = np.clip([level - step, level + step], 0, 1)
    return float(np.ptp(levels) / max(np.ptp(np.quantile(errors, levels)), 1e-3 * step * spread))
