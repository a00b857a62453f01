"""From a fit to its rasters, its mesh file and its table of fitted values."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..feedback import progress_range, warn
from ..geometry.mesh import Mesh, MeshLocation
from ..io.datasets import Frames
from ..io.writing.netcdf import write_ugrid
from ..places import Places
from .canvas import Canvas, evaluated, with_covariates
from .method import Layer, Predictor
from .outputs import Easel
from .study import Study


def write_maps(fit: Predictor, layers: Sequence[Layer], study: Study, easel: Easel) -> None:
    """One raster for each layer and, for raster input, the input with its gaps filled."""
    frames, main = study.frames, layers[0].column
    if frames is None:
        _paint(fit, layers, main, easel)
    elif frames.grid == easel.canvas.grid and np.isin(easel.times, frames.times).all():
        _paint(fit, layers, main, easel, frames)
    else:
        with progress_range(0.0, 0.6):
            _paint(fit, layers, main, easel)
        native = replace(easel, canvas=Canvas.of(frames.grid, study, easel.gis), times=frames.times)
        with progress_range(0.6, 1.0):
            _paint(fit, (), main, native, frames)


def _paint(
    fit: Predictor, layers: Sequence[Layer], main: str, easel: Easel, frames: Frames | None = None
) -> None:
    canvas = easel.canvas
    columns = list({main, *(layer.column for layer in layers)})
    blank_maps, ever_known = 0, np.zeros(len(canvas.pixels), dtype=bool)
    with ExitStack() as stack:
        writers = {
            layer.column: stack.enter_context(
                easel.raster(f"{layer.column}.tif", layer.title, layer.role)
            )
            for layer in layers
        }
        if frames is not None:
            title = "Observations with their gaps filled"
            fill = stack.enter_context(
                easel.raster("filled.tif", title, "value", dtype=frames.read(0).dtype)
            )
        for time, maps in zip(easel.times, evaluated(fit, canvas.blocks, easel.times, columns)):
            for column, write in writers.items():
                write(canvas.picture(maps[column].astype(np.float32)))
            if frames is not None:
                seen = frames.read(int(np.searchsorted(frames.times, time)))
                fill(np.where(np.isnan(seen), canvas.picture(maps[main]), seen))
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


def write_mesh_values(fit: Predictor, layers: Sequence[Layer], study: Study, easel: Easel) -> None:
    mesh, times = study.region.mesh, easel.times
    nodes = with_covariates(_node_places(mesh), study, easel.gis)
    fields = [layer.column for layer in layers]
    maps = evaluated(fit, [nodes], times, fields)
    dates = () if study.clock == "none" else times
    path = easel.outputs.add("mesh.nc", "The field on the mesh", "mesh", dates)
    write_ugrid(path, mesh, study.region.projection.crs, times, study.clock, fields, maps)


def _node_places(mesh: Mesh) -> Places:
    _, slot = np.unique(mesh.triangles, return_index=True)
    triangle, corner = np.divmod(slot, 3)
    location = MeshLocation(mesh, triangle, np.eye(3)[corner], np.zeros(len(slot), dtype=bool))
    return Places(mesh.nodes[:, 0], mesh.nodes[:, 1], location)
