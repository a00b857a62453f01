"""The observations as a saved model keeps them, to draw beside its series."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Arrays, Floats, Ints
from ..methods.windows.series import ChunkedObservations

_MOST = 2_000_000  # of more values, only those at a sample of the sites are kept
_TRACK = 50  # the nearest values that stand for a place which is never visited twice


@dataclass(frozen=True, eq=False)
class Measurements:
    sites: Floats  # (S, 2), projected
    times: Floats
    site: Ints
    date: Ints
    value: Floats

    @classmethod
    def of(cls, series: ChunkedObservations, sites: Floats) -> Measurements:
        chosen = np.random.default_rng(0).random(len(sites)) < _MOST / len(series)
        chosen[series.at_site.argmax()] = True
        number = (np.cumsum(chosen) - 1).astype(np.min_scalar_type(len(sites)))
        parts = []
        for data in series.blocks():
            rows = chosen[data.layout.site]
            date = data.layout.date[rows].astype(np.min_scalar_type(len(series.times)))
            parts.append(
                (number[data.layout.site[rows]], date, data.value[rows].astype(np.float32))
            )
        return cls(sites[chosen], series.times, *map(np.concatenate, zip(*parts)))

    def to_arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def near(self, x: float, y: float) -> tuple[Floats, Floats, Floats]:
        """The times, values and distances of the observations at the nearest site.

        Where sites are seldom visited again, as on a ship's track, they are those of a few.
        """
        distance = np.hypot(*(self.sites - [x, y]).T)[self.site]
        moving = len(self.times) > 1 and len(self.value) < 2 * len(self.sites)
        rank = min(_TRACK, len(distance) - 1) if moving else 0
        rows = distance <= np.partition(distance, rank)[rank]
        return self.times[self.date[rows]], self.value[rows].astype(float), distance[rows]
