"""The smoothing of one factor, chosen by cross-validation."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Mask
from ...geometry.mesh import Location
from ...parallel import in_threads
from ...solve.system import System
from ...validation.holdout import gap_shaped
from ...validation.tuning import Trial, independent, search
from .factors import Factors

_FOLDS = 3
_SINGLES = 0.02


class CrossValidation:
    """With the scores held, a fold shrinks to two means per cell: one to fit, one to predict."""

    def __init__(self, factors: Factors, sites: Location, start: Floats, free: Mask) -> None:
        self._factors, cells = factors, factors.table.cells
        self._start, self._free = start, free
        holdout = gap_shaped(factors.table.end_to_end(), _FOLDS, singles=_SINGLES)
        self._folds = holdout.folds if free.any() else ()
        self.shape = holdout.shape if self._folds else None  # in words; None if nothing is tuned
        twice = np.tile(np.arange(len(cells.site)), 2)
        self._design = factors.model.design(cells.subset(twice), sites)

    def tuned(self, residuals: Floats, scores: Floats) -> Floats:
        """The θ with which a factor of these scores best predicts the withheld residuals."""
        table = self._factors.table
        if not self._folds:
            return self._start
        score = scores[table.unit]
        weights = table.weights * score**2
        sums = table.weights * score * residuals
        trials = [self._trial(fold, weights, sums) for fold in self._folds]

        def loss(theta: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
            each = in_threads(lambda pair: pair[0].squares(theta, shares, pair[1]), trials)
            total, slopes, _ = (np.sum(part, axis=0) for part in zip(*each))
            return total, slopes, shares

        withheld = sum(int(trial.withheld.sum()) for trial, _ in trials)
        return search(loss, self._start, self._free, independent(withheld)).theta

    def _trial(self, fold: Mask, weights: Floats, sums: Floats) -> tuple[Trial, Floats]:
        factors = self._factors
        weights, sums = (
            np.concatenate([factors.table.by_cell(entries, rows) for rows in (~fold, fold)])
            for entries in (weights, sums)
        )
        means = np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0)
        withheld = (np.arange(len(means)) >= len(means) // 2) & (weights > 0)
        system = System(self._design, weights * ~withheld, factors.model.terms, factors.modes)
        return Trial(system, withheld, means, np.empty((len(means), 0))), weights
