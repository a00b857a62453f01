"""The pixels of a raster."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .crs import Crs


@dataclass(frozen=True)
class Grid:
    rows: int
    columns: int
    geotransform: tuple[float, float, float, float, float, float]  # in GDAL's order
    crs: Crs | None  # None: plain Cartesian coordinates

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    def coordinates(self, row: Floats, column: Floats) -> tuple[Floats, Floats]:
        """The x and y of positions counted in pixels from the first pixel's outer corner."""
        x0, x_by_column, x_by_row, y0, y_by_column, y_by_row = self.geotransform
        return (
            x0 + x_by_column * column + x_by_row * row,
            y0 + y_by_column * column + y_by_row * row,
        )

    def centres(self) -> tuple[Floats, Floats]:
        """The x and y of every pixel's centre, row after row."""
        row, column = np.indices(self.shape).reshape(2, -1) + 0.5
        return self.coordinates(row, column)
