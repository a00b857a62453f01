"""The estimator of Di Battista and others: each level is fitted to the values by itself."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Mask
from ...basis.models import SPACE, TIME
from ...feedback import portion
from ...parallel import in_threads
from ...solve.system import ROUGH
from ...solve.trace import Trace
from ...validation.tuning import Choice
from ..problem import Problem
from ..smoothing.regression import regress
from .coefficients import sandwich_variances
from .distribution import Distribution
from .field import tamed
from .fit import Levels
from .pinball import Descent, Pinball, spread_of
from .tuning import PinballTrial, tune_by_gcv, tune_by_pinball


class Published:
    """`lambdas` are those of (1/n) Σ ρ + (λS ∫(Δf)² + λT ∫f″²)/2; None leaves one to be tuned."""

    def __init__(
        self,
        problem: Problem,
        folds: Sequence[Mask],
        covariate_centre: Floats,
        lambdas: tuple[float | None, float | None],
    ) -> None:
        self._problem, self._folds, self._centre = problem, folds, covariate_centre
        model, data = problem.model, problem.data
        self._weights = np.ascontiguousarray(data.weights)
        self._mean = model.ignores_level * float(np.median(data.value))
        self._values, self._covariates = data.value - self._mean, data.covariates - covariate_centre
        start = model.start(self._weights)
        self._errors = self._pilot_errors(start)
        self._spread = spread_of(self._errors)
        self._per_lambda = 2 * self._spread * self._weights.sum() * model.units
        given = dict(zip((SPACE, TIME), lambdas))
        fixed = np.array([given.get(term.name) for term in model.terms], dtype=float)
        self._free = np.isnan(fixed)
        self._start = np.where(self._free, start, fixed * self._per_lambda)
        self.choices: list[Choice] = []
        self._unseen: list[Floats] = []

    def fit(self, levels: Sequence[float], by_gcv: bool) -> Levels:
        fields, beta, variances = [], [], []
        for k, level in enumerate(levels):
            with portion(k / len(levels), (k + 1) / len(levels), "Fitting"):
                descent = self._level(level, by_gcv)
                fields.append(self._mean + descent.field)
                beta.append(descent.beta)
                variances.append(sandwich_variances(descent, self._covariates, self._errors))
        parts = np.array(fields), np.array(beta), np.array(variances)
        return Levels(self._problem.model.time, *parts, self._centre, Distribution.of(self._errors))

    def lambdas(self) -> Floats:
        """(levels, terms) in the units of the data."""
        return np.array([choice.theta / self._per_lambda for choice in self.choices])

    def withheld(self) -> tuple[Floats, Floats]:
        """The values of all folds, and their (levels, n) quantiles by the trial fits."""
        values = np.concatenate([[], *(self._problem.data.value[fold] for fold in self._folds)])
        return values, np.sort(values - np.array(self._unseen), axis=0)

    def _level(self, level: float, by_gcv: bool) -> Descent:
        loss = Pinball(level, self._spread, self._spread)
        values, covariates = self._values, self._covariates
        descent = Descent(self._problem, self._weights, loss)
        descent.run(self._start, values, covariates, ROUGH)
        rest, no_parts = values - covariates @ descent.beta, np.empty((len(values), 0))
        trials = [PinballTrial(self._problem, loss, f, rest, no_parts) for f in self._folds]
        with portion(0.0, 0.7, "Tuning"):
            if by_gcv:
                choice = tune_by_gcv(descent, values, covariates, self._start, self._free)
            elif trials:
                choice = tune_by_pinball(trials, self._start, self._free)
            else:
                choice = Choice(self._start, np.empty(0))

        def errors(trial: PinballTrial) -> Floats:
            trial.descent.sharpen(choice.theta, rest, no_parts, ROUGH / 2)
            return trial.descent.residuals[trial.withheld]

        self._unseen.append(np.concatenate([[], *in_threads(errors, trials)]))
        self.choices.append(choice)
        descent.sharpen(choice.theta, values, covariates)
        return descent

    def _pilot_errors(self, start: Floats) -> Floats:
        """The residuals of least squares, widened by what the fit takes from them."""
        solver, rest = self._problem.system(self._weights).at(start), tamed(self._values)
        edf = Trace(ROUGH)(solver)
        if self._covariates.size:
            beta = regress(solver, rest, self._covariates, edf, ROUGH).beta
            rest = tamed(self._values - self._covariates @ beta)
        residuals = rest - self._problem.design.values(solver.fit(rest).coefficients)
        return np.asarray(residuals / np.sqrt(max(1 - edf / len(rest), 0.01)))
