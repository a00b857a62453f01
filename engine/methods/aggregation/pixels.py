"""Weighted sums over time at each pixel, with their variances."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...geometry.mesh import MeshLocation
from .errors import MESH_FIELD, Errors, Key
from .posterior import FieldDraws, Modes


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

    Components with a stated correlation are summed exactly. For the mesh field, draws tell how far
    the variance of the sum differs from the sum of the variances.
    """

    def __init__(self) -> None:
        self.value: Floats | float = 0.0
        self._stated: dict[Key, SumVariance] = {}
        self._amplitudes: Floats | float = 0.0  # (K, draws) of the sum
        self._drawn_terms: Floats | float = (
            0.0  # Σ w² × the draws' (K, K) products, or (N,) squares
        )
        self._fitted_terms: Floats | float = 0.0  # Σ w² × the fit's variance

    def add(self, t: Floats, weights: Floats, errors: Errors, drawn: FieldDraws | None) -> None:
        self.value = self.value + weights @ errors.estimate
        for key, deviation in errors.deviations.items():
            terms = weights[:, None] * deviation
            if key == MESH_FIELD and drawn is not None:
                self._fitted_terms = self._fitted_terms + np.sum(terms**2, axis=0)
                for k in np.flatnonzero(weights):
                    weight, own = weights[k].item(), drawn.amplitudes[k]
                    term = own @ own.T if drawn.at_nodes is None else drawn.at_nodes[k]
                    self._amplitudes = self._amplitudes + weight * own
                    self._drawn_terms = self._drawn_terms + weight**2 * term
            else:
                duration = errors.correlations[key].duration
                self._stated.setdefault(key, SumVariance(duration)).add(t, terms)

    def variance(self, modes: Modes | None, pixels: Sequence[MeshLocation]) -> Floats:
        """NaN where the value is."""
        total = 0 * self.value + sum(each.total for each in self._stated.values())
        if modes is not None:
            amplitudes = np.asarray(self._amplitudes, float)
            of_sum = modes.variance(amplitudes @ amplitudes.T, pixels, modes.linear_in_means)
            terms = np.asarray(self._drawn_terms, float)
            if modes.linear_in_fit:
                of_terms = np.concatenate([each.matrix @ terms for each in pixels])
            else:
                of_terms = modes.variance(terms, pixels, False)
            total += self._fitted_terms * of_sum / (of_terms + 1e-300)
        return np.asarray(total)
