"""A fit at the observations themselves."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..feedback import note, set_progress
from ..io.dates import label_times
from ..io.writing.text import Column
from ..places import Places
from ..selection.scores import Z95
from .method import Predictor
from .study import Study

_CHUNK = 200_000
_SD_PER_MAD = 1.4826


def evaluate_rows(
    fit: Predictor, places: Callable[[Ints], Places], t: Floats, rows: Ints
) -> dict[str, Floats]:
    """The fit's columns at some rows of a table, each row at its own time."""
    parts = []
    for start in range(0, len(rows), _CHUNK):
        set_progress(start / len(rows))
        chunk = rows[start : start + _CHUNK]
        parts.append(fit.evaluate(places(chunk), t[chunk]))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def fitted_table(fit: Predictor, main: str, study: Study, flagged: bool) -> list[Column]:
    """The observations that were used, with their residuals. Points keep the order of the file."""
    data, layout = study.data, study.data.layout
    rows = np.argsort(study.rows) if study.frames is None else np.arange(len(data))
    values = evaluate_rows(fit, study.places, data.t, rows)
    residual = data.value[rows] - values[main]

    x, y = study.source_coordinates()
    east, north = ("lon", "lat") if study.crs is not None and study.crs.geographic else ("x", "y")
    table: list[Column] = [] if data.station is None else [("station", data.station[rows])]
    table += [(east, x[rows]), (north, y[rows])]
    if study.clock != "none":
        labels = np.array(label_times(layout.times, study.clock), dtype=object)
        table.append(("time", labels[layout.date[rows]]))
    table += [("value", data.value[rows]), *values.items(), ("residual", residual)]
    if flagged:
        outlier = _outliers(residual, values, main)
        note(f"fitted.csv flags {outlier.sum():,} of {len(rows):,} values as outliers.")
        table.append(("outlier", outlier.astype(int)))
    return table


def _outliers(residual: Floats, values: Mapping[str, Floats], main: str) -> Mask:
    """Values twice as far from the estimate as the 95% interval of a measurement reaches."""
    if "obs_lower" in values:
        limit = np.where(residual > 0, values["obs_upper"], values["obs_lower"])
        reach = np.abs(limit - values[main])
    else:
        reach = Z95 * _SD_PER_MAD * np.nanmedian(np.abs(residual))
    rounding = 1e-9 * np.abs(values[main])
    outliers: Mask = np.abs(residual) > 2 * reach + rounding
    return outliers
