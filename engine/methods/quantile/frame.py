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
    at_sites: SmoothFit | None = None  # in files of format 1: the centre at measured sites

    def at(self, places: Places, t: Floats) -> tuple[Floats, Floats]:
        columns = "estimate", "obs_upper"
        found = np.array(list(self.centre.evaluate(places, t, columns).values()))
        if self.at_sites and self.at_sites.sites:
            measured = self.at_sites.sites.find(places) >= 0
            if measured.any():
                own = list(self.at_sites.evaluate(places, t, columns).values())
                found = np.where(measured, own, found)
        centre, spread = found[0], (found[1] - found[0]) / Z95
        factor = np.interp(centre, *self.trend) + self.local.evaluate(places, t)["estimate"]
        return centre, np.maximum(spread * np.exp(factor), 1e-100)

    def to_arrays(self) -> Arrays:
        arrays = {"spread_trend": self.trend}
        for prefix, fit in {
            "centre.": self.centre,
            "sites.": self.at_sites,
            "spread.": self.local,
        }.items():
            if fit is not None:
                arrays.update({prefix + name: array for name, array in fit.to_arrays().items()})
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> Frame | None:
        def part(prefix: str) -> SmoothFit:
            own = {n.removeprefix(prefix): arrays[n] for n in arrays if n.startswith(prefix)}
            return SmoothFit.from_arrays(own, mesh)

        if "spread_trend" not in arrays:
            return None
        at_sites = part("sites.") if any(name.startswith("sites.") for name in arrays) else None
        return cls(part("centre."), arrays["spread_trend"], part("spread."), at_sites)
