"""What lasts or recurs at each place. The field is fitted to the departures from it.

Every site follows some rhythms with strengths of its own. The strengths are split into a smooth map
and a local rest, which belongs to the site alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, Sparse
from ...geometry.areas import Areas
from ...observations import Layout
from ..problem import Problem
from .rhythms import Rhythms
from .sitemaps import SiteMaps

SWEEPS = 12
DATES_FOR_GAIN = 20
_FEW_SITES = 300
DOUBT = 2.0  # in values: a site with so many is trusted by half


@dataclass(frozen=True, eq=False)
class Background:
    rhythms: Rhythms
    maps: Floats  # (N, K) strength of each rhythm at the nodes
    local: Floats  # (S, K) and what each site adds to it

    def parts(self, space: Sparse, layout: Layout) -> Floats:
        """(n, 2 × groups) at the observations: each group's map, then each group's local rest."""
        courses, group = self.rhythms.values(layout.times), self.rhythms.group
        parts = np.zeros((2, len(self.rhythms.names), len(layout.site)))
        for part, strengths in zip(parts, (space @ self.maps, self.local)):
            for course, strength, g in zip(courses.T, strengths.T, group):
                part[g] += strength[layout.site] * course[layout.date]
        return parts.reshape(-1, len(layout.site)).T

    def weighted(self, shares: Floats) -> Background:
        """With a share of each of the `parts`."""
        of_map, of_local = shares.reshape(2, -1)[:, self.rhythms.group]
        return replace(self, maps=self.maps * of_map, local=self.local * of_local)


class BackgroundModel:
    """The rhythms and the smoothing of their maps, chosen once for all trial fits."""

    def __init__(self, layout: Layout, maps: SiteMaps, knots: Floats, year: float | None) -> None:
        self._layout, self.maps = layout, maps
        self._cycles = Rhythms.seen_in(layout.times[np.unique(layout.date)], year)
        # Dates that the field cannot tell apart share a level.
        self._period = np.searchsorted((knots[1:] + knots[:-1]) / 2, layout.times)
        self._chosen: list[tuple[float, float]] = []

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
        return 2 * len(self._chosen)

    def choose(self, values: Floats, weights: Floats) -> None:
        """Settle the smoothing of the maps, before any `fit`."""
        _, groups, trust = self._strengths(values, weights, None)
        if len(trust) > _FEW_SITES:
            self._chosen = self.maps.choose(trust, groups)
            return
        # A few offsets say little about their own smoothness, so the maps of all dates have a say.
        departures = _Table(self._layout, self._period, values, weights).departures()
        smoothing = self.maps.choose_jointly(trust, departures)
        smooth, spread = self.maps.solver(trust, smoothing), max(trust.sum() - 1, 1)
        lefts = [trust @ (g * (g - self.maps.space @ smooth(g))) for g in groups]
        self._chosen = [(smoothing, float(left.mean() / spread)) for left in lefts]

    def fit(self, values: Floats, weights: Floats, rhythms: Rhythms | None = None) -> Background:
        """Given the rhythms, it is linear in the values."""
        rhythms, groups, trust = self._strengths(values, weights, rhythms)
        smoothers = (self.maps.solver(trust, smoothing) for smoothing, _ in self._chosen)
        maps = np.hstack([smooth(group) for smooth, group in zip(smoothers, groups)])
        local = trust[:, None] * (np.hstack(groups) - self.maps.space @ maps)
        return Background(rhythms, maps, local)

    def offsets(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The mean of each site, net of the common level, and how far it is to be trusted."""
        table = _Table(self._layout, self._period, values, weights)
        return table.strengths(np.ones((len(self._period), 1)))[0][:, 0], table.trust

    def doubts(self, rhythms: Rhythms, shares: Floats, weights: Floats) -> tuple[Floats, float]:
        """For a place without data: the (N,) variance of the maps, and that of its local rest."""
        used = np.maximum(*shares.reshape(2, -1))[rhythms.group]
        local = float(used**2 @ np.array([variance for _, variance in self._chosen])[rhythms.group])
        trust = _trust(self._layout.site, weights, len(self._layout.sites))
        return local * self.maps.variance(trust, self._chosen[0][0]), local

    def doubts_of_sums(self, sums: Sparse, weights: Floats) -> Floats:
        """The variance of weighted sums of the maps, over that of a local rest."""
        trust = _trust(self._layout.site, weights, len(self._layout.sites))
        return self.maps.variance_of_sums(trust, self._chosen[0][0], sums)

    def _strengths(
        self, values: Floats, weights: Floats, rhythms: Rhythms | None
    ) -> tuple[Rhythms, list[Floats], Floats]:
        table = _Table(self._layout, self._period, values, weights)
        if rhythms is None:
            rhythms = self._cycles
            if len(np.unique(self._period)) >= DATES_FOR_GAIN:
                level = table.strengths(np.ones((len(self._period), 1)))[1]
                rhythms = rhythms.with_level(*table.observed(level))
        strengths = table.strengths(rhythms.values(self._layout.times))[0]
        groups = [strengths[:, rhythms.group == g] for g in range(len(rhythms.names))]
        return rhythms, groups, table.trust


