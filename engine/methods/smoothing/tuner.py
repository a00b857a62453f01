"""Choosing the smoothing, the shares of the background and the number of knots."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Floats, Mask
from ...feedback import progress_range
from ...fem.models import SPACE, TIME, FieldModel
from ...field.covariates import regress
from ...field.problem import Problem
from ...field.site_effects import BackgroundModel
from ...parallel import in_threads
from ...selection.tuning import Fold, Hyperparameters, gcv, tune_by_score, tune_on_trials
from ...solve.system import LOOSE_TOL, TIGHT_TOL, System
from ...solve.variance import EffectiveDof

_FEWEST_KNOTS = 6
_CLEAR = 0.015  # a change in the squared error
_SLOW = 0.02  # a penalty on curvature in time, per weight of data, that leaves knots to spare


@dataclass(frozen=True, eq=False)
class Centred:
    """Values less the baseline. They and the covariates lose their means too, unless the penalty
    depends on the level.
    """

    weights: Floats
    values: Floats
    covariates: Floats
    mean: float
    centre: Floats

    @classmethod
    def of(cls, problem: Problem) -> Centred:
        data, weights = problem.data, np.ascontiguousarray(problem.data.weights)
        share = problem.model.ignores_level * weights / weights.sum()
        values = data.value - problem.lifting
        mean, centre = float(share @ values), share @ data.covariates
        return cls(weights, values - mean, data.covariates - centre, mean, centre)


@dataclass(frozen=True, eq=False)
class Tuned:
    problem: Problem
    choice: Hyperparameters
    trials: list[Fold] | None = None  # those of the search


class Tuner:
    def __init__(self, problem: Problem, background: BackgroundModel | None) -> None:
        self._problem = problem
        self.data = Centred.of(problem)
        self.holdout = problem.holdout(pooled=True)
        self.background = background if self.holdout.folds else None

    def on_holdout(
        self, start: Floats, free: Mask, with_knots: Callable[[int], FieldModel] | None = None
    ) -> Tuned:
        """Given `with_knots`, try fewer knots for a slow field: they cut off noise more sharply
        than a penalty does.
        """
        if not self.holdout.folds or not (free.any() or self.background):
            return Tuned(self._problem, Hyperparameters(start, np.empty(0)))
        with progress_range(0.0, 0.8):
            best = self._searched(self._problem, start, free)
        model, theta = self._problem.model, best.choice.theta
        density = model.start(self.data.weights) / model.prior_median
        in_time = np.array([term.name == TIME for term in model.terms])
        if with_knots is None or not (theta > _SLOW * density)[in_time].any():
            return best
        latest = best
        for thinning in 2, 4, 8:
            count = round((len(model.time.knots) - 1) / thinning) + 1
            if count < _FEWEST_KNOTS:
                break
            coarser = self._problem.with_model(with_knots(count))
            theta = (
                latest.choice.theta
                / latest.problem.model.scale_factors
                * coarser.model.scale_factors
            )
            with progress_range(1 - 0.4 / thinning, 1 - 0.2 / thinning):
                latest = self._searched(coarser, theta, free & (theta > 0), latest.choice)
            if latest.choice.loss > (1 + _CLEAR) * best.choice.loss:
                break
            # Only a clear gain counts: the error bars cannot see what too few knots miss.
            if latest.choice.loss < (1 - _CLEAR) * best.choice.loss:
                best = latest
        return best

    def by_gcv(self, start: Floats, free: Mask) -> Tuned:
        data, trace = self.data, EffectiveDof(TIGHT_TOL)
        system = self._problem.system(data.weights)

        def score(theta: Floats) -> float:
            solver = system.at(theta)
            edf = trace(solver)
            found = regress(solver, data.values, data.covariates, edf, system.finest_tolerance / 10)
            return gcv(found.squares, edf + found.edf, len(data.values))

        return Tuned(self._problem, tune_by_score(score, start, free, len(data.values)))

    @property
    def part_count(self) -> int:
        """Of the background, which the values decide."""
        return self._known[1][0].shape[1] if self.background else 0

    def trials(self, system: Callable[[Floats], System]) -> list[Fold]:
        values, parts = self._known
        return [
            Fold(system(self.data.weights * ~withheld), withheld, values, columns)
            for withheld, columns in zip(self.holdout.folds, parts)
        ]

    def _searched(
        self, problem: Problem, start: Floats, free: Mask, earlier: Hyperparameters | None = None
    ) -> Tuned:
        trials = self.trials(problem.quick_system)
        extras = np.array([term.name not in (SPACE, TIME) for term in problem.model.terms])
        extras &= not problem.model.evolves  # that model needs both its terms
        choice = tune_on_trials(
            trials, self.data.weights, start, free, self.part_count, extras, earlier
        )
        return Tuned(problem, choice, trials)

    @cached_property
    def _known(self) -> tuple[Floats, list[Floats]]:
        """The values less a first estimate of the covariates' part, and each fold's background."""
        problem, data, background = self._problem, self.data, self.background
        values = data.values
        if data.covariates.size:
            solver = problem.quick_system(data.weights).at(problem.model.start(data.weights))
            first = regress(solver, values, data.covariates, 0.0, LOOSE_TOL, background)
            values = values - data.covariates @ first.beta
        if background is None:
            return values, [np.empty((len(values), 0))] * len(self.holdout.folds)
        background.choose(values, data.weights)
        background.allow_drift(values, data.weights, self.holdout.folds)

        def parts(withheld: Mask) -> Floats:
            found = background.fit(values, data.weights * ~withheld)
            return found.parts(problem.design.space, problem.data.layout)

        return values, in_threads(parts, self.holdout.folds)
