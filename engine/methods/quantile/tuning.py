"""Choosing the penalty of a quantile field: on withheld values, or by the paper's GCV."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats, Mask
from ...parallel import in_threads
from ...solve.system import PRECISE, ROUGH
from ...solve.trace import Trace
from ...validation.gcv import tune_by_score
from ...validation.tuning import Choice, independent, search
from ..problem import Problem
from .pinball import Descent, Pinball

_TOLERANCE = ROUGH / 2
_GCV_WIDTH = 0.1  # of the spread, for the EM's corner and for the ε of the score


class PinballTrial:
    """A fit that does not see some values. It is made to the values less shares of `parts`."""

    def __init__(
        self, problem: Problem, loss: Pinball, withheld: Mask, values: Floats, parts: Floats
    ) -> None:
        self.withheld, self._values, self._parts = withheld, values, parts
        self.descent = Descent(problem, problem.data.weights * ~withheld, loss)
        self._adjoint: Floats | None = None

    def errors(self, theta: Floats, shares: Floats) -> Floats:
        """Value less quantile, for the withheld observations."""
        self.descent.run(theta, self._values - self._parts @ shares, None, _TOLERANCE)
        return self.descent.residuals[self.withheld]

    def score(self, theta: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        """The loss on the withheld values, and its slopes in log θ and in the shares."""
        descent, loss = self.descent, self.descent.loss
        design, weights = descent.problem.design, descent.problem.data.weights * self.withheld
        self.errors(theta, shares)
        pull = weights * loss.slope(descent.residuals)
        # Beyond the corner the loss is straight. A trace of weight there keeps the system regular.
        inside = np.abs(descent.residuals) <= loss.width
        curvature = descent.working_weights() * np.where(inside, 1.0, 0.1)
        adjoint = descent.solve(curvature, design.gathered(pull), self._adjoint, 2 * ROUGH)
        self._adjoint = adjoint.coefficients
        return (
            float(weights @ loss(descent.residuals)),
            descent.solver.penalty.slopes(self._adjoint, descent.field),
            (curvature * design.values(self._adjoint) - pull) @ self._parts,
        )


def tune_by_pinball(
    trials: Sequence[PinballTrial], start: Floats, free: Mask, parts: int = 0
) -> Choice:
    """The θ and shares with the least loss on the withheld values."""

    def squared_loss(theta: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        each = in_threads(lambda trial: trial.score(theta, shares), trials)
        total, by_theta, by_share = (np.sum(part, axis=0) for part in zip(*each))
        return total**2, 2 * total * by_theta, 2 * total * by_share

    withheld = int(np.any([trial.withheld for trial in trials], axis=0).sum())
    evidence = independent(withheld) * _efficiency(trials[0].descent.loss.level)
    return search(squared_loss, start, free, evidence, parts)


def tune_by_gcv(
    descent: Descent, values: Floats, covariates: Floats, start: Floats, free: Mask
) -> Choice:
    """The θ with the least Σ ρ*(r) / (n − df), where ρ* is the pinball loss made smooth."""
    level, spread = descent.loss.level, descent.loss.spread
    width, count, trace = _GCV_WIDTH * spread, len(values), Trace(ROUGH)
    descent.loss = Pinball(level, spread, width)

    def score(theta: Floats) -> float:
        descent.run(theta, values, covariates, PRECISE)
        edf = covariates.shape[1] + trace(
            descent.problem.system(descent.working_weights()).at(theta)
        )
        residuals = descent.residuals
        smoothed = (level - 1) * residuals + width * np.logaddexp(0, residuals / width)
        return float(descent.weights @ smoothed / max(count - edf, 1e-6))

    return tune_by_score(score, start, free, count)


def _efficiency(level: float) -> float:
    """What a normal value tells about its quantile, over what it tells about its mean."""
    return float(np.exp(-(ndtri(level) ** 2)) / (2 * np.pi * level * (1 - level)))
