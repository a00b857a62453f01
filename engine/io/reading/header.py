"""Finds the table among a sheet's titles, units, blank rows and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice, repeat, zip_longest

import numpy as np

from ...arrays import Ints
from ...errors import InputError
from ...feedback import note, raise_if_cancelled, warn
from .names import DATE, names_a_place, units_in
from .numbers import is_number
from .table import Cell, Column, ColumnBuilder, Table, as_text, is_missing, is_mostly_absent

Row = Sequence[Cell]
Rows = Iterator[tuple[int, Row]]  # each with its number in the file

MOST_COLUMNS = 100_000  # one for each hour of eleven years


def table_of_rows(name: str, rows: Rows, delimiter: str = "") -> Table:
    """The table in a file's rows, which pass by once and are not kept."""
    top = dict(islice(rows, 500))
    for line in (line for line, row in top.items() if len(row) > MOST_COLUMNS):
        raise InputError(
            f"Row {line} of {name} has {len(top[line]):,} cells, and a table may have "
            f"{MOST_COLUMNS:,} columns. Remove the empty ones, or give each value a row."
        )
    start = _header_line(name, top)
    header = [as_text(cell).strip() for cell in top[start]]
    body = _body(name, chain(((n, row) for n, row in top.items() if n > start), rows), top[start])
    first = list(islice(body, 50))
    units: Row = ()
    if _is_units_row([row for _, row in first]):
        line, units = first.pop(0)
        if all(re.fullmatch(r"\d+[sdn]", as_text(cell)) for cell in units):  # USGS's field widths
            units = ()
        else:
            note(f"Row {line} of {name} is read as the units of its columns.")
    if not first:
        raise InputError(f"{name} has a header but no rows. Check that it is the right file.")

    lines, widths, found = _transposed(name, chain(first, body), header, strict=bool(delimiter))
    columns = [
        replace(column, units=as_text(unit).strip(" ()[]") or units_in(column.name))
        for column, unit in zip(found, chain(units, repeat("")))
        if column.name or column.sample()
    ]
    short = lines[widths < max(i + 1 for i, title in enumerate(header) if title)]
    if delimiter and short.size:
        warn(
            f"Rows of {name} with fewer cells than the header: {len(short):,}, first row "
            f"{short[0]}. Their last cells count as empty; check that no other is missing."
        )
    return Table(name, columns, lines, delimiter=delimiter)


def _body(name: str, rows: Rows, header: Row) -> Rows:
    """The rows without comments, repeats of the header, and the notes at the foot."""
    held: list[tuple[int, Row]] = []  # notes, unless more of the table follows
    for numbered in rows:
        row = numbered[1]
        plain = len(row) > 1 and row[1] and row[1] != " "
        if row == header or not (plain or _is_row(row)):
            continue
        if not plain and _is_footnote(row, len(header)):
            held.append(numbered)
            continue
        if held:
            yield from held
            held = []
        yield numbered
    if notes := [line for line, row in held if _filled(row)]:
        warn(f"{name} is read up to row {notes[0] - 1}: the rest looks like a footnote.")


def _transposed(
    name: str, rows: Rows, header: list[str], *, strict: bool
) -> tuple[Ints, Ints, list[Column]]:
    """The line and the width of each row, and the columns. `strict` refuses unnamed cells."""
    lines: list[int] = []
    widths: list[int] = []
    codes, present = [ColumnBuilder() for _ in header], 0
    # Batches this small stay in the cache, and die before the garbage collector looks at them.
    while batch := list(islice(rows, 256)):
        raise_if_cancelled()
        numbers, cells = zip(*batch)
        lines += numbers
        widths += map(len, cells)
        if strict and max(widths[-len(batch) :]) > len(header):
            _refuse_extra_cells(name, batch, len(header))
        present += sum(widths[-len(batch) :])
        if is_mostly_absent(len(lines) * len(header) - present, present):
            raise InputError(
                f"The header of {name} has {len(header):,} cells, but its rows have about "
                f"{present // len(lines):,}. Remove the columns that hold nothing."
            )
        blank = repeat([None] * len(batch))
        for column, part in zip(codes, chain(zip_longest(*cells), blank)):
            column.extend(part)
    numbered = np.array(lines)
    columns = [column.column(title, numbered, name) for title, column in zip(header, codes)]
    return numbered, np.array(widths), columns


def _filled(row: Row) -> list[Cell]:
    return [cell for cell in row if cell is not None and as_text(cell).strip()]


def _is_row(row: Row) -> bool:
    return len(row) > 1 or any(not as_text(cell).startswith("#") for cell in _filled(row))


def _is_footnote(row: Row, width: int) -> bool:
    filled = _filled(row)
    words = len(filled) == 1 and isinstance(filled[0], str) and " " in filled[0].strip()
    return not filled or (words and width > 2 and filled[0] is row[0])


def _header_line(name: str, rows: Mapping[int, Row]) -> int:
    top = {n: filled for n, row in rows.items() if (filled := _filled(row))}
    if not top:
        raise InputError(f"{name} is empty. Check that it is the right file.")
    usual = Counter(map(len, list(top.values())[-100:])).most_common(1)[0][0]
    wide = [n for n, row in top.items() if len(row) >= max(min(usual, 2), usual - 1)]
    placed = (n for n in wide if names_a_place([as_text(cell) for cell in top[n]]))
    line = next(placed, None)
    if line is None:
        line = wide[0]
        texts = [as_text(cell) for cell in top[line] if not is_number(cell)]
        # Stations that head columns may have numbers for names.
        if len(texts) < min(2, len(top[line])) and not any(map(DATE.match, texts)):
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


def _refuse_extra_cells(name: str, rows: Iterable[tuple[int, Row]], width: int) -> None:
    """A row that is too wide may have its cells under the wrong names."""
    for line, row in rows:
        if _filled(row[width:]):
            raise InputError(
                f"Row {line} of {name} has {len(row)} cells, but the header has {width}. "
                "Name every column, and put quotation marks around cells that hold the "
                "delimiter, such as numbers with a decimal comma."
            )
