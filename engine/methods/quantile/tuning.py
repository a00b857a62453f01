"""Choosing the penalty of a quantile field on withheld values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ...arrays import Floats
from ...parallel import in_threads
from ...solve.system import ROUGH
from ...validation.tuning import Choice, independent, search
from .pinball import WILD, Descent, spread_of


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
        self.descent.em(theta, self._values - self._parts @ shares, ROUGH)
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
        self._adjoint = descent.solve(curvature, pull, self._adjoint, 3 * ROUGH)
        echo = design.values(self._adjoint)
        by_theta = descent.solver.penalty.slopes(self._adjoint, descent.field)
        # The adjoint also tells what the EM steps that were not taken would change.
        force = 2 * loss.spread * descent.weights * loss.slope(descent.residuals)
        total, unfinished = weights @ loss(bounded), by_theta.sum() - force @ echo
        return (
            float(total + np.clip(unfinished, -total / 10, total / 10)),
            by_theta,
            (curvature * echo - pull) @ self._parts,
        )


def tune_by_pinball(trials: Sequence[PinballTrial], start: Floats, parts: int) -> Choice:
    """The θ and shares with the least loss on the withheld values."""

    def squared_loss(theta: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        each = in_threads(lambda trial: trial.score(theta, shares), trials)
        total, by_theta, by_share = (np.sum(part, axis=0) for part in zip(*each))
        return total**2, 2 * total * by_theta, 2 * total * by_share

    withheld = int(np.any([trial.withheld for trial in trials], axis=0).sum())
    evidence = independent(withheld) * _efficiency(trials[0].descent.loss.level)
    return search(squared_loss, start, np.ones(len(start), dtype=bool), evidence, parts)


def _efficiency(level: float) -> float:
    """What a normal value tells about its quantile, over what it tells about its mean."""
    return float(np.exp(-(ndtri(level) ** 2)) / (2 * np.pi * level * (1 - level)))
