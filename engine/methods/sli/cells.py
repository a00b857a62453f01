"""The data as the interactions see them: one value for each place and time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array, Arrays, Floats, Ints, Mask
from ...observations import Layout
from .geodesic import Geodesics
from .neighbours import ORDER, NeighbourIndex, Neighbours, PointSet

_STORED_POINTS = "coordinates", "corners", "shares"  # the keys in model.npz of a `PointSet`


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """How neighbours are found: by which distances, of which order K, and how many at most."""

    geodesics: Geodesics | None = None
    k_space: int = ORDER
    k_time: int = ORDER
    most_sites: int = 40
    most_dates: int = 30
    most_cells: int = 30  # in the composite metric

    def indexes(self, sites: PointSet, times: Floats) -> tuple[NeighbourIndex, NeighbourIndex]:
        return (
            NeighbourIndex(sites, self.most_sites, self.geodesics, self.k_space),
            NeighbourIndex(PointSet(times[:, None]), self.most_dates, None, self.k_time),
        )


@dataclass(frozen=True, eq=False)
class CellData:
    """Cells of a table of sites by dates, ordered by site and then by date."""

    neighbourhood: Neighbourhood
    sites: NeighbourIndex
    dates: NeighbourIndex
    site: Ints
    date: Ints
    value: Floats
    weight: Floats  # relative to the median

    @classmethod
    def from_points(
        cls,
        points: PointSet,
        t: Floats,
        value: Floats,
        weight: Floats,
        neighbourhood: Neighbourhood,
    ) -> CellData:
        """Values that share a place and a time become their weighted mean."""
        _, first, site = np.unique(_places(points), return_index=True, return_inverse=True)
        times, date = np.unique(t, return_inverse=True)
        keys, cell = np.unique(site.astype(np.int64) * len(times) + date, return_inverse=True)
        total = np.bincount(cell, weight)
        return cls(
            neighbourhood,
            *neighbourhood.indexes(points[first], times),
            keys // len(times),
            keys % len(times),
            np.bincount(cell, weight * value) / total,
            total / np.median(total),
        )

    def __len__(self) -> int:
        return len(self.value)

    @property
    def times(self) -> Floats:
        return self.dates.points.coordinates[:, 0]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.sites.points.coordinates, self.times, self.site, self.date)

    @cached_property
    def variance(self) -> float:
        """About zero, which is the estimate where nothing is near."""
        return float(np.average(self.value**2, weights=self.weight))

    def subset(self, rows: Mask | Ints) -> CellData:
        """Some of the cells, among the same sites and dates."""
        site, date = self.site[rows], self.date[rows]
        return replace(self, site=site, date=date, value=self.value[rows], weight=self.weight[rows])

    def around(self, t: Floats) -> Neighbours:
        """The dates that are nearest to some times."""
        return self.dates.around(PointSet(t.reshape(-1, 1)))

    def between_dates(self, t: Floats) -> Floats:
        """From 0 on a date to 1 at half the usual step from the nearest one."""
        times = self.times
        if len(times) == 1:
            return np.asarray(t != times[0], dtype=float)
        after = np.searchsorted(times, t).clip(1, len(times) - 1)
        lag = np.minimum(np.abs(t - times[after - 1]), np.abs(times[after] - t))
        return np.asarray(np.minimum(2 * lag / self._step, 1))

    @cached_property
    def _step(self) -> float:
        return float(np.median(np.diff(self.times)))

    def joined(self, points: PointSet, t: Floats) -> tuple[CellData, Ints]:
        """With cells at further points, and their numbers. New cells have a value of NaN."""
        points = self.sites.points[self.site].joined(points)
        t = np.concatenate([self.times[self.date], t])
        joint = CellData.from_points(
            points, t, np.full(len(t), np.nan), np.ones(len(t)), self.neighbourhood
        )
        site = np.searchsorted(_places(joint.sites.points), _places(points))
        old, new = np.split(joint.find(site, np.searchsorted(joint.times, t)), [len(self)])
        weight = np.ones(len(joint))
        joint.value[old], weight[old] = self.value, self.weight
        return replace(joint, weight=weight), new

    def find(self, site: Ints, date: Ints) -> Ints:
        """The numbers of the cells at pairs of a site and a date; -1 where there is none."""
        wanted = site.astype(np.int64) * len(self.times) + date
        found = np.minimum(np.searchsorted(self._keys, wanted), len(self) - 1)
        return np.where(self._keys[found] == wanted, found, -1)

    @cached_property
    def _keys(self) -> Ints:
        return self.site.astype(np.int64) * len(self.times) + self.date

    def to_arrays(self) -> Arrays:
        names = "times", "site", "date", "value", "weight"
        parts = zip(_STORED_POINTS, vars(self.sites.points).values())
        points = {name: part for name, part in parts if part is not None}
        sizes = np.array(list(vars(self.neighbourhood).values())[1:])
        return {**points, **{name: getattr(self, name) for name in names}, "neighbourhood": sizes}

    @classmethod
    def from_arrays(cls, arrays: Arrays, geodesics: Geodesics | None) -> CellData:
        points = PointSet(arrays["coordinates"], *map(arrays.get, _STORED_POINTS[1:]))
        cells = (arrays[name] for name in ("site", "date", "value", "weight"))
        neighbourhood = Neighbourhood(geodesics, *map(int, arrays.get("neighbourhood", ())))
        return cls(neighbourhood, *neighbourhood.indexes(points, arrays["times"]), *cells)


def _places(points: PointSet) -> Array:
    """One sortable number for each place."""
    return points.coordinates[:, 0] + 1j * points.coordinates[:, 1]
