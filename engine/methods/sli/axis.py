"""Local interactions along one axis: between sites, or between dates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Floats, Mask, Sparse
from .kernels import as_matrix, inward, outward
from .neighbours import Cloud, Neighbours
from .precision import laplacian
from .spread import Spread
from .tuning import least, sample

_COINCIDENT = 1e-12  # distances are at least this share of the spacing
_NEGLIGIBLE = 1e-9  # of a weight; leaves a point that is a member with itself alone
_CLOSEST_PAIR = 0.02  # the same between members, which keeps the precision well conditioned
_SAMPLE = 30_000  # values left out in tuning
# Of the bandwidth, the peak and the pull. The latitude is the standard deviation of a logarithm.
_BOUNDS = (1.1, 20), (1, 3), (1e-3, 100)
_USUAL, _LATITUDE = (2.0, 1.5, 0.1), (0.7, 0.5, 2.0)


@dataclass(frozen=True)
class Axis:
    """Weights K(r / h) (spacing / r)^peak. Being infinite at r = 0, they reproduce the data."""

    kernel: str
    spacing: float  # kept from tuning, so that a weight means the same with fewer data
    bandwidth: float = _USUAL[0]  # μ
    peak: float = _USUAL[1]
    pull: float = _USUAL[2]  # the weight of the trend, beside those of the neighbours
    spread: Spread = field(default_factory=Spread)

    @classmethod
    def tuned(cls, kernel: str, cloud: Cloud, table: Floats, seen: Mask) -> Axis:
        """By leaving out the values of a table, whose rows are the members, one at a time."""
        rows = sample(len(table), max(400, 4000 // table.shape[1]))
        columns = sample(table.shape[1], _SAMPLE // len(rows))
        table, seen = (table * seen)[:, columns], seen[:, columns]
        near = cloud.around_members(rows)
        values, present = table[near.index], seen[near.index].astype(float)
        scored = seen[rows]
        variance = np.sum(table[rows] ** 2) / max(int(scored.sum()), 1)
        if variance == 0 or not np.isfinite(near.distance).any():
            return cls(kernel, cloud.typical_spacing)

        # The columns are centred, so their mean of zero owes something to the value left out.
        mean_of_others = -table[rows] / np.maximum(seen.sum(axis=0) - 1, 1)

        def left_out(axis: Axis) -> tuple[Floats, Floats]:
            weights = axis._weights(near, _CLOSEST_PAIR)[:, None, :]
            support = (weights @ present)[:, 0]
            sums = (weights @ values)[:, 0] + axis.pull * mean_of_others
            errors = table[rows] - sums / (axis.pull + support)
            return support[scored], errors[scored] ** 2 / variance

        def error(bandwidth: float, peak: float, pull: float) -> float:
            # Three parameters would overfit a few dozen values, so usual ones are preferred.
            surprise = np.sum((np.log(np.divide((bandwidth, peak, pull), _USUAL)) / _LATITUDE) ** 2)
            squares = left_out(cls(kernel, cloud.typical_spacing, bandwidth, peak, pull))[1]
            return float(squares.mean() * np.exp(surprise / len(squares)))

        starts = [(mu, peak, pull) for mu in (2, 6) for peak in (1, 2) for pull in (0.02, 1)]
        (bandwidth, peak, pull), _ = least(error, starts, _BOUNDS)
        axis = cls(kernel, cloud.typical_spacing, bandwidth, peak, pull)
        return replace(axis, spread=Spread.fitted(*left_out(axis)))

    @classmethod
    def restored(cls, settings: Mapping[str, Any]) -> Axis:
        return cls(**{**settings, "spread": Spread(**settings["spread"])})

    def couplings(self, cloud: Cloud) -> Sparse:
        """The symmetric weights w_nk + w_kn between the members."""
        blocks = []
        for rows in cloud.blocks():
            near = cloud.around_members(rows)
            weights = outward(near, self.kernel, self.bandwidth)
            weights *= self._peaks(near, _CLOSEST_PAIR)
            blocks.append(as_matrix(near.index, weights, len(cloud)))
        matrix = sparse.vstack(blocks, format="csr")
        return matrix + matrix.T

    def precision(self, couplings: Sparse) -> Sparse:
        return laplacian(couplings / 2) + self.pull * sparse.identity(couplings.shape[0])

    def stencil(self, cloud: Cloud, near: Neighbours) -> tuple[Sparse, Floats]:
        """The weights of the estimate at each point, and the share of the variance it leaves."""
        weights = self._weights(near, _COINCIDENT)
        support = weights.sum(axis=1)
        weights /= (self.pull + support)[:, None]
        weights[weights < _NEGLIGIBLE] = 0
        return as_matrix(near.index, weights, len(cloud)), self.spread(support)

    def _weights(self, near: Neighbours, closest: float) -> Floats:
        mutual = sum(side(near, self.kernel, self.bandwidth) for side in (outward, inward))
        return mutual * self._peaks(near, closest)

    def _peaks(self, near: Neighbours, closest: float) -> Floats:
        return np.asarray(np.maximum(near.distance / self.spacing, closest) ** -self.peak)
