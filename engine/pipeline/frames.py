"""Rasters as a series of observations, with only a few frames in memory at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..feedback import raise_if_cancelled, set_progress
from ..geometry.mesh import MeshLocation
from ..io.datasets import Frames
from ..methods.windows.series import ChunkedObservations
from ..observations import Layout, Observations


@dataclass(frozen=True, eq=False)
class PixelTable:
    """Some pixels of the frames, as sites."""

    frames: Frames
    pixels: Ints
    sites: Floats  # (S, 2) their centres, projected
    covariates: Floats  # (S, q)

    def read(self, dates: Ints) -> Observations:
        sites, values = [], []
        for date in dates.tolist():
            raise_if_cancelled()
            at_sites = self._at_sites(date)
            sites.append(np.flatnonzero(~np.isnan(at_sites)))
            values.append(at_sites[sites[-1]])
        site, counts = np.concatenate(sites), list(map(len, sites))
        layout = Layout(self.sites, self.frames.times, site, np.repeat(dates, counts))
        return Observations.on_layout(layout, np.concatenate(values), self.covariates[site])

    def surveyed(self, located: MeshLocation, at_site: Ints) -> tuple[ChunkedObservations, Ints]:
        """The series, and the dates of its lowest and its highest value."""
        times = self.frames.times
        at_date, ends = np.zeros(len(times), np.intp), np.full((2, len(times)), np.inf)
        for date in range(len(times)):
            set_progress(date / len(times))
            values = self._at_sites(date)
            values = values[~np.isnan(values)]
            at_date[date] = len(values)
            ends[:, date] = values.min(initial=np.inf), -values.max(initial=-np.inf)
        return ChunkedObservations(located, times, at_site, at_date, self.read), ends.argmin(axis=1)

    def _at_sites(self, date: int) -> Floats:
        return self.frames.read(date).ravel()[self.pixels]


def values_at_pixels(frames: Frames) -> Ints:
    counts = np.zeros(frames.grid.rows * frames.grid.columns, np.int32)
    for date in range(len(frames.times)):
        set_progress(date / len(frames.times))
        counts += ~np.isnan(frames.read(date)).ravel()
    return counts


def spread_dates(series: ChunkedObservations, values: int) -> Ints:
    """Dates from all over the series that hold about so many values, and at least six."""
    dates = np.flatnonzero(series.at_date)
    count = max(6, len(dates) * values // len(series))
    return np.unique(dates[np.linspace(0, len(dates) - 1, count).astype(int)])
