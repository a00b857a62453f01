"""Weighted sums over time at each pixel, with their variances."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats, Sparse
from .errors import MESH_FIELD, Errors, Key


class SumVariance:
    """The variance of Σ x_t z_t at each place, where z has the correlation exp(−lag / duration).

    The terms come a few at a time, in order, and only their faded sum is kept.
    """

    def __init__(self, duration: float) -> None:
        self.total: Floats | float = 0.0
        self._duration = max(duration, 1e-300)
        self._faded: Floats | float = 0.0
        self._latest: float | None = None

    def add(self, t: Floats, x: Floats) -> None:
        """x is (D, n)."""
        latest = t[0] if self._latest is None else self._latest
        before = np.exp((latest - t) / self._duration)
        among = np.exp(-np.abs(t[:, None] - t) / self._duration)
        self.total = self.total + np.sum(among @ x * x, axis=0) + 2 * self._faded * (before @ x)
        self._faded, self._latest = self._faded * before[-1] + among[-1] @ x, t[-1]


class PixelSum:
    """Σ w_t f(x, t), added up a few times at once.

    Components with a stated correlation are summed exactly. For the mesh field, draws at the nodes
    tell how far the variance of the sum differs from the sum of the variances.
    """

    def __init__(self) -> None:
        self.value: Floats | float = 0.0
        self._stated: dict[Key, SumVariance] = {}
        self._amplitudes: Floats | float = 0.0  # (K, draws) of the sum
        self._at_nodes: Floats | float = 0.0  # Σ w² × the draws' variance
        self._at_pixels: Floats | float = 0.0  # Σ w² × the fit's variance

    def add(
        self, t: Floats, weights: Floats, errors: Errors, drawn: tuple[Floats, Floats] | None
    ) -> None:
        """`drawn` has the mesh field's (D, K, draws) amplitudes and its (D, N) variances."""
        self.value = self.value + weights @ errors.estimate
        for key, deviation in errors.deviations.items():
            terms = weights[:, None] * deviation
            if key == MESH_FIELD and drawn is not None:
                self._amplitudes = self._amplitudes + np.tensordot(
                    weights.astype("f4"), drawn[0], 1
                )
                self._at_nodes = self._at_nodes + weights**2 @ drawn[1]
                self._at_pixels = self._at_pixels + np.sum(terms**2, axis=0)
            else:
                duration = errors.correlations[key].duration
                self._stated.setdefault(key, SumVariance(duration)).add(t, terms)

    def variance(self, modes: Floats | None, from_nodes: Sparse) -> Floats:
        """NaN where the value is. `from_nodes` interpolates the (N, K) `modes` to the pixels."""
        total = 0 * self.value + sum(each.total for each in self._stated.values())
        if modes is not None:
            of_sum = np.mean(np.square(modes @ self._amplitudes, dtype=float), axis=1)
            total += self._at_pixels * (from_nodes @ (of_sum / (self._at_nodes + 1e-300)))
        return np.asarray(total)
