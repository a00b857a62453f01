"""Choosing the weights θ of the penalty terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats, Mask
from ..feedback import advance
from ..parallel import in_threads
from ..solve.system import ROUGH, Solution, Solver, System

_MOST_EVALUATIONS = 20
_REACH = 12.0  # of log θ from its start
_THETA_DOUBT = 2.5  # standard deviation of log θ before any data are seen
_SHARE, _SHARE_DOUBT = 0.6, 0.6  # likewise for the share of a known part

Loss = Callable[[Floats, Floats], tuple[float, Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Choice:
    theta: Floats
    shares: Floats  # from 0 to 1, of each part of the values that is known beforehand
    evaluations: int = 0


class Trial:
    """A fit that does not see some values, and its errors on them.

    The field is fitted to the values less some shares of the columns of `parts`.
    """

    def __init__(self, system: System, withheld: Mask, values: Floats, parts: Floats) -> None:
        self.system, self.withheld = system, withheld
        self._values, self._parts = values, parts
        self._field: Floats | None = None
        self._adjoint: Floats | None = None

    def errors(self, theta: Floats, shares: Floats) -> Floats:
        """Value less estimate, for the withheld observations."""
        return self._fit(self.system.at(theta), shares, ROUGH / 3)[0]

    def squares(
        self, theta: Floats, shares: Floats, weights: Floats
    ) -> tuple[float, Floats, Floats]:
        """The weighted squared errors, and their slopes in log θ and in the shares.

        One adjoint solve gives all slopes, and what the unfinished fit leaves out of the sum.
        """
        solver, design = self.system.at(theta), self.system.design
        errors, fit = self._fit(solver, shares, ROUGH)
        pull = np.zeros(len(weights))
        pull[self.withheld] = 2 * weights[self.withheld] * errors
        self._adjoint = solver.solve(design.gathered(pull), self._adjoint, 2 * ROUGH).coefficients
        total = pull[self.withheld] @ errors / 2
        echo = self.system.weights * design.values(self._adjoint)
        return (
            float(max(total - np.vdot(self._adjoint, fit.residual), total / 2)),
            solver.penalty.slopes(self._adjoint, fit.coefficients),
            (echo - pull) @ self._parts,
        )

    def _fit(self, solver: Solver, shares: Floats, tolerance: float) -> tuple[Floats, Solution]:
        rest = self._values - self._parts @ shares
        fit = solver.fit(rest, self._field, tolerance)
        self._field = fit.coefficients
        return (rest - self.system.design.values(fit.coefficients))[self.withheld], fit


def tune_on_trials(
    trials: Sequence[Trial], weights: Floats, start: Floats, free: Mask, parts: int
) -> Choice:
    """The θ and shares with the least squared error on the withheld values."""

    def loss(theta: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        each = in_threads(lambda trial: trial.squares(theta, shares, weights), trials)
        total, by_theta, by_share = (np.sum(part, axis=0) for part in zip(*each))
        return total, by_theta, by_share

    withheld = np.any([trial.withheld for trial in trials], axis=0).sum()
    return search(loss, start, free, independent(int(withheld)), parts)


def independent(count: int) -> float:
    """About how many independent errors so many withheld values amount to, in gaps of all sizes."""
    return float(count**0.65)


def search(loss: Loss, start: Floats, free: Mask, evidence: float, parts: int = 0) -> Choice:
    """Minimise evidence/2 · log(loss) plus a prior that draws θ to `start`.

    `loss(θ, shares)` is positive, and comes with its derivatives in log θ and in the shares. The
    prior keeps six weights from being fitted to the accidents of a few stations or gaps.
    """
    count = int(free.sum())
    if not count + parts:
        return Choice(start, np.empty(0))
    # The optimiser's units, in which the objective bends about equally in all directions.
    unit = np.r_[np.full(count, 3.0), np.full(parts, 0.9)]
    doubt = np.r_[np.full(count, _THETA_DOUBT), np.full(parts, _SHARE_DOUBT)] / unit
    low = np.r_[np.full(count, -_REACH), np.full(parts, -_SHARE)] / unit
    high = np.r_[np.full(count, _REACH), np.full(parts, 1 - _SHARE)] / unit
    tried: list[tuple[float, Floats]] = []

    def choice(z: Floats) -> Choice:
        theta = start.copy()
        theta[free] *= np.exp(z[:count] * unit[:count])
        return Choice(theta, np.clip(_SHARE + z[count:] * unit[count:], 0, 1), len(tried))

    def objective(z: Floats) -> tuple[float, Floats]:
        if _settled([value for value, _ in tried], evidence):
            raise _Settled
        advance(1 - 0.85 ** len(tried))
        at = choice(z)
        total, by_theta, by_share = loss(at.theta, at.shares)
        total = max(total, 1e-300)
        value = evidence / 2 * np.log(total) + np.sum((z / doubt) ** 2) / 2
        tried.append((value, z.copy()))
        slope = evidence / 2 * np.r_[by_theta[free], by_share] * unit / total + z / doubt**2
        return value, slope

    with suppress(_Settled):
        _descend(objective, low, high)
    return choice(min(tried, key=lambda entry: entry[0])[1])


def _descend(
    objective: Callable[[Floats], tuple[float, Floats]], low: Floats, high: Floats
) -> None:
    """L-BFGS-B steps by the bare gradient at first, so that is scaled to a length of one."""
    origin = np.zeros(len(low))
    first = objective(origin)
    size = max(float(np.linalg.norm(first[1])), 1e-12)

    def scaled(z: Floats) -> tuple[float, Floats]:
        value, slope = objective(z) if z.any() else first
        return (value - first[0]) / size, slope / size

    bounds, options = list(zip(low, high)), {"ftol": 0.0, "gtol": 0.02 / size}
    minimize(scaled, origin, jac=True, method="L-BFGS-B", bounds=bounds, options=options)


class _Settled(Exception):
    """Further steps would gain too little."""


def _settled(values: Sequence[float], evidence: float) -> bool:
    """Whether the last three steps lowered the root of the loss by less than 0.2% together."""
    if len(values) >= _MOST_EVALUATIONS:
        return True
    return len(values) > 4 and min(values[:-3]) - min(values) < 2e-3 * evidence
