"""Choosing the weights θ of the penalty terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats, Mask
from ..feedback import set_progress
from ..parallel import in_threads
from ..solve.system import LOOSE_TOL, Solution, Solver, System

_FEWEST_EVALUATIONS, _MOST_EVALUATIONS = 5, 20
_REACH = 12.0  # of log θ from its start
_STRIDE = 1.3  # half the width of the search box, in the optimiser's units
_LEAST_STEP = 0.03  # likewise: a tenth of a θ
_SCANT = 15  # independent errors. With fewer, curvature alone would overshoot unnoticed
_THETA_DOUBT = 2.5  # standard deviation of log θ before any data are seen
_SHARE, _SHARE_DOUBT = 0.6, 0.6  # likewise for the share of a known part

Loss = Callable[[Floats, Floats], tuple[float, Floats, Floats]]
_STEP = 0.02  # in log θ


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    theta: Floats
    shares: Floats  # from 0 to 1, of each part of the values that is known beforehand
    evaluations: int = 0
    loss: float = np.nan


class Fold:
    """A fit that does not see some values, and its errors on them.

    The field is fitted to the values less some shares of the columns of `parts`.
    """

    def __init__(self, system: System, withheld: Mask, values: Floats, parts: Floats) -> None:
        self.system, self.withheld = system, withheld
        self._values, self._parts = values, parts
        site = system.design.site
        self.at_new_site: Mask = np.bincount(site, ~withheld)[site[withheld]] == 0
        self._latest: tuple[Solver, Solution] | None = None
        self._adjoint: Floats | None = None

    def errors(self, theta: Floats, shares: Floats, tolerance: float = LOOSE_TOL / 3) -> Floats:
        """Value less estimate, for the withheld observations."""
        rest, solver = self._values - self._parts @ shares, self.system.at(theta)
        fit = solver.fit(rest, self._latest and self._latest[1].coefficients, tolerance)
        self._latest = solver, fit
        return (rest - self.system.design.matvec(fit.coefficients))[self.withheld]

    def squares(
        self, theta: Floats, shares: Floats, weights: Floats
    ) -> tuple[float, Floats, Floats]:
        """The weighted sum of squared errors, and its slopes in log θ and in the shares."""
        errors = self.errors(theta, shares, LOOSE_TOL)
        pull = 2 * weights[self.withheld] * errors
        total, (correction, by_theta, by_share) = float(pull @ errors) / 2, self.gradient(pull)
        return max(total + correction, total / 2), by_theta, by_share

    def gradient(self, pull: Floats) -> tuple[float, Floats, Floats]:
        """How pull · errors would change if the latest fit were exact, with log θ, and with the
        shares. One adjoint solve gives them all.
        """
        if self._latest is None:
            raise RuntimeError("There are no errors yet.")
        (solver, fit), design = self._latest, self.system.design
        spread = np.zeros(len(self.withheld))
        spread[self.withheld] = pull
        self._adjoint = solver.solve(
            design.rmatvec(spread), self._adjoint, 2 * LOOSE_TOL
        ).coefficients
        echo = self.system.weights * design.matvec(self._adjoint)
        return (
            -float(np.vdot(self._adjoint, fit.residual)),
            solver.penalty.gradient(self._adjoint, fit.coefficients),
            (echo - spread) @ self._parts,
        )


def tune_on_trials(
    trials: Sequence[Fold],
    weights: Floats,
    start: Floats,
    free: Mask,
    parts: int,
    extras: Mask | None = None,
    earlier: Hyperparameters | None = None,
) -> Hyperparameters:
    """The θ and shares with the least squared error on the withheld values.

    The terms marked as `extras`, and the parts, are dropped unless they earn their keep. Where they
    gain next to nothing on the withheld values, they tend to lose in the largest real gaps. After
    an `earlier` search, only the θ of the terms that it kept are tuned.
    """

    fixed_shares = np.zeros(parts) if earlier is None else earlier.shares
    job = np.concatenate([trial.at_new_site for trial in trials]).astype(np.intp)
    weight = np.concatenate([weights[trial.withheld] for trial in trials])
    importance = np.bincount(job) / len(job)
    ends = np.cumsum([len(trial.at_new_site) for trial in trials])

    def loss(theta: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        """A geometric mean over the two jobs, lest the larger errors at new sites decide alone."""
        padded = shares if len(shares) else fixed_shares
        errors = np.concatenate(in_threads(lambda t: t.errors(theta, padded, LOOSE_TOL), trials))
        squares = np.bincount(job, weight * errors**2) + 1e-300
        pulls = np.split(2 * (importance / squares)[job] * weight * errors, ends[:-1])
        each = in_threads(lambda pair: pair[0].gradient(pair[1]), zip(trials, pulls))
        correction, by_theta, by_share = (np.sum(part, axis=0) for part in zip(*each))
        total = np.exp(importance @ np.log(squares) + np.clip(correction, -0.5, 0.5))
        return total, total * by_theta, total * by_share[: len(shares)]

    evidence = effective_sample_size(
        int(np.any([trial.withheld for trial in trials], axis=0).sum())
    )
    if earlier is not None:
        found = search(loss, start, free, evidence)
        return Hyperparameters(
            found.theta, fixed_shares, earlier.evaluations + found.evaluations, found.loss
        )
    full = search(loss, start, free, evidence, parts)
    if extras is None or not extras.any() or evidence < _SCANT:
        return full
    bearable = full.loss * np.exp((extras.sum() + parts) / evidence)  # half of Akaike's charge
    if bearable < 1.02 * full.loss:  # so many data bear any model
        return full
    bare = full.theta * ~extras
    if loss(bare, np.empty(0))[0] > 1.15 * bearable:
        return full
    plain = search(loss, bare, free & ~extras, evidence)
    if not plain.loss <= bearable:
        return full
    return Hyperparameters(
        plain.theta, np.zeros(parts), full.evaluations + plain.evaluations, plain.loss
    )


def effective_sample_size(count: int) -> float:
    """About how many independent errors so many withheld values amount to, in gaps of all sizes."""
    return float(count**0.65)


def search(
    loss: Loss, start: Floats, free: Mask, evidence: float, parts: int = 0
) -> Hyperparameters:
    """Minimise evidence/2 · log(loss) plus a prior that draws θ to `start`.

    `loss(θ, shares)` is positive, and comes with its derivatives in log θ and in the shares. The
    prior keeps six weights from being fitted to the accidents of a few stations or gaps.
    """
    count = int(free.sum())
    if not count + parts:
        return Hyperparameters(start, np.empty(0))
    # The optimiser's units, in which the objective bends about equally in all directions.
    unit = np.r_[np.full(count, 3.0), np.full(parts, 0.9)]
    doubt = np.r_[np.full(count, _THETA_DOUBT), np.full(parts, _SHARE_DOUBT)] / unit
    low = np.r_[np.full(count, -_REACH), np.full(parts, -_SHARE)] / unit
    high = np.r_[np.full(count, _REACH), np.full(parts, 1 - _SHARE)] / unit
    tried: list[tuple[float, Hyperparameters]] = []
    steps: list[Floats] = []

    def choice(z: Floats) -> Hyperparameters:
        theta = start.copy()
        theta[free] *= np.exp(z[:count] * unit[:count])
        return Hyperparameters(theta, np.clip(_SHARE + z[count:] * unit[count:], 0, 1))

    def objective(z: Floats) -> tuple[float, Floats]:
        if _settled([value for value, _ in tried], evidence) or _stalled(steps, z):
            raise _Settled
        steps.append(z.copy())
        set_progress(1 - 0.85 ** len(tried))
        at = choice(z)
        total, by_theta, by_share = loss(at.theta, at.shares)
        total = max(total, 1e-300)
        value = evidence / 2 * np.log(total) + np.sum((z / doubt) ** 2) / 2
        tried.append((value, replace(at, loss=total)))
        slope = evidence / 2 * np.r_[by_theta[free], by_share] * unit / total + z / doubt**2
        return value, slope

    with suppress(_Settled):
        _descend(objective, low, high)
    return replace(min(tried, key=lambda entry: entry[0])[1], evaluations=len(tried))


def _descend(
    objective: Callable[[Floats], tuple[float, Floats]], low: Floats, high: Floats
) -> None:
    """L-BFGS-B within a box that moves along, since plateaus tempt it into wild steps."""
    seen: dict[bytes, tuple[float, Floats]] = {}

    def scaled(z: Floats, size: float = 1.0) -> tuple[float, Floats]:
        if z.tobytes() not in seen:
            seen[z.tobytes()] = objective(z)
        value, slope = seen[z.tobytes()]
        return value / size, slope / size

    def stop_at_the_wall(z: Floats) -> None:
        if np.abs(z - centre).max() > 0.99 * _STRIDE:
            raise _AtTheWall(z.copy())

    centre = np.zeros(len(low))
    while True:
        # Its first step is the bare gradient, so that is scaled to a length of one.
        size = max(float(np.linalg.norm(scaled(centre)[1])), 1e-12)
        box = list(zip(np.maximum(low, centre - _STRIDE), np.minimum(high, centre + _STRIDE)))
        options = {"ftol": 0.0, "gtol": 0.02 / size, "maxiter": _MOST_EVALUATIONS}
        try:
            minimize(
                scaled,
                centre,
                (size,),
                "L-BFGS-B",
                True,
                bounds=box,
                options=options,
                callback=stop_at_the_wall,
            )
            return
        except _AtTheWall as wall:
            centre = wall.args[0]


class _AtTheWall(Exception):
    """The box must move on."""


class _Settled(Exception):
    """Further steps would gain too little."""


def _stalled(steps: Sequence[Floats], z: Floats) -> bool:
    """Whether z is so near the last try that only the rough solves' errors would differ."""
    return len(steps) >= _FEWEST_EVALUATIONS and bool(np.abs(z - steps[-1]).max() < _LEAST_STEP)


def _settled(values: Sequence[float], evidence: float) -> bool:
    """Whether the last three steps gained under 0.2% in the root of the loss, and kept near."""
    if len(values) >= _MOST_EVALUATIONS:
        return True
    if len(values) < _FEWEST_EVALUATIONS:
        return False
    earlier, latest = min(values[:-3]), np.array(values[-3:])
    return bool(
        (latest.min() - earlier) / evidence > -2e-3
        and np.median(latest) - earlier < 5e-3 * evidence
    )


def gcv(squares: float, edf: float, count: int) -> float:
    return count * squares / max(count - edf, 1e-6) ** 2


def tune_by_score(
    score: Callable[[Floats], float], start: Floats, free: Mask, count: int
) -> Hyperparameters:
    """The θ of least `score`, which rests on `count` values. Its slopes are finite differences."""

    def loss(theta: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        value, slopes = score(theta), np.zeros(len(theta))
        for term in np.flatnonzero(free):
            slopes[term] = score(theta * np.exp(_STEP * (np.arange(len(theta)) == term))) - value
        return value, slopes / _STEP, shares

    # So much evidence that the prior only keeps a weight without effect from drifting.
    return search(loss, start, free, 100.0 * count)
