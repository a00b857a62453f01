"""Tables that are not laid out with a place, a time and a value in each row, and become so."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...feedback import note
from . import names, roles
from .frame_dates import date_texts
from .names import LONGEST_NAME
from .numbers import is_number
from .options import ReadOptions
from .table import FILE, FILE_LINES, Column, Table, as_text, listed
from .written_dates import read_date

_INDEX = "system:index"


def stacked(tables: Sequence[Table], name: str) -> Table:
    """The rows of many files, with a column for the file that each came from."""
    largest = max(tables, key=lambda table: sum(t.header == table.header for t in tables[:50]))
    for table in tables:
        shared = sum(table.find(column) is not None for column in largest.header)
        placed = [
            names.names_a_place(t.header) or t.geometries is not None for t in (table, largest)
        ]
        if 2 * shared < len(largest.header) or placed[0] != placed[1] or table.crs != largest.crs:
            raise InputError(
                f"{table.name} is not laid out like {largest.name}: it has {listed(table.header)}. "
                "If it lists the stations, give it as --station-list. Otherwise move it away, or "
                'give a pattern such as "folder/data*.csv".'
            )
    lines = np.concatenate([t.lines + number * FILE_LINES for number, t in enumerate(tables)])
    files = tuple(table.name for table in tables)
    titles = {"".join(c.split()).casefold(): c for t in [*tables, largest] for c in t.header if c}
    columns = []
    for title in titles.values():
        parts = [table.find(title) for table in tables]
        cells = [[None] if part is None else part.cells for part in parts]
        starts = np.cumsum([0, *map(len, cells)])
        index = [
            start + (np.zeros(len(table), np.intp) if part is None else part.index)
            for start, part, table in zip(starts, parts, tables)
        ]
        merged = Column.from_cells(title, (cell for part in cells for cell in part), lines, name)
        units = list(dict.fromkeys(part.units for part in parts if part and part.units))
        if len(units) > 1:
            raise InputError(
                f"The files of {name} have '{title}' in {listed(units)}. Convert them to one unit."
            )
        rows = merged.index[np.concatenate(index)]
        columns.append(replace(merged, index=rows, units="".join(units), files=files))
    if FILE not in titles:
        stems = Column.from_cells(FILE, (Path(file).stem for file in files), lines, name)
        columns.append(replace(stems, index=stems.index[lines // FILE_LINES], files=files))
    geometries = None
    if largest.geometries is not None:
        geometries = [g for table in tables for g in table.geometries or [None] * len(table)]
    note(f"Reading {len(tables):,} tables of {name} as one.")
    return replace(
        largest, name=name, columns=columns, lines=lines, geometries=geometries, files=files
    )


def filled_down(table: Table) -> Table:
    """Ocean Data View, like merged cells, gives a cast's place and time in its first row only."""
    if table.geometries is not None or not len(table) or not table.columns:
        return table
    blanks = [
        np.array([not as_text(c).strip() for c in column.cells])[column.index]
        for column in table.columns[:20]
    ]
    further = blanks[0]
    if further[0] or not further.any():
        return table
    count = next((i for i, blank in enumerate(blanks) if not blank[further].all()), len(blanks))
    leading = table.header[:count]
    casts = leading[:2] == ["Cruise", "Station"] or further.mean() >= 0.5
    if not casts or count == len(table.columns) or not names.names_a_place(leading):
        return table
    note(
        f"{further.sum():,} rows of {table.name} are blank up to '{leading[-1]}', and take these "
        "cells from the row above."
    )
    above = np.maximum.accumulate(np.where(further, 0, np.arange(len(table))))
    copied = [replace(column, index=column.index[above]) for column in table.columns[:count]]
    return replace(table, columns=[*copied, *table.columns[count:]])


def dated_by_name(table: Table, options: ReadOptions) -> Table:
    """Dates from the names of the rows' images or files, for a table that has no others.

    Earth Engine's index names the image, and then the feature, which would pass for an hour.
    """
    column = table.find(_INDEX) or (table.find(FILE) if table.files else None)
    if column is None or (options.time is not None and options.time != column.name):
        return table
    others = replace(table, columns=[c for c in table.columns if c is not column])
    if options.time is None:
        with suppress(InputError):
            if not roles.time_columns(others, None):
                return _with_dates(table, column)
        return others if column.name == _INDEX else table
    return _with_dates(table, column)


