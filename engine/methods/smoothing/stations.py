"""Least squares for a network of stations, which needs neither a search nor a solve on the mesh."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Mask
from ...feedback import progress_range, set_progress
from ...field.covariates import CovariateEffects
from ...field.model import AdditiveModel, Parts
from ...field.network import Network
from ...field.parts import PartialFit
from ...field.problem import Problem
from ...selection.holdout import HoldOut, joint_outages, whole_stations
from ...selection.thresholds import ENOUGH_TO_CALIBRATE, WITHHELD_STATIONS
from ...selection.tuning import Hyperparameters
from .least_squares import LeastSquares


def tuned_network(problem: Problem, year: float | None) -> tuple[LeastSquares, HoldOut]:
    """The hold-out only calibrates, and chooses the scale, so a large one needs a single fold."""
    drawn, layout = problem.holdout(), problem.data.layout
    counts = np.cumsum([fold.sum() for fold in drawn.folds])
    folds = drawn.folds[: 1 + np.searchsorted(counts, 10 * ENOUGH_TO_CALIBRATE)]
    # No tuning suffers from lacking them, and a few stations say little about the maps' errors.
    stations = whole_stations(layout, len(folds), 2 * WITHHELD_STATIONS)
    folds = tuple(fold | stations[k] | joint_outages(layout, k) for k, fold in enumerate(folds))
    estimator = NetworkLeastSquares(NetworkModel(problem, folds, year))
    estimator.tune()
    return estimator, HoldOut(drawn.shape, folds)


class NetworkModel(AdditiveModel):
    """The network's part stands where the others would."""

    def __init__(self, problem: Problem, folds: Sequence[Mask], year: float | None) -> None:
        self.network = Network(problem, year)
        super().__init__(problem, folds, after=[self.network])

    @property
    def parts(self) -> Parts:
        return self.after


class NetworkLeastSquares(LeastSquares):
    model: NetworkModel

    def tune(self) -> None:
        network, no_penalty = self.model.network, np.nan * self.model.problem.model.prior_median
        self.choice = Hyperparameters(no_penalty, np.ones(1), len(self.model.folds))
        self._beta: Floats = np.empty(0)
        self._covariance: Floats = np.empty((0, 0))
        if self._covariates.size:
            self._beta, self._covariance = network.regress(self._values, self._covariates)
        net = self._values - self._covariates @ self._beta
        trials = [PartialFit(net, weights, net) for weights in self.model.fold_weights]
        with progress_range(0.0, 0.6):
            network.tune(trials)
        self.trials = []
        for done, trial in enumerate(trials):
            set_progress(0.6 + 0.4 * done / len(trials))
            self.trials = [*self.trials, self.model.fit_after(trial)]

    def _fit_parts(self, intervals: str | None) -> tuple[CovariateEffects, float, float, int]:
        net = self.trials[0].values
        self.whole = self.model.fit_after(PartialFit(net, self._weights, net))
        covariates = CovariateEffects(self._beta, self._covariance, self._centre)
        squares = float(self._weights @ self.whole.residuals**2)
        return covariates, self.model.edf(self.whole), squares, self.model.network.iterations
