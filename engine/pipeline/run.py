"""The one pipeline: read, project, mesh, fit, evaluate, write."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ... import __version__
from ..feedback import listening, note, progress_range
from ..io.dates import label_times
from ..io.gis import Features, Gis
from ..io.reading import ReadOptions
from ..io.writing.staging import SUMMARY, Destination, staged_results
from ..io.writing.text import plain, to_json
from .canvas import Canvas, choose_grid
from .fitted import fitted_table
from .journal import Journal
from .maps import write_maps, write_mesh_values
from .method import Method
from .model import MODEL, Model
from .options import OutputOptions, Source
from .outputs import Easel, Outputs, Result
from .preparation import prepare
from .report import fit_sections, write_report
from .settings import Settings
from .study import Study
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
    journal = Journal()
    inputs = input_paths(data, domain, *settings.sources())
    workshop = destination.hidden("windows")
    with listening(journal), staged_results(destination, inputs) as scratch:
        with journal.stage("prepare", 0.0, 0.1, "Reading"):
            study = replace(prepare(data, domain, settings, gis), workshop=workshop)
            gridded = study.frames is not None
            times = choose_times(study.data.layout, study.clock, wanted, frames=gridded)
            canvas = Canvas.of(choose_grid(study, wanted.resolution, len(times)), study, gis)

        with journal.stage("fit", 0.1, 0.75, "Fitting"):
            fit = method.fit(study, settings)
            findings = _named_coefficients(fit.summary(), study)
            for decision in findings.get("decisions", ()):
                note(decision)

        layers = method.layers(fit)
        outputs = Outputs(scratch, destination, main=f"{layers[0].column}.tif")
        easel = Easel(outputs, canvas, times, study.clock, gis)
        with journal.stage("write", 0.75, 0.95, "Writing maps"):
            _note_unmapped_covariates(study)
            with progress_range(0.0, 0.7):
                write_maps(method.for_maps(fit), layers, study, easel)
            with progress_range(0.7, 0.8):
                write_mesh_values(method.for_maps(fit), layers, study, easel)
            with progress_range(0.8, 0.9):
                method.write_extras(fit, study, easel)
            if wanted.fitted:
                with progress_range(0.9, 1.0):
                    table = fitted_table(fit, layers[0].column, study, method.flags_outliers)
                    outputs.table("fitted.csv", "Fitted values", table)
            model = Model.of(method, fit, study, times, settings[ReadOptions].timezone)
            model.save(outputs.add(MODEL, "The fitted model", "model"))

        summary = {**opening(method.name, study, settings), "maps": _maps(easel), **findings}
        with journal.stage("report", 0.95, 1.0, "Writing report"):
            sections = partial(fit_sections, model, study, summary, gis)
            write_report(method.title, sections, summary, journal, outputs)
        result = close(summary, journal, outputs, study)
    shutil.rmtree(workshop, ignore_errors=True)
    return result


def opening(command: str, study: Study, settings: Settings) -> dict[str, Any]:
    """The start of every summary: what went in."""
    given = {name: _label(value) for name, value in settings.given.items()}
    return {
        "shorefield": __version__,
        "method": command,
        "data": study.describe(),
        "options": given,
    }


def close(summary: Mapping[str, Any], journal: Journal, outputs: Outputs, study: Study) -> Result:
    """Write the summary, which is the last file of every run."""
    path = outputs.add(SUMMARY, "Summary", "summary")
    whole = plain(
        {
            **summary,
            "notes": journal.notes,
            "warnings": journal.warnings,
            "seconds": journal.seconds,
            "files": [file.path.name for file in outputs.files],
        }
    )
    path.write_text(to_json(whole), encoding="utf-8")
    return Result(outputs.files, study.clock, whole)


def input_paths(*sources: Source) -> list[Path]:
    """The files and folders among the sources, which no output may replace."""
    paths = []
    for source in sources:
        if isinstance(source, (str, os.PathLike)):
            paths.append(Path(os.fspath(source).partition("|")[0]))
        elif isinstance(source, (list, tuple)):
            paths += input_paths(*source)
    return paths


def _named_coefficients(findings: dict[str, Any], study: Study) -> dict[str, Any]:
    """A method with several sets of coefficients lists one set after another."""
    terms = study.covariates.terms
    listed = enumerate(findings.get("coefficients", ()))
    return {**findings, "coefficients": [{"name": terms[k % len(terms)], **c} for k, c in listed]}


def _note_unmapped_covariates(study: Study) -> None:
    if study.covariates.fields:
        note(
            f"The covariates {', '.join(study.covariates.fields)} are unknown between the "
            "observations, so the maps show the field without them, as if each were at its mean. "
            "`predict` includes them, and so do maps with --covariate-rasters."
        )


def _maps(easel: Easel) -> dict[str, Any]:
    grid = easel.canvas.grid
    return {
        "columns": grid.columns,
        "rows": grid.rows,
        "geotransform": grid.geotransform,
        "crs": None if grid.crs is None else grid.crs.name,
        "dates": label_times(easel.times, easel.clock),
    }


def _label(value: Any) -> Any:
    """An option as the summary records it: a layer by its name."""
    if isinstance(value, Features):
        return value.name
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    value = plain(value)
    return value if isinstance(value, (str, int, float, list)) else type(value).__name__