def _with_dates(table: Table, column: Column) -> Table:
    labels = [as_text(cell) for cell in column.cells]
    dates = date_texts(labels)
    if column.name == _INDEX:
        images = date_texts([label.rpartition("_")[0] for label in labels])
        whole = bool(images) and not re.fullmatch(r"\d{4}(-\d\d?)?", images[0])
        dates = images if whole or not dates else [date.partition(" ")[0] for date in dates]
    elif dates and all(len(date) == 4 for date in dates):  # as likely the number of a station
        return table
    if not dates:
        return table
    note(f"The times of {table.name} are read from '{column.name}': '{labels[0]}' is {dates[0]}.")
    merged = Column.from_cells(column.name, dates, column.lines, column.source)
    dated = replace(column, cells=merged.cells, index=merged.index[column.index])
    columns = [dated if c is column else c for c in table.columns]
    return replace(table, columns=columns, roles=replace(table.roles, time=(column.name,)))


def with_heights(table: Table, options: ReadOptions) -> Table:
    """The Z of the points as a column, if it is asked for and no column has that name."""
    asked = [name.upper() for name in (options.value or "", *options.covariates)]
    if "Z" not in asked or table.find("Z") or table.geometries is None:
        return table
    shapes: list[Any] = list(table.geometries)
    parts = [(row, p) for row, g in enumerate(shapes) for p in list(getattr(g, "geoms", ())) or [g]]
    heights = [
        p.z if p is not None and p.geom_type == "Point" and p.has_z else None for _, p in parts
    ]
    if all(height is None for height in heights):
        return table
    table = table.take(np.array([row for row, _ in parts]))
    column = Column.from_cells("Z", heights, table.lines, table.name)
    return replace(table, columns=[*table.columns, column], geometries=[p for _, p in parts])


def melted(
    table: Table, columns: Sequence[Column], key: str, labels: Sequence[str], value: str
) -> Table:
    """One row for each cell of the `columns`, whose `labels` go into a column called `key`."""
    leaving = set(columns)
    kept = [c for c in table.columns if c not in leaving and c.name not in (key, value)]
    long = replace(table, columns=kept).take(np.tile(np.arange(len(table)), len(columns)))
    which = np.repeat(np.arange(len(columns)), len(table))
    header = np.full(len(long), table.lines[0] - 1)
    keys = Column.from_cells(key, labels, header, table.name)
    merged = Column.from_cells(
        value, (cell for c in columns for cell in c.cells), long.lines, table.name
    )
    starts = np.cumsum([0, *(len(column.cells) for column in columns)])
    index = merged.index[np.concatenate([start + c.index for start, c in zip(starts, columns)])]
    units = {column.units for column in columns}
    values = replace(
        merged, index=index, units=units.pop() if len(units) == 1 else "", files=table.files
    )
    return replace(
        long,
        columns=[*long.columns, replace(keys, index=keys.index[which]), values],
        roles=replace(long.roles, value=value),
    )


def with_dates_in_rows(table: Table, options: ReadOptions) -> Table:
    """A table with one column for each date, in long form."""
    timed = any(c.sample() for c in table.columns if c.name.lower() in ("time", "date"))
    if timed or options.time is not None or table.find(options.value or "value"):
        return table
    series: dict[str, list[tuple[str, Column]]] = defaultdict(list)
    for column in table.columns:
        if split := _prefix_and_date(column.name, options.date_format):
            series[split[0]].append((split[1], column))
    dated = {column for members in series.values() for _, column in members}
    found = [prefix for prefix, members in series.items() if len(members) > 1]
    if not found:
        return table
    found = [p for p in found if p.casefold() == (options.value or "").casefold()] or found
    if len(found) > 1:
        raise InputError(
            f"{table.name} has dated columns of {listed(found)}. Choose one with --value."
        )
    dates, columns = zip(*series[found[0]])
    note(f"{table.name} has one column for each of {len(dates)} dates.")
    others = dated - set(columns)
    table = replace(table, columns=[c for c in table.columns if c not in others])
    long = melted(table, columns, "time", dates, options.value or "value")
    return replace(long, roles=replace(long.roles, time=("time",)))


def _prefix_and_date(name: str, date_format: str | None) -> tuple[str, str] | None:
    """'pm10_2020-01' is split as pm10 and 2020-01."""
    cuts = [0, *(found.start() for found in re.finditer(r"(?<=[^\W\d]|\s)\d", name[:LONGEST_NAME]))]
    for cut in cuts:
        prefix, text = name[:cut].strip(" _"), name[cut:]
        serial = not cut and re.fullmatch(r"[2-5]\d{4}(\.\d+)?", text)
        if serial or read_date(text).readings or _fits(text, date_format):
            return prefix, text
    return None


def _fits(text: str, date_format: str | None) -> bool:
    if date_format == "number":
        return is_number(text)
    try:
        datetime.strptime(text, date_format or "%Y")
    except (ValueError, re.error):
        return False
    return date_format is not None
