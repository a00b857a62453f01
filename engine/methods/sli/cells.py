"""The data as the interactions see them: one value for each place and time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Arrays, Floats, Ints, Mask
from ...observations import Layout
from .geodesic import Water
from .neighbours import Cloud, Neighbours, Spots

_SITE_NEIGHBOURS, _DATE_NEIGHBOURS = 40, 30


@dataclass(frozen=True, eq=False)
class Survey:
    """Cells of a table of sites by dates, ordered by site and then by date."""

    sites: Cloud
    dates: Cloud
    site: Ints
    date: Ints
    value: Floats
    weight: Floats  # relative to the median

    @classmethod
    def of(
        cls, spots: Spots, t: Floats, value: Floats, weight: Floats, water: Water | None
    ) -> Survey:
        """Values that share a place and a time become their weighted mean."""
        _, first, site = np.unique(_places(spots), return_index=True, return_inverse=True)
        times, date = np.unique(t, return_inverse=True)
        cells, cell = np.unique(site.astype(np.int64) * len(times) + date, return_inverse=True)
        total = np.bincount(cell, weight)
        return cls(
            *_clouds(spots[first], times, water),
            cells // len(times),
            cells % len(times),
            np.bincount(cell, weight * value) / total,
            total / np.median(total),
        )

    def __len__(self) -> int:
        return len(self.value)

    @property
    def times(self) -> Floats:
        return self.dates.spots.coordinates[:, 0]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.sites.spots.coordinates, self.times, self.site, self.date)

    @cached_property
    def variance(self) -> float:
        """About zero, which is the estimate where nothing is near."""
        return float(np.average(self.value**2, weights=self.weight))

    def with_values(self, value: Floats) -> Survey:
        return replace(self, value=value)

    def subset(self, rows: Mask | Ints) -> Survey:
        """Some of the cells, among the same sites and dates."""
        site, date = self.site[rows], self.date[rows]
        return Survey(self.sites, self.dates, site, date, self.value[rows], self.weight[rows])

    def around(self, t: Floats) -> Neighbours:
        """The dates that are nearest to some times."""
        return self.dates.around(Spots(t.reshape(-1, 1)))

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

    def joined(self, spots: Spots, t: Floats) -> tuple[Survey, Ints]:
        """With cells at further points, and their numbers. New cells have a value of NaN."""
        spots = self.sites.spots[self.site].joined(spots)
        t = np.concatenate([self.times[self.date], t])
        joint = Survey.of(spots, t, np.full(len(t), np.nan), np.ones(len(t)), self.sites.water)
        site = np.searchsorted(_places(joint.sites.spots), _places(spots))
        old, new = np.split(joint.cells(site, np.searchsorted(joint.times, t)), [len(self)])
        weight = np.ones(len(joint))
        joint.value[old], weight[old] = self.value, self.weight
        return replace(joint, weight=weight), new

    def cells(self, site: Ints, date: Ints) -> Ints:
        """The numbers of the cells at pairs of a site and a date; -1 where there is none."""
        wanted = site.astype(np.int64) * len(self.times) + date
        found = np.minimum(np.searchsorted(self._keys, wanted), len(self) - 1)
        return np.where(self._keys[found] == wanted, found, -1)

    @cached_property
    def _keys(self) -> Ints:
        return self.site.astype(np.int64) * len(self.times) + self.date

    def to_arrays(self) -> Arrays:
        names = "times", "site", "date", "value", "weight"
        spots = {name: part for name, part in vars(self.sites.spots).items() if part is not None}
        return {**spots, **{name: getattr(self, name) for name in names}}

    @classmethod
    def from_arrays(cls, arrays: Arrays, water: Water | None) -> Survey:
        spots = Spots(arrays["coordinates"], arrays.get("corners"), arrays.get("shares"))
        cells = (arrays[name] for name in ("site", "date", "value", "weight"))
        return cls(*_clouds(spots, arrays["times"], water), *cells)


def _clouds(sites: Spots, times: Floats, water: Water | None) -> tuple[Cloud, Cloud]:
    return Cloud(sites, _SITE_NEIGHBOURS, water), Cloud(Spots(times[:, None]), _DATE_NEIGHBOURS)


def _places(spots: Spots) -> NDArray[Any]:
    """One sortable number for each place."""
    return spots.coordinates[:, 0] + 1j * spots.coordinates[:, 1]
