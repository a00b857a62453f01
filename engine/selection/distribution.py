"""The distribution of errors, read off a sample of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ..arrays import Floats, Mask
from .thresholds import PILE

_POINTS = 201
_IN_TAIL = 10  # so many errors lie beyond the last level that is read off the sample
_FAR = 40.0  # log odds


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

    def survival(self, error: Floats) -> Floats:
        """The probability of a larger error."""
        return np.asarray(expit(-np.interp(error, self.quantiles, self.odds)))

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
        probability = self.survival(error)
        # Where quantiles tie, the distribution alone cannot say on which side the limit lies.
        for level, quantile in zip(levels, maps):
            bounded = np.minimum(probability, 1 - level), np.maximum(probability, 1 - level)
            probability = np.where(quantile <= limit, *bounded)
        return np.asarray(probability)


def is_point_mass(equal: Mask) -> bool:
    """Whether so many values are `equal` to an extreme that it must be a limit."""
    share, fewest = PILE
    return bool(equal.all() or equal.sum() >= max(share * len(equal), fewest))


def _tail_length(excess: Floats) -> float:
    """The mean of the positive excesses. The largest may be a blunder, and counts as censored."""
    beyond = np.sort(excess[excess > 0])
    if len(beyond) < 3:
        return float(beyond[:1].sum())
    return float(np.minimum(beyond, beyond[-2]).sum() / (len(beyond) - 1))
