"""The one pipeline: read, project, mesh, fit, evaluate, write."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ... import __version__
from ..feedback import RunLog, listening, note, progress_range
from ..io.dates import label_times
from ..io.gis import Features, Gis
from ..io.reading import ReadOptions
from ..io.writing.staging import SUMMARY, Destination, staged_results
from ..io.writing.text import plain, to_json
from ..options import Settings
from .grid import OutputGrid, choose_grid
from .maps import RasterWriter, write_maps, write_mesh_values
from .method import Method
from .model import MODEL, SavedModel
from .options import OutputOptions, Source
from .outputs import Outputs, Result
from .prediction import fitted_table
from .preparation import prepare
from .prepared import PreparedData
from .report import fit_sections, write_report
from .timeline import choose_times


def run(
    method: Method[Any],
    data: Source,
    domain: Source,
    destination: Destination,
    options: Mapping[str, Any],
    gis: Gis,
) -> Result:
    """Fit a method to the data and write all its files. `options` are those of `method.options`."""
    settings = Settings(method.options, options)
    wanted = settings[OutputOptions]
    log = RunLog()
    inputs = settings.inputs(data, domain)
    cache_dir = destination.hidden("windows")
    with listening(log), staged_results(destination, inputs) as scratch:
        with log.stage("prepare", 0.0, 0.1, "Reading"):
            prepared = replace(prepare(data, domain, settings, gis), cache_dir=cache_dir)
            gridded = prepared.frames is not None
            times = choose_times(prepared.data.layout, prepared.clock, wanted, frames=gridded)
            target = OutputGrid.from_grid(
                choose_grid(prepared, wanted.resolution, len(times)), prepared, gis
            )

        with log.stage("fit", 0.1, 0.75, "Fitting"):
            fit = method.fit(prepared, settings)
            findings = _named_coefficients(fit.summary(), prepared)
            for decision in findings.get("decisions", ()):
                note(decision)

        layers = method.layers(fit)
        outputs = Outputs(scratch, destination, main=f"{layers[0].column}.tif")
        writer = RasterWriter(outputs, target, times, prepared.clock, gis)
        with log.stage("write", 0.75, 0.95, "Writing maps"):
            _note_unmapped_covariates(prepared)
            with progress_range(0.0, 0.7):
                write_maps(method.for_maps(fit), layers, prepared, writer)
            with progress_range(0.7, 0.8):
                write_mesh_values(method.for_maps(fit), layers, prepared, writer)
            with progress_range(0.8, 0.9):
                method.write_extras(fit, prepared, writer)
            if wanted.fitted:
                with progress_range(0.9, 1.0):
                    table = fitted_table(fit, layers[0].column, prepared, method.flags_outliers)
                    outputs.table("fitted.csv", "Fitted values", table)
            model = SavedModel.from_fit(
                method, fit, prepared, times, settings[ReadOptions].timezone
            )
            model.save(outputs.add(MODEL, "The fitted model", "model"))

        summary = {**opening(method.name, prepared, settings), "maps": _maps(writer), **findings}
        with log.stage("report", 0.95, 1.0, "Writing report"):
            sections = partial(fit_sections, model, prepared, summary, gis)
            write_report(method.title, sections, summary, log, outputs)
        result = close(summary, log, outputs, prepared)
    shutil.rmtree(cache_dir, ignore_errors=True)
    return result


def opening(command: str, prepared: PreparedData, settings: Settings) -> dict[str, Any]:
    """The start of every summary: what went in."""
    given = {name: _label(value) for name, value in settings.given.items()}
    return {
        "shorefield": __version__,
        "method": command,
        "data": prepared.describe(),
        "options": given,
    }


def close(
    summary: Mapping[str, Any], log: RunLog, outputs: Outputs, prepared: PreparedData
) -> Result:
    """Write the summary, which is the last file of every run."""
    path = outputs.add(SUMMARY, "Summary", "summary")
    whole = plain(
        {
            **summary,
            "notes": log.notes,
            "warnings": log.warnings,
            "seconds": log.seconds,
            "files": [file.path.name for file in outputs.files],
        }
    )
    path.write_text(to_json(whole), encoding="utf-8")
    return Result(outputs.files, prepared.clock, whole)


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
        "dates": label_times(writer.times, writer.clock),
    }


def _label(value: Any) -> Any:
    """An option as the summary records it: a layer by its name."""
    if isinstance(value, Features):
        return value.name
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    value = plain(value)
    return value if isinstance(value, (str, int, float, list)) else type(value).__name__
