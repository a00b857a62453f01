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
from .thresholds import INDEPENDENCE, SHRINKAGE_PRIOR, THETA_PRIOR_SD

_DECADES = 5  # how far a compass search may go from its start
_FEWEST_EVALUATIONS, _MOST_EVALUATIONS = 5, 20
_REACH = 12.0  # of log θ from its start
_STRIDE = 1.3  # half the width of the search box, in the optimiser's units
_LEAST_STEP = 0.03  # likewise: a tenth of a θ
_SCANT = 15  # independent errors. With fewer, curvature alone would overshoot unnoticed

Loss = Callable[[Floats, Floats], tuple[float, Floats, Floats]]
_STEP = 0.02  # in log θ


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    theta: Floats
    shrinkage: Floats  # from 0 to 1, of each column that is fitted before the field
    evaluations: int = 0
    loss: float = np.nan


class Fold:
    """A fit that does not see some values, and its errors on them.

    The field is fitted to the values less the (n, k) `columns`, each times its shrinkage.
    """

    def __init__(self, system: System, withheld: Mask, values: Floats, columns: Floats) -> None:
        self.system, self.withheld = system, withheld
        self._values, self.columns = values, columns
        site = system.design.site
        self.at_new_site: Mask = np.bincount(site, ~withheld)[site[withheld]] == 0
        self._latest: tuple[Solver, Solution] | None = None
        self._adjoint: Floats | None = None

    def residuals(
        self, theta: Floats, shrinkage: Floats, tolerance: float = LOOSE_TOL / 3
    ) -> Floats:
        """Value less estimate, for all observations."""
        rest, solver = self._values - self.columns @ shrinkage, self.system.at(theta)
        fit = solver.fit(rest, self._latest and self.coefficients, tolerance)
        self._latest = solver, fit
        return rest - self.system.design.matvec(fit.coefficients)

    def errors(self, theta: Floats, shrinkage: Floats, tolerance: float = LOOSE_TOL / 3) -> Floats:
        """Those of the withheld observations."""
        return self.residuals(theta, shrinkage, tolerance)[self.withheld]

    @property
    def coefficients(self) -> Floats:
        """Of the latest fit."""
        return self._fit[1].coefficients

    @property
    def _fit(self) -> tuple[Solver, Solution]:
        if self._latest is None:
            raise RuntimeError("There is no fit yet.")
        return self._latest

    def gradient(self, by_errors: Floats) -> tuple[float, Floats, Floats]:
        """How `by_errors` · errors would change if the latest fit were exact, with log θ, and with
        the shrinkage. One adjoint solve gives them all.
        """
        (solver, fit), design = self._fit, self.system.design
        by_residuals = np.zeros(len(self.withheld))
        by_residuals[self.withheld] = by_errors
        right = design.rmatvec(by_residuals)
        self._adjoint = solver.solve(right, self._adjoint, 2 * LOOSE_TOL).coefficients
        through_field = self.system.weights * design.matvec(self._adjoint)
        return (
            -float(np.vdot(self._adjoint, fit.residual)),
            solver.penalty.gradient(self._adjoint, fit.coefficients),
            (through_field - by_residuals) @ self.columns,
        )


def holdout_loss(folds: Sequence[Fold], weights: Floats) -> Loss:
    """The squared error on the withheld values.

    That at known and that at new sites enter as a geometric mean, lest the larger decide alone.
    """
    job = np.concatenate([fold.at_new_site for fold in folds]).astype(np.intp)
    weight = np.concatenate([weights[fold.withheld] for fold in folds])
    importance = np.bincount(job) / len(job)
    ends = np.cumsum([len(fold.at_new_site) for fold in folds])

    def loss(theta: Floats, shrinkage: Floats) -> tuple[float, Floats, Floats]:
        errors = np.concatenate(in_threads(lambda f: f.errors(theta, shrinkage, LOOSE_TOL), folds))
        squares = np.bincount(job, weight * errors**2) + 1e-300
        by_errors = np.split(2 * (importance / squares)[job] * weight * errors, ends[:-1])
        each = in_threads(lambda pair: pair[0].gradient(pair[1]), zip(folds, by_errors))
        correction, by_theta, by_shrinkage = (np.sum(part, axis=0) for part in zip(*each))
        total = np.exp(importance @ np.log(squares) + np.clip(correction, -0.5, 0.5))
        return total, total * by_theta, total * by_shrinkage

    return loss


