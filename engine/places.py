"""The places at which a fit is asked for its values."""

from __future__ import annotations

from dataclasses import dataclass

from .arrays import Floats, Texts
from .geometry.mesh import Location


@dataclass(frozen=True, eq=False)
class Places:
    """n places, located once and then evaluated at any number of times.

    Fits pair them with times by broadcasting: t of shape (n,) gives each place its own time, and t
    of shape (D, 1) gives D maps.
    """

    x: Floats
    y: Floats
    location: Location | None = None  # in the fit's mesh, if it has one
    covariates: Floats | None = None  # (n, q); None leaves their effect out
    station: Texts | None = None

    def __len__(self) -> int:
        return len(self.x)
