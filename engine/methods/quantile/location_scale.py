"""The centre and the spread of the values, which all levels share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from ...arrays import Arrays, Floats
from ...field.fitted import FittedField, under
from ...field.migration import migrated
from ...geometry.mesh import Mesh
from ...places import Places

_POINTS = 201
_IN_TAIL = 10  # so many errors lie beyond the last level that is read off the sample
_FAR = 40.0  # log odds


@dataclass(frozen=True, eq=False)
class LocationScale:
    """The spread grows with the distance from data, and varies with the centre and the place."""

    centre: FittedField
    trend: Floats  # (2, k) heights of the centre, and the logarithm of the spread's factor there
    local: FittedField  # the logarithm of its factor at each place and time
    at_sites: FittedField | None = None  # in files of format 1: the centre at measured sites

    def at(self, places: Places, t: Floats) -> tuple[Floats, Floats]:
        centre, spread = found = _mean_and_sd(self.centre, places, t)
        if self.at_sites and self.at_sites.sites:
            measured = self.at_sites.sites.find(places) >= 0
            centre, spread = np.where(measured, _mean_and_sd(self.at_sites, places, t), found)
        local = self.local.estimate(self.local.query(places, t)[0])
        return centre, np.maximum(spread * np.exp(np.interp(centre, *self.trend) + local), 1e-100)

    def to_arrays(self) -> dict[str, Any]:
        arrays = {"spread_trend": self.trend}
        fields = {"centre.": self.centre, "sites.": self.at_sites, "spread.": self.local}
        for prefix, field in fields.items():
            if field is not None:
                arrays.update({prefix + name: array for name, array in field.to_arrays().items()})
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> LocationScale | None:
        def field(prefix: str) -> FittedField:
            return FittedField.from_arrays(migrated(under(prefix, arrays)), mesh)

        if "spread_trend" not in arrays:
            return None
        at_sites = field("sites.") if any(name.startswith("sites.") for name in arrays) else None
        return cls(field("centre."), arrays["spread_trend"], field("spread."), at_sites)


def _mean_and_sd(field: FittedField, places: Places, t: Floats) -> Floats:
    """Of a new measurement; NaN where the field says nothing."""
    query, known = field.query(places, t)
    return np.where(known, [field.estimate(query), np.sqrt(np.add(*field.variance(query)))], np.nan)


@dataclass(frozen=True, eq=False)
class Distribution:
    """Quantiles as a function of the level's log odds. Its tails are exponential."""

    odds: Floats
    quantiles: Floats

    @classmethod
    def from_errors(cls, errors: Floats) -> Distribution:
        reach = -logit(min(_IN_TAIL / len(errors), 0.25))
        odds = np.linspace(-reach, reach, _POINTS)
        quantiles = np.quantile(errors, expit(odds))
        low = quantiles[0] - (_FAR - reach) * _tail_length(quantiles[0] - errors)
        high = quantiles[-1] + (_FAR - reach) * _tail_length(errors - quantiles[-1])
        return cls(np.r_[-_FAR, odds, _FAR], np.r_[low, quantiles, high])

    def quantile(self, level: Floats | float) -> Floats:
        return np.asarray(np.interp(logit(level), self.odds, self.quantiles))

    def probability_above(
        self, limit: float, levels: Floats, maps: Floats, spread: Floats
    ) -> Floats:
        """Of a value above `limit`, given its rising quantiles `maps` at the levels.

        The distribution is stretched to pass through them, and by `spread` beyond them.
        """
        marks = self.quantile(levels)
        error = marks[0] + np.minimum(limit - maps[0], 0) / spread
        error += np.maximum(limit - maps[-1], 0) / spread
        for low, high, step in zip(maps, maps[1:], np.diff(marks)):
            error += step * np.clip((limit - low) / np.maximum(high - low, 1e-12 * spread), 0, 1)
        probability = expit(-np.interp(error, self.quantiles, self.odds))
        # Where quantiles tie, the distribution alone cannot say on which side the limit lies.
        for level, quantile in zip(levels, maps):
            bounded = np.minimum(probability, 1 - level), np.maximum(probability, 1 - level)
            probability = np.where(quantile <= limit, *bounded)
        return np.asarray(probability)


def _tail_length(excess: Floats) -> float:
    """The mean of the positive excesses. The largest may be a blunder, and counts as censored."""
    beyond = np.sort(excess[excess > 0])
    if len(beyond) < 3:
        return float(beyond[:1].sum())
    return float(np.minimum(beyond, beyond[-2]).sum() / (len(beyond) - 1))
