"""The rows that are selected or left out, and their count: none may vanish untold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...errors import InputError
from ...feedback import note, warn
from ..datasets import TimeKind
from .numbers import is_numeric, read_numbers, readings
from .options import ReadOptions
from .table import Column, Table, listed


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
                f"(first in row {self._table.lines[rows].min()}). {advice}".strip()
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


def drop_repeats(
    table: Table,
    site: Ints,
    t: Floats,
    clock: TimeKind,
    covariates: Sequence[Column],
    options: ReadOptions,
    usable: RowFilter,
) -> None:
    """Rows that differ in a covariate, such as their depth or their unit, are no repeats."""
    if not seen_before(site, np.where(usable.kept, t, np.nan)).any():
        return
    if not options.as_is:
        own = [column.index for column in table.columns if column.name.lower() != "fid"]
        usable.drop(seen_before(site, t, *own), "a copy of an earlier row", "--as-is keeps copies.")
    again = seen_before(site, np.where(usable.kept, t, np.nan), *(c.index for c in covariates))
    if again.any() and not options.as_is:
        advice = " If they differ in depth or the like, choose one with --select."
        if clock == "none":
            advice = " If they differ in time, name its column with --time."
        elif clock == "date" and options.timezone is None and (t[again] % 1).all():
            advice = " If the clocks went back then, give the zone with --timezone."
        warn(
            f"Rows of {table.name} with the place and time of an earlier one: {again.sum():,} "
            f"(first in row {table.lines[again].min()}). All count as measurements.{advice}"
        )


def selected(table: Table, options: ReadOptions) -> Table:
    """The rows that have, in each of the named columns, one of the values named for it."""
    if not options.select:
        return table
    wanted: dict[Column, list[str]] = defaultdict(list)
    for choice in options.select:
        name, equals, value = choice.partition("=")
        if not equals:
            raise InputError(f"--select '{choice}' needs a column and a value, as in depth=0.5.")
        wanted[table.column(name.strip(), "--select")].append(value.strip())
    kept = np.all([_having(*choice, table, options) for choice in wanted.items()], axis=0)
    if not kept.any():
        raise InputError(f"No row of {table.name} has {listed(options.select)}. Select less.")
    note(f"Selected {kept.sum():,} of the {len(table):,} rows of {table.name}.")
    return table.take(np.flatnonzero(kept))


def _having(column: Column, values: Sequence[str], table: Table, options: ReadOptions) -> Mask:
    """A number matches however it is written, and a word in any letter case."""
    names = column.stripped()
    words = np.array([name.casefold() for name in names.cells])
    numbers = read_numbers(column, table, options).values if is_numeric(column) else np.nan
    kept = np.zeros(len(table), bool)
    for value in values:
        rows = (words == value.casefold())[names.index] | (numbers == readings(value)[0])
        if not rows.any():
            raise InputError(
                f"No row of {table.name} has '{value}' in the column '{column.name}'. "
                f"Give --select one of {listed(names.cells)}."
            )
        kept |= rows
    return kept
