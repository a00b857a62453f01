"""The smoothing of the factors, chosen by cross-validation: each by itself, or all alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...fem.models import SPACE, TIME
from ...parallel import in_threads
from ...selection.holdout import HoldOut, gap_shaped
from ...selection.tuning import Fold, compass_search, effective_sample_size, search
from ...solve.system import LOOSE_TOL, System
from .factors import DataMatrix, Factors

_PLENTY = 100_000  # values, of which two folds tell as much as three
_SINGLES = 0.02
_MOST_GAIN = 1.5


@dataclass(frozen=True, eq=False)
class FactorSmoothing:
    """A penalty makes a field weaker as well as smoother. The `gain` gives that strength back."""

    theta: Floats
    gain: float = 1.0
    loss: float = np.inf


@dataclass(frozen=True, eq=False)
class _CellFold:
    trial: Fold
    means: Floats  # of the withheld values at each cell that has some
    weights: Floats


def folds_of(table: DataMatrix, random: int | None) -> HoldOut:
    """So many `random` folds that share all values between them, or else a few shaped like gaps."""
    count = len(table.values)
    if random is None:
        return gap_shaped(table.end_to_end(), 3 if count < _PLENTY else 2, singles=_SINGLES)
    if random > count:
        raise InputError(f"There are {count:,} values, too few for {random} folds. Give fewer.")
    fold = np.random.default_rng(0).permutation(count) % random
    return HoldOut(f"{random} random folds", tuple(fold == k for k in range(random)))


def common_smoothing(
    factors: Factors, fixed: Floats, folds: Sequence[Mask], settle: Callable[[Factors], object]
) -> tuple[Floats, float]:
    """The one θ for all factors with the least reconstruction error (13), and that error."""
    errors: dict[bytes, float] = {}

    def of_fold(fold: Mask) -> float:
        trial = factors.without(fold)
        settle(trial)
        return float(np.average(trial.residuals()[fold] ** 2, weights=factors.table.weights[fold]))

    def error(theta: Floats) -> float:
        if theta.tobytes() not in errors:
            for k in range(len(factors)):
                factors.smooth(k, theta)
            settle(factors)
            errors[theta.tobytes()] = float(np.mean(in_threads(of_fold, folds)))
        return errors[theta.tobytes()]

    free = np.isnan(fixed)
    start = np.where(free, np.exp(np.log(factors.thetas[1:]).mean(axis=0)), fixed)
    theta = compass_search(error, start, free)
    return theta, error(theta)


class CrossValidation:
    """With the scores held, a fold shrinks to two means per cell: one to fit, one to predict.

    The terms whose θ is `fixed`, and not NaN, keep it.
    """

    def __init__(self, factors: Factors, fixed: Floats, folds: Sequence[Mask]) -> None:
        self._factors, model, table = factors, factors.problem.model, factors.table
        self._free = np.isnan(fixed)
        self._curvatures = np.array([term.name in (SPACE, TIME) for term in model.terms])
        usual = model.start(table.weights / table.shape[0])
        self._start = np.where(self._free, usual, fixed)
        self._folds = folds if self._free.any() else ()
        twice = np.tile(np.arange(table.shape[1]), 2)
        self._design = model.design(table.cells.subset(twice), factors.problem.sites)

    def first_choice(self, residuals: Floats, scores: Floats) -> Floats:
        """The θ with which a new factor of these scores best predicts the withheld residuals."""
        if not self._folds:
            return self._start
        return _best(self._trials(residuals, scores), self._start, self._free, 1.0).theta

    def second_choice(self, factors: Factors, k: int) -> FactorSmoothing:
        """That of factor k, now that the later factors no longer pass for noise.

        Very smooth fields do best with the curvatures alone, which one search seldom gets to.
        """
        theta = factors.thetas[k]
        if not self._folds:
            return FactorSmoothing(theta)
        trials = self._trials(factors.residuals() + factors.parts(k), factors.scores[:, k])
        choices = [_best(trials, theta, self._free, _MOST_GAIN)]
        if not self._curvatures.all():
            bare = np.where(self._free, theta.max() * self._curvatures, theta)
            choices.append(_best(trials, bare, self._free & self._curvatures, _MOST_GAIN))
        return min(choices, key=lambda choice: choice.loss)

    def _trials(self, residuals: Floats, scores: Floats) -> list[_CellFold]:
        table = self._factors.table
        score = scores[table.unit]
        weights, sums = table.weights * score**2, table.weights * score * residuals
        return [self._trial(fold, weights, sums) for fold in self._folds]

    def _trial(self, fold: Mask, weights: Floats, sums: Floats) -> _CellFold:
        table, problem = self._factors.table, self._factors.problem
        weights, sums = (
            np.concatenate([table.by_cell(entries, rows) for rows in (~fold, fold)])
            for entries in (weights, sums)
        )
        means = np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0)
        withheld = (np.arange(len(means)) >= len(means) // 2) & (weights > 0)
        system = System(self._design, weights * ~withheld, problem.model.terms, problem.modes)
        trial = Fold(system, withheld, means, np.empty((len(means), 0)))
        return _CellFold(trial, means[withheld], weights[withheld])


def _best(
    folds: Sequence[_CellFold], start: Floats, free: Mask, most_gain: float
) -> FactorSmoothing:
    means = np.concatenate([fold.means for fold in folds])
    weights = np.concatenate([fold.weights for fold in folds])
    ends = np.cumsum([len(fold.means) for fold in folds])[:-1]
    tried: dict[bytes, FactorSmoothing] = {}

    def loss(theta: Floats, shrinkage: Floats) -> tuple[float, Floats, Floats]:
        plain = in_threads(lambda fold: fold.trial.errors(theta, shrinkage, LOOSE_TOL), folds)
        field = means - np.concatenate(plain)
        gain = np.clip((weights * field) @ means / (weights @ field**2 + 1e-300), 1, most_gain)
        errors = means - gain * field
        derivatives = np.split(2 * gain * weights * errors, ends)
        each = in_threads(lambda pair: pair[0].trial.gradient(pair[1]), zip(folds, derivatives))
        correction, gradient, _ = (np.sum(part, axis=0) for part in zip(*each))
        total = float(weights @ errors**2)
        total = max(total + correction, total / 2)
        tried[theta.tobytes()] = FactorSmoothing(theta, float(gain), total)
        return total, gradient, shrinkage

    theta = search(loss, start, free, effective_sample_size(len(means))).theta
    return tried.get(theta.tobytes(), FactorSmoothing(theta))
