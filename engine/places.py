"""The places at which a fit is asked for its values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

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
    # From x, y and t, what covariates that change in time add to `covariates`: (..., n, q).
    dated: Callable[[Floats, Floats, Floats], Floats] | None = None

    def __len__(self) -> int:
        return len(self.x)

    def covariates_at(self, t: Floats) -> Floats | None:
        """(n, q), or (D, n, q) if they change in time and `t` is (D, 1)."""
        if self.dated is None or self.covariates is None:
            return self.covariates
        t = t if np.ndim(t) == 2 else np.broadcast_to(t, len(self))
        return self.covariates + self.dated(self.x, self.y, t)

    def subset(self, rows: Mask | Ints) -> Places:
        covariates = None if self.covariates is None else self.covariates[rows]
        station, unit = (None if c is None else c[rows] for c in (self.station, self.unit))
        location = self.location and self.location.subset(rows)
        return Places(self.x[rows], self.y[rows], location, covariates, station, unit, self.dated)
