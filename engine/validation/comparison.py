"""Methods ranked by how well they predict the same withheld values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask
from . import scores

Forecast = Mapping[str, Floats]  # `estimate` and, if it has them, `obs_lower` and `obs_upper`


@dataclass(frozen=True)
class Standing:
    method: str
    rmse: float
    mae: float
    crps: float = np.nan  # these three need intervals
    interval_score: float = np.nan
    coverage: float = np.nan


def predicted_by_all(forecasts: Mapping[str, Forecast]) -> Mask:
    """Methods are scored on the same values, so that none gains by skipping the hard ones."""
    return np.asarray(np.isfinite([f["estimate"] for f in forecasts.values()]).all(axis=0))


def rank(value: Floats, forecasts: Mapping[str, Forecast]) -> list[Standing]:
    """The lowest RMSE first."""
    rows = predicted_by_all(forecasts)
    standings = [
        _standing(method, value[rows], {name: column[rows] for name, column in forecast.items()})
        for method, forecast in forecasts.items()
    ]
    return sorted(standings, key=lambda standing: standing.rmse)


def _standing(method: str, value: Floats, forecast: Forecast) -> Standing:
    estimate = forecast["estimate"]
    errors = scores.rmse(value, estimate), scores.mae(value, estimate)
    if "obs_lower" not in forecast:
        return Standing(method, *errors)
    lower, upper = forecast["obs_lower"], forecast["obs_upper"]
    return Standing(
        method,
        *errors,
        scores.crps(value, estimate, (upper - lower) / (2 * scores.Z95)),
        scores.interval_score(value, lower, upper),
        scores.coverage(value, lower, upper),
    )
