"""The column that `--unit` names, which tells each value's unit for principal components."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Ints, Mask, Texts
from ..errors import InputError
from ..feedback import warn
from ..io.datasets import Frames, Points
from ..io.gis import Gis
from ..io.reading import ReadOptions, read_data
from ..io.reading.measurements import categories
from ..io.reading.sources import read_table
from ..io.reading.table import listed
from ..methods.fpca.units import CALENDAR, KINDS, unit_names
from .options import Source


@dataclass(frozen=True, eq=False)
class UnitColumn:
    heading: str
    names: Texts

    def subset(self, rows: Mask | Ints) -> UnitColumn:
        return UnitColumn(self.heading, self.names[rows])


def read_with_units(
    data: Source, unit: str | None, options: ReadOptions, gis: Gis
) -> tuple[Points | Frames, UnitColumn | None]:
    """'year' and the like mean the calendar's, unless the times are no dates."""
    if not unit or unit.isspace():
        return read_data(data, options, gis), None
    if unit.lower() in KINDS:
        source = read_data(data, options, gis)
        by_calendar = unit.lower() not in CALENDAR or source.clock == "date"
        if by_calendar or isinstance(source, Frames):
            return source, None
    try:
        source = read_data(data, replace(options, covariates=(*options.covariates, unit)), gis)
    except InputError as error:
        if options.covariates or "--covariates" not in str(error):
            raise
        advice = " --unit can also be date or, if the times are dates, year, month or day."
        raise InputError(str(error).replace("--covariates", "--unit") + advice) from error
    if isinstance(source, Frames):
        raise InputError(f"Rasters have no column '{unit}'. Set --unit to {', '.join(KINDS)}.")
    *others, (heading, cells) = source.covariates.items()
    column = UnitColumn(heading, unit_names(cells))
    if source.dropped:
        _warn_of_empty(
            column, categories(read_table(data, options, gis).column(heading, "--unit"), options)
        )
    return replace(source, covariates=dict(others)), column


def _warn_of_empty(column: UnitColumn, written: Texts) -> None:
    """Of units all of whose rows the reader has left out."""
    used, named = np.unique(column.names), np.unique(written[written != ""])
    if len(named) > len(used):
        warn(f"Units without any value are dropped: {listed(np.setdiff1d(named, used), 5)}.")
