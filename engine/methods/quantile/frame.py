"""The centre and the spread of the values, which all levels share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...geometry.mesh import Mesh
from ...places import Places
from ...validation.scores import Z95
from ..fit import Arrays
from ..smoothing import SmoothFit


@dataclass(frozen=True, eq=False)
class Frame:
    """The spread grows with the distance from data, and varies with the centre and the place."""

    centre: SmoothFit
    trend: Floats  # (2, k) heights of the centre, and the logarithm of the spread's factor there
    local: SmoothFit  # the logarithm of its factor at each place and time

    def at(self, places: Places, t: Floats) -> tuple[Floats, Floats]:
        centre, upper = self.centre.evaluate(places, t, ("estimate", "obs_upper")).values()
        factor = np.interp(centre, *self.trend) + self.local.evaluate(places, t)["estimate"]
        return centre, np.maximum((upper - centre) / Z95 * np.exp(factor), 1e-100)

    def to_arrays(self) -> Arrays:
        arrays = {"spread_trend": self.trend}
        for prefix, fit in ("centre.", self.centre), ("spread.", self.local):
            arrays.update({prefix + name: array for name, array in fit.to_arrays().items()})
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> Frame | None:
        def part(prefix: str) -> SmoothFit:
            own = {n.removeprefix(prefix): arrays[n] for n in arrays if n.startswith(prefix)}
            return SmoothFit.from_arrays(own, mesh)

        if "spread_trend" not in arrays:
            return None
        return cls(part("centre."), arrays["spread_trend"], part("spread."))
