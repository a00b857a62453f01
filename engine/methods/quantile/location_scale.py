"""The centre and the spread of the values, which all levels share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Arrays, Floats
from ...field.fitted import FittedField, under
from ...field.migration import migrated
from ...field.predictive import Predictive
from ...field.transforms import UNCHANGED
from ...geometry.mesh import Mesh
from ...places import Places


@dataclass(frozen=True, eq=False)
class LocationScale:
    """The spread grows with the distance from data, and with the centre's scatter."""

    centre: FittedField
    local: FittedField  # the logarithm of a further factor, which changes slowly
    at_sites: FittedField | None = None  # in files of format 1: the centre at measured sites
    trend: Floats | None = None  # in formats 1 and 2: (2, k) heights, and a log factor at each

    def at(self, places: Places, t: Floats) -> tuple[Floats, Floats]:
        centre, spread = found = _mean_and_sd(self.centre, places, t)
        if self.at_sites and self.at_sites.sites:
            measured = self.at_sites.sites.find(places) >= 0
            centre, spread = np.where(measured, _mean_and_sd(self.at_sites, places, t), found)
        local = self.local.estimate(self.local.query(places, t)[0])
        if self.trend is not None:
            local += np.interp(centre, *self.trend)
        return centre, np.maximum(spread * np.exp(local), 1e-100)

    def to_arrays(self) -> dict[str, Any]:
        arrays = {} if self.trend is None else {"spread_trend": self.trend}
        fields = {"centre.": self.centre, "sites.": self.at_sites, "spread.": self.local}
        for prefix, field in fields.items():
            if field is not None:
                arrays.update({prefix + name: array for name, array in field.to_arrays().items()})
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, mesh: Mesh) -> LocationScale | None:
        def field(prefix: str) -> FittedField:
            return FittedField.from_arrays(migrated(under(prefix, arrays)), mesh)

        if "spread.informed" not in arrays:
            return None
        at_sites = field("sites.") if any(name.startswith("sites.") for name in arrays) else None
        return cls(field("centre."), field("spread."), at_sites, arrays.get("spread_trend"))


def _mean_and_sd(field: FittedField, places: Places, t: Floats) -> Floats:
    """Of a new measurement; NaN where the field says nothing."""
    query, known = field.query(places, t)
    found = Predictive(UNCHANGED, field.estimate(query), *field.variance(query))
    return np.where(known, [found.centre, field.scattered(found, query).spread], np.nan)
