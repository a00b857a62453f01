"""Generalised cross-validation, by which the papers choose the smoothing."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Mask
from .tuning import Choice, search

_STEP = 0.02  # in log θ


def gcv(squares: float, edf: float, count: int) -> float:
    return count * squares / max(count - edf, 1e-6) ** 2


def tune_by_score(
    score: Callable[[Floats], float], start: Floats, free: Mask, count: int
) -> Choice:
    """The θ of least `score`, which rests on `count` values. Its slopes are finite differences."""

    def loss(theta: Floats, shares: Floats) -> tuple[float, Floats, Floats]:
        value, slopes = score(theta), np.zeros(len(theta))
        for term in np.flatnonzero(free):
            slopes[term] = score(theta * np.exp(_STEP * (np.arange(len(theta)) == term))) - value
        return value, slopes / _STEP, shares

    # So much evidence that the prior only keeps a weight without effect from drifting.
    return search(loss, start, free, 100.0 * count)
