"""The fitted model: its effects and calibrated variances at any place and time, and its storage."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Arrays, Floats, Ints, Mask, Texts
from ..fem.time import TimeBasis
from ..geometry.mesh import Mesh
from ..observations import Layout
from ..places import Places
from ..selection.thresholds import LARGEST_NETWORK
from .mesh_field import FieldCoefficients, FieldVariance, time_from_arrays, time_to_arrays
from .network_field import KrigingVariance, NetworkField, StationVariance
from .noise import CommonVariance, Noise
from .parts import Effect, Query, Saved, Variance
from .pixel_tables import GapVariance, PixelValues
from .predictive import Predictive
from .scatter import Scatter
from .site_ar1 import NewSiteAR1Variance, SiteAR1Variance, SiteSeries
from .site_effects import NewSiteVariance, SiteCoefficients

_S = TypeVar("_S", bound=Saved)

EFFECTS: Sequence[type[Effect]] = (
    NetworkField,
    SiteCoefficients,
    SiteSeries,
    FieldCoefficients,
    PixelValues,
)
VARIANCES: Sequence[type[Variance]] = (
    NewSiteVariance,
    NewSiteAR1Variance,
    SiteAR1Variance,
    FieldVariance,
    GapVariance,
    StationVariance,
    KrigingVariance,
    Noise,
    CommonVariance,
)


@dataclass(frozen=True, eq=False)
class KnownSites:
    """The sites of the data, at which a prediction includes what is peculiar to the site."""

    points: Floats  # (n, 2)
    names: Texts  # (n,), or empty
    rows: Ints  # (n,) in the data's layout
    spacing: float  # of the mesh

    @classmethod
    def from_layout(cls, layout: Layout, used: Mask, spacing: float) -> KnownSites:
        names = np.empty(0, str) if layout.stations is None else layout.stations[used]
        return cls(layout.sites[used], names, np.flatnonzero(used), spacing)

    @lru_cache(maxsize=1)  # noqa: B019 (maps ask for the same places date after date)
    def find(self, places: Places) -> Ints:
        """The row of each place, or -1. Its name decides between stations at one place."""
        points = np.nan_to_num(np.column_stack([places.x, places.y]), nan=1e30)
        distance, site = self._tree.query(points)
        site = np.where(distance <= self._reach, site, -1)
        if places.station is not None and len(self.names):
            names, tree = self._by_name
            rank = np.searchsorted(names, places.station).clip(max=len(names) - 1)
            distance, named = tree.query(np.column_stack([points, 4 * self.spacing * rank]))
            site = np.where(
                (names[rank] == places.station) & (distance < self.spacing), named, site
            )
        return np.asarray(np.append(self.rows, -1)[site])

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points)

    @cached_property
    def _by_name(self) -> tuple[Texts, cKDTree]:
        names, rank = np.unique(self.names, return_inverse=True)
        return names, cKDTree(np.column_stack([self.points, 4 * self.spacing * rank]))

    @cached_property
    def _reach(self) -> float:
        """A pixel stands for all its area. A station stands for itself, give or take rounding."""
        gaps = self._tree.query(self.points[:: 1 + len(self.points) // 2000], k=2)[0][:, 1]
        gaps[np.isinf(gaps)] = 0  # a lone station has no neighbour
        low, usual, high = np.quantile(gaps, [0.1, 0.5, 0.9])
        is_grid = len(self.points) > LARGEST_NETWORK and high < 1.3 * low
        return float(0.75 * usual if is_grid else 0.002 * max(usual, self.spacing))


@dataclass(frozen=True, eq=False)
class FittedField:
    """All terms but the covariates, on the scale of the fit."""

    mesh: Mesh
    time: TimeBasis  # says which times are covered
    mean: float
    effects: tuple[Effect, ...]
    sites: KnownSites | None
    informed: Mask  # (N,) the nodes on a part of the mesh that has data
    variances: tuple[Variance, ...] = ()
    factors: Mapping[str, float] = field(default_factory=dict)  # by the kind of variance
    scatter: Scatter | None = None

    def query(self, places: Places, t: Floats) -> tuple[Query, Mask]:
        """And where the fit has something to say."""
        where = places.location or self.mesh.locate(places.x, places.y)
        t = np.asarray(t, dtype=float)
        t = t if t.ndim == 2 else np.broadcast_to(t, len(places))
        known = self.time.covers(t) & where.found
        known &= self.informed[self.mesh.triangles[where.triangle, 0]]
        t = self.time.folded(np.where(np.isfinite(t), t, self.time.knots[0]))
        site = np.full(len(places), -1) if self.sites is None else self.sites.find(places)
        return Query(places.x, places.y, where, site, t, None, places.covariates), known

    def estimate(self, query: Query) -> Floats:
        found = total(self.effects, query)
        found += self.mean
        return found

    def variance(self, query: Query) -> tuple[Floats, Floats]:
        """That of the estimate, and what a new measurement adds to it, at the usual scatter."""
        shape = np.broadcast_shapes(query.t.shape, query.site.shape)
        of_estimate, added = np.zeros(shape), np.zeros(query.site.shape)
        for component in self.variances:
            factor, (own, more) = self.factors[component.kind], component.at(query)
            if np.ndim(own) or own:
                of_estimate += factor * own
            added = added + factor * more
        return of_estimate, added

    def scattered(self, plain: Predictive, query: Query) -> Predictive:
        """With the scatter of the query's places and times, if the field has one."""
        if self.scatter is None:
            return plain
        roughness = self.scatter.roughness.at(query.site, query.where, query.t)
        return plain.scattered(self.scatter, roughness)

    def without_sides(self) -> FittedField:
        """Quicker for the estimate and its standard error, which no lopsidedness changes."""
        scatter = self.scatter and replace(self.scatter, slopes=self.scatter.slopes[:1])
        return replace(self, scatter=scatter)

    def with_variance(self, component: Variance) -> FittedField:
        """With one more, which needs no calibration."""
        factors = {**self.factors, component.kind: 1.0}
        return replace(self, variances=(*self.variances, component), factors=factors)

    def to_arrays(self) -> dict[str, Any]:
        arrays = {
            **time_to_arrays(self.time),
            "mean": self.mean,
            "informed": self.informed,
            **saved([*self.effects, *self.variances]),
            **{f"factor.{kind}": factor for kind, factor in self.factors.items()},
            **(self.scatter.to_arrays() if self.scatter else {}),
        }
        if self.sites is not None:
            sites = self.sites
            arrays.update(sites=sites.points, stations=sites.names, site_rows=sites.rows)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> FittedField:
        sites = None
        if "sites" in arrays:
            sites = KnownSites(
                arrays["sites"], arrays["stations"], arrays["site_rows"], mesh.spacing
            )
        return cls(
            mesh,
            time_from_arrays(arrays),
            float(arrays["mean"]),
            loaded(EFFECTS, arrays),
            sites,
            arrays["informed"],
            loaded(VARIANCES, arrays),
            {kind: float(factor) for kind, factor in under("factor.", arrays).items()},
            Scatter.from_arrays(arrays),
        )


def total(effects: Iterable[Effect], query: Query) -> Floats:
    found = np.zeros(np.broadcast_shapes(query.t.shape, query.site.shape))
    for effect in effects:
        found += effect.at(query)
    return found


def saved(terms: Iterable[Saved], prefix: str = "") -> dict[str, Any]:
    return {
        f"{prefix}{term.kind}.{name}": np.asarray(array)
        for term in terms
        for name, array in term.to_arrays().items()
    }


def loaded(kinds: Iterable[type[_S]], arrays: Arrays, prefix: str = "") -> tuple[_S, ...]:
    stored = ((each, under(f"{prefix}{each.kind}.", arrays)) for each in kinds)
    return tuple(each.from_arrays(own) for each, own in stored if own)


def under(prefix: str, arrays: Arrays) -> Arrays:
    """Those whose names start with `prefix`, without it."""
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
