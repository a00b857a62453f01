"""How far values lie from their neighbours', by date and by place.

Stormy days and roadside stations show in the data themselves, whatever model is fitted to them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from ..arrays import Arrays, Floats, Ints, Mask, Sparse
from ..geometry.mesh import MeshLocation
from ..observations import Layout
from ..selection.neighbours import dates_pooled
from ..selection.thresholds import (
    CALMEST,
    NEIGHBOURS,
    ROUGHNESS_PRIOR,
    ROUGHNESS_SPELL,
    VISITS,
)

RoughnessAt = tuple[Floats, ...]  # of some times, of some places, and the silence at the times

_MOST_SITES, _MOST_CELLS, _FEWEST_SITES = 20_000, 1_000_000, 100
_SWEEPS = 6
_ENOUGH_VALUES, _MOST_NEIGHBOURS = 200, 64  # for the roughness about a node


@dataclass(frozen=True, eq=False)
class Roughness:
    """Logarithms. Those of places are relative to the usual."""

    times: Floats
    of_dates: Floats
    of_sites: Floats  # (S,) by the row in the data's layout
    of_nodes: Floats  # (N,) for places without data; empty without a mesh
    measured: Floats  # the times that have values

    def at(self, site: Ints, where: MeshLocation | None, t: Floats) -> RoughnessAt:
        """`site` is -1 at a place without data.

        On a date without any value, the neighbours' agreement says little. The silence is the
        logarithm of the steps to the nearest date that has some.
        """
        around = where.matrix @ self.of_nodes if where and len(self.of_nodes) else 0.0
        of_places = np.where(site >= 0, self.of_sites[site], around)
        later = np.searchsorted(self.measured, t).clip(max=len(self.measured) - 1)
        wait = np.minimum(*(np.abs(self.measured[k] - t) for k in (later, later - 1)))
        steps = wait / np.median(np.diff(self.times)) if len(self.times) > 1 else 0 * wait
        return np.interp(t, self.times, self.of_dates), of_places, np.log(np.maximum(2 * steps, 1))

    def like(self, sample: Roughness) -> Roughness:
        """On the scale of that of a `sample` of the dates, whose sites may lie closer together."""
        shift = np.mean(sample.of_dates - np.interp(sample.times, self.times, self.of_dates))
        return replace(self, of_dates=self.of_dates + shift)

    def to_arrays(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Roughness:
        return cls(*(arrays[name] for name in cls.__dataclass_fields__))


class Contrasts:
    """Compares each value with those of the nearest sites on its date.

    `at_site` and `at_date` count the values. Of very many sites a sample is used, and dates with
    few values are pooled.
    """

    def __init__(
        self, sites: Floats, times: Floats, at_site: Ints, at_date: Ints, where: MeshLocation | None
    ) -> None:
        used, count = np.flatnonzero(at_site), int(at_site.sum())
        fill = count / (len(used) * np.count_nonzero(at_date))
        pooled = dates_pooled(fill)
        self._period = np.arange(len(times)) // pooled
        self._times = np.bincount(self._period, times) / np.bincount(self._period)
        most = int(np.clip(_MOST_CELLS // len(self._times), _FEWEST_SITES, _MOST_SITES))
        if len(used) > most:
            used = np.sort(np.random.default_rng(0).choice(used, most, replace=False))
        self._row = np.full(len(sites), -1)
        self._row[used] = np.arange(len(used))

        visits, tree = count / np.count_nonzero(at_site), cKDTree(sites[used])
        self._revisited, self._where = visits >= VISITS, where
        self._neighbours = _weights(tree, sites[used], NEIGHBOURS, without_self=True)
        if where is not None:
            wide = int(np.clip(_ENOUGH_VALUES / visits, NEIGHBOURS, _MOST_NEIGHBOURS))
            self._around_nodes = _weights(tree, where.mesh.nodes, wide)

    def table(self, layout: Layout, values: Floats) -> Floats:
        """(2, sites, periods) the counts and the sums of some values. Tables can be added."""
        shape, row = (self._neighbours.shape[0], len(self._times)), self._row[layout.site]
        kept = row >= 0
        cell = row[kept] * shape[1] + self._period[layout.date[kept]]
        sums = [np.bincount(cell, v, shape[0] * shape[1]) for v in (None, values[kept])]
        return np.reshape(np.array(sums, dtype=float), (2, *shape))

    def roughness(self, table: Floats) -> Roughness:
        """Each figure is drawn toward that of the dates or the places around it."""
        sizes, known = self._sizes(table)
        sizes /= (usual := sizes.sum() / max(known.sum(), 1) + 1e-300)
        totals, counts = sizes.sum(axis=0), known.sum(axis=0)
        spell = _drawn(_in_spell(totals), _in_spell(counts), 1.0)
        of_dates = _drawn(totals, counts, spell) + CALMEST

        totals, counts = sizes.sum(axis=1), known @ (of_dates - CALMEST)
        of_nodes: Floats = np.empty(0)
        around: Floats = np.ones(len(self._row))
        if (where := self._where) is not None:
            of_nodes = _drawn(self._around_nodes @ totals, self._around_nodes @ counts, 1.0)
            around = np.where(where.found, where.matrix @ of_nodes, 1.0)
        totals, counts = (np.append(each, 0.0)[self._row] for each in (totals, counts))
        of_sites = _drawn(totals, counts, around)
        of_sites, of_nodes = np.log(of_sites + CALMEST), np.log(of_nodes + CALMEST)
        measured = self._times[table[0].any(axis=0)] if table[0].any() else self._times
        return Roughness(self._times, np.log(usual * of_dates), of_sites, of_nodes, measured)

    def _sizes(self, table: Floats) -> tuple[Floats, Floats]:
        """Of the contrasts, net of each site's offset, and 1 in the cells that have one."""
        known = np.minimum(table[0], 1)
        values, offsets = table[1] / np.maximum(table[0], 1), np.zeros((len(known), 1))
        visits, counts = known.sum(axis=1, keepdims=True), known.sum(axis=0)
        for _ in range(_SWEEPS if self._revisited else 1):
            level = ((values - offsets) * known).sum(axis=0) / np.maximum(counts, 1)
            if self._revisited:
                totals = ((values - level) * known).sum(axis=1, keepdims=True)
                offsets = totals / np.maximum(visits, 1)
        known *= (counts > 1) & (visits > self._revisited)
        anomalies = (values - level - offsets) * known
        around = self._neighbours @ anomalies / (self._neighbours @ known + 0.02)
        return np.abs(anomalies - around) * known, known


