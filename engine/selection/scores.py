"""Scores of predictions against withheld values. Lower is better, but for coverage."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..arrays import Floats, Mask

Z95 = 1.959963984540054  # half the width of a 95% normal interval, in standard deviations
Forecast = Mapping[str, Floats]  # `estimate` and, if it has them, `obs_lower` and `obs_upper`
LEVELS = "low", "middle", "high"
_FEWEST_BY_LEVEL = 100  # values


def rmse(value: Floats, estimate: Floats) -> float:
    return float(np.sqrt(np.mean((value - estimate) ** 2)))


def mae(value: Floats, estimate: Floats) -> float:
    return float(np.mean(np.abs(value - estimate)))


def coverage(value: Floats, lower: Floats, upper: Floats) -> float:
    return float(np.mean((lower <= value) & (value <= upper)))


def coverage_by_level(
    value: Floats, forecast: Forecast, confidence: float = 0.95
) -> list[dict[str, Any]]:
    """In the lowest fifth of the estimates, the middle and the highest fifth; none if few.

    Groups by the values themselves would miss even with perfect intervals.
    """
    if len(value) < _FEWEST_BY_LEVEL or "obs_lower" not in forecast:
        return []
    estimate, lower, upper = (forecast[name] for name in ("estimate", "obs_lower", "obs_upper"))
    fifth = len(value) // 5
    return [
        {
            "level": level,
            "from": float(estimate[rows[0]]),
            "to": float(estimate[rows[-1]]),
            "width": float(np.mean(upper[rows] - lower[rows])),
            "coverage": coverage(value[rows], lower[rows], upper[rows]),
            "confidence": confidence,
        }
        for level, rows in zip(LEVELS, np.split(estimate.argsort(kind="stable"), [fifth, -fifth]))
    ]


def interval_score(value: Floats, lower: Floats, upper: Floats) -> float:
    """Gneiting and Raftery's score of a 95% interval: its width, plus 40 times any miss."""
    miss = np.maximum(lower - value, 0) + np.maximum(value - upper, 0)
    return float(np.mean(upper - lower + 40 * miss))


def crps(value: Floats, estimate: Floats, spread: Floats) -> float:
    """The continuous ranked probability score of normal forecasts."""
    spread = np.maximum(spread, 1e-100)
    z = (value - estimate) / spread
    density = np.exp(-np.minimum(z**2, 1e3) / 2) / np.sqrt(2 * np.pi)
    return float(np.mean(spread * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / np.sqrt(np.pi))))


def pinball(value: Floats, quantile: Floats, level: float) -> float:
    excess = value - quantile
    return float(np.mean(np.maximum(level * excess, (level - 1) * excess)))


@dataclass(frozen=True)
class Standing:
    method: str
    rmse: float
    mae: float
    crps: float = np.nan  # from here on, they need intervals
    interval_score: float = np.nan
    coverage: float = np.nan
    coverage_low: float = np.nan  # see `coverage_by_level`
    coverage_middle: float = np.nan
    coverage_high: float = np.nan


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
    errors = rmse(value, estimate), mae(value, estimate)
    if "obs_lower" not in forecast:
        return Standing(method, *errors)
    lower, upper = forecast["obs_lower"], forecast["obs_upper"]
    return Standing(
        method,
        *errors,
        crps(value, estimate, (upper - lower) / (2 * Z95)),
        interval_score(value, lower, upper),
        coverage(value, lower, upper),
        *(group["coverage"] for group in coverage_by_level(value, forecast)),
    )
