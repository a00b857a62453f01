"""The rows that are selected or left out, and their count: none may vanish untold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...errors import InputError
from ...feedback import note, warn
from ..dates import parse_time
from .conditions import Condition, all_met, parse_conditions
from .numbers import is_numeric, read_numbers, readings
from .options import ReadOptions
from .table import FILE, Table, listed
from .times import is_date, read_times


class RowFilter:
    """The rows that are still in, and how many left for each cause."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.kept = np.ones(len(table), bool)
        self.dropped: dict[str, int] = {}
        self._reports: list[str] = []

    def drop(self, rows: Mask, cause: str, advice: str = "") -> None:
        rows = rows & self.kept
        if rows.any():
            self.kept &= ~rows
            self.dropped[cause] = self.dropped.get(cause, 0) + int(rows.sum())
            self._reports.append(
                f"Left out {rows.sum():,} of {len(rows):,} rows of {self._table.name}: {cause} "
                f"(first in {self._table.first_row(rows)}). {advice}".strip()
            )

    def report(self) -> None:
        if not self.kept.any():
            causes = "; ".join(f"{cause}: {count:,}" for cause, count in self.dropped.items())
            raise InputError(
                f"No row of {self._table.name} can be used ({causes or 'it has none'}). "
                "Check the file, and the columns chosen with --value, --time, --x and --y."
            )
        for report in self._reports:
            warn(report)


def stray_dates(t: Floats) -> Mask:
    """The few dates that lie a year or more from the rest, and far by the rest's own measure."""
    dates = np.unique(t[np.isfinite(t)])
    stray = np.zeros(len(t), bool)
    if len(dates) < 4:
        return stray
    low = max(1, len(dates) // 50)
    high = len(dates) - 1 - low
    step = float(np.median(np.diff(dates)))
    span = max(dates[high] - dates[low], 3 * step)
    # A whole survey in another year is more likely meant than mistyped, the more so the nearer.
    for gap, share in ((3 * span, 0.1), (300 * step, 0.001)):
        breaks = np.flatnonzero(np.diff(dates) > max(gap, 360))
        first = max(breaks[breaks < low] + 1, default=0)
        last = min(breaks[breaks >= high], default=len(dates) - 1)
        beyond = (t < dates[first]) | (t > dates[last])
        if beyond.sum() <= max(2, share * np.isfinite(t).sum()):
            stray |= beyond
    return stray


def seen_before(*keys: Floats | Ints) -> Mask:
    """The rows that equal an earlier one in every key."""
    order = np.lexsort(keys)
    seen = np.zeros(len(order), bool)
    seen[order[1:]] = np.all([key[order[1:]] == key[order[:-1]] for key in keys], axis=0)
    return seen


def numbered(*keys: Floats | Ints) -> Ints:
    """A number for each row, which is the same for rows that are equal in every key."""
    order = np.lexsort(keys)
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.cumsum(~seen_before(*keys)[order]) - 1
    return numbers


def drop_copies(table: Table, site: Ints, t: Floats, usable: RowFilter) -> None:
    own = [c.index for c in table.columns if c.name.lower() not in ("fid", FILE)]
    usable.drop(seen_before(site, t, *own), "a copy of an earlier row", "--as-is keeps copies.")


def selected(table: Table, options: ReadOptions) -> Table:
    """The rows that meet the conditions of `--select`."""
    if not options.select:
        return table
    conditions = parse_conditions(options.select, table.find)
    kept = all_met(conditions, lambda condition: _meeting(condition, table, options))
    if not kept.any():
        raise InputError(f"No row of {table.name} has {listed(map(str, conditions))}. Select less.")
    note(f"Selected {kept.sum():,} of the {len(table):,} rows of {table.name}.")
    return table.take(np.flatnonzero(kept))


def _meeting(condition: Condition, table: Table, options: ReadOptions) -> Mask:
    """A number or date matches however it is written, and a word in any case and spacing."""
    column = table.column(condition.name, "--select")
    if not is_numeric(column) and any(map(is_date, column.sample(5))) and condition.orders:
        times = read_times(column, table, options)
        return condition.holds(times.values, parse_time(condition.value, times.clock))
    literal = replace(options, nodata=())
    numbers = read_numbers(column, table, literal).values if is_numeric(column) else None
    if condition.orders or condition.bits is not None:
        if numbers is None:
            raise InputError(
                f"--select '{condition}' compares numbers, but '{column.name}' holds "
                f"{listed(column.stripped().cells, 5)}. Name what to keep, with =."
            )
        return condition.holds(numbers)

    names = column.stripped()
    words = np.array(["".join(name.split()).casefold() for name in names.cells], object)

    def having(value: str) -> Mask:
        rows: Mask = (words == "".join(value.split()).casefold())[names.index]
        return rows if numbers is None else rows | (numbers == readings(value)[0])

    # parameter=no2,pm10 names two, unless one cell says just that.
    values = [condition.value] if having(condition.value).any() else condition.value.split(",")
    if condition.relation == "=" and (absent := [v for v in values if not having(v).any()]):
        raise InputError(
            f"No row of {table.name} has '{absent[0]}' in the column '{column.name}'. "
            f"Give --select one of {listed(names.cells)}."
        )
    rows: Mask = np.any([*map(having, values)], axis=0)
    return rows if condition.relation == "=" else ~rows
