"""Observations that are read a few dates at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints
from ...feedback import raise_if_cancelled
from ...field.images import Images
from ...geometry.mesh import MeshLocation
from ...observations import Layout, Observations

_BLOCK = 1_000_000  # values


@dataclass(frozen=True, eq=False)
class ChunkedObservations:
    """Whatever `read` gives has all the series' sites and times in its layout."""

    sites: MeshLocation
    times: Floats
    at_site: Ints  # (S,) counts of values
    at_date: Ints  # (D,)
    read: Callable[[Ints], Observations]  # those on some dates, given by increasing numbers
    images: Images | None = None  # if the sites are pixels

    @classmethod
    def of(cls, data: Observations, sites: MeshLocation) -> ChunkedObservations:
        layout = data.layout

        def read(dates: Ints) -> Observations:
            whole = len(dates) == len(layout.times)
            return data if whole else data.subset(np.isin(layout.date, dates))

        at_site = np.bincount(layout.site, minlength=len(layout.sites))
        at_date = np.bincount(layout.date, minlength=len(layout.times))
        return cls(sites, layout.times, at_site, at_date, read)

    def __len__(self) -> int:
        return int(self.at_date.sum())

    def whole(self) -> Observations:
        return self.read(np.arange(len(self.times)))

    def between(self, first: float, last: float) -> Observations:
        """The observations of a period, in a layout that has only its times."""
        return self.within([np.array([first, last])])

    def within(self, stretches: Sequence[Floats]) -> Observations:
        """Likewise for several periods, each from its first time to its last."""
        inside = [(self.times >= each[0]) & (self.times <= each[-1]) for each in stretches]
        dates = np.flatnonzero(np.any(inside, axis=0))
        data = self.read(dates)
        layout = data.layout
        layout = replace(layout, times=self.times[dates], date=np.searchsorted(dates, layout.date))
        return Observations.on_layout(layout, data.value, data.covariates, data.weights)

    def blocks(self, period: Ints | None = None) -> Iterator[Observations]:
        """All observations, in order of time. Dates of one `period` stay together."""
        period = np.arange(len(self.times)) if period is None else period
        counts = np.bincount(period, self.at_date)
        block = ((np.cumsum(counts) - counts) // _BLOCK)[period]
        for dates in np.split(np.arange(len(block)), 1 + np.flatnonzero(np.diff(block))):
            raise_if_cancelled()
            if self.at_date[dates].any():
                yield self.read(dates)

    def with_values(self, values: Callable[[Observations], Floats]) -> ChunkedObservations:
        """With other values, which are computed as they are read, and without covariates."""

        def read(dates: Ints) -> Observations:
            data = self.read(dates)
            return Observations.on_layout(data.layout, values(data), None, data.weights)

        return replace(self, read=read)


def at_used_sites(data: Observations, sites: MeshLocation) -> tuple[Observations, MeshLocation]:
    layout = data.layout
    used = np.bincount(layout.site, minlength=len(layout.sites)) > 0
    site = (np.cumsum(used, dtype=np.int32) - 1)[layout.site]
    layout = Layout(layout.sites[used], layout.times, site, layout.date)
    located = sites.subset(used)
    return Observations.on_layout(layout, data.value, data.covariates, data.weights), located
