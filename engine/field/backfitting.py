"""What is each site's own, and what is the level that all share on a date."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..observations import Layout

SWEEPS = 12
DOUBT = 2.0  # in values: a site with so many is trusted by half


class SiteTable:
    """Weighted values by site and date."""

    def __init__(self, layout: Layout, period: Ints, values: Floats, weights: Floats) -> None:
        self._times, self._period = layout.times, period
        self.trust = site_trust(layout.site, weights, len(layout.sites))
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


def site_trust(site: Ints, weights: Floats, sites: int) -> Floats:
    return trusted(np.bincount(site, weights, sites) / weights[weights > 0].mean())


def trusted(count: Floats | Ints) -> Floats:
    """How far the character of a site with so many values is believed, from 0 to 1."""
    return np.asarray(count / (count + DOUBT))
