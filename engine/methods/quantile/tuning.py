"""Choosing the penalty of a quantile field on withheld values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats, Mask
from ...parallel import in_threads
from ...solve.system import ROUGH
from ...validation.tuning import Choice, independent, search
from ..problem import Problem
from .pinball import Descent, Pinball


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
        self.descent.em(theta, self._values - self._parts @ shares, ROUGH)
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
        self._adjoint = descent.solve(curvature, pull, self._adjoint, 3 * ROUGH)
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


def _efficiency(level: float) -> float:
    """What a normal value tells about its quantile, over what it tells about its mean."""
    return float(np.exp(-(ndtri(level) ** 2)) / (2 * np.pi * level * (1 - level)))