class _Table:
    """Weighted values by site and date."""

    def __init__(self, layout: Layout, period: Ints, values: Floats, weights: Floats) -> None:
        self._times, self._period = layout.times, period
        self.trust = _trust(layout.site, weights, len(layout.sites))
        weights = weights / weights[weights > 0].mean()
        cells = layout.site, layout.date
        self._weights = sparse.csr_matrix((weights, cells), layout.shape)
        self._sums = sparse.csr_matrix((weights * values, cells), layout.shape)
        self._date_weights = np.bincount(layout.date, weights, len(period))
        self._date_sums = np.bincount(layout.date, weights * values, len(period))

    def strengths(self, courses: Floats) -> tuple[Floats, Floats]:
        """(S, K) strengths of the courses at each site, and the (D,) common level.

        They are found in turns: a plain mean over time would take a site's gaps for its character.
        """
        size = courses.shape[1]
        pairs = (courses[:, :, None] * courses[:, None, :]).reshape(len(courses), -1)
        grams = (self._weights @ pairs).reshape(-1, size, size)
        inverses = np.linalg.inv(grams + np.diag([1e-9] + [DOUBT] * (size - 1)))
        own, total = self._sums @ courses, np.bincount(self._period, self._date_weights) + 1e-300
        strengths = np.zeros((len(grams), size))
        for _ in range(SWEEPS):
            rest = self._date_sums - np.sum((self._weights.T @ strengths) * courses, axis=1)
            level = (np.bincount(self._period, rest) / total)[self._period]
            right = own - self._weights @ (courses * level[:, None])
            strengths = np.einsum("sij,sj->si", inverses, right)
            strengths -= self.trust @ strengths / self.trust.sum()
        return strengths, level

    def departures(self) -> Floats:
        """(S, D) values less the common level. In a gap, the site's offset stands in."""
        offsets, level = self.strengths(np.ones((len(self._period), 1)))
        weights = self._weights.toarray()
        means = self._sums.toarray() / np.where(weights > 0, weights, 1)
        table = np.where(weights > 0, means - level, offsets)
        return np.asarray(table - self.trust @ table / self.trust.sum())

    def observed(self, level: Floats) -> tuple[Floats, Floats]:
        """The mean time and the level of each period that has data."""
        total = np.bincount(self._period, self._date_weights)
        times, levels = (
            np.bincount(self._period, self._date_weights * v)[total > 0] / total[total > 0]
            for v in (self._times, level)
        )
        return times, levels


def _trust(site: Ints, weights: Floats, sites: int) -> Floats:
    return trusted(np.bincount(site, weights, sites) / weights[weights > 0].mean())


def trusted(count: Floats | Ints) -> Floats:
    """How far the character of a site with so many values is believed, from 0 to 1."""
    return np.asarray(count / (count + DOUBT))
