"""What lasts or recurs at each place. The field is fitted to the departures from it.

Every site follows some rhythms with strengths of its own. The strengths are split into a smooth map
and a local rest, which belongs to the site alone, as does its drift.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints, Mask, Sparse
from ..fem.time import nearest_knots
from ..geometry.areas import Areas
from ..observations import YEAR, Layout
from .backfitting import SiteTable, site_trust, trusted
from .matern import SiteMaps
from .problem import Problem
from .site_ar1 import Drift, DriftModel, DriftTrial

OFFSET, GAIN = "offset", "response to the common level"
# Name, length in days, and how many of them the data must span.
_CYCLES = (("daily cycle", 1.0, 5), ("weekly cycle", 7.0, 8), ("yearly cycle", YEAR, 2.5))
_HARMONICS = 2
DATES_FOR_GAIN = 20
_FEW_SITES = 300
_KNOTS_FOR_DRIFT = 20


@dataclass(frozen=True, eq=False)
class Rhythms:
    """A constant, two harmonics of each period, and the course of the common level, in groups.

    Each has a mean square of about one.
    """

    names: tuple[str, ...]  # of the groups
    periods: Floats
    times: Floats
    level: Floats  # at those times; empty if it is left out

    @classmethod
    def seen_in(cls, times: Floats, year: float | None) -> Rhythms:
        """The constant, and the cycles that the times sample in all their phases."""
        names, periods, step = [OFFSET], [], np.median(np.diff(times))
        for name, days, repeats in _CYCLES if year else ():
            period = days * (year or 0) / YEAR
            waves = np.column_stack([np.ones(len(times)), _waves(times, period)])
            distinct = np.linalg.eigvalsh(waves.T @ waves / len(times)).min() > 0.3
            if distinct and np.ptp(times) >= repeats * period and 4 * step <= period:
                names.append(name)
                periods.append(period)
        return cls(tuple(names), np.array(periods), np.empty(0), np.empty(0))

    def with_level(self, times: Floats, level: Floats) -> Rhythms:
        """Add what the others leave of the common level: some places swing more than the rest."""
        others = self.values(times)
        rest = level - others @ np.linalg.lstsq(others, level, rcond=None)[0]
        spread = rest.std()
        scaled = rest / spread if spread > 1e-9 * np.abs(level).max() else 0 * rest
        return Rhythms((*self.names, GAIN), self.periods, times, scaled)

    def without_level(self) -> Rhythms:
        names = tuple(name for name in self.names if name != GAIN)
        return Rhythms(names, self.periods, np.empty(0), np.empty(0))

    @property
    def group(self) -> Ints:
        """Of each rhythm."""
        sizes = [1] + [2 * _HARMONICS] * len(self.periods) + [1] * bool(len(self.level))
        return np.repeat(np.arange(len(sizes)), sizes)

    def values(self, t: Floats) -> Floats:
        """(n, K)"""
        columns = [np.ones(len(t)), *(_waves(t, period) for period in self.periods)]
        if len(self.level):
            columns.append(np.interp(t, self.times, self.level))
        return np.column_stack(columns)


def _waves(t: Floats, period: float) -> Floats:
    phase = 2 * np.pi / period * np.outer(t, np.arange(1, _HARMONICS + 1))
    return np.asarray(np.sqrt(2) * np.hstack([np.sin(phase), np.cos(phase)]))


@dataclass(frozen=True, eq=False)
class Background:
    rhythms: Rhythms
    maps: Floats  # (N, K) strength of each rhythm at the nodes
    local: Floats  # (S, K) and what each site adds to it
    drift: Drift | None = None

    def parts(self, space: Sparse, layout: Layout) -> Floats:
        """Columns at the observations: each group's map, each group's local rest, any drift."""
        courses, group = self.rhythms.values(layout.times), self.rhythms.group
        parts = np.zeros((2, len(self.rhythms.names), len(layout.site)))
        for part, strengths in zip(parts, (space @ self.maps, self.local)):
            for course, strength, g in zip(courses.T, strengths.T, group):
                part[g] += strength[layout.site] * course[layout.date]
        rows = parts.reshape(2 * len(self.rhythms.names), -1)
        if self.drift is not None:
            rows = np.vstack([rows, self.drift.at(layout.site, layout.times[layout.date])])
        return rows.T

    def rest(self, values: Floats, space: Sparse, layout: Layout) -> Floats:
        return np.asarray(values - self.parts(space, layout).sum(axis=1))

    def weighted(self, shares: Floats) -> Background:
        """With a share of each of the `parts`."""
        of_map, of_local = by_group(shares, self.rhythms)[:, self.rhythms.group]
        drift = self.drift and Drift(self.drift.times, self.drift.values * shares[-1])
        return Background(self.rhythms, self.maps * of_map, self.local * of_local, drift)

    def without_gain(self) -> Background:
        rhythms = self.rhythms.without_level()
        kept = slice(len(rhythms.group))
        return replace(self, rhythms=rhythms, maps=self.maps[:, kept], local=self.local[:, kept])

    def at_sites(self, kept: Mask) -> Background:
        drift = self.drift and Drift(self.drift.times, self.drift.values[kept])
        return replace(self, local=self.local[kept], drift=drift)


def by_group(shares: Floats, rhythms: Rhythms) -> Floats:
    """(2, groups) the shares of the maps, and those of the local rests."""
    return shares[: 2 * len(rhythms.names)].reshape(2, -1)


class BackgroundModel:
    """The rhythms and the smoothing of their maps, chosen once for all trial fits."""

    def __init__(self, layout: Layout, maps: SiteMaps, knots: Floats, year: float | None) -> None:
        self._layout, self.maps, self._knots = layout, maps, knots
        self._cycles = Rhythms.seen_in(layout.times[np.unique(layout.date)], year)
        # Dates that the field cannot tell apart share a level.
        self._period = nearest_knots(knots, layout.times)
        self._chosen: list[tuple[float, float]] = []
        self.drift: DriftModel | None = None
        self._has_gain = True

    @classmethod
    def of(cls, problem: Problem, year: float | None) -> BackgroundModel | None:
        """None where it would break boundary values, or where the sites are areas, whose
        peculiarities have no place on a map.
        """
        layout, model = problem.data.layout, problem.model
        if not model.ignores_level or isinstance(problem.sites, Areas) or not cls.suits(layout):
            return None
        maps = SiteMaps(model.mesh, problem.design.space, model.equation.shape)
        return cls(layout, maps, model.time.knots, year)

    @staticmethod
    def suits(layout: Layout) -> bool:
        """Whether sites are visited often enough to have a character."""
        sites = int(np.count_nonzero(np.bincount(layout.site)))
        return sites > 1 and len(layout.site) >= 3 * sites and len(np.unique(layout.date)) >= 3

    @property
    def part_count(self) -> int:
        return 2 * (len(self._chosen) - (not self._has_gain)) + (self.drift is not None)

    def choose(self, values: Floats, weights: Floats) -> None:
        """Settle the smoothing of the maps, before any `fit`."""
        _, groups, trust = self._strengths(values, weights, None)
        if len(trust) > _FEW_SITES:
            self._chosen = self.maps.choose(trust, groups)
            return
        # A few offsets say little about their own smoothness, so the maps of all dates have a say.
        departures = SiteTable(self._layout, self._period, values, weights).departures()
        smoothing = self.maps.choose_jointly(trust, departures)
        smooth, spread = self.maps.solver(trust, smoothing), max(trust.sum() - 1, 1)
        lefts = [trust @ (g * (g - self.maps.space @ smooth(g))) for g in groups]
        self._chosen = [(smoothing, float(left.mean() / spread)) for left in lefts]

    def allow_drift(self, values: Floats, weights: Floats, folds: Sequence[Mask]) -> None:
        """Let the stations of a network drift, if that helps to predict the folds."""
        site, knots = self._layout.site, self._knots
        # Only stations that are withheld whole can show that a drift robs the maps.
        any_whole = any(np.mean(np.bincount(site, ~fold)[site] == 0) > 0.01 for fold in folds)
        if not any_whole or len(self._layout.sites) > _FEW_SITES or len(knots) < _KNOTS_FOR_DRIFT:
            return
        found = [self.fit(values, weights * ~fold) for fold in folds]

        def trials(backgrounds: Sequence[Background]) -> list[DriftTrial]:
            rests = (each.rest(values, self.maps.space, self._layout) for each in backgrounds)
            return [DriftTrial(self._layout, knots, r, weights, f) for r, f in zip(rests, folds)]

        # That smoothing also had to hold off the offsets and the drifts.
        precision, whole = self.maps.precision(self._chosen[0][0] / 2), trials(found)
        self.drift = DriftModel(precision, float(np.median(np.diff(knots)))).tuned(whole)
        if self.drift is None or GAIN not in found[0].rhythms.names:
            return
        # A slow drift and a slow common level can agree by chance, and pass for a response.
        if self.drift.error(trials([f.without_gain() for f in found])) < self.drift.error(whole):
            self._has_gain = False

    def fit(self, values: Floats, weights: Floats, rhythms: Rhythms | None = None) -> Background:
        """Given the rhythms, it is linear in the values."""
        rhythms, groups, trust = self._strengths(values, weights, rhythms)
        smoothers = (self.maps.solver(trust, smoothing) for smoothing, _ in self._chosen)
        maps = np.hstack([smooth(group) for smooth, group in zip(smoothers, groups)])
        local = trust[:, None] * (np.hstack(groups) - self.maps.space @ maps)
        found = Background(rhythms, maps, local)
        if not self._has_gain:
            found = found.without_gain()
        if self.drift is None:
            return found
        rest = found.rest(values, self.maps.space, self._layout)
        return replace(found, drift=self.drift.fit(self._layout, self._knots, rest, weights))

    def offsets(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The mean of each site, net of the common level, and how far it is to be trusted."""
        table = SiteTable(self._layout, self._period, values, weights)
        return table.strengths(np.ones((len(self._period), 1)))[0][:, 0], table.trust

    def local_edf(self, rhythms: Rhythms, shares: Floats) -> float:
        """The degrees of freedom of all that belongs to single sites."""
        layout = self._layout
        of_rests = by_group(shares, rhythms)[1, rhythms.group].sum()
        edf = float(of_rests * trusted(np.bincount(layout.site)).sum())
        if self.drift is not None:
            cells = len(np.unique(layout.site * len(self._knots) + self._period[layout.date]))
            edf += shares[-1] * self.drift.leverage * cells
        return edf

    def doubts(self, found: Background, shares: Floats, weights: Floats) -> tuple[Floats, float]:
        """For a place without data: the (N,) variance of the maps, and that of its local rest."""
        rhythms = found.rhythms
        used = np.maximum(*by_group(shares, rhythms))[rhythms.group]
        local = float(used**2 @ np.array([variance for _, variance in self._chosen])[rhythms.group])
        trust = site_trust(self._layout.site, weights, len(self._layout.sites))
        common = 0.0
        if found.drift is not None:
            of_drift = float(np.average(np.mean(found.drift.values**2, axis=1), weights=trust))
            # The mean of all drifts cannot be told from the level, and so is in the maps.
            local, common = local + of_drift, of_drift / float(trust.sum())
        return common + local * self.maps.variance(trust, self._chosen[0][0]), local

    def doubts_of_sums(self, sums: Sparse, weights: Floats) -> Floats:
        """The variance of weighted sums of the maps, over that of a local rest."""
        trust = site_trust(self._layout.site, weights, len(self._layout.sites))
        return self.maps.variance_of_sums(trust, self._chosen[0][0], sums)

    def _strengths(
        self, values: Floats, weights: Floats, rhythms: Rhythms | None
    ) -> tuple[Rhythms, list[Floats], Floats]:
        table = SiteTable(self._layout, self._period, values, weights)
        if rhythms is None:
            rhythms = self._cycles
            if len(np.unique(self._period)) >= DATES_FOR_GAIN:
                level = table.strengths(np.ones((len(self._period), 1)))[1]
                rhythms = rhythms.with_level(*table.observed(level))
        strengths = table.strengths(rhythms.values(self._layout.times))[0]
        groups = [strengths[:, rhythms.group == g] for g in range(len(rhythms.names))]
        return rhythms, groups, table.trust
