"""Scores of predictions against withheld values. Lower is better, but for coverage."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from ..arrays import Floats

Z95 = 1.959963984540054  # half the width of a 95% normal interval, in standard deviations


def rmse(value: Floats, estimate: Floats) -> float:
    return float(np.sqrt(np.mean((value - estimate) ** 2)))


def mae(value: Floats, estimate: Floats) -> float:
    return float(np.mean(np.abs(value - estimate)))


def coverage(value: Floats, lower: Floats, upper: Floats) -> float:
    return float(np.mean((lower <= value) & (value <= upper)))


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
