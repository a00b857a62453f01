"""The centre and the spread of the values, which all levels share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ...arrays import Arrays, Floats
from ...geometry.mesh import Mesh
from ...places import Places
from ...selection.scores import Z95
from ..smoothing import SmoothFit

_POINTS = 201
_IN_TAIL = 10  # so many errors lie beyond the last level that is read off the sample
_FAR = 40.0  # log odds


@dataclass(frozen=True, eq=False)
class Frame:
    """The spread grows with the distance from data, and varies with the centre and the place."""

    centre: SmoothFit
    trend: Floats  # (2, k) heights of the centre, and the logarithm of the spread's factor there
    local: SmoothFit  # the logarithm of its factor at each place and time
    at_sites: SmoothFit | None = None  # in files of format 1: the centre at measured sites

    def at(self, places: Places, t: Floats) -> tuple[Floats, Floats]:
        columns = "estimate", "obs_upper"
        found = np.array(list(self.centre.evaluate(places, t, columns).values()))
        if self.at_sites and self.at_sites.sites:
            measured = self.at_sites.sites.find(places) >= 0
            if measured.any():
                own = list(self.at_sites.evaluate(places, t, columns).values())
                found = np.where(measured, own, found)
        centre, spread = found[0], (found[1] - found[0]) / Z95
        factor = np.interp(centre, *self.trend) + self.local.evaluate(places, t)["estimate"]
        return centre, np.maximum(spread * np.exp(factor), 1e-100)

    def to_arrays(self) -> Arrays:
        arrays = {"spread_trend": self.trend}
        for prefix, fit in {
            "centre.": self.centre,
            "sites.": self.at_sites,
            "spread.": self.local,
        }.items():
            if fit is not None:
                arrays.update({prefix + name: array for name, array in fit.to_arrays().items()})
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> Frame | None:
        def part(prefix: str) -> SmoothFit:
            own = {n.removeprefix(prefix): arrays[n] for n in arrays if n.startswith(prefix)}
            return SmoothFit.from_arrays(own, mesh)

        if "spread_trend" not in arrays:
            return None
        at_sites = part("sites.") if any(name.startswith("sites.") for name in arrays) else None
        return cls(part("centre."), arrays["spread_trend"], part("spread."), at_sites)


@dataclass(frozen=True, eq=False)
class Distribution:
    """Quantiles as a function of the level's log odds. Its tails are exponential."""

    odds: Floats
    quantiles: Floats

    @classmethod
    def of(cls, errors: Floats) -> Distribution:
        reach = -logit(min(_IN_TAIL / len(errors), 0.25))
        odds = np.linspace(-reach, reach, _POINTS)
        quantiles = np.quantile(errors, expit(odds))
        low = quantiles[0] - (_FAR - reach) * _tail_length(quantiles[0] - errors)
        high = quantiles[-1] + (_FAR - reach) * _tail_length(errors - quantiles[-1])
        return cls(np.r_[-_FAR, odds, _FAR], np.r_[low, quantiles, high])

    def quantile(self, level: Floats | float) -> Floats:
        return np.asarray(np.interp(logit(level), self.odds, self.quantiles))

    def chance_above(self, limit: float, levels: Floats, maps: Floats, spread: Floats) -> Floats:
        """Of a value above `limit`, given its rising quantiles `maps` at the levels.

        The distribution is stretched to pass through them, and by `spread` beyond them.
        """
        marks = self.quantile(levels)
        error = marks[0] + np.minimum(limit - maps[0], 0) / spread
        error += np.maximum(limit - maps[-1], 0) / spread
        for low, high, step in zip(maps, maps[1:], np.diff(marks)):
            error += step * np.clip((limit - low) / np.maximum(high - low, 1e-12 * spread), 0, 1)
        chance = expit(-np.interp(error, self.quantiles, self.odds))
        # Where quantiles tie, the distribution alone cannot say on which side the limit lies.
        for level, quantile in zip(levels, maps):
            bounded = np.minimum(chance, 1 - level), np.maximum(chance, 1 - level)
            chance = np.where(quantile <= limit, *bounded)
        return np.asarray(chance)


def _tail_length(excess: Floats) -> float:
    """The mean of the positive excesses. The largest may be a blunder, and counts as censored."""
    beyond = np.sort(excess[excess > 0])
    if len(beyond) < 3:
        return float(beyond[:1].sum())
    return float(np.minimum(beyond, beyond[-2]).sum() / (len(beyond) - 1))
