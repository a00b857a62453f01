"""Simple estimates that a method must beat to be worth its time. They know no shores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..observations import Layout, Observations
from ..places import Places
from .holdout import gap_shaped
from .scores import Z95, rmse

Rule = Callable[[Observations, Floats, Floats], Floats]  # data, (n, 2) places, (n,) times

_NEIGHBOURS = 12
_FEWEST = 8  # dates with fewer values are pooled with the next


def date_mean(data: Observations, places: Floats, t: Floats) -> Floats:
    own, wanted = _periods(data.layout, t)
    return _means(own, data.value)[wanted]


def inverse_distance(data: Observations, places: Floats, t: Floats) -> Floats:
    """The nearest values of the same date, weighted by 1 / distance²."""
    own, wanted = _periods(data.layout, t)
    return _weighted(data.layout.sites[data.layout.site], own, data.value, places, wanted)


def inverse_distance_of_anomalies(data: Observations, places: Floats, t: Floats) -> Floats:
    """The same, of the departures from each site's usual offset from the date's mean."""
    layout = data.layout
    own, _ = _periods(layout, t)
    offsets = _means(layout.site, data.value - _means(own, data.value)[own])
    used = np.unique(layout.site)
    usual = _weighted(layout.sites[used], 0 * used, offsets[used], places, np.zeros(len(t), int))
    return usual + inverse_distance(data.with_values(data.value - offsets[layout.site]), places, t)


RULES: dict[str, Rule] = {
    "mean of the date": date_mean,
    "inverse distance": inverse_distance,
    "inverse distance of anomalies": inverse_distance_of_anomalies,
}


@dataclass(frozen=True, eq=False)
class Baseline:
    """A rule with one width of interval, from its error on gaps made in its own data."""

    rule: Rule
    data: Observations
    spread: float

    @classmethod
    def fit(cls, rule: Rule, data: Observations) -> Baseline:
        for hidden in gap_shaped(data.layout).folds:
            places = np.column_stack([data.x[hidden], data.y[hidden]])
            estimate = rule(data.subset(~hidden), places, data.t[hidden])
            return cls(rule, data, rmse(data.value[hidden], estimate))
        return cls(rule, data, float(data.value.std()))

    def evaluate(self, places: Places, t: Floats) -> dict[str, Floats]:
        """Each place has its own time."""
        estimate = self.rule(self.data, np.column_stack([places.x, places.y]), t)
        reach = Z95 * self.spread
        return {"estimate": estimate, "obs_lower": estimate - reach, "obs_upper": estimate + reach}


def _periods(layout: Layout, t: Floats) -> tuple[Ints, Ints]:
    """The period of each observation, and that of the date with values nearest to each `t`."""
    dates, date, counts = np.unique(layout.date, return_inverse=True, return_counts=True)
    period = (np.cumsum(counts) - counts) // np.clip(len(layout.sites) // 2, 1, _FEWEST)
    times = layout.times[dates]
    return period[date], period[np.searchsorted((times[1:] + times[:-1]) / 2, t)]


def _means(group: Ints, values: Floats) -> Floats:
    return np.bincount(group, values) / np.maximum(np.bincount(group), 1)


def _weighted(sources: Floats, own: Ints, values: Floats, places: Floats, wanted: Ints) -> Floats:
    """One search serves all periods: a third axis sets them further apart than any two places."""
    extent = float(np.hypot(*np.ptp(np.vstack([sources, places]), axis=0))) or 1.0
    tree = cKDTree(np.column_stack([sources / extent, 4.0 * own]))
    asked = np.column_stack([places / extent, 4.0 * wanted])
    distance, neighbour = tree.query(asked, _NEIGHBOURS, distance_upper_bound=2.0)
    weights = 1 / (distance**2 + 1e-24)  # absent neighbours are infinitely far
    estimate: Floats = (weights * np.append(values, 0)[neighbour]).sum(1) / weights.sum(1)
    return estimate
