"""Tables with one column for each date."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from datetime import datetime

import numpy as np

from ...errors import InputError
from ...feedback import note
from .numbers import is_number
from .options import ReadOptions
from .table import Column, Table, listed
from .written_dates import read_date


def long_form(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table with a row for each place and date, and the options that name its columns."""
    timed = any(c.sample() for c in table.columns if c.name.lower() in ("time", "date"))
    if timed or options.time is not None or table.find(options.value or "value"):
        return table, options
    series: dict[str, list[tuple[str, Column]]] = defaultdict(list)
    for column in table.columns:
        if split := _prefix_and_date(column.name, options.date_format):
            series[split[0]].append((split[1], column))
    dated = {column for members in series.values() for _, column in members}
    found = [prefix for prefix, members in series.items() if len(members) > 1]
    if not found:
        return table, options
    found = [p for p in found if p.casefold() == (options.value or "").casefold()] or found
    if len(found) > 1:
        raise InputError(
            f"{table.name} has dated columns of {listed(found)}. Choose one with --value."
        )
    dates, columns = zip(*series[found[0]])
    note(f"{table.name} has one column for each of {len(dates)} dates.")

    others = replace(table, columns=[column for column in table.columns if column not in dated])
    long = others.take(np.tile(np.arange(len(table)), len(dates)))
    date = np.repeat(np.arange(len(dates)), len(table))
    time = Column("time", dates, date, np.full(len(long), table.lines[0] - 1), table.name)
    cells = (column.cells[i] for column in columns for i in column.index)
    value = Column.from_cells(options.value or "value", cells, long.lines, table.name)
    kept = [column for column in long.columns if column.name not in (time.name, value.name)]
    named = replace(options, time=time.name, value=value.name)
    return replace(long, columns=[*kept, time, value]), named


def _prefix_and_date(name: str, date_format: str | None) -> tuple[str, str] | None:
    """'pm10_2020-01' is split as pm10 and 2020-01."""
    cuts = [0, *(found.start() for found in re.finditer(r"(?<=[^\W\d]|\s)\d", name))]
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
