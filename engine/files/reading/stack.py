"""What files must agree on to make one series: a grid and a scale."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...feedback import warn
from ...geometry.crs import Projector
from ...geometry.grid import Grid
from .bands import Raster
from .sampling import nearest, pixel_positions
from .table import listed

_SAME = 0.01  # pixels: less is rounding in the header


def common_grid(rasters: Sequence[Raster], projector: Projector) -> Grid:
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


def regridded(values: Floats, own: Grid, grid: Grid, projector: Projector) -> Floats:
    if own == grid:
        return values
    position = pixel_positions(own, *grid.centres(), grid.crs, projector)
    return nearest(values, *position).reshape(grid.shape)


def size_of(values: Floats) -> tuple[float, float] | None:
    """The median and a high magnitude of a frame. Zeros say nothing about a scale."""
    known = values[np.isfinite(values) & (values != 0)]
    known = known[:: max(1, known.size // 10_000)]
    return (float(np.median(known)), float(np.quantile(np.abs(known), 0.9))) if known.size else None


def check_scales(sizes: Mapping[Raster, tuple[float, float]]) -> None:
    """Refuse files that fall into two groups, as by a scale factor or by kelvin and Celsius."""
    rasters = list(sizes)
    if len(rasters) < 2:
        return
    median, magnitude = np.array(list(sizes.values())).T
    small = _below_widest_gap(np.log(magnitude))
    ratio = magnitude[~small].min() / magnitude[small].max() if not small.all() else 1
    packing = [
        {(r.bands[0].dtype, r.bands[0].scale) for r in np.array(rasters)[g]}
        for g in (small, ~small)
    ]
    spread = max(magnitude[g].max() / magnitude[g].min() for g in (small, ~small) if g.any())
    # Rain differs a hundredfold from day to day, but then does not fall into two tight groups.
    if ratio < max(spread, 50 if packing[0] & packing[1] else 8):
        small = median < 150
        celsius, kelvin = median[small], median[~small]
        if not (celsius.size and kelvin.size and np.ptp(np.append(celsius + 273, kelvin)) < 60):
            return
    odd = small if 2 * small.sum() <= len(small) else ~small
    raise InputError(
        "These files are on a very different scale from the rest: "
        f"{listed(raster.name for raster, is_odd in zip(rasters, odd) if is_odd)}. Their values "
        f"are around {np.median(median[odd]):.4g}, the others' around "
        f"{np.median(median[~odd]):.4g}. Rescale them or leave them out; "
        "if the values are right, add --as-is."
    )


def _below_widest_gap(values: Floats) -> Mask:
    ordered = np.sort(values)
    below: Mask = values <= ordered[np.argmax(np.diff(ordered))]
    return below


def _own_corners(grid: Grid) -> Floats:
    return np.array([[0, 0], [0, grid.columns], [grid.rows, 0], grid.shape], float)


def _corners(grid: Grid, other: Grid, projector: Projector) -> Floats:
    """(4, 2) rows and columns, in the other grid, of this one's corners."""
    if grid == other:
        return _own_corners(grid)
    x, y = grid.coordinates(*_own_corners(grid).T)
    return np.column_stack(pixel_positions(other, x, y, grid.crs, projector))
