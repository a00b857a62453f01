"""Measurements that hold for polygons."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..datasets import Areas, TimeKind
from ..gis import Gis
from . import coordinates, names
from .options import ReadOptions
from .points import long_form
from .records import read_records
from .rows import Sieve, selected
from .sources import Source, read_table
from .table import Column, Table
from .times import read_times, unreadable_time


def read_areal(source: Source, options: ReadOptions, gis: Gis) -> Areas:
    table = coordinates.with_written_geometries(read_table(source, options, gis))
    table, options = long_form(selected(table, options), options)
    shapes = [None if g is None or g.is_empty else g for g in table.geometries or ()]
    if {g.geom_type for g in shapes if g is not None} - {"Polygon", "MultiPolygon"} or not shapes:
        raise InputError(f"{table.name} is not a layer of polygons. Give one polygon for each row.")
    sieve = Sieve(table)
    sieve.drop(np.array([shape is None for shape in shapes]), "no place")
    site = Column.of("", (g and g.wkb for g in shapes), table.lines, table.name).index

    start, end = _period_columns(table)
    options = replace(options, time=options.time or start)
    records = read_records(table, site, [end.name] if end else [], options, sieve)
    t_end = None
    if end is not None and records.clock != "none":
        t_end = _ends(end, records.t, records.clock, table, options, sieve)
    sieve.report()
    kept = sieve.kept
    return Areas(
        table.name,
        [shapes[row] for row in np.flatnonzero(kept)],
        records.t[kept],
        None if t_end is None else t_end[kept],
        records.value[kept],
        coordinates.chosen_crs(table.crs, table.name, options, gis),
        records.clock,
        records.columns,
        None if records.weights is None else records.weights[kept],
        {name: values[kept] for name, values in records.covariates.items()},
        sieve.dropped,
        records.units,
    )


def _period_columns(table: Table) -> tuple[str | None, Column | None]:
    """The name of the column where periods start, and the column where they end."""
    ends = names.END.among([column.name for column in table.columns if column.sample()])
    starts = names.START.among(table.header)
    if len(ends) != 1:
        return None, None
    return starts[0] if len(starts) == 1 else None, table.find(ends[0])


def _ends(
    column: Column, start: Floats, clock: TimeKind, table: Table, options: ReadOptions, sieve: Sieve
) -> Floats:
    times = read_times(column, table, options, clock)
    if times.unreadable.any():
        raise unreadable_time(column, times)
    if (times.values < start).any():
        raise InputError(
            f"{column.cite(int(np.argmax(times.values < start)))} ends a period before it starts. "
            "Correct the row."
        )
    sieve.drop(np.isnan(times.values), "no end time")
    return times.values
