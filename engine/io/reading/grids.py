"""One regular grid for rasters that lie on several, or on none."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Floats, Ints
from ...errors import InputError
from ...feedback import warn
from ...geometry.crs import Projector
from ...geometry.grid import Grid
from .bands import Raster, nearest, pixel_positions
from .table import listed

_SAME = 0.01  # pixels: less is rounding in the header
_MOST_PIXELS = 4  # for each cell of a curved grid, which fills only a part of its bounds


class CommonGrid:
    def __init__(self, rasters: Sequence[Raster], projector: Projector) -> None:
        self._projector = projector
        self._irregular = any(raster.cells for raster in rasters)
        self.grid = _covering(rasters) if self._irregular else _most_usual(rasters, projector)
        self._last: tuple[Raster, Floats, Ints] | None = None  # files mostly share their cells

    def resampled(self, values: Floats, raster: Raster) -> Floats:
        """By the nearest neighbour, which invents no values."""
        grid = self.grid
        if self._irregular:
            return np.append(values, values.dtype.type("nan"))[self._nearest_cells(raster)]
        if raster.grid == grid:
            return values
        position = pixel_positions(raster.grid, *grid.centres(), grid.crs, self._projector)
        return nearest(values, *position).reshape(grid.shape)

    def _nearest_cells(self, raster: Raster) -> Ints:
        """For each pixel, the cell that it lies in, or -1."""
        last = self._last
        if last is not None and last[0] is raster:
            return last[2]
        centres = np.stack(cell_centres(raster), axis=-1)
        if last is not None and np.array_equal(last[1], centres, equal_nan=True):
            found = last[2]
        else:
            flat, reach = centres.reshape(-1, 2), np.hypot(*_cell_sizes(centres)).ravel() / 2
            placed = np.flatnonzero(np.isfinite(flat).all(axis=1))
            distance, cell = cKDTree(flat[placed]).query(np.column_stack(self.grid.centres()))
            found = np.where(distance <= reach[placed[cell]], placed[cell], -1)
            found = found.reshape(self.grid.shape)
        self._last = raster, centres, found
        return found


def cell_centres(raster: Raster) -> tuple[Floats, Floats]:
    """The (rows, columns) x and y."""
    if raster.cells is not None:
        return raster.cells()
    x, y = raster.grid.centres()
    return x.reshape(raster.grid.shape), y.reshape(raster.grid.shape)


def _cell_sizes(centres: Floats) -> tuple[Floats, Floats]:
    """The height and width of each cell. A jump across the date line is no size."""
    steps = (
        np.gradient(centres, axis=axis) if centres.shape[axis] > 1 else 0 * centres
        for axis in (0, 1)
    )
    down, across = (np.hypot(step[..., 0], step[..., 1]) for step in steps)
    return np.fmin(down, 10 * np.nanmedian(down)), np.fmin(across, 10 * np.nanmedian(across))


def _covering(rasters: Sequence[Raster]) -> Grid:
    """A grid that holds all cells, with pixels as small as the smaller among the first file's."""
    bounds = np.array([[(np.nanmin(a), np.nanmax(a)) for a in cell_centres(r)] for r in rasters])
    low, high = bounds[:, :, 0].min(axis=0), bounds[:, :, 1].max(axis=0)
    centres = np.stack(cell_centres(rasters[0]), axis=-1)
    steps = [np.abs(np.diff(centres, axis=axis)).reshape(-1, 2) for axis in (0, 1)]
    size = np.max([np.nanquantile(step, 0.1, axis=0) for step in steps if step.size], axis=0)
    size = np.where(size > 0, size, max(size.max(), 1e-9))
    size *= max(
        1, np.sqrt(np.prod((high - low) / size + 1) / (_MOST_PIXELS * centres[..., 0].size))
    )
    columns, rows = (int(count) for count in np.round((high - low) / size) + 1)
    (west, _), (_, north), (width, height) = low - size / 2, high + size / 2, size.tolist()
    return Grid(
        rows, columns, (float(west), width, 0.0, float(north), 0.0, -height), rasters[0].grid.crs
    )


def _most_usual(rasters: Sequence[Raster], projector: Projector) -> Grid:
    """The most usual grid, widened to hold the files that are cut from the same lattice."""
    counts = Counter(raster.grid for raster in rasters)
    usual = max(counts, key=lambda grid: (counts[grid], grid.rows * grid.columns))
    low, high = np.zeros(2), np.array(usual.shape, float)
    foreign = []
    for grid in counts:
        names = [raster.name for raster in rasters if raster.grid == grid]
        corners = _corners(grid, usual, projector)
        apart = (corners.max(axis=0) <= 0).any() or (corners.min(axis=0) >= usual.shape).any()
        if (grid.crs is None) != (usual.crs is None) or apart:
            raise InputError(
                f"{listed(names, 5)}: not in the same place as the other rasters. "
                "Check the CRS, or leave these out."
            )
        shift = corners - _own_corners(grid)
        if np.abs(shift - np.round(shift[0])).max() < _SAME:
            low = np.minimum(low, np.round(corners[0]))
            high = np.maximum(high, np.round(corners[-1]))
        else:
            foreign += names
    if foreign:
        warn(
            f"{listed(foreign, 5)}: on another grid than the rest, "
            "and resampled to theirs by nearest neighbour."
        )
    x0, y0 = usual.coordinates(low[0], low[1])
    _, a, b, _, c, d = usual.geotransform
    rows, columns = (int(size) for size in high - low)
    return replace(
        usual, rows=rows, columns=columns, geotransform=(float(x0), a, b, float(y0), c, d)
    )


def _own_corners(grid: Grid) -> Floats:
    return np.array([[0, 0], [0, grid.columns], [grid.rows, 0], grid.shape], float)


def _corners(grid: Grid, other: Grid, projector: Projector) -> Floats:
    """(4, 2) rows and columns, in the other grid, of this one's corners."""
    if grid == other:
        return _own_corners(grid)
    x, y = grid.coordinates(*_own_corners(grid).T)
    return np.column_stack(pixel_positions(other, x, y, grid.crs, projector))
