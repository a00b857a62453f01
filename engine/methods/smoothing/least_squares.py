"""The additive model under squared loss: the choice of its weights, and the fit at those."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ...arrays import Floats, Mask
from ...feedback import progress_range
from ...fem.models import SPACE, TIME, FieldModel
from ...field.covariates import CovariateEffects, Regression, regress
from ...field.fitted import FittedField
from ...field.mesh_field import FieldCoefficients, MeshField
from ...field.model import AdditiveModel
from ...field.parts import Effect, PartialFit
from ...field.problem import Problem
from ...field.scatter import TrialErrors
from ...field.site_effects import SiteEffects
from ...geometry.areas import Areas
from ...parallel import in_threads
from ...selection.thresholds import CLEAR_GAIN, FEWEST_KNOTS, SLOW_FIELD
from ...selection.tuning import Fold, Hyperparameters, gcv, tune_by_score, tune_on_folds
from ...solve.system import LOOSE_TOL, TIGHT_TOL, Solver, System
from ...solve.variance import EffectiveDof


class LeastSquares:
    """Tune first, and then `fit`.

    Values and covariates lose their means, unless the penalty depends on the level.
    """

    choice: Hyperparameters
    whole: PartialFit  # the fit to all values
    trials: Sequence[PartialFit] = ()  # one for each fold, with all parts
    errors: TrialErrors | None = None  # of those that calibrated the intervals

    def __init__(self, model: AdditiveModel) -> None:
        self.model, problem = model, model.problem
        data, self._weights = problem.data, problem.weights
        fractions = problem.model.ignores_level * self._weights / self._weights.sum()
        values = data.value - problem.lifting
        self._mean, self._centre = float(fractions @ values), fractions @ data.covariates
        self._values, self._covariates = values - self._mean, data.covariates - self._centre
        self._folds: list[Fold] = []

    def tune_on_holdout(
        self, start: Floats, free: Mask, with_knots: Callable[[int], FieldModel] | None = None
    ) -> None:
        """Given `with_knots`, try fewer knots for a slow field: they cut off noise more sharply
        than a penalty does.
        """
        problem, self.choice = self.model.problem, Hyperparameters(start, np.empty(0))
        if not self.model.folds or not (free.any() or self.model.before):
            return
        with progress_range(0.0, 0.8):
            self.choice, self._folds = self._searched(problem, start, free)
        model, latest = problem.model, self.choice
        density = model.start(self._weights) / model.prior_median
        in_time = np.array([term.name == TIME for term in model.terms])
        if with_knots is None or not (latest.theta > SLOW_FIELD * density)[in_time].any():
            return
        steps = len(model.time.knots) - 1
        for thinning in 2, 4, 8:
            if (count := round(steps / thinning) + 1) < FEWEST_KNOTS:
                break
            finer, model = model, with_knots(count)
            coarser = problem.with_model(model)
            theta = latest.theta / finer.scale_factors * model.scale_factors
            with progress_range(1 - 0.4 / thinning, 1 - 0.2 / thinning):
                latest, folds = self._searched(coarser, theta, free & (theta > 0), latest)
            if latest.loss > (1 + CLEAR_GAIN) * self.choice.loss:
                break
            # Only a clear gain counts: the error bars cannot see what too few knots miss.
            if latest.loss < (1 - CLEAR_GAIN) * self.choice.loss:
                self.model.problem, self.choice, self._folds = coarser, latest, folds

    def tune_by_gcv(self, start: Floats, free: Mask) -> None:
        system, trace = self.model.problem.system(self._weights), EffectiveDof(TIGHT_TOL)
        count, tolerance = len(self._values), system.finest_tolerance / 10

        def score(theta: Floats) -> float:
            solver = system.at(theta)
            edf = trace(solver)
            found = regress(solver, self._values, self._covariates, edf, tolerance)
            return gcv(found.squares, edf + found.edf, count)

        self.choice = tune_by_score(score, start, free, count)

    def fit(
        self, intervals: str | None, limits: tuple[float, float] | None = None
    ) -> tuple[FittedField, CovariateEffects, dict[str, float]]:
        """The last has the figures of the solve. `limits` are as for `AdditiveModel.calibrated`."""
        model, problem, count = self.model, self.model.problem, len(self._values)
        with progress_range(0.0, 0.3, "Fitting"):
            covariates, edf, squares, iterations = self._fit_parts(intervals)
        sigma2 = squares / max(count - edf, 1e-6)
        field = model.assemble(self._mean, self.whole)
        if intervals is not None:
            # Errors of means over areas cannot tell how wrong the field is at points.
            at_points = intervals == "calibrated" and not isinstance(problem.sites, Areas)
            noise = sigma2 if count > 1 else np.nan  # one value says nothing about errors
            with progress_range(0.3, 1.0, "Error bars"):
                trials = self.trials if at_points else ()
                field, self.errors = model.calibrated(field, trials, noise, limits=limits)
        figures = {
            "iterations": iterations,
            "evaluations": self.choice.evaluations,
            "edf": edf,
            "sigma2": sigma2,
            "gcv": gcv(squares, edf, count),
        }
        return field, covariates, figures

    def _fit_parts(self, intervals: str | None) -> tuple[CovariateEffects, float, float, int]:
        """Sets `whole`. The rest are the degrees of freedom, the squared residuals and the most
        iterations of a solve.
        """
        model, problem, count = self.model, self.model.problem, len(self._values)
        if not self._folds and (intervals == "calibrated" or self.choice.evaluations):
            self._folds = self._folds_on(problem.system)
        system = (problem.exact_system if intervals else problem.system)(self._weights)
        systems = [system, *(fold.system for fold in self._folds)]
        model.mesh_field = MeshField(problem, self.choice.theta, systems, intervals == "wald")
        if self._folds:
            model.weigh_before(self.choice.shrinkage)
            self.trials = model.select_after(in_threads(self._trial, range(len(self._folds))))

        solver = model.mesh_field.solver(self._weights)
        edf = EffectiveDof(LOOSE_TOL)(self._at_sites(solver))
        regression = self._regression(solver, edf)
        linear = model.fit_field(
            model.fit_before(self._values - self._covariates @ regression.beta)
        )
        self.whole = model.fit_after(linear)
        edf += regression.edf + model.edf(self.whole) * (1 - edf / count)
        squares = float(self._weights @ linear.residuals**2)
        model.mesh_field.tolerance = LOOSE_TOL
        smoothed = in_threads(
            lambda column: model.fit_field(model.fit_before(column, linear)).effects,
            self._covariates.T,
        )
        covariates = CovariateEffects(
            regression.beta, regression.covariance, self._centre, tuple(smoothed)
        )
        return covariates, edf, squares, system.most_iterations

    def _searched(
        self, problem: Problem, start: Floats, free: Mask, earlier: Hyperparameters | None = None
    ) -> tuple[Hyperparameters, list[Fold]]:
        folds = self._folds_on(problem.quick_system)
        extras = np.array([term.name not in (SPACE, TIME) for term in problem.model.terms])
        extras &= not problem.model.evolves  # that model needs both its terms
        return tune_on_folds(folds, self._weights, start, free, extras, earlier), folds

    def _folds_on(self, system: Callable[[Floats], System]) -> list[Fold]:
        return [
            Fold(system(weights), weights == 0, self._net, columns)
            for weights, (_, columns) in zip(self.model.fold_weights, self._before)
        ]

    @cached_property
    def _net(self) -> Floats:
        """The values less a first estimate of the covariates' part, for the trial fits."""
        if not self._covariates.size:
            return self._values
        problem, site_effects = self.model.problem, self.model.part(SiteEffects)
        solver = problem.quick_system(self._weights).at(problem.model.start(self._weights))
        first = regress(solver, self._values, self._covariates, 0.0, LOOSE_TOL, site_effects)
        return np.asarray(self._values - self._covariates @ first.beta)

    @cached_property
    def _before(self) -> list[tuple[Sequence[Effect], Floats]]:
        return self.model.select_before(self._net)

    def _trial(self, number: int) -> PartialFit:
        fold, problem = self._folds[number], self.model.problem
        residuals = fold.residuals(self.choice.theta, self.choice.shrinkage)
        field = FieldCoefficients(problem.model.time, problem.on_nodes(fold.coefficients))
        effects = (*self.model.shrunk_before(self._before[number][0]), field)
        return PartialFit(self._net, fold.system.weights, residuals, effects)

    def _at_sites(self, solver: Solver) -> Solver:
        """The quickest solver that gives the same values at the observations."""
        if solver.system.preconditioner.is_direct or not self.model.problem.is_reducible:
            return solver
        return self.model.problem.quick_system(self._weights).at(solver.penalty.theta)

    def _regression(self, solver: Solver, edf: float) -> Regression:
        if not self._covariates.size:
            return Regression(np.empty(0), np.empty((0, 0)), 0.0, np.nan)
        tolerance, site_effects = solver.system.finest_tolerance, self.model.part(SiteEffects)
        wald = self.model.mesh_field.wald
        return regress(solver, self._values, self._covariates, edf, tolerance, site_effects, wald)
