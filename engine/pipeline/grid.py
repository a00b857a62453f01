"""The pixels of the maps that a run writes, and a fit evaluated on them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..feedback import note, set_progress, warn
from ..geometry.domain import Domain
from ..geometry.grid import Grid
from ..geometry.projection import Projection
from ..io.gis import Gis
from ..places import Places
from .covariates import Covariates
from .options import MAX_CELLS, MAX_NODE_VALUES, MAX_PIXELS
from .prepared import PreparedData
from .region import Region
from .timeline import round_step

Predictor = Callable[[Places, Floats], dict[str, Floats]]  # such as `Fit.evaluate`

_BLOCK = 500_000  # values evaluated at once
_PIXELS_PER_ELEMENT, _PIXELS_PER_SITE = 4, 400
_THOUSANDS, _ENOUGH_MAPS = 1000, 300
_BYTES = 1.0  # of a rounded and compressed pixel, give or take a half
_SIDE = 100, 2000  # pixels along the longer side of a default grid


class Setting(Protocol):
    """What it takes to put places on a fit's mesh, with their covariates."""

    @property
    def region(self) -> Region: ...

    @property
    def covariates(self) -> Covariates: ...

    @property
    def gis(self) -> Gis: ...


@dataclass(frozen=True, eq=False)
class OutputGrid:
    """The pixels of a grid whose centres lie in the domain."""

    grid: Grid
    pixels: Ints  # their numbers, row after row
    blocks: list[Places]  # the same pixels, located, in runs of a size that is evaluated at once

    @classmethod
    def from_grid(cls, grid: Grid, prepared: Setting) -> OutputGrid:
        project = prepared.region.projection.from_crs(grid.crs, prepared.gis)
        x, y = project(*grid.centres())
        pixels = np.flatnonzero(prepared.region.domain.contains(x, y))
        if not len(pixels):
            raise InputError("No pixel's centre lies in the domain. Set a smaller --resolution.")
        runs = np.array_split(pixels, math.ceil(len(pixels) / _BLOCK))
        located = [prepared.region.places(x[run], y[run]) for run in runs]
        return cls(grid, pixels, [with_covariates(p, prepared, "pixels") for p in located])

    def to_raster(self, values: Floats) -> Floats:
        """Maps by rows and columns, of `values` whose last axis has one for each of `pixels`."""
        maps = values.shape[:-1]
        padded = np.concatenate([values, np.full((*maps, 1), np.nan, values.dtype)], axis=-1)
        return np.asarray(padded.take(self._positions, axis=-1).reshape(*maps, *self.grid.shape))

    @cached_property
    def _positions(self) -> Ints:
        """Of each of the grid's pixels among `pixels`, or one beyond the last."""
        positions = np.full(self.grid.rows * self.grid.columns, len(self.pixels))
        positions[self.pixels] = np.arange(len(self.pixels))
        return positions

    def sample(self, field: Callable[[Places], Floats]) -> Floats:
        """The (rows, columns) map of a function of place."""
        return self.to_raster(np.hstack([field(block) for block in self.blocks]))


def with_covariates(places: Places, prepared: Setting, called: str | None = None) -> Places:
    """The places with the covariates that rasters give. All others are at their mean."""
    coding, crs = prepared.covariates, prepared.region.projection.crs
    if not coding.rasters:
        return places
    columns = coding.sampled(places.x, places.y, None, crs, prepared.gis)
    for name, values in columns.items():
        if called and np.isnan(values).any():
            warn(
                f"The covariate raster '{name}' has no value at some {called}. "
                "There the maps show the field without it, as if it were at its mean."
            )
    places = replace(places, covariates=np.nan_to_num(coding.matrix(columns, len(places))))
    return coding.with_dated(places, crs, prepared.gis)


