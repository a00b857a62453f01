"""From a fit to its rasters, its mesh file and its table of fitted values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Floats
from ..feedback import progress_range, warn
from ..geometry.mesh import Mesh, MeshLocation
from ..io.datasets import Frames
from ..io.dates import label_times
from ..io.gis import Gis
from ..io.writing.netcdf import write_ugrid
from ..places import Places
from .grid import OutputGrid, Predictor, evaluated_in_stacks, with_covariates
from .outputs import Outputs
from .prepared import PreparedData
from .statistics import BandStatistics

_LARGE = 1_000_000  # values in a raster; smaller ones keep all their digits, which cost little


@dataclass(frozen=True)
class Layer:
    """A column of `Fit.evaluate` that becomes the raster `column`.tif and a field of mesh.nc."""

    column: str
    title: str
    role: str = "value"  # see `OutputFile`


@dataclass(frozen=True)
class RasterWriter:
    """Writes rasters, by default on the grid and at the dates that the user asked for."""

    outputs: Outputs
    target: OutputGrid
    times: Floats
    prepared: PreparedData

    def units_of(self, role: str) -> str:
        return self.prepared.source.units if role in ("value", "uncertainty") else ""

    @contextmanager
    def raster(
        self,
        name: str,
        title: str,
        role: str,
        *,
        labels: Sequence[str] | None = None,
        dtype: DTypeLike = np.float32,
        units: str | None = None,
    ) -> Iterator[Callable[[Floats], None]]:
        """Give a function that takes the next band. `labels` name bands of no date.

        The `units` are by default those that go with the role.
        """
        clock, gis = self.prepared.clock, self.prepared.gis
        dated = labels is None and clock != "none"
        path = self.outputs.add(name, title, role, self.times if dated else ())
        labels = label_times(self.times, clock) if labels is None else labels
        units = self.units_of(role) if units is None else units
        with raster_bands(
            self.outputs, name, path, self.target, gis, labels, units, dtype
        ) as write:
            yield write


@contextmanager
def raster_bands(
    outputs: Outputs,
    name: str,
    path: Path,
    target: OutputGrid,
    gis: Gis,
    labels: Sequence[str],
    units: str,
    dtype: DTypeLike = np.float32,
) -> Iterator[Callable[[Floats], None]]:
    """Give a function that takes the next band, or several, of a raster that `outputs` lists."""
    bands: list[BandStatistics | None] = []
    with gis.create_raster(path, target.grid, labels, dtype, units) as write_band:

        def write(values: Floats) -> None:
            stack = values.reshape(-1, *target.grid.shape)
            write_band(len(bands), stack)
            inside = stack.reshape(len(stack), -1).take(target.pixels, axis=1)
            bands.extend(BandStatistics.from_bands(inside, len(labels)))

        yield write
    outputs.note_bands(name, labels, bands, units)


def write_maps(predict: Predictor, layers: Sequence[Layer], writer: RasterWriter) -> None:
    """One raster for each layer and, for raster input, the input with its gaps filled."""
    frames = writer.prepared.frames
    if frames is None:
        _write_layers(predict, layers, writer)
    elif frames.grid == writer.target.grid and np.isin(writer.times, frames.times).all():
        _write_layers(predict, layers, writer, frames)
    else:
        with progress_range(0.0, 0.6):
            _write_layers(predict, layers, writer)
        target = OutputGrid.from_grid(frames.grid, writer.prepared)
        with progress_range(0.6, 1.0):
            native = replace(writer, target=target, times=frames.times)
            _write_layers(predict, layers, native, frames, filled_only=True)


def _write_layers(
    predict: Predictor,
    layers: Sequence[Layer],
    writer: RasterWriter,
    frames: Frames | None = None,
    *,
    filled_only: bool = False,
) -> None:
    target, main, times = writer.target, layers[0].column, writer.times
    roles = {layer.column: layer.role for layer in layers}
    large, spread = (
        len(times) * len(target.pixels) > _LARGE,
        float(writer.prepared.data.value.std()),
    )
    blank_maps, ever_known, done = 0, np.zeros(len(target.pixels), dtype=bool), 0
    with ExitStack() as stack:
        writers = {
            x.column: stack.enter_context(writer.raster(f"{x.column}.tif", x.title, x.role))
            for x in ([] if filled_only else layers)
        }
        if frames is not None:
            title = "Observations with their gaps filled"
            fill = stack.enter_context(
                writer.raster("filled.tif", title, "value", dtype=frames.read(0).dtype)
            )
        cells = target.grid.rows * target.grid.columns
        for exact in evaluated_in_stacks(predict, target.blocks, times, list(roles), cells):
            maps = {column: np.ascontiguousarray(exact[column], np.float32) for column in roles}
            if large:
                maps = to_justified_digits(maps, roles, spread)
            for column, write in writers.items():
                write(target.to_raster(maps[column]))
            unknown = np.isnan(maps[main])
            if frames is not None:
                dates = np.searchsorted(frames.times, times[done : done + len(unknown)])
                seen = np.array([frames.read(date) for date in dates.tolist()])
                estimates = target.to_raster((maps if large else exact)[main])
                fill(np.where(np.isnan(seen), estimates, seen))
            ever_known |= ~unknown.all(axis=0)
            blank_maps, done = blank_maps + int(unknown.all(axis=1).sum()), done + len(unknown)
    if blank_maps:
        warn(f"{blank_maps:,} of the maps are empty: their dates lie too far from the data's.")
    if ever_known.any() and not ever_known.all():
        warn(
            f"{np.sum(~ever_known):,} of {len(ever_known):,} pixels stay empty: they lie on parts "
            "of the domain that have no observations. --bridges can join those to the rest."
        )


def to_justified_digits(
    maps: Mapping[str, Floats], roles: Mapping[str, str], spread: float
) -> dict[str, Floats]:
    """Round float32 maps, one in each row, so that they compress to a fraction of their size.

    A value moves by at most 1/128 of its standard error, 1/512 of itself, and 1/512 of the data's
    `spread`, or 1/4096 where it has no standard error. A standard error moves by 1/256 of itself.
    """
    error, rounded = maps.get("std_error"), dict(maps)
    coarsest = _power_of_two(np.array([min(spread, 1e25)], np.float32))[0]
    for column, values in maps.items():
        if roles[column] == "uncertainty":
            rounded[column] = _to_steps(values, _power_of_two(values), 128)
        elif roles[column] == "value":
            unit = np.clip(
                _power_of_two(values), 0, coarsest / np.float32(8 if error is None else 1)
            )
            unit = unit if error is None else np.fmin(unit, 4 * _power_of_two(error), out=unit)
            # Within a map's own range, so that no bound is passed and no quantiles cross.
            low, high = (end.reduce(values, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
            rounded[column] = np.clip(_to_steps(values, unit, 256), low, high)
    return rounded


def _to_steps(values: Floats, unit: Floats, steps: int) -> Floats:
    """The nearest multiples of `unit` / `steps`, which are powers of two."""
    large = unit * (1.5 * 2**23 / steps)  # in a sum with this, float32 has no finer digit
    return np.asarray(values + large - large)


def _power_of_two(values: Floats) -> Floats:
    """The largest up to the size of each float32 value: its exponent's bits alone."""
    return (values.view(np.int32) & 0x7F800000).view(np.float32)


def write_mesh_values(predict: Predictor, layers: Sequence[Layer], writer: RasterWriter) -> None:
    prepared, mesh, times = writer.prepared, writer.prepared.region.mesh, writer.times
    nodes = with_covariates(_node_places(mesh), prepared)
    fields = [layer.column for layer in layers]
    maps = evaluated_in_stacks(predict, [nodes], times, fields)
    dates = () if prepared.clock == "none" else times
    path = writer.outputs.add("mesh.nc", "The field on the mesh", "mesh", dates)
    units = {layer.column: writer.units_of(layer.role) for layer in layers}
    write_ugrid(path, mesh, prepared.region.projection.crs, times, prepared.clock, units, maps)


def _node_places(mesh: Mesh) -> Places:
    _, slot = np.unique(mesh.triangles, return_index=True)
    triangle, corner = np.divmod(slot, 3)
    location = MeshLocation(mesh, triangle, np.eye(3)[corner], np.zeros(len(slot), dtype=bool))
    return Places(mesh.nodes[:, 0], mesh.nodes[:, 1], location)
