"""What a smoothing chose and how well it did, in plain numbers and sentences."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Floats
from ...field.transforms import BackTransform
from ...selection.scores import mae, rmse
from .least_squares import LeastSquares

_KEPT = 5000  # withheld values, for the report's picture


def validation(
    estimator: LeastSquares, shape: str, back: BackTransform
) -> tuple[dict[str, Any], tuple[Floats, Floats] | None]:
    """The scores of the trial fits in the user's units, and a sample of values and estimates."""
    trials, values = estimator.trials, estimator.model.problem.data.value
    if not trials:
        return {}, None
    values = np.concatenate([values[trial.withheld] for trial in trials])
    errors = np.concatenate([trial.errors for trial in trials])
    value = back.transform.mean(values, 0.0)
    estimate = back.expected(values - errors, float(np.mean(errors**2)))
    scores = {
        "withheld": shape,
        "folds": len(trials),
        "values": len(value),
        "rmse": rmse(value, estimate),
        "mae": mae(value, estimate),
    }
    every = 1 + (len(value) - 1) // _KEPT
    return scores, (value[::every].copy(), estimate[::every].copy())


def decisions(estimator: LeastSquares, shape: str, by_gcv: bool) -> list[str]:
    if not estimator.choice.evaluations:
        said = "The smoothing was not tuned: it was given, or there are too few values."
    elif np.isnan(estimator.choice.theta).all():  # a network has no penalties
        said = "The smoothing was chosen by predicting each station from the others."
    elif by_gcv:
        said = "The smoothing was chosen by generalised cross-validation."
    else:
        said = f"The smoothing was chosen by predicting withheld values: {shape}."
    if not estimator.choice.theta.all():
        return [said, "Penalising curvature alone predicted as well as the richer model."]
    return [said, *estimator.model.describe(estimator.whole)]
