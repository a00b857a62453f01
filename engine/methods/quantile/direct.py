"""The estimator of Di Battista and others: each level is fitted to the values by itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import Floats, Mask
from ...feedback import progress_range, set_progress
from ...field.covariates import regress
from ...field.problem import Problem
from ...parallel import in_threads
from ...selection.calibration import robust_scale
from ...selection.scores import pinball
from ...solve.system import LOOSE_TOL
from ...solve.variance import EffectiveDof
from .coefficients import sandwich_variances
from .field import centred, winsorized
from .fit import LevelFields
from .location_scale import Distribution
from .pinball import WILD, Pinball, QuantileSolver

_TOLERANCE, _TRIAL_TOLERANCE = 3e-4, 1e-2
_ROUNDING = 0.1  # the ε of the smooth loss, in spreads
_DECADES = 5  # how far θ may go from its start
_MOST_FOLDS = 3
_FEWEST_TO_TUNE = 30  # values. With fewer, the search would follow single ones


class DirectEstimator:
    """`lambdas` are those of (1/n) Σ ρ + (λS ∫(Δf)² + λT ∫f″²)/2; None leaves one to be tuned."""

    def __init__(
        self,
        problem: Problem,
        folds: Sequence[Mask],
        covariate_centre: Floats,
        lambdas: tuple[float | None, float | None],
    ) -> None:
        self._problem, self._folds, self._centre = problem, folds[:_MOST_FOLDS], covariate_centre
        model, data = problem.model, problem.data
        self._weights = problem.weights
        self._values, self._mean = centred(problem)
        self._covariates = data.covariates - covariate_centre
        self._systems = [problem.system(self._weights)]
        self._systems += [problem.quick_system(self._weights * ~fold) for fold in self._folds]
        start = model.start(self._weights)
        self._errors = self._pilot_errors(start)
        self._spread = robust_scale(self._errors)
        as_squares = 2 * self._spread * self._weights.sum()
        self._per_lambda, fixed = (
            as_squares * model.scale_factors,
            as_squares * model.fixed(*lambdas),
        )
        self._free = np.isnan(fixed)
        self._start = np.where(self._free, start / 10, fixed)
        self._thetas: list[Floats] = []
        self._unseen: list[Floats] = []

    def fit(self, levels: Sequence[float], by_gcv: bool) -> LevelFields:
        fields, beta, variances = [], [], []
        for k, level in enumerate(levels):
            with progress_range(k / len(levels), (k + 1) / len(levels), "Fitting"):
                solver = self._level(level, by_gcv)
                fields.append(self._mean + self._problem.model.lifting + solver.field)
                beta.append(solver.beta)
                variances.append(sandwich_variances(solver, self._errors))
        parts = np.array(fields), np.array(beta), np.array(variances)
        return LevelFields(
            self._problem.model.time, *parts, self._centre, Distribution.from_errors(self._errors)
        )

    def lambdas(self) -> Floats:
        """(levels, terms) in the units of the data."""
        return np.asarray(self._thetas / self._per_lambda)

    def withheld(self) -> tuple[Floats, Floats]:
        """The values of all folds, and their (levels, n) quantiles by the trial fits."""
        values = np.concatenate([[], *(self._problem.data.value[fold] for fold in self._folds)])
        return values, np.sort(values - np.array(self._unseen), axis=0)

    def _level(self, level: float, by_gcv: bool) -> QuantileSolver:
        loss, values = Pinball(level, self._spread, _ROUNDING * self._spread), self._values
        whole, *trials = (
            QuantileSolver(system, loss, self._covariates) for system in self._systems
        )

        def errors(theta: Floats) -> Floats:
            in_threads(lambda trial: trial.admm(theta, values, _TRIAL_TOLERANCE), trials)
            return np.concatenate([[], *(t.residuals[f] for t, f in zip(trials, self._folds))])

        def withheld_loss(theta: Floats) -> float:
            found = errors(theta)
            wild = WILD * robust_scale(found)
            return pinball(found.clip(-wild, wild), np.zeros(1), level)

        theta = self._start
        with progress_range(0.0, 0.8, "Tuning"):
            if by_gcv:
                theta = _least(lambda at: _gcv(whole, at, values), theta, self._free)
            elif trials and len(values) >= _FEWEST_TO_TUNE:
                theta = _least(withheld_loss, theta, self._free)
        self._unseen.append(errors(theta))
        self._thetas.append(theta)
        whole.admm(theta, values, _TOLERANCE)
        return whole

    def _pilot_errors(self, start: Floats) -> Floats:
        """The residuals of least squares, widened by what the fit takes from them."""
        solver, rest = self._systems[0].at(start), winsorized(self._values)
        edf = EffectiveDof(LOOSE_TOL)(solver)
        if self._covariates.size:
            beta = regress(solver, rest, self._covariates, edf, LOOSE_TOL).beta
            rest = winsorized(self._values - self._covariates @ beta)
        residuals = rest - self._problem.design.matvec(solver.fit(rest).coefficients)
        return np.asarray(residuals / np.sqrt(max(1 - edf / len(rest), 0.01)))


def _gcv(solver: QuantileSolver, theta: Floats, values: Floats) -> float:
    """Σ ρ*(r) / (n − df), where ρ* is the loss made smooth.

    As EM converges, the trace of its smoothing matrix becomes the number of values that it meets.
    """
    left = np.count_nonzero(solver.admm(theta, values, _TRIAL_TOLERANCE))
    level, width, residuals = solver.loss.level, solver.loss.width, solver.residuals
    smoothed = (level - 1) * residuals + width * np.logaddexp(0, residuals / width)
    return float(solver.weights @ smoothed / max(left, 1e-6))


def _least(score: Callable[[Floats], float], start: Floats, free: Mask) -> Floats:
    """The θ of least score. That has kinks, so steps along each axis stand in for slopes."""
    scores: dict[tuple[float, ...], float] = {}

    def tried(powers: Floats) -> float:
        if tuple(powers) not in scores:
            set_progress(1 - 0.93 ** len(scores))
            scores[tuple(powers)] = score(start * 10**powers)
        return scores[tuple(powers)]

    best = np.zeros(len(start))
    for size in 1.0, 0.5:
        for axis in np.eye(len(start))[free]:
            for step in size * axis, -size * axis:
                while np.abs(best + step).max() <= _DECADES and tried(best + step) < 0.999 * tried(
                    best
                ):
                    best = best + step
    return np.asarray(start * 10**best)
