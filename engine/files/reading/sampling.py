"""A raster's values at points that are not its own pixels."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...geometry.crs import Crs, Projector
from ...geometry.grid import Grid


def pixel_positions(
    grid: Grid, x: Floats, y: Floats, crs: Crs | None, projector: Projector
) -> tuple[Floats, Floats]:
    """Rows and columns, counted from the first pixel's outer corner."""
    if crs is not None and grid.crs is not None and crs.wkt != grid.crs.wkt:
        x, y = projector.transform(crs, grid.crs)(x, y)
    x0, a, b, y0, c, d = grid.geotransform
    if grid.crs is not None and grid.crs.geographic:
        middle = x0 + (a * grid.columns + b * grid.rows) / 2
        x = x - 360 * np.round((x - middle) / 360)
    area = a * d - b * c
    return (a * (y - y0) - c * (x - x0)) / area, (d * (x - x0) - b * (y - y0)) / area


def nearest(values: Floats, row: Floats, column: Floats) -> Floats:
    """The value of the pixel that holds each position, or NaN outside."""
    rows, columns = values.shape
    edge = 1e-6  # a point on the raster's outline is inside
    inside = (row > -edge) & (row < rows + edge) & (column > -edge) & (column < columns + edge)
    i = np.clip(np.where(inside, row, 0), 0, rows - 1).astype(np.intp)
    j = np.clip(np.where(inside, column, 0), 0, columns - 1).astype(np.intp)
    return np.where(inside, values[i, j], np.nan)


def bilinear(values: Floats, row: Floats, column: Floats) -> Floats:
    """NaN outside and in a missing pixel. Next to one, the other neighbours share its weight."""
    known = ~np.isnan(nearest(values, row, column))
    u = np.clip(np.where(known, row, 0) - 0.5, 0, values.shape[0] - 1)
    v = np.clip(np.where(known, column, 0) - 0.5, 0, values.shape[1] - 1)
    total, weight = np.zeros(u.shape), np.zeros(u.shape)
    for i, across in ((np.floor(u), 1 - u % 1), (np.ceil(u), u % 1)):
        for j, along in ((np.floor(v), 1 - v % 1), (np.ceil(v), v % 1)):
            corner = values[i.astype(np.intp), j.astype(np.intp)]
            share = across * along * ~np.isnan(corner)
            total += share * np.nan_to_num(corner)
            weight += share
    return np.where(known, total / np.where(known, weight, 1), np.nan)
