"""The one pipeline: read, project, mesh, fit, evaluate, write."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ..feedback import RunLog, listening, note, progress_range
from ..geometry.grid import Grid
from ..io.dates import label_times
from ..io.gis import Gis
from ..io.reading import ReadOptions
from ..io.writing.staging import Destination, staged_results
from ..options import Settings
from .grid import OutputGrid, announce_size, choose_grid
from .maps import RasterWriter, write_maps, write_mesh_values
from .method import Method
from .methods import method_label
from .model import MODEL, SavedModel
from .options import OutputOptions, Source
from .outputs import Outputs, Result
from .prediction import fitted_table
from .preparation import prepare
from .prepared import PreparedData
from .report import fit_sections, write_report
from .timeline import choose_times
from .values import BoundOptions, note_bound


def run(
    method: Method[Any],
    data: Source,
    domain: Source,
    destination: Destination,
    options: Mapping[str, Any],
    gis: Gis,
    extras: Callable[[Outputs, SavedModel, Grid], None] | None = None,
) -> Result:
    """Fit a method to the data and write all its files. `options` are those of `method.options`.

    With `extras` a front end adds files of its own, which come and go with the others.
    """
    settings = Settings(method.options, options)
    wanted, log = settings[OutputOptions], RunLog()
    with listening(log), staged_results(destination, settings.inputs(data, domain)) as stage:
        with log.stage("prepare", 0.0, 0.1, "Reading"):
            prepared = replace(prepare(data, domain, settings, gis), cache_dir=stage.cache())
            gridded = prepared.frames is not None
            times = choose_times(prepared.data.layout, prepared.clock, wanted, frames=gridded)
            grid = choose_grid(prepared, wanted.resolution, len(times))
            outputs = Outputs(stage, log)
            writer = RasterWriter(outputs, OutputGrid.from_grid(grid, prepared), times, prepared)
            announce_size(writer.target, times, prepared)

        with log.stage("fit", 0.1, 0.75, "Fitting"):
            fit = method.fit(prepared, settings)
            if wanted.start is not None or wanted.end is not None:
                fit = method.extended(fit, times[0], times[-1])
            findings = _named_coefficients(fit.summary(), prepared)
            for decision in findings.get("decisions", ()):
                note(decision)

        with log.stage("write", 0.75, 0.95, "Writing maps"):
            timezone = settings[ReadOptions].timezone
            model = SavedModel.from_fit(method, fit, prepared, times, timezone, grid)
            outputs.describe_inputs(method.name, prepared, settings)
            outputs.summary |= {"maps": _maps(writer), **findings}
            _note_unmapped_covariates(prepared)
            note_bound(fit.evaluate, prepared, times, settings[BoundOptions])
            with progress_range(0.0, 0.7):
                write_maps(method.for_maps(fit), model.layers, writer)
            with progress_range(0.7, 0.8):
                write_mesh_values(method.for_maps(fit), model.layers, writer)
            with progress_range(0.8, 0.85):
                method.write_extras(fit, writer)
            if wanted.format == "netcdf":
                with progress_range(0.85, 0.9):
                    outputs.write_cube(prepared.clock, gis)
            if wanted.fitted:
                with progress_range(0.9, 1.0):
                    flagged, level = method.flags_outliers, model.confidence
                    table = fitted_table(fit, model.main, prepared, flagged, level)
                    outputs.table("fitted.csv", "Fitted values", table)
            model.save(outputs.add(MODEL, "The fitted model", "model"))
            if extras is not None:
                extras(outputs, model, grid)

        with log.stage("report", 0.95, 1.0, "Writing report"):
            sections = partial(fit_sections, model, prepared, outputs)
            write_report(method_label(method.name), sections, outputs)
        return outputs.close(prepared.clock)


def _named_coefficients(findings: dict[str, Any], prepared: PreparedData) -> dict[str, Any]:
    """A method with several sets of coefficients lists one set after another."""
    terms = prepared.covariates.terms
    listed = enumerate(findings.get("coefficients", ()))
    return {**findings, "coefficients": [{"name": terms[k % len(terms)], **c} for k, c in listed]}


def _note_unmapped_covariates(prepared: PreparedData) -> None:
    if prepared.covariates.fields:
        note(
            f"The covariates {', '.join(prepared.covariates.fields)} are unknown between the "
            "observations, so the maps show the field without them, as if each were at its mean. "
            "`predict` includes them, and so do maps with --covariate-rasters."
        )


def _maps(writer: RasterWriter) -> dict[str, Any]:
    grid = writer.target.grid
    return {
        "columns": grid.columns,
        "rows": grid.rows,
        "geotransform": grid.geotransform,
        "crs": None if grid.crs is None else grid.crs.name,
        "dates": label_times(writer.times, writer.prepared.clock),
    }