def tune_on_folds(
    folds: Sequence[Fold],
    weights: Floats,
    start: Floats,
    free: Mask,
    extras: Mask,
    earlier: Hyperparameters | None = None,
) -> Hyperparameters:
    """The θ and the shrinkage of least `holdout_loss`.

    The terms marked as `extras`, and the columns, are dropped unless they earn their keep. Where
    they gain next to nothing on the withheld values, they tend to lose in the largest real gaps.
    After an `earlier` search, only θ is tuned.
    """
    loss, columns = holdout_loss(folds, weights), folds[0].columns.shape[1]
    evidence = effective_sample_size(int(np.any([f.withheld for f in folds], axis=0).sum()))

    def at_fixed(shrinkage: Floats, start: Floats, free: Mask, done: int) -> Hyperparameters:
        found = search(lambda at, none: (*loss(at, shrinkage)[:2], none), start, free, evidence)
        return Hyperparameters(found.theta, shrinkage, done + found.evaluations, found.loss)

    if earlier is not None:
        return at_fixed(earlier.shrinkage, start, free, earlier.evaluations)
    full = search(loss, start, free, evidence, columns)
    bearable = full.loss * np.exp((extras.sum() + columns) / evidence)  # half of Akaike's charge
    if not extras.any() or evidence < _SCANT or bearable < 1.02 * full.loss:
        return full
    bare, none = full.theta * ~extras, np.zeros(columns)
    if loss(bare, none)[0] > 1.15 * bearable:
        return full
    plain = at_fixed(none, bare, free & ~extras, full.evaluations)
    return plain if plain.loss <= bearable else full


def effective_sample_size(count: int) -> float:
    """About how many independent errors so many withheld values amount to, in gaps of all sizes."""
    return float(count**INDEPENDENCE)


def search(
    loss: Loss, start: Floats, free: Mask, evidence: float, columns: int = 0
) -> Hyperparameters:
    """Minimise evidence/2 · log(loss) plus a prior that draws θ to `start`.

    `loss(θ, shrinkage)` is positive, and comes with its gradient in log θ and in the shrinkage.
    """
    count, (usual, usual_sd) = int(free.sum()), SHRINKAGE_PRIOR
    if not count + columns:
        return Hyperparameters(start, np.empty(0))
    # The optimiser's units, in which the objective bends about equally in all directions.
    unit = np.r_[np.full(count, 3.0), np.full(columns, 0.9)]
    prior_sd = np.r_[np.full(count, THETA_PRIOR_SD), np.full(columns, usual_sd)] / unit
    low = np.r_[np.full(count, -_REACH), np.full(columns, -usual)] / unit
    high = np.r_[np.full(count, _REACH), np.full(columns, 1 - usual)] / unit
    tried: list[tuple[float, Hyperparameters]] = []
    steps: list[Floats] = []

    def choice(z: Floats) -> Hyperparameters:
        theta = start.copy()
        theta[free] *= np.exp(z[:count] * unit[:count])
        return Hyperparameters(theta, np.clip(usual + z[count:] * unit[count:], 0, 1))

    def objective(z: Floats) -> tuple[float, Floats]:
        if _settled([value for value, _ in tried], evidence) or _stalled(steps, z):
            raise _Settled
        steps.append(z.copy())
        set_progress(1 - 0.85 ** len(tried))
        at = choice(z)
        total, by_theta, by_shrinkage = loss(at.theta, at.shrinkage)
        total = max(total, 1e-300)
        value = evidence / 2 * np.log(total) + np.sum((z / prior_sd) ** 2) / 2
        tried.append((value, replace(at, loss=total)))
        gradient = (
            evidence / 2 * np.r_[by_theta[free], by_shrinkage] * unit / total + z / prior_sd**2
        )
        return value, gradient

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
        value, gradient = seen[z.tobytes()]
        return value / size, gradient / size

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
    """The θ of least `score`, which rests on `count` values. Its gradient is by differences."""

    def loss(theta: Floats, shrinkage: Floats) -> tuple[float, Floats, Floats]:
        value, gradient = score(theta), np.zeros(len(theta))
        for term in np.flatnonzero(free):
            gradient[term] = score(theta * np.exp(_STEP * (np.arange(len(theta)) == term))) - value
        return value, gradient / _STEP, shrinkage

    # So much evidence that the prior only keeps a weight without effect from drifting.
    return search(loss, start, free, 100.0 * count)


def compass_search(score: Callable[[Floats], float], start: Floats, free: Mask) -> Floats:
    """The θ of least score, to half a power of ten, where there is no gradient to follow."""
    scores: dict[tuple[float, ...], float] = {}

    def tried(powers: Floats) -> float:
        if np.abs(powers).max() > _DECADES:
            return np.inf
        if tuple(powers) not in scores:
            set_progress(1 - 0.93 ** len(scores))
            scores[tuple(powers)] = score(start * 10**powers)
        return scores[tuple(powers)]

    best = np.zeros(len(start))
    for size in 1.0, 0.5:
        for axis in np.eye(len(start))[free]:
            for step in size * axis, -size * axis:
                while tried(best + step) < 0.999 * tried(best):
                    best = best + step
    return np.asarray(start * 10**best)
