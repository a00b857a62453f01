"""A fit at the rows of a table: new places and times, or the observations themselves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import field, fields, make_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Ints, Mask
from ..errors import InputError
from ..feedback import note, progress_range, set_progress, warn
from ..io.datasets import Queries
from ..io.dates import label_times
from ..io.gis import Gis
from ..io.reading import ReadOptions, read_queries
from ..io.writing.archive import blaming
from ..io.writing.staging import staged_file
from ..io.writing.text import Column, write_table
from ..methods.fit import Fit
from ..methods.fpca.units import unit_names
from ..options import Settings, input_paths
from ..places import Places
from ..selection.scores import Z95
from .grid import Predictor
from .model import SavedModel, model_file
from .options import Source
from .prepared import PreparedData
from .screening import are_blunders, as_stated, sides

_FOR_QUERIES = (
    *("time", "x", "y", "crs", "station", "station_list", "station_key", "nodata"),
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
_CHUNK = 200_000
_SD_PER_MAD = 1.4826


def run_prediction(
    model: Path, points: Source, out: Path | None, options: Mapping[str, Any], gis: Gis
) -> dict[str, Floats]:
    """Predict with the model in a file or a run's folder, and write the CSV file `out`, if any."""
    if out is None:
        return predict_rows(SavedModel.load(model), points, options, gis)[1]
    if out.suffix.lower() != ".csv":
        raise InputError(f"Predictions are written as a CSV file. End {out.name} in .csv.")
    with staged_file(
        out, input_paths(points, model_file(model), options.get("station_list"))
    ) as path:
        with progress_range(0.0, 0.7, "Predicting"):
            queries, values = predict_rows(SavedModel.load(model), points, options, gis)
        if twice := [name for name in values if name in queries.header]:
            warn(f"{queries.name} already has {', '.join(twice)}. The new columns stand last.")
        with progress_range(0.7, 1.0, "Writing"):
            cells = list(zip(*queries.rows)) or [()] * len(queries.header)
            write_table(path, [*zip(queries.header, cells), *values.items()])
    return values


def predict_rows(
    model: SavedModel, points: Source, options: Mapping[str, Any], gis: Gis
) -> tuple[Queries, dict[str, Floats]]:
    """The table as it was read, and the columns to append. Rows without a result are reported."""
    given = Settings(PREDICT_OPTIONS, options).given
    reading = ReadOptions(**{"timezone": model.timezone, **given})
    needed = [*model.covariates.fields, *filter(None, [model.unit_column])]
    dates = model.measurements.times
    only = float(dates[0]) if len(dates) == 1 else None
    queries = read_queries(
        points, model.columns, model.clock, model.crs, needed, reading, gis, only
    )
    with blaming(model.path):
        return queries, _predicted(model, queries, gis)


def _predicted(model: SavedModel, queries: Queries, gis: Gis) -> dict[str, Floats]:
    coding, projection = model.covariates, model.region.projection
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
    columns = {
        **queries.covariates,
        **coding.sampled(x, y, queries.t, projection.crs, model.confined(gis)),
    }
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
        for name, values in evaluate_rows(model.fit.evaluate, places, queries.t, rows).items():
            result[name][rows] = values
    blank = np.isnan(result[model.main])
    far = "an unknown unit, " * bool(model.unit_column) + "a time far from the data's"
    exclude(blank, f"{far}, or a part of the domain that has no data")
    for cause, count in causes.items():
        if count:
            warn(f"{count:,} of {len(x):,} rows stay empty, for they have {cause}.")
    note(f"Predicted {np.sum(~blank):,} of {len(x):,} rows.")
    return result


def evaluate_rows(
    predict: Predictor, places: Callable[[Ints], Places], t: Floats, rows: Ints
) -> dict[str, Floats]:
    """The fit's columns at some rows of a table, each row at its own time."""
    parts = []
    for start in range(0, len(rows), _CHUNK):
        set_progress(start / len(rows))
        chunk = rows[start : start + _CHUNK]
        parts.append(predict(places(chunk), t[chunk]))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def fitted_table(
    fit: Fit, main: str, prepared: PreparedData, flagged: bool, confidence: float
) -> list[Column]:
    """The observations that were used, with their residuals. Points keep the order of the file."""
    data, layout = as_stated(prepared).data, prepared.data.layout
    rows = np.argsort(prepared.rows) if prepared.frames is None else np.arange(len(data))
    values = evaluate_rows(fit.evaluate, prepared.places, data.t, rows)
    residual = data.value[rows] - values[main]

    x, y = prepared.source_coordinates()
    east, north = (
        ("lon", "lat") if prepared.crs is not None and prepared.crs.geographic else ("x", "y")
    )
    table: list[Column] = [] if data.station is None else [("station", data.station[rows])]
    table += [(east, x[rows]), (north, y[rows])]
    if prepared.clock != "none":
        labels = np.array(label_times(layout.times, prepared.clock), dtype=object)
        table.append(("time", labels[layout.date[rows]]))
    table += [("value", data.value[rows]), *values.items(), ("residual", residual)]
    side, blunder = sides(prepared)[rows], are_blunders(prepared)[rows]
    if flagged:
        outlier = blunder | (_outliers(residual, values, main, confidence) & (side * residual >= 0))
        note(f"fitted.csv flags {outlier.sum():,} of {len(rows):,} values as outliers.")
        table.append(("outlier", outlier.astype(int)))
    if blunder.any():
        table.append(("blunder", blunder.astype(int)))
    if side.any():
        table.append(("censored", side.astype(int)))
    return table


def _outliers(residual: Floats, values: Mapping[str, Floats], main: str, confidence: float) -> Mask:
    """Values twice as far from the estimate as the 95% interval of a measurement reaches."""
    if "obs_lower" in values:
        limit = np.where(residual > 0, values["obs_upper"], values["obs_lower"])
        reach = np.abs(limit - values[main]) * Z95 / ndtri((1 + confidence) / 2)
    else:
        reach = Z95 * _SD_PER_MAD * np.nanmedian(np.abs(residual))
    rounding = 1e-9 * np.abs(values[main])
    outliers: Mask = np.abs(residual) > 2 * reach + rounding
    return outliers
