"""Interactions on a table of sites by dates, with the precision matrix J = J_space ⊗ J_time.

A site borrows from its neighbours how they changed, not only what they are. The gaps in the table
are predicted jointly, once. They belong to the data, so no estimate depends on what is asked for.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Arrays, Floats, Mask, Sparse
from .cells import CellData
from .interactions import (
    Evaluator,
    Parameters,
    conditional_mean,
    from_stored,
    laplacian,
    minimize_error,
    sample,
    to_stored,
)
from .neighbours import NeighbourIndex, Neighbours, PointSet, as_matrix, inward, outward
from .separable import weighted_sums
from .variance import VarianceModel

_COINCIDENT = 1e-12  # distances are at least this share of the spacing
_NEGLIGIBLE = 1e-9  # of a weight; leaves a point that is a member with itself alone
_CLOSEST_PAIR = 0.02  # the same between members, which keeps the precision well conditioned
_SAMPLE = 30_000  # values left out in tuning
# Of the bandwidth, the power and the ridge. The prior of each is log-normal.
_BOUNDS = (1.1, 20), (1, 3), (1e-3, 100)
_PRIOR_MEDIAN, _PRIOR_SD = (2.0, 1.5, 0.1), (0.7, 0.5, 2.0)
_AXES = "space", "time", "level"
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class KroneckerFactor:
    """Weights K(r / h) (spacing / r)^power. Being infinite at r = 0, they reproduce the data."""

    kernel: str
    spacing: float  # kept from tuning, so that a weight means the same with fewer data
    bandwidth: float = _PRIOR_MEDIAN[0]  # μ
    idw_power: float = _PRIOR_MEDIAN[1]
    ridge: float = _PRIOR_MEDIAN[2]  # the weight of the trend, beside those of the neighbours
    variance_model: VarianceModel = field(default_factory=VarianceModel)

    @classmethod
    def tuned(
        cls, kernel: str, index: NeighbourIndex, table: Floats, seen: Mask
    ) -> KroneckerFactor:
        """By leaving out the values of a table, whose rows are the members, one at a time."""
        rows = sample(len(table), max(400, 4000 // table.shape[1]))
        columns = sample(table.shape[1], _SAMPLE // len(rows))
        table, seen = (table * seen)[:, columns], seen[:, columns]
        near = index.around_members(rows)
        values, present = table[near.index], seen[near.index].astype(float)
        scored = seen[rows]
        variance = np.sum(table[rows] ** 2) / max(int(scored.sum()), 1)
        if variance == 0 or not np.isfinite(near.distance).any():
            return cls(kernel, index.typical_spacing)

        # The columns are centred, so their mean of zero owes something to the value left out.
        mean_of_others = -table[rows] / np.maximum(seen.sum(axis=0) - 1, 1)

        def left_out(axis: KroneckerFactor) -> tuple[Floats, Floats]:
            weights = axis._weights(near, _CLOSEST_PAIR)[:, None, :]
            support = (weights @ present)[:, 0]
            sums = (weights @ values)[:, 0] + axis.ridge * mean_of_others
            errors = table[rows] - sums / (axis.ridge + support)
            return support[scored], errors[scored] ** 2 / variance

        def error(bandwidth: float, idw_power: float, ridge: float) -> float:
            # Three parameters would overfit a few dozen values, so usual ones are preferred.
            deviance = np.sum(
                (np.log(np.divide((bandwidth, idw_power, ridge), _PRIOR_MEDIAN)) / _PRIOR_SD) ** 2
            )
            squares = left_out(cls(kernel, index.typical_spacing, bandwidth, idw_power, ridge))[1]
            return float(squares.mean() * np.exp(deviance / len(squares)))

        starts = [
            (mu, idw_power, ridge) for mu in (2, 6) for idw_power in (1, 2) for ridge in (0.02, 1)
        ]
        bandwidth, idw_power, ridge = minimize_error(error, starts, _BOUNDS)
        axis = cls(kernel, index.typical_spacing, bandwidth, idw_power, ridge)
        return replace(axis, variance_model=VarianceModel.fitted(*left_out(axis)))

    def couplings(self, index: NeighbourIndex) -> Sparse:
        """The symmetric weights w_nk + w_kn between the members."""
        blocks = []
        for rows in index.blocks():
            near = index.around_members(rows)
            weights = outward(near, self.kernel, self.bandwidth)
            weights *= self._idw(near, _CLOSEST_PAIR)
            blocks.append(as_matrix(near.index, weights, len(index)))
        matrix = sparse.vstack(blocks, format="csr")
        return matrix + matrix.T

    def precision(self, couplings: Sparse) -> Sparse:
        return laplacian(couplings / 2) + self.ridge * sparse.identity(couplings.shape[0])

    def stencil(self, index: NeighbourIndex, near: Neighbours) -> tuple[Sparse, Floats]:
        """The weights of the estimate at each point, and the share of the variance it leaves."""
        weights = self._weights(near, _COINCIDENT)
        support = weights.sum(axis=1)
        weights /= (self.ridge + support)[:, None]
        weights[weights < _NEGLIGIBLE] = 0
        return as_matrix(near.index, weights, len(index)), self.variance_model(support)

    def _weights(self, near: Neighbours, closest: float) -> Floats:
        mutual = sum(side(near, self.kernel, self.bandwidth) for side in (outward, inward))
        return mutual * self._idw(near, closest)

    def _idw(self, near: Neighbours, closest: float) -> Floats:
        return np.asarray(np.maximum(near.distance / self.spacing, closest) ** -self.idw_power)


@dataclass(frozen=True, eq=False)
class Product:
    """A level for each date, plus anomalies: a level can jump while the pattern persists."""

    cells: CellData
    space: KroneckerFactor
    time: KroneckerFactor
    level: KroneckerFactor
    anomalies: Floats  # (S, D), gaps filled
    gap_variance: Floats  # (S, D), as a share of the anomalies' variance; 0 where observed

    @classmethod
    def tuned(cls, cells: CellData, given: Parameters) -> Product:
        kernel, (levels, table, seen) = given.kernel, _split(cells)
        space = KroneckerFactor.tuned(kernel, cells.sites, table, seen)
        time = KroneckerFactor.tuned(kernel, cells.dates, table.T, seen.T)
        level = KroneckerFactor.tuned(
            kernel, cells.dates, levels[:, None], np.ones((len(levels), 1), bool)
        )
        return cls._filled(cells, space, time, level)

    @classmethod
    def restored(cls, cells: CellData, settings: Mapping[str, Any], arrays: Arrays) -> Product:
        space, time, level = (KroneckerFactor(**from_stored(settings[name])) for name in _AXES)
        return cls(cells, space, time, level, arrays["anomalies"], arrays["doubt"])

    def on(self, cells: CellData) -> Product:
        return self._filled(cells, self.space, self.time, self.level)

    @property
    def variance(self) -> float:
        return sum(self._variances)

    def at(self, points: PointSet) -> Evaluator:
        cells, (level_variance, variance) = self.cells, self._variances
        space, space_share = self.space.stencil(cells.sites, cells.sites.around(points))

        def evaluate(t: Floats) -> tuple[Floats, Floats]:
            near = cells.around(t)
            time, time_share = self.time.stencil(cells.dates, near)
            level, level_share = self.level.stencil(cells.dates, near)
            anomaly, gap_variance = weighted_sums(
                [self.anomalies, self.gap_variance], space, time, t
            )
            known = (1 - space_share) * (1 - time_share.reshape(t.shape)) * (1 - gap_variance)
            return (
                (level @ self._levels).reshape(t.shape) + anomaly,
                level_variance * level_share.reshape(t.shape) + variance * (1 - known),
            )

        return evaluate

    def settings(self) -> dict[str, Any]:
        return {name: to_stored(getattr(self, name)) for name in _AXES}

    def to_arrays(self) -> Arrays:
        return {"anomalies": self.anomalies, "doubt": self.gap_variance}

    @classmethod
    def _filled(
        cls, cells: CellData, space: KroneckerFactor, time: KroneckerFactor, level: KroneckerFactor
    ) -> Product:
        _, table, seen = _split(cells)
        in_space, in_time = space.couplings(cells.sites), time.couplings(cells.dates)
        table[~seen] = _gaps(space.precision(in_space), time.precision(in_time), table, ~seen)
        # Were a gap a block of sites by dates, its variance would be such a product exactly.
        gap_variance = (
            space.variance_model(in_space @ seen) * time.variance_model(in_time @ seen.T).T
        )
        return cls(cells, space, time, level, table, np.where(seen, 0, gap_variance))

    @cached_property
    def _levels(self) -> Floats:
        return _levels(self.cells)

    @cached_property
    def _variances(self) -> tuple[float, float]:
        anomalies = self.cells.value - self._levels[self.cells.date]
        return float(np.mean(self._levels**2)), float(np.mean(anomalies**2))


def _levels(cells: CellData) -> Floats:
    sums = np.bincount(cells.date, cells.weight * cells.value)
    return sums / np.bincount(cells.date, cells.weight)


def _split(cells: CellData) -> tuple[Floats, Floats, Mask]:
    """The dates' levels, the table of anomalies with zeros in its gaps, and where it has values."""
    levels, layout = _levels(cells), cells.layout
    return levels, layout.table(cells.value - levels[cells.date]), layout.table() > 0


def _gaps(space: Sparse, time: Sparse, table: Floats, missing: Mask) -> Floats:
    """(20), where the prediction set G is the gaps."""
    gaps, padded = np.flatnonzero(missing), np.zeros(table.shape)
    transposed = np.ravel_multi_index(np.nonzero(missing)[::-1], table.shape[::-1])

    def at_gaps(values: Floats) -> Floats:
        image: Floats = (time @ (space @ values).T).ravel()[transposed]
        return image

    def within_gaps(values: Floats) -> Floats:
        padded.ravel()[gaps] = values
        return at_gaps(padded)

    diagonal = np.outer(space.diagonal(), time.diagonal())[missing]
    return conditional_mean(within_gaps, diagonal, at_gaps(table), _TOLERANCE)