def evaluated_in_stacks(
    predict: Predictor, blocks: list[Places], times: Floats, columns: Sequence[str], cells: int = 0
) -> Iterator[dict[str, Floats]]:
    """The columns as (times, places), for one stretch of the times after another.

    `cells` are those of a raster that each row will be spread over.
    """
    stride = max(1, _BLOCK // max(sum(map(len, blocks)), cells // 4))
    for start in range(0, len(times), stride):
        parts = []
        for block in blocks:
            set_progress(start / len(times))
            values = predict(block, times[start : start + stride, None])
            parts.append({column: values[column] for column in columns})
        yield {c: np.hstack([p[c] for p in parts]) for c in columns} if parts[1:] else parts[0]


def evaluated(
    predict: Predictor, blocks: list[Places], times: Floats, columns: Sequence[str]
) -> Iterator[dict[str, Floats]]:
    """The columns at all the places, time after time."""
    for stacks in evaluated_in_stacks(predict, blocks, times, columns):
        yield from (dict(zip(stacks, maps)) for maps in zip(*stacks.values()))


def choose_grid(prepared: PreparedData, resolution: float | None, maps: int) -> Grid:
    """The grid of the maps. One that is too large is refused, with the setting that would fit."""
    nodes = len(prepared.region.mesh.nodes)
    if nodes * maps > MAX_NODE_VALUES:
        raise InputError(
            f"{maps:,} maps on a mesh of {nodes:,} nodes are too many. Use --step, --start or "
            f"--end to ask for at most {MAX_NODE_VALUES // nodes:,}."
        )
    if resolution is None and prepared.frames is not None:
        grid = prepared.frames.grid
        if grid.rows * grid.columns * maps > MAX_CELLS:
            raise InputError(
                f"{maps:,} maps of {grid.columns:,} × {grid.rows:,} pixels are too many. Use "
                f"--step to ask for at most {MAX_CELLS // (grid.rows * grid.columns):,}."
            )
        return grid
    # A few stations make plain maps, and thousands of those need not be fine.
    sites = len(prepared.data.layout.sites) if maps >= _THOUSANDS else math.inf
    return grid_over(prepared.region, resolution, maps, _PIXELS_PER_SITE * sites)


def grid_over(
    region: Region, resolution: float | None, maps: int, enough: float = math.inf
) -> Grid:
    """Square pixels in the region's plane. By default they follow the mesh, up to `enough`."""
    domain, projection = region.domain, region.projection
    west, south, east, north = domain.outline.bounds
    if resolution is None:
        longer = max(east - west, north - south)
        wanted = region.mesh.spacing / _PIXELS_PER_ELEMENT
        wanted = min(max(wanted, longer / _SIDE[1]), longer / _SIDE[0])
        wanted = max(wanted, math.sqrt(domain.outline.area / enough))
        resolution = max(_round_size(wanted), _round_size(1.5 * _finest(domain, maps)))
        note(f"The pixels are {_length(resolution, projection)} wide. --resolution changes that.")
    check_resolution(domain, projection, resolution, maps)
    # Edges at multiples of the pixel size let the maps of different runs line up.
    left, top = math.floor(west / resolution), math.ceil(north / resolution)
    columns, rows = math.ceil(east / resolution) - left, top - math.floor(south / resolution)
    geotransform = left * resolution, resolution, 0.0, top * resolution, 0.0, -resolution
    return Grid(rows, columns, geotransform, region.projection.crs)


def announce_size(target: OutputGrid, times: Floats, prepared: PreparedData) -> None:
    """Before the fit, tell what thousands of maps will take, and how to ask for fewer."""
    if len(times) < _THOUSANDS:
        return
    size = len(times) * (_BYTES * len(target.pixels) + 4 * len(prepared.region.mesh.nodes))
    megabytes = float(f"{size / 1e6:.1g}")
    step = round_step(float(np.ptp(times)) / _ENOUGH_MAPS, prepared.clock)
    note(
        f"There will be {len(times):,} maps of {target.grid.columns:,} × {target.grid.rows:,} "
        f"pixels, which take roughly {megabytes:,.9g} MB for each mapped quantity. For fewer, set "
        f"--step to '{step}', or give --start and --end. All values are fitted either way."
    )


def check_resolution(
    domain: Domain, projection: Projection, resolution: float, maps: int | None = None
) -> None:
    """Refuse pixels that are too small for so many maps or, before that is known, for any."""
    finest = _finest(domain, maps or 1)
    if resolution < finest:
        west, south, east, north = domain.outline.bounds
        counted = "maps" if maps in (None, 1) else f"{maps:,} maps"
        raise InputError(
            f"Pixels of {_length(resolution, projection)} make {counted} of "
            f"{(east - west) / resolution:,.0f} × {(north - south) / resolution:,.0f} pixels, "
            f"which is too large. Set --resolution to "
            f"{_length(_round_size(1.5 * finest), projection)} or more."
        )


def _finest(domain: Domain, maps: int) -> float:
    west, south, east, north = domain.outline.bounds
    width, height, allowed = east - west, north - south, min(MAX_PIXELS, MAX_CELLS // maps)
    return float(max(math.sqrt(width * height / allowed), max(width, height) / allowed))


def _length(size: float, projection: Projection) -> str:
    return f"{size:g}" if projection.crs is None else f"{size:g} m"


def _round_size(size: float) -> float:
    """The largest round number up to `size`. It is at least two thirds of it."""
    power = math.floor(math.log10(size))
    rounds = (float(f"{lead}e{power}") for lead in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8))
    return max((r for r in rounds if r <= size), default=size)
