"""Interactions on a table of sites by dates, with the precision matrix J = J_space ⊗ J_time.

A site borrows from its neighbours how they changed, not only what they are. The gaps in the table
are predicted jointly, once. They belong to the data, so no estimate depends on what is asked for.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Arrays, Floats, Mask, Sparse
from .cells import Survey
from .field import Course
from .local import conjugate_gradients, laplacian
from .neighbours import Cloud, Neighbours, Spots, as_matrix, inward, outward
from .separable import weighted_sums
from .spread import Spread
from .tuning import least, sample

_COINCIDENT = 1e-12  # distances are at least this share of the spacing
_NEGLIGIBLE = 1e-9  # of a weight; leaves a point that is a member with itself alone
_CLOSEST_PAIR = 0.02  # the same between members, which keeps the precision well conditioned
_SAMPLE = 30_000  # values left out in tuning
# Of the bandwidth, the peak and the pull. The latitude is the standard deviation of a logarithm.
_BOUNDS = (1.1, 20), (1, 3), (1e-3, 100)
_USUAL, _LATITUDE = (2.0, 1.5, 0.1), (0.7, 0.5, 2.0)
_AXES = "space", "time", "level"
_TOLERANCE = 1e-4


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


@dataclass(frozen=True, eq=False)
class Product:
    """A level for each date, plus anomalies: a level can jump while the pattern persists."""

    survey: Survey
    space: Axis
    time: Axis
    level: Axis
    anomalies: Floats  # (S, D), gaps filled
    doubt: Floats  # (S, D), the share of the anomalies' variance that is left; 0 where observed

    @classmethod
    def tuned(cls, survey: Survey, kernel: str) -> Product:
        levels, table, seen = _split(survey)
        space = Axis.tuned(kernel, survey.sites, table, seen)
        time = Axis.tuned(kernel, survey.dates, table.T, seen.T)
        level = Axis.tuned(kernel, survey.dates, levels[:, None], np.ones((len(levels), 1), bool))
        return cls._filled(survey, space, time, level)

    @classmethod
    def restored(cls, survey: Survey, settings: Mapping[str, Any], arrays: Arrays) -> Product:
        space, time, level = (Axis.restored(settings[name]) for name in _AXES)
        return cls(survey, space, time, level, arrays["anomalies"], arrays["doubt"])

    def on(self, survey: Survey) -> Product:
        return self._filled(survey, self.space, self.time, self.level)

    @property
    def variance(self) -> float:
        return sum(self._variances)

    def at(self, spots: Spots) -> Course:
        survey, (level_variance, variance) = self.survey, self._variances
        space, space_share = self.space.stencil(survey.sites, survey.sites.around(spots))

        def course(t: Floats) -> tuple[Floats, Floats]:
            near = survey.around(t)
            time, time_share = self.time.stencil(survey.dates, near)
            level, level_share = self.level.stencil(survey.dates, near)
            anomaly, doubt = weighted_sums([self.anomalies, self.doubt], space, time, t)
            known = (1 - space_share) * (1 - time_share.reshape(t.shape)) * (1 - doubt)
            return (
                (level @ self._levels).reshape(t.shape) + anomaly,
                level_variance * level_share.reshape(t.shape) + variance * (1 - known),
            )

        return course

    def settings(self) -> dict[str, Any]:
        return {name: asdict(getattr(self, name)) for name in _AXES}

    def to_arrays(self) -> Arrays:
        return {"anomalies": self.anomalies, "doubt": self.doubt}

    @classmethod
    def _filled(cls, survey: Survey, space: Axis, time: Axis, level: Axis) -> Product:
        _, table, seen = _split(survey)
        in_space, in_time = space.couplings(survey.sites), time.couplings(survey.dates)
        table[~seen] = _gaps(space.precision(in_space), time.precision(in_time), table, ~seen)
        # Were a gap a block of sites by dates, its variance would be such a product exactly.
        doubt = space.spread(in_space @ seen) * time.spread(in_time @ seen.T).T
        return cls(survey, space, time, level, table, np.where(seen, 0, doubt))

    @cached_property
    def _levels(self) -> Floats:
        return _levels(self.survey)

    @cached_property
    def _variances(self) -> tuple[float, float]:
        anomalies = self.survey.value - self._levels[self.survey.date]
        return float(np.mean(self._levels**2)), float(np.mean(anomalies**2))


def _levels(survey: Survey) -> Floats:
    sums = np.bincount(survey.date, survey.weight * survey.value)
    return sums / np.bincount(survey.date, survey.weight)


def _split(survey: Survey) -> tuple[Floats, Floats, Mask]:
    """The dates' levels, the table of anomalies with zeros in its gaps, and where it has values."""
    levels, layout = _levels(survey), survey.layout
    return levels, layout.table(survey.value - levels[survey.date]), layout.table() > 0


def _gaps(space: Sparse, time: Sparse, table: Floats, missing: Mask) -> Floats:
    """−J_GG⁻¹ J_GS x, (20), where the prediction set G is the gaps."""
    gaps, padded = np.flatnonzero(missing), np.zeros(table.shape)
    transposed = np.ravel_multi_index(np.nonzero(missing)[::-1], table.shape[::-1])

    def at_gaps(values: Floats) -> Floats:
        image: Floats = (time @ (space @ values).T).ravel()[transposed]
        return image

    def within_gaps(values: Floats) -> Floats:
        padded.ravel()[gaps] = values
        return at_gaps(padded)

    diagonal = np.outer(space.diagonal(), time.diagonal())[missing]
    return conjugate_gradients(within_gaps, diagonal, -at_gaps(table), _TOLERANCE)
