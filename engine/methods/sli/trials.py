"""Trial fits to data with further gaps, which show how large a model's errors really are."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Floats
from ...feedback import advance
from ...observations import Observations
from ...validation.holdout import HoldOut
from ...validation.scores import Z95, coverage, mae, rmse
from .model import Model
from .neighbours import Spots
from .spread import Calibration

_MOST_SCORED = 50_000  # withheld values in a fold
_DATE_STRIDE = 8  # one date in so many is withheld at once
_LEAST_PER_DATE = 4  # values, below which the other gaps take whole dates anyway


@dataclass(frozen=True, eq=False)
class Trials:
    model: Model
    holdout: HoldOut
    value: Floats
    estimate: Floats
    share: Floats  # of the variance, which the model says is left

    @classmethod
    def of(cls, model: Model, data: Observations, sites: Spots, holdout: HoldOut) -> Trials:
        results = []
        for done, hidden in enumerate(holdout.folds):
            advance(done / len(holdout.folds))
            test = data.subset(np.flatnonzero(hidden)[:: 1 + hidden.sum() // _MOST_SCORED])
            trial = model.on(data.subset(~hidden), sites)
            results.append(
                (test.value, *trial.at(sites[test.layout.site], test.covariates)(test.t))
            )
        return cls(model, holdout, *np.concatenate(results, axis=1))

    @property
    def error(self) -> float:
        return rmse(self.value, self.estimate)

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration.fitted(self.share, self.value - self.estimate, self.model.variance)

    def calibration_for_all_dates(self, data: Observations, sites: Spots) -> Calibration:
        """A date without values is predicted from other dates alone, which gaps do not test."""
        dates, date = np.unique(data.t, return_inverse=True)
        if len(dates) < _DATE_STRIDE or len(data) < _LEAST_PER_DATE * len(dates):
            return self.calibration
        turns = (2, 4, 6)[: len(self.holdout.folds)]
        holdout = HoldOut("whole dates", tuple(date % _DATE_STRIDE == turn for turn in turns))
        trials = Trials.of(self.model, data, sites, holdout)
        factor = self.calibration.shortfall(trials.share, trials.value - trials.estimate)
        return replace(self.calibration, between_dates=factor)

    def scores(self) -> dict[str, Any]:
        half = Z95 * np.sqrt(self.calibration.of_measurement(self.share))
        return {
            "withheld": self.holdout.shape,
            "folds": len(self.holdout.folds),
            "values": len(self.value),
            "rmse": self.error,
            "mae": mae(self.value, self.estimate),
            "coverage": coverage(self.value, self.estimate - half, self.estimate + half),
        }
