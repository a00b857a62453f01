"""The two-way model: value = the date's common level + Σ site coefficient · temporal regressor.

The two are found in turns, for a plain mean over time would take a site's gaps for its character.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, Sparse
from ..feedback import raise_if_cancelled
from ..observations import Layout
from ..selection.thresholds import HALF_RELIABLE

_SWEEPS = 12

CrossTable = tuple[Sparse, Sparse]  # (S, D) sums of the weights, and of the weighted values


def cross_table(layout: Layout, values: Floats, weights: Floats) -> CrossTable:
    cells = layout.site, layout.date
    return (
        sparse.coo_matrix((np.ascontiguousarray(weights), cells), layout.shape),
        sparse.coo_matrix((weights * values, cells), layout.shape),
    )


def reliability(count: Floats | Ints) -> Floats:
    """How far the character of a site with so many values is believed, from 0 to 1."""
    return np.asarray(count / (count + HALF_RELIABLE))


@dataclass(frozen=True, eq=False)
class TwoWayEffects:
    """The common level, and each site's normal equations for what that leaves."""

    level: Floats  # (D,)
    date_weights: Floats  # (D,)
    grams: Floats  # (S, K, K); the first regressor is the constant
    right: Floats  # (S, K)
    usual_weight: float

    @property
    def reliability(self) -> Floats:
        return reliability(np.maximum(self.grams[:, 0, 0] / self.usual_weight, 0))

    def coefficients(self, inverses: Floats | None = None) -> Floats:
        """(S, K), centred over the sites. All but the offsets are under a ridge."""
        inverses = self.inverses() if inverses is None else inverses
        found, weights = np.einsum("sij,sj->si", inverses, self.right), self.reliability
        return np.asarray(found - weights @ found / weights.sum())

    def inverses(self) -> Floats:
        ridge = [1e-6] + [HALF_RELIABLE] * (self.right.shape[1] - 1)
        return np.linalg.inv(self.grams + self.usual_weight * np.diag(ridge))

    def with_more(self, departures: CrossTable, regressors: Floats) -> TwoWayEffects:
        """With further departures from the same level. Negative weights take values out."""
        weights, sums = departures
        grams, right = self.grams + _grams(weights, regressors), self.right + sums @ regressors
        return replace(self, grams=grams, right=right)


def backfit(
    tables: Callable[[], Iterable[CrossTable]],
    regressors: Floats,
    period: Ints,
    usual_weight: float = 1.0,
    tolerance: float = 1e-3,
) -> TwoWayEffects:
    """`tables` gives all values anew for each sweep, so that they need not fit into memory.

    `regressors` is (D, K). Dates of one `period` share a level, and must come in one table.
    """
    grams: Floats | float = 0.0
    inverses: Floats | None = None
    coefficients: Floats | None = None
    for sweep in range(_SWEEPS):
        level, date_weights, right = np.zeros(len(period)), np.zeros(len(period)), 0.0
        for weights, sums in tables():
            raise_if_cancelled()
            ones = np.ones(weights.shape[0])
            totals, rest = weights.T @ ones, sums.T @ ones
            if coefficients is not None:
                rest -= np.sum((weights.T @ coefficients) * regressors, axis=1)
            if not sweep:
                grams += _grams(weights, regressors)
            found = (np.bincount(period, rest) / (np.bincount(period, totals) + 1e-300))[period]
            right += sums @ regressors - weights @ (regressors * found[:, None])
            level += found
            date_weights += totals
        fit = TwoWayEffects(level, date_weights, np.asarray(grams), np.asarray(right), usual_weight)
        inverses = fit.inverses() if inverses is None else inverses
        earlier, coefficients = coefficients, fit.coefficients(inverses)
        if earlier is not None:
            change, size = (fit.reliability @ c**2 for c in (coefficients - earlier, coefficients))
            if change.sum() <= tolerance**2 * size.sum():
                break
    return fit


def _grams(weights: Sparse, regressors: Floats) -> Floats:
    size = regressors.shape[1]
    pairs = (regressors[:, :, None] * regressors[:, None, :]).reshape(len(regressors), -1)
    return np.asarray(weights @ pairs).reshape(-1, size, size)
