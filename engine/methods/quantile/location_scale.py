"""The centre and the spread of the values, which all levels share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Arrays, Floats
from ...field.fitted import FittedField, under
from ...field.migration import migrated
from ...geometry.mesh import Mesh
from ...places import Places


@dataclass(frozen=True, eq=False)
class LocationScale:
    """The spread grows with the distance from data, and varies with the centre and the place."""

    centre: FittedField
    trend: Floats  # (2, k) heights of the centre, and the logarithm of the spread's factor there
    local: FittedField  # the logarithm of its factor at each place and time
    at_sites: FittedField | None = None  # in files of format 1: the centre at measured sites

    def at(self, places: Places, t: Floats) -> tuple[Floats, Floats]:
        centre, spread = found = _mean_and_sd(self.centre, places, t)
        if self.at_sites and self.at_sites.sites:
            measured = self.at_sites.sites.find(places) >= 0
            centre, spread = np.where(measured, _mean_and_sd(self.at_sites, places, t), found)
        local = self.local.estimate(self.local.query(places, t)[0])
        return centre, np.maximum(spread * np.exp(np.interp(centre, *self.trend) + local), 1e-100)

    def to_arrays(self) -> dict[str, Any]:
        arrays = {"spread_trend": self.trend}
        fields = {"centre.": self.centre, "sites.": self.at_sites, "spread.": self.local}
        for prefix, field in fields.items():
            if field is not None:
                arrays.update({prefix + name: array for name, array in field.to_arrays().items()})
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> LocationScale | None:
        def field(prefix: str) -> FittedField:
            return FittedField.from_arrays(migrated(under(prefix, arrays)), mesh)

        if "spread_trend" not in arrays:
            return None
        at_sites = field("sites.") if any(name.startswith("sites.") for name in arrays) else None
        return cls(field("centre."), arrays["spread_trend"], field("spread."), at_sites)


def _mean_and_sd(field: FittedField, places: Places, t: Floats) -> Floats:
    """Of a new measurement; NaN where the field says nothing."""
    query, known = field.query(places, t)
    return np.where(known, [field.estimate(query), np.sqrt(np.add(*field.variance(query)))], np.nan)
