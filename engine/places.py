"""The places at which a fit is asked for its values."""

from __future__ import annotations

from dataclasses import dataclass

from .arrays import Floats, Ints, Mask, Texts
from .geometry.mesh import MeshLocation


@dataclass(frozen=True, eq=False)
class Places:
    """n places, located once and then evaluated at any number of times.

    Fits pair them with times by broadcasting: t of shape (n,) gives each place its own time, and t
    of shape (D, 1) gives D maps.
    """

    x: Floats
    y: Floats
    location: MeshLocation | None = None  # in the fit's mesh, if it has one
    covariates: Floats | None = None  # (n, q); None leaves their effect out
    station: Texts | None = None
    unit: Texts | None = None  # among those that principal components compare

    def __len__(self) -> int:
        return len(self.x)

    def subset(self, rows: Mask | Ints) -> Places:
        covariates = None if self.covariates is None else self.covariates[rows]
        station, unit = (None if c is None else c[rows] for c in (self.station, self.unit))
        location = self.location and self.location.subset(rows)
        return Places(self.x[rows], self.y[rows], location, covariates, station, unit)
