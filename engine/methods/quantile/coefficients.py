"""How uncertain the covariates' effects on a quantile are."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats, Ints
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


def _density(errors: Floats, level: float, spread: float) -> float:
    """At the quantile: a difference quotient, with the bandwidth of Hall and Sheather."""
    z = ndtri(level)
    step = (1.5 * 1.96**2 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1) / len(errors)) ** (1 / 3)
    levels = np.clip([level - step, level + step], 0, 1)
    return float(np.ptp(levels) / max(np.ptp(np.quantile(errors, levels)), 1e-3 * step * spread))
