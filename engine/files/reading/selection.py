"""The rows of a table that --select asks for, such as those of one depth or one pollutant."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...arrays import Mask
from ...errors import InputError
from ...feedback import note
from .numbers import is_numeric, read_numbers, readings
from .options import ReadOptions
from .table import Column, Table, listed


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
