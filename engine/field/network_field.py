"""What a fitted network predicts at its stations and between them, and how surely."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Arrays, Floats, Ints, Mask
from ..geometry.mesh import MeshLocation
from ..observations import Layout
from ..selection.thresholds import NEGLIGIBLE
from .parts import Correlation, Effect, Query, Variance
from .spectra import Bands


def _between(table: Floats, rows: Ints, times: Floats, t: Floats) -> Floats:
    """(rows, M) series, linear between their times."""
    position = np.interp(t, times, np.arange(len(times)))
    earlier = np.minimum(position.astype(np.intp), len(times) - 2)
    before = table[rows, earlier]
    return np.asarray(before + (position - earlier) * (table[rows, earlier + 1] - before))


def _on_mesh(table: Floats, times: Floats, query: Query) -> Floats:
    """(N, M) series at the nodes, linear between those too."""
    where = query.where
    if query.t.ndim == 2:
        maps = _between(table, np.arange(len(where.mesh.nodes)), times, query.t)
        return where.maps(maps)
    corners = _between(table, where.mesh.triangles[where.triangle], times, query.t[:, None])
    return np.asarray(np.sum(corners * where.weights, axis=1))


def on_scales(records: Floats, lowest: float | None = None) -> Iterator[Floats]:
    """The records as they are, and the square roots of their heights."""
    yield records
    yield np.sqrt(np.maximum(records - (records.min() if lowest is None else lowest), 0))


@dataclass(frozen=True, eq=False)
class NetworkField(Effect):
    """Kriged maps, each station's own series, and the covariates' effects as they vary in time."""

    times: Floats  # (M,)
    bands: Floats  # `Bands.position`
    records: Floats  # (stations with data, padded M), without gaps
    weights: Floats  # (scales, bands, N + q, stations with data) of kriging
    lasting: Floats  # (scales, N) the maps of the means
    stations: Floats  # (S, M)
    covariates: Floats  # (S, q) of the stations, less the next
    centre: Floats  # (q,)
    kind = "network"

    @cached_property
    def _series(self) -> Floats:
        """With a second scale, the mean of the plain maps and of those from square roots.

        The latter keep a peak from flooding its surroundings. They lose mass, which is made up for.
        """
        maps, count = [], len(self.times)
        for scale, weights, lasting in zip(on_scales(self.records), self.weights, self.lasting):
            anomalies = scale - scale[:, :count].mean(axis=1, keepdims=True)
            maps.append(Bands(self.bands).filtered(weights, anomalies)[:, :count])
            maps[-1][: len(lasting)] += lasting[:, None]
        if len(maps) == 1:
            return maps[0]
        lowest, squares = self.records.min(), np.maximum(maps[1], 0) ** 2
        squares *= np.maximum(maps[0] - lowest, 0).mean() / (squares.mean() + 1e-30)
        return np.asarray((maps[0] + lowest + squares) / 2)

    @property
    def slopes(self) -> Floats:
        """(q, M) what each covariate's coefficient departs from its usual value."""
        return self._series[self.lasting.shape[1] :]

    @property
    def varying(self) -> Mask:
        """(q,) whose changes are a noticeable part of the differences between the stations."""
        sizes = self.slopes.std(axis=1) * self.covariates.std(axis=0)
        departures = self.records - self.records.mean(axis=0)
        return np.asarray(sizes > NEGLIGIBLE * np.sqrt(departures.var(axis=1).mean()))

    def at(self, query: Query) -> Floats:
        found, known = _on_mesh(self._series, self.times, query), np.flatnonzero(query.site >= 0)
        t = query.t if query.t.ndim == 2 else query.t[known]
        found[..., known] = _between(self.stations, query.site[known], self.times, t)
        given = 0.0 if query.covariates is None else query.covariates
        centred = given - self.centre - (query.site >= 0)[:, None] * self.covariates[query.site]
        for slope, covariate in zip(self.slopes, np.moveaxis(centred, -1, 0)):
            found += np.interp(query.t, self.times, slope) * covariate
        return found

    def mapped(self, sites: MeshLocation) -> Floats:
        """(S, M) the maps at the stations."""
        maps = self._series[: self.lasting.shape[1]]
        return np.asarray(sites.matrix @ maps + self.covariates @ self.slopes)

    def columns(self, layout: Layout, sites: MeshLocation) -> Floats:
        return _between(self.stations, layout.site, self.times, layout.times[layout.date])[:, None]

    def shrunk(self, shrinkage: Floats) -> NetworkField:
        factor = float(shrinkage[0])
        lasting = np.c_[[factor, np.sqrt(factor)]][: len(self.lasting)] * self.lasting
        records, stations = factor * self.records, factor * self.stations
        return replace(self, records=records, lasting=lasting, stations=stations)

    def to_arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> NetworkField:
        return cls(**arrays)


@dataclass(frozen=True, eq=False)
class StationVariance(Variance):
    """At the stations. It swells in an outage, the more so if the neighbours are out too."""

    times: Floats
    totals: Floats  # (S, M) of a new measurement
    noises: Floats  # (S,)
    memory: Floats  # the steps for which errors last
    kind = "station_variance"

    def at(self, query: Query) -> tuple[Floats | float, Floats | float]:
        known = np.flatnonzero(query.site >= 0)
        if not len(known):  # as on most maps
            return 0.0, 0.0
        totals = np.zeros(np.broadcast_shapes(query.t.shape, query.site.shape))
        t = query.t if query.t.ndim == 2 else query.t[known]
        totals[..., known] = _between(self.totals, query.site[known], self.times, t)
        noise = np.minimum(self.noises[query.site], 0.95 * totals)
        return totals - noise, noise

    def correlations(self, step: float, spacing: float) -> tuple[Correlation, None]:
        return Correlation(float(self.memory) * step, spacing / 4), None

    def to_arrays(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> StationVariance:
        return cls(**arrays)


@dataclass(frozen=True, eq=False)
class KrigingVariance(Variance):
    """Of the anomalies between the stations: that of kriging, and that of the filled gaps."""

    times: Floats
    nodes: Floats  # (N,) if no station had a gap
    influence: Floats  # (N, stations with data) mean squared weights
    of_gaps: Floats  # (stations with data, M)
    common: Floats  # (M,)
    nugget: Floats
    noise_share: Floats  # of the nugget: what is no part of the true value
    memory: Floats  # the steps for which errors last
    kind = "kriging_variance"

    @cached_property
    def _series(self) -> Floats:
        return np.asarray(self.nodes[:, None] + self.influence @ self.of_gaps + self.common)

    def at(self, query: Query) -> tuple[Floats, Floats]:
        new = query.site < 0
        variance = _on_mesh(self._series, self.times, query)
        variance[..., ~new] = 0
        return variance, new * self.nugget

    def correlations(self, step: float, spacing: float) -> tuple[Correlation, Correlation]:
        """The nearest stations' noise is in the maps too, so the errors reach past them."""
        duration, share = float(self.memory) * step, max(1 - float(self.noise_share), 0.0)
        return Correlation(duration, 2 * spacing), Correlation(duration, spacing / 4, share)

    def to_arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> KrigingVariance:
        return cls(**arrays)
