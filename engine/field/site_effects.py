"""What lasts or recurs at each place: coefficients of temporal regressors that vary in space.

Each is split into a Matérn map, and a local effect that belongs to a measured site alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Arrays, Floats, Ints, Sparse
from ..fem.time import nearest_knots
from ..geometry.areas import Areas
from ..geometry.mesh import MeshLocation
from ..observations import YEAR, Layout
from ..selection.thresholds import (
    CYCLES,
    HARMONICS,
    LARGEST_NETWORK,
    NEGLIGIBLE,
    SHORTEST_SERIES,
    VISITS,
)
from .backfitting import TwoWayEffects, backfit, cross_table, reliability
from .matern import MaternSmoother
from .parts import Correlation, Effect, Part, PartialFit, Query, Variance
from .problem import Problem

OFFSET, LOADING = "offset", "response to the common level"


@dataclass(frozen=True, eq=False)
class Regressors:
    """A constant, the harmonics of each period, and the common level, in groups.

    Each has a mean square of about one.
    """

    names: tuple[str, ...]  # of the groups
    periods: Floats
    times: Floats
    level: Floats  # at those times; empty if it is left out

    @classmethod
    def of_cycles(cls, times: Floats, year: float | None) -> Regressors:
        """The constant, and the cycles that the times sample in all their phases."""
        names, periods, step = [OFFSET], [], np.median(np.diff(times))
        for name, days, repeats in CYCLES if year else ():
            period = days * (year or 0) / YEAR
            waves = np.column_stack([np.ones(len(times)), _harmonics(times, period)])
            distinct = np.linalg.eigvalsh(waves.T @ waves / len(times)).min() > 0.3
            if distinct and np.ptp(times) >= repeats * period and 4 * step <= period:
                names.append(name)
                periods.append(period)
        return cls(tuple(names), np.array(periods), np.empty(0), np.empty(0))

    def with_level(
        self, times: Floats, period: Ints, two_way: Callable[[Floats], TwoWayEffects]
    ) -> Regressors:
        """Add what the others leave of the common level: some places swing more than the rest.

        `two_way` fits (D, K) regressors at the `times`. Dates of one `period` share a level.
        """
        if len(np.unique(period)) < SHORTEST_SERIES:
            return self
        found = two_way(np.ones((len(times), 1)))
        total = np.bincount(period, found.date_weights)
        times, level = (
            np.bincount(period, found.date_weights * v)[total > 0] / total[total > 0]
            for v in (times, found.level)
        )
        others = self.values(times)
        rest = level - others @ np.linalg.lstsq(others, level, rcond=None)[0]
        scaled = rest / rest.std() if rest.std() > 1e-9 * np.abs(level).max() else 0 * rest
        return Regressors((*self.names, LOADING), self.periods, times, scaled)

    @property
    def group(self) -> Ints:
        """Of each regressor."""
        sizes = [1] + [2 * HARMONICS] * len(self.periods) + [1] * bool(len(self.level))
        return np.repeat(np.arange(len(sizes)), sizes)

    def values(self, t: Floats) -> Floats:
        """(n, K)"""
        columns = [np.ones(len(t)), *(_harmonics(t, period) for period in self.periods)]
        if len(self.level):
            columns.append(np.interp(t, self.times, self.level))
        return np.column_stack(columns)


def _harmonics(t: Floats, period: float) -> Floats:
    phase = 2 * np.pi / period * np.outer(t, np.arange(1, HARMONICS + 1))
    return np.asarray(np.sqrt(2) * np.hstack([np.sin(phase), np.cos(phase)]))


@dataclass(frozen=True, eq=False)
class SiteCoefficients(Effect):
    regressors: Regressors
    maps: Floats  # (N, K) at the nodes
    local: Floats  # (S, K) what each site adds to them
    kind = "site_effects"

    def at(self, query: Query) -> Floats:
        local = np.where(query.site[:, None] >= 0, self.local[query.site], 0.0)
        coefficients = query.where.matrix @ self.maps + local
        values = self.regressors.values(query.t.ravel())
        if query.t.ndim == 2:
            return np.asarray(values @ coefficients.T)
        return np.asarray(np.sum(values * coefficients, axis=1))

    def columns(self, layout: Layout, sites: MeshLocation) -> Floats:
        """Each group's map, and then each group's local effect."""
        values, group = self.regressors.values(layout.times), self.regressors.group
        halves = np.zeros((2, len(self.regressors.names), len(layout.site)))
        for half, coefficients in zip(halves, (sites.matrix @ self.maps, self.local)):
            for regressor, coefficient, g in zip(values.T, coefficients.T, group):
                half[g] += coefficient[layout.site] * regressor[layout.date]
        return halves.reshape(2 * len(self.regressors.names), -1).T

    def shrunk(self, shrinkage: Floats) -> SiteCoefficients:
        of_map, of_local = shrinkage.reshape(2, -1)[:, self.regressors.group]
        return SiteCoefficients(self.regressors, self.maps * of_map, self.local * of_local)

    def to_arrays(self) -> dict[str, Any]:
        regressors = self.regressors
        return {
            "names": regressors.names,
            "periods": regressors.periods,
            "level_times": regressors.times,
            "level": regressors.level,
            "maps": self.maps,
            "local": self.local,
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> SiteCoefficients:
        names = tuple(arrays["names"].tolist())
        regressors = Regressors(names, arrays["periods"], arrays["level_times"], arrays["level"])
        return cls(regressors, arrays["maps"], arrays["local"])


@dataclass(frozen=True, eq=False)
class NewSiteVariance(Variance):
    """At a place without data: that of the maps, and that of the local effects there."""

    maps: Floats  # (N,)
    local: float
    kind = "new_site_variance"
    memory = np.inf  # steps

    def at(self, query: Query) -> tuple[Floats, Floats]:
        new = query.site < 0
        return new * (query.where.matrix @ self.maps), new * self.local

    def correlations(self, step: float, spacing: float) -> tuple[Correlation, Correlation]:
        """A map's errors hang on the nearest sites. What is local lies within their spacing."""
        duration = self.memory * (step or 1.0)
        return Correlation(duration, 1.5 * spacing), Correlation(duration, spacing / 4)

    def to_arrays(self) -> dict[str, Any]:
        return {"maps": self.maps, "local": self.local}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> NewSiteVariance:
        return cls(arrays["maps"], float(arrays["local"]))