def roughness_in_folds(
    layout: Layout,
    values: Floats,
    sites: MeshLocation | None,
    folds: Sequence[Mask | Ints],
    own_sites: bool = True,
) -> tuple[Roughness, RoughnessAt]:
    """That of all values; and at each fold's values in turn, that of the values outside the fold.

    Without `own_sites`, a site is taken to be as rough as the places around it.
    """
    at_site, at_date = (
        np.bincount(i, None, n) for i, n in zip((layout.site, layout.date), layout.shape)
    )
    contrasts = Contrasts(layout.sites, layout.times, at_site, at_date, sites)
    table, found = contrasts.table(layout, values), []
    for fold in folds:
        hidden = layout.subset(fold)
        rest = contrasts.roughness(table - contrasts.table(hidden, values[fold]))
        site, where = np.where(own_sites, hidden.site, -1), sites and sites.subset(hidden.site)
        found.append(rest.at(site, where, layout.times[hidden.date]))
    at_folds, whole = tuple(np.concatenate(found, axis=1)), contrasts.roughness(table)
    return whole if own_sites else replace(whole, of_sites=np.zeros(1)), at_folds


def _drawn(totals: Floats, counts: Floats, toward: Floats | float) -> Floats:
    return np.asarray((totals + ROUGHNESS_PRIOR * toward) / (counts + ROUGHNESS_PRIOR))


def _in_spell(series: Floats) -> Floats:
    """Sums over the dates around each, which itself counts in full."""
    smooth = gaussian_filter1d(series, ROUGHNESS_SPELL, mode="constant")
    return np.asarray(smooth * ROUGHNESS_SPELL * np.sqrt(2 * np.pi))


def _weights(tree: cKDTree, points: Floats, count: int, without_self: bool = False) -> Sparse:
    """Inverse squared distances to the nearest sites, which add up to one at each point."""
    ranks = np.arange(1, min(count + without_self, tree.n) + 1)
    distance, nearest = tree.query(points, ranks.tolist())
    weights = (distance + 0.3 * np.median(distance) + 1e-100) ** -2.0
    if without_self:
        weights *= nearest != np.arange(len(points))[:, None]
    weights /= weights.sum(axis=1, keepdims=True) + 1e-300
    starts = len(ranks) * np.arange(len(points) + 1)
    return sparse.csr_matrix((weights.ravel(), nearest.ravel(), starts), (len(points), tree.n))
