"""Finds the table among a sheet's titles, units, blank rows and footnotes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np

from ...errors import InputError
from ...feedback import note, warn
from .names import names_a_place, units_in
from .numbers import is_number
from .table import Cell, Column, Table, as_text, is_missing

Row = Sequence[Cell]


def table_of_rows(name: str, rows: Mapping[int, Row], delimiter: str = "") -> Table:
    """The table in rows that are keyed by their number in the file."""
    start = _header_line(name, rows)
    header = [as_text(cell).strip() for cell in rows[start]]
    lines = [n for n, row in rows.items() if n > start and row != rows[start] and _is_row(row)]
    footnotes = []
    while lines and _is_footnote(rows[lines[-1]], len(header)):
        footnotes.append(lines.pop())
    if footnotes := [line for line in footnotes if _filled(rows[line])]:
        warn(f"{name} is read up to row {footnotes[-1] - 1}: the rest looks like a footnote.")
    units: Row = ()
    if _is_units_row([rows[line] for line in lines[:50]]):
        note(f"Row {lines[0]} of {name} is read as the units of its columns.")
        units = rows[lines.pop(0)]
    if not lines:
        raise InputError(f"{name} has a header but no rows. Check that it is the right file.")

    body = [rows[line] for line in lines]
    if delimiter:
        _check_widths(name, body, lines, header)
    numbers = np.array(lines)
    columns = []
    for title, cells, unit in zip_longest(header, zip_longest(*body), units):
        column = Column.of(title or "", cells or [None] * len(body), numbers, name)
        if title or column.sample():
            unit = as_text(unit).strip(" ()[]") or units_in(column.name)
            columns.append(replace(column, units=unit))
    return Table(name, columns, numbers, delimiter=delimiter)


def _filled(row: Row) -> list[Cell]:
    return [cell for cell in row if as_text(cell).strip()]


def _is_row(row: Row) -> bool:
    return len(row) > 1 or any(not as_text(cell).startswith("#") for cell in _filled(row))


def _is_footnote(row: Row, width: int) -> bool:
    filled = _filled(row)
    words = len(filled) == 1 and isinstance(filled[0], str) and " " in filled[0].strip()
    return not filled or (words and width > 2 and filled[0] is row[0])


def _header_line(name: str, rows: Mapping[int, Row]) -> int:
    top = {n: filled for n, row in islice(rows.items(), 500) if (filled := _filled(row))}
    if not top:
        raise InputError(f"{name} is empty. Check that it is the right file.")
    usual = Counter(map(len, list(top.values())[-100:])).most_common(1)[0][0]
    wide = [n for n, row in top.items() if len(row) >= max(min(usual, 2), usual - 1)]
    placed = (n for n in wide if names_a_place([as_text(cell) for cell in top[n]]))
    line = next(placed, None)
    if line is None:
        line = wide[0]
        if sum(not is_number(cell) for cell in top[line]) < min(2, len(top[line])):
            raise InputError(
                f"{name} has no header: row {line} holds numbers. "
                "Add a first row with the names of the columns, such as lon,lat,time,value."
            )
    if line != next(iter(top)):
        note(f"The header of {name} is in row {line}. The rows above it are skipped.")
    return line


def _is_units_row(rows: list[Row]) -> bool:
    """Whether the first row has no number, and words above two columns of numbers."""
    if len(rows) < 2 or any(is_number(cell) for cell in rows[0]):
        return False
    numeric = [
        cells[0]
        for cells in zip_longest(*rows)
        if 2 * sum(map(is_number, cells[1:])) > len(cells) - 1
    ]
    return len(numeric) > 1 and not all(map(is_missing, numeric))


def _check_widths(name: str, body: list[Row], lines: list[int], header: list[str]) -> None:
    """A row of the wrong width may have its cells under the wrong names."""
    widths = np.array([len(row) for row in body])
    for i in np.flatnonzero(widths > len(header)):
        if _filled(body[i][len(header) :]):
            raise InputError(
                f"Row {lines[i]} of {name} has {widths[i]} cells, but the header has "
                f"{len(header)}. Name every column, and put quotation marks around cells "
                "that hold the delimiter, such as numbers with a decimal comma."
            )
    named = max(i + 1 for i, title in enumerate(header) if title)
    short = [lines[i] for i in np.flatnonzero(widths < named) if _filled(body[i])]
    if short:
        warn(
            f"Rows of {name} with fewer cells than the header: {len(short):,}, first row "
            f"{short[0]}. Their last cells count as empty; check that no other is missing."
        )
