"""A saved model at the rows of a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import field, fields, make_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..errors import InputError
from ..feedback import note, progress_range, warn
from ..io.datasets import Queries
from ..io.gis import Gis
from ..io.reading import ReadOptions, read_queries
from ..io.writing.staging import staged_file
from ..io.writing.text import write_table
from ..methods.fpca.units import unit_names
from ..places import Places
from .covariates import sampled
from .fitted import evaluate_rows
from .model import Model, model_file
from .options import Source
from .run import input_paths
from .settings import Settings

_FOR_QUERIES = (
    *("time", "x", "y", "crs", "station", "nodata"),
    *("date_format", "timezone", "encoding", "decimal", "sheet"),
)
QueryOptions = make_dataclass(
    "QueryOptions",
    [
        (option.name, option.type, field(default=option.default, metadata=option.metadata))
        for option in fields(ReadOptions)
        if option.name in _FOR_QUERIES
    ],
    frozen=True,
)
PREDICT_OPTIONS = (QueryOptions,)


def run_prediction(
    model: Path, points: Source, out: Path | None, options: Mapping[str, Any], gis: Gis
) -> dict[str, Floats]:
    """Predict with the model in a file or a run's folder, and write the CSV file `out`, if any."""
    if out is None:
        return predict_rows(Model.load(model), points, options, gis)[1]
    if out.suffix.lower() != ".csv":
        raise InputError(f"Predictions are written as a CSV file. End {out.name} in .csv.")
    with staged_file(out, input_paths(points, model_file(model))) as path:
        with progress_range(0.0, 0.7, "Predicting"):
            queries, values = predict_rows(Model.load(model), points, options, gis)
        if twice := [name for name in values if name in queries.header]:
            warn(f"{queries.name} already has {', '.join(twice)}. The new columns stand last.")
        with progress_range(0.7, 1.0, "Writing"):
            cells = list(zip(*queries.rows)) or [()] * len(queries.header)
            write_table(path, [*zip(queries.header, cells), *values.items()])
    return values


def predict_rows(
    model: Model, points: Source, options: Mapping[str, Any], gis: Gis
) -> tuple[Queries, dict[str, Floats]]:
    """The table as it was read, and the columns to append. Rows without a result are reported."""
    given = Settings(PREDICT_OPTIONS, options).given
    reading = ReadOptions(**{"timezone": model.timezone, **given})
    coding, projection = model.covariates, model.region.projection
    needed = [*coding.fields, *filter(None, [model.unit_column])]
    queries = read_queries(points, model.columns, model.clock, model.crs, needed, reading, gis)
    x, y = projection.from_crs(queries.crs, gis)(queries.x, queries.y)
    location = model.region.locate(x, y)

    usable = np.isfinite(queries.x + queries.y + queries.t)
    for values in queries.covariates.values():
        usable &= values != "" if values.dtype.kind == "U" else ~np.isnan(values)
    causes = dict(queries.unusable)

    def exclude(rows: Mask, cause: str) -> None:
        causes[cause] = int(np.sum(rows & usable))
        usable[rows] = False

    exclude(~location.found, "a place outside the domain")
    columns = {**queries.covariates, **sampled(coding.rasters, x, y, projection.crs, gis)}
    for covariate in coding.members:
        lacking = np.isnan(covariate.coded(columns[covariate.name]).sum(axis=1))
        exclude(lacking, f"no value of '{covariate.name}' that the model knows")
    matrix = coding.matrix(columns, len(x))

    def places(rows: Ints) -> Places:
        return Places(
            x[rows],
            y[rows],
            location.subset(rows),
            matrix[rows] if coding.members else None,
            None if queries.station is None else queries.station[rows],
            unit=unit_names(columns[model.unit_column][rows]) if model.unit_column else None,
        )

    rows = np.flatnonzero(usable)
    result = {name: np.full(len(x), np.nan) for name in model.predicted_columns()}
    if len(rows):
        for name, values in evaluate_rows(model.fit, places, queries.t, rows).items():
            result[name][rows] = values
    blank = np.isnan(result[model.main])
    far = "an unknown unit, " * bool(model.unit_column) + "a time far from the data's"
    exclude(blank, f"{far}, or a part of the domain that has no data")
    for cause, count in causes.items():
        if count:
            warn(f"{count:,} of {len(x):,} rows stay empty, for they have {cause}.")
    note(f"Predicted {np.sum(~blank):,} of {len(x):,} rows.")
    return queries, result
