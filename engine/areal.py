"""Values that stand for polygons and periods rather than for points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Geometry
from .errors import InputError
from .geometry.areas import Areas
from .geometry.mesh import Mesh
from .observations import Observations, as_times


class ArealObservations(Observations):
    """One value for each entry of `polygons` (shapely, which may repeat), from `start` to `end`.

    The values are means, unless they are `summed_over` "area", "time" or "both". Then the field is
    their density: per unit of area, of time, or of both.
    """

    def __init__(
        self,
        polygons: Sequence[Geometry],
        start: ArrayLike,
        end: ArrayLike,
        value: ArrayLike,
        covariates: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        *,
        summed_over: str | None = None,
    ) -> None:
        if summed_over not in (None, "area", "time", "both"):
            raise InputError(f"Values are summed over area, time or both, not {summed_over!r}.")
        if any(polygon is None or not polygon.area > 0 for polygon in polygons):
            raise InputError("Some polygons have no area. Remove them, or give them as points.")
        numbers: dict[bytes, int] = {}
        number = np.array([numbers.setdefault(p.wkb, len(numbers)) for p in polygons])
        self._polygons = [polygons[row] for row in np.unique(number, return_index=True)[1]]
        x, y = np.array([p.representative_point().coords[0][:2] for p in self._polygons])[number].T
        super().__init__(x, y, start, value, covariates, weights, station=number)
        first, self._durations = self.t, self._column("end", as_times("end", end)) - self.t
        if (self._durations < 0).any() or (
            summed_over in ("time", "both") and not self._durations.all()
        ):
            raise InputError("Some periods do not end after they start. Check both columns.")
        self.t = first + self._durations / 2
        if summed_over in ("area", "both"):
            self.value = self.value / np.array([p.area for p in self._polygons])[number]
        if summed_over in ("time", "both"):
            self.value = self.value / self._durations

    def on(self, mesh: Mesh) -> tuple[Observations, Areas]:
        """The observations with one date for each period, and what their sites stand for."""
        periods, period = np.unique(self.t + 1j * self._durations, return_inverse=True)
        # Periods with one middle and different lengths must stay different dates.
        twins = np.arange(len(periods)) - np.searchsorted(periods.real, periods.real)
        t = (periods.real + 1e-6 * twins * periods.imag)[period]
        data = Observations(
            self.x, self.y, t, self.value, self.covariates, self.weights, station=self.station
        )
        polygons = [self._polygons[int(name)] for name in np.asarray(data.layout.stations)]
        durations = np.zeros(len(data.layout.times))
        durations[data.layout.date] = self._durations
        return data, Areas.from_polygons(mesh, polygons, durations)
