"""One Python call for each command.

`data` and `domain` are paths, GeoDataFrames or xarray objects. The keywords are the command's
options, with underscores: `date_format="dmy"` for `--date-format dmy`.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Union

from .arrays import Floats
from .io.headless_gis import HeadlessGis
from .io.writing.staging import Destination
from .pipeline.methods import METHODS
from .pipeline.options import Source
from .pipeline.outputs import Result
from .pipeline.prediction import run_prediction
from .pipeline.run import run
from .pipeline.validation import run_validation

Folder = Union[str, "os.PathLike[str]"]


def smooth(data: Source, out: Folder, *, domain: Source = None, **options: Any) -> Result:
    """Fill the gaps, and write the maps, the model and the report into the folder `out`."""
    return _run("smooth", data, out, domain, options)


def fpca(data: Source, out: Folder, *, domain: Source = None, **options: Any) -> Result:
    """Find the patterns by which years or other units differ, and write them into `out`."""
    return _run("fpca", data, out, domain, options)


def quantile(data: Source, out: Folder, *, domain: Source = None, **options: Any) -> Result:
    """Map quantiles at `levels`, and the chance of passing a `threshold`, into the folder `out`."""
    return _run("quantile", data, out, domain, options)


def sli(data: Source, out: Folder, *, domain: Source = None, **options: Any) -> Result:
    """Interpolate by local interactions, and write the results into the folder `out`."""
    return _run("sli", data, out, domain, options)


def validate(data: Source, out: Folder, *, domain: Source = None, **options: Any) -> Result:
    """Rank the methods and simple baselines on withheld values: see `summary["ranking"]`."""
    return run_validation(data, domain, Destination(Path(out)), options, HeadlessGis())


def predict(
    model: Folder, points: Source, out: Folder | None = None, **options: Any
) -> dict[str, Floats]:
    """The columns of an earlier run's model at every row of `points`; NaN where it has none.

    `out` names a CSV file for the rows with those columns appended.
    """
    table = None if out is None else Path(out)
    return run_prediction(Path(model), points, table, options, HeadlessGis())


def _run(name: str, data: Source, out: Folder, domain: Source, options: dict[str, Any]) -> Result:
    return run(METHODS[name], data, domain, Destination(Path(out)), options, HeadlessGis())