class SiteEffects(Part[SiteCoefficients]):
    """With the length of a `year` in units of time, each place may have cycles of its own."""

    def __init__(self, problem: Problem, year: float | None) -> None:
        model, self.layout = problem.model, problem.data.layout
        self.matern = MaternSmoother(model.mesh, problem.design.space, model.equation.shape)
        self._weights, self._sites = problem.weights, problem.sites
        self._cycles = Regressors.of_cycles(self.layout.times[np.unique(self.layout.date)], year)
        self._fixed: Regressors | None = None
        self.has_loading = True
        # Dates that the field cannot tell apart share a level.
        self._period = nearest_knots(model.time.knots, self.layout.times)
        self.smoothings: Sequence[float] = ()  # of each group's map
        self._local_variances: Sequence[float] = ()

    @staticmethod
    def suit(problem: Problem) -> bool:
        """Not where they would break boundary values, nor where the sites are areas, whose
        peculiarities have no place on a map. Sites must be visited often enough.
        """
        layout = problem.data.layout
        if not problem.model.ignores_level or isinstance(problem.sites, Areas):
            return False
        sites, dates = (np.count_nonzero(np.bincount(i)) for i in (layout.site, layout.date))
        return bool(sites > 1 and min(len(layout.site) / sites, dates) >= VISITS)

    def tune(self, trials: Sequence[PartialFit]) -> bool:
        """The smoothing of the maps, from all values."""
        values = trials[0].values
        _, groups, reliable = self._coefficients(values, self._weights)
        if len(reliable) > LARGEST_NETWORK:
            self.smoothings, self._local_variances = zip(*self.matern.choose(reliable, groups))
            return True
        # A few offsets say little about their own smoothness, so the maps of all dates have a say.
        smoothing = self.matern.choose_jointly(reliable, self._departures(values))
        smooth, freedom = self.matern.solver(reliable, smoothing), max(reliable.sum() - 1, 1)
        squares = [reliable @ (g * (g - self.matern.space @ smooth(g))) for g in groups]
        self.smoothings = [smoothing] * len(groups)
        self._local_variances = [float(each.mean() / freedom) for each in squares]
        return True

    def fit(self, so_far: PartialFit) -> SiteCoefficients:
        regressors, groups, reliable = self._coefficients(so_far.residuals, so_far.weights)
        solvers = {each: self.matern.solver(reliable, each) for each in set(self.smoothings)}
        maps = np.hstack([solvers[each](group) for each, group in zip(self.smoothings, groups)])
        local = reliable[:, None] * (np.hstack(groups) - self.matern.space @ maps)
        if not self.has_loading:
            maps[:, -1] = local[:, -1] = 0
        return SiteCoefficients(regressors, maps, local)

    def loading_in(self, fit: PartialFit) -> Floats:
        """At the observations, what a fit puts down to the response to the common level."""
        [effect] = (each for each in fit.effects if isinstance(each, SiteCoefficients))
        is_loading = np.tile(np.array(effect.regressors.names) == LOADING, 2)
        return np.asarray(effect.columns(self.layout, self._sites) @ is_loading)

    def linearised(self, effect: SiteCoefficients) -> SiteEffects:
        part = copy(self)
        part._fixed = effect.regressors
        return part

    def variances(self, effect: SiteCoefficients, weights: Floats) -> list[Variance]:
        group = effect.regressors.group
        used = self._used.max(axis=0)[group]
        local = float(used**2 @ np.array(self._local_variances)[group])
        return [NewSiteVariance(local * self.map_variance(weights), local)]

    def edf(self, effect: SiteCoefficients) -> float:
        of_local = self._used[1, effect.regressors.group].sum()
        return float(of_local * reliability(np.bincount(self.layout.site)).sum())

    def describe(self, effect: SiteCoefficients) -> list[str]:
        return [
            f"Each place's {name} did not help, and is left out."
            if max(of_map, local) < NEGLIGIBLE
            else f"Each place's {name} is used: {of_map:.0%} of what neighbours share, "
            f"and {local:.0%} of what is peculiar to a measured site."
            for name, of_map, local in zip(effect.regressors.names, *self._used)
        ]

    def offsets(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The mean of each site, net of the common level, and its reliability."""
        found = self._two_way(values, weights)(np.ones((len(self._period), 1)))
        return found.coefficients()[:, 0], found.reliability

    def reliability(self, weights: Floats) -> Floats:
        counts = np.bincount(self.layout.site, weights, len(self.layout.sites))
        return reliability(counts / weights[weights > 0].mean())

    def map_variance(self, weights: Floats) -> Floats:
        """(N,) that of a map, over that of the local effects about it."""
        return self.matern.variance(self.reliability(weights), self.smoothings[0])

    def variance_of_sums(self, sums: Sparse) -> Floats:
        """Likewise for weighted sums of a map's values at the nodes."""
        reliable = self.reliability(self._weights)
        return self.matern.variance_of_sums(reliable, self.smoothings[0], sums)

    def two_way_effects(self, values: Floats, weights: Floats) -> tuple[Regressors, TwoWayEffects]:
        two_way, times = self._two_way(values, weights), self.layout.times
        regressors = self._fixed or self._cycles.with_level(times, self._period, two_way)
        return regressors, two_way(regressors.values(times))

    @property
    def _used(self) -> Floats:
        """(2, groups) the shrinkage of the maps, and that of the local effects."""
        used = self.shrinkage.reshape(2, -1).copy()
        used[:, -1] *= self.has_loading
        return used

    def _coefficients(
        self, values: Floats, weights: Floats
    ) -> tuple[Regressors, list[Floats], Floats]:
        """The regressors, each group's (S, k) coefficients, and each site's reliability."""
        regressors, found = self.two_way_effects(values, weights)
        ends = np.flatnonzero(np.diff(regressors.group)) + 1
        return regressors, np.split(found.coefficients(), ends, axis=1), found.reliability

    def _two_way(self, values: Floats, weights: Floats) -> Callable[[Floats], TwoWayEffects]:
        table, usual = cross_table(self.layout, values, weights), weights[weights > 0].mean()
        return lambda regressors: backfit(lambda: [table], regressors, self._period, usual)

    def _departures(self, values: Floats) -> Floats:
        """(S, D) values less the common level. In a gap, the site's offset stands in."""
        found = self._two_way(values, self._weights)(np.ones((len(self._period), 1)))
        weights, sums = (self.layout.table(v) for v in (self._weights, self._weights * values))
        means = sums / np.where(weights > 0, weights, 1)
        table = np.where(weights > 0, means - found.level, found.coefficients())
        return np.asarray(table - found.reliability @ table / found.reliability.sum())
