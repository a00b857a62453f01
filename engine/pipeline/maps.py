"""From a fit to its rasters, its mesh file and its table of fitted values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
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
from .grid import OutputGrid, Predictor, evaluated, with_covariates
from .outputs import Outputs
from .prepared import PreparedData
from .statistics import BandStatistics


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
    """Give a function that takes the next band of a raster that `outputs` has listed."""
    bands: list[BandStatistics | None] = []
    with gis.create_raster(path, target.grid, labels, dtype, units) as write_band:

        def write(values: Floats) -> None:
            write_band(len(bands), values)
            bands.append(BandStatistics.from_values(values.ravel()[target.pixels]))

        yield write
    outputs.note_bands(name, labels, bands, units)


def write_maps(predict: Predictor, layers: Sequence[Layer], writer: RasterWriter) -> None:
    """One raster for each layer and, for raster input, the input with its gaps filled."""
    frames, main = writer.prepared.frames, layers[0].column
    if frames is None:
        _write_layers(predict, layers, main, writer)
    elif frames.grid == writer.target.grid and np.isin(writer.times, frames.times).all():
        _write_layers(predict, layers, main, writer, frames)
    else:
        with progress_range(0.0, 0.6):
            _write_layers(predict, layers, main, writer)
        native = replace(
            writer,
            target=OutputGrid.from_grid(frames.grid, writer.prepared),
            times=frames.times,
        )
        with progress_range(0.6, 1.0):
            _write_layers(predict, (), main, native, frames)


def _write_layers(
    predict: Predictor,
    layers: Sequence[Layer],
    main: str,
    writer: RasterWriter,
    frames: Frames | None = None,
) -> None:
    target = writer.target
    columns = list({main, *(layer.column for layer in layers)})
    blank_maps, ever_known = 0, np.zeros(len(target.pixels), dtype=bool)
    with ExitStack() as stack:
        writers = {
            layer.column: stack.enter_context(
                writer.raster(f"{layer.column}.tif", layer.title, layer.role)
            )
            for layer in layers
        }
        if frames is not None:
            title = "Observations with their gaps filled"
            fill = stack.enter_context(
                writer.raster("filled.tif", title, "value", dtype=frames.read(0).dtype)
            )
        for time, maps in zip(
            writer.times, evaluated(predict, target.blocks, writer.times, columns)
        ):
            for column, write in writers.items():
                write(target.to_raster(maps[column].astype(np.float32)))
            if frames is not None:
                seen = frames.read(int(np.searchsorted(frames.times, time)))
                fill(np.where(np.isnan(seen), target.to_raster(maps[main]), seen))
            known = ~np.isnan(maps[main])
            ever_known |= known
            blank_maps += not known.any()
    if blank_maps:
        warn(f"{blank_maps:,} of the maps are empty: their dates lie too far from the data's.")
    if ever_known.any() and not ever_known.all():
        warn(
            f"{np.sum(~ever_known):,} of {len(ever_known):,} pixels stay empty: they lie on parts "
            "of the domain that have no observations. --bridges can join those to the rest."
        )


def write_mesh_values(predict: Predictor, layers: Sequence[Layer], writer: RasterWriter) -> None:
    prepared, mesh, times = writer.prepared, writer.prepared.region.mesh, writer.times
    nodes = with_covariates(_node_places(mesh), prepared)
    fields = [layer.column for layer in layers]
    maps = evaluated(predict, [nodes], times, fields)
    dates = () if prepared.clock == "none" else times
    path = writer.outputs.add("mesh.nc", "The field on the mesh", "mesh", dates)
    units = {layer.column: writer.units_of(layer.role) for layer in layers}
    write_ugrid(path, mesh, prepared.region.projection.crs, times, prepared.clock, units, maps)


def _node_places(mesh: Mesh) -> Places:
    _, slot = np.unique(mesh.triangles, return_index=True)
    triangle, corner = np.divmod(slot, 3)
    location = MeshLocation(mesh, triangle, np.eye(3)[corner], np.zeros(len(slot), dtype=bool))
    return Places(mesh.nodes[:, 0], mesh.nodes[:, 1], location)
