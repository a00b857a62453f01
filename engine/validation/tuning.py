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
from ..solve.system import ROUGH, Solver, System

_MOST_EVALUATIONS = 25
_REACH = 12.0  # of log θ from its start
_THETA_DOUBT = 2.5  # standard deviation of log θ before any data are seen
_SHARE, _SHARE_DOUBT = 0.8, 0.6  # likewise for the share of a known part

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
        self.field: Floats | None = None
        self._adjoint: Floats | None = None

    def errors(self, theta: Floats, shares: Floats) -> Floats:
        """Value less estimate, for the withheld observations."""
        rest = self._values - self._parts @ shares
        self.field = self.system.at(theta).fit(rest, self.field, ROUGH).coefficients
        return (rest - self.system.design.values(self.field))[self.withheld]

    def slopes(self, theta: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """The derivatives of pull · errors in log θ and in the shares, by one adjoint solve."""
        solver: Solver = self.system.at(theta)
        design, spread = self.system.design, np.zeros(len(self.withheld))
        spread[self.withheld] = pull
        self._adjoint = solver.solve(
            design.gathered(spread), self._adjoint, 30 * ROUGH
        ).coefficients
        echo = self.system.weights * design.values(self._adjoint)
        field = np.zeros(design.shape) if self.field is None else self.field
        return solver.penalty.slopes(self._adjoint, field), (echo - spread) @ self._parts


def tune_on_trials(
    trials: Sequence[Trial], weights: Floats, start: Floats, free: Mask, parts: int
) -> Choice:
    """The θ and shares with the least squared error on the withheld values."""

    def loss(theta: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        def squares(trial: Trial) -> tuple[float, Floats, Floats]:
            errors = trial.errors(theta, shares)
            pull = 2 * weights[trial.withheld] * errors
            return float(pull @ errors) / 2, *trial.slopes(theta, pull)

        total, by_theta, by_share = (np.sum(s, axis=0) for s in zip(*in_threads(squares, trials)))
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
    unit = np.r_[np.full(count, 2.0), np.full(parts, 0.25)]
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
    """Whether the last three steps lowered the root of the loss by less than 0.05% together."""
    if len(values) >= _MOST_EVALUATIONS:
        return True
    return len(values) > 4 and min(values[:-3]) - min(values) < 5e-4 * evidence
