"""The search for the parameters with the least leave-one-out error, (23) of the paper."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from ...arrays import Floats, Ints
from ...feedback import raise_if_cancelled


def sample(count: int, most: int) -> Ints:
    """At most `most` of the numbers below `count`, the same every time."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def least(
    error: Callable[..., float],
    starts: Sequence[Sequence[float]],
    bounds: Sequence[tuple[float, float]],
) -> tuple[list[float], float]:
    """The positive parameters with the least error, and that error.

    Compact kernels make the error kinked, so a simplex searches, from the best of the `starts`.
    """

    def cost(logs: Floats) -> float:
        raise_if_cancelled()
        # Rounding must not steer the search where the error is flat, or units would change the map.
        return round(float(np.log(error(*np.exp(logs)) + 1e-12)), 8)

    low, high = np.log(bounds).T
    start = min(np.log(starts), key=cost)
    steps = np.where(start < (low + high) / 2, 1, -1) * (high - low) / 6
    simplex = np.vstack([start, start + np.diag(steps)])
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 3e-4, "maxfev": 120}
    best = minimize(cost, start, method="Nelder-Mead", bounds=list(zip(low, high)), options=options)
    return np.exp(best.x).tolist(), float(np.exp(best.fun))
