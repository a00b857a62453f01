"""Coordinate reference systems, independent of the library that knows them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ..arrays import Floats

Transform = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Crs:
    wkt: str
    name: str
    geographic: bool
    epsg: int | None = None


class Projector(Protocol):
    def crs(self, definition: str) -> Crs:
        """Parse `EPSG:4326`, WKT or a PROJ string, or raise `InputError`."""

    def transform(self, source: Crs, target: Crs) -> Transform:
        """Easting or longitude comes first. A point that has no image becomes NaN."""
