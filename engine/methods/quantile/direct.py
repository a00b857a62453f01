"""The estimator of Di Battista and others: each level is fitted to the values by itself."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Mask
from ...feedback import progress_range
from ...field.covariates import regress
from ...field.problem import Problem
from ...parallel import in_threads
from ...selection.calibration import robust_scale
from ...selection.distribution import Distribution
from ...selection.scores import pinball
from ...selection.tuning import compass_search
from ...solve.system import LOOSE_TOL
from ...solve.variance import EffectiveDof
from .coefficients import field_variance, sandwich_variances
from .field import centred, winsorized
from .fit import LevelFields
from .pinball import WILD, Pinball, QuantileSolver

_TOLERANCE, _TRIAL_TOLERANCE = 3e-4, 1e-2
_ROUNDING = 0.1  # the ε of the smooth loss, in spreads
_FLOOR = 1e-2  # of a residual in EM's weights, in spreads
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
        self.gcv: list[dict[str, float]] = []  # of each level, if that tuned it

    def fit(self, levels: Sequence[float], by_gcv: bool, std_errors: bool) -> LevelFields:
        fields, beta, variances, of_fields = [], [], [], []
        for k, level in enumerate(levels):
            with progress_range(k / len(levels), (k + 1) / len(levels), "Fitting"):
                solver = self._level(level, by_gcv)
                fields.append(self._mean + self._problem.model.lifting + solver.field)
                beta.append(solver.beta)
                variances.append(sandwich_variances(solver, self._errors))
                if std_errors:
                    of_fields.append(field_variance(solver, self._problem, self._errors))
        parts = np.array(fields), np.array(beta), np.array(variances)
        time, errors = self._problem.model.time, Distribution.from_errors(self._errors)
        return LevelFields(time, *parts, self._centre, errors, field_variances=tuple(of_fields))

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

        def gcv(theta: Floats, tolerance: float) -> tuple[float, float]:
            return _gcv(whole, self._problem, whole.admm(theta, values, tolerance))

        theta = self._start
        with progress_range(0.0, 0.8, "Tuning"):
            if by_gcv:
                theta = compass_search(lambda at: gcv(at, _TRIAL_TOLERANCE)[0], theta, self._free)
            elif trials and len(values) >= _FEWEST_TO_TUNE:
                theta = compass_search(withheld_loss, theta, self._free)
        self._unseen.append(errors(theta))
        self._thetas.append(theta)
        if by_gcv:
            score, df = gcv(theta, _TOLERANCE)
            self.gcv.append({"level": level, "score": score, "df": df, "epsilon": loss.width})
        else:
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


def _gcv(solver: QuantileSolver, problem: Problem, residuals: Floats) -> tuple[float, float]:
    """The score (8), Σ ρ*(r) / (n − df), and df = q + tr(S), at the weights where EM comes to rest.

    Those are infinite at the values that the fit meets, so residuals count as no less than a floor.
    """
    loss = solver.loss
    weights = solver.weights * loss.spread / np.maximum(np.abs(residuals), _FLOOR * loss.spread)
    last_step = problem.system(weights).at(solver.squares.penalty.theta)
    df = EffectiveDof(LOOSE_TOL)(last_step)
    if solver.covariates.size:
        covariates = solver.covariates.T
        fits = (last_step.fit(column).coefficients for column in covariates)
        left = covariates - [problem.design.matvec(fit) for fit in fits]
        df += np.trace(np.linalg.solve(weights * left @ covariates.T, weights * left @ left.T))
    rounded = loss.width * np.logaddexp(0, solver.residuals / loss.width)
    total = solver.weights @ ((loss.level - 1) * solver.residuals + rounded)
    return float(total / max(len(weights) - df, 1e-6)), float(df)
