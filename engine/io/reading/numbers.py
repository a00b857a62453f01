"""Numbers as people write them, and the things that they write in place of one."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Mask
from ...errors import InputError
from ...feedback import note, raise_if_cancelled
from .options import ReadOptions, is_none
from .table import Cell, Column, Table, as_text, is_missing, listed


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{group} '’]\d{{3}})+|(?:{group}\d\d)+{group}\d{{3}})"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?")


_POINT, _COMMA = _grammar(r"\.", ","), _grammar(",", r"\.")
_TYPOGRAPHY = str.maketrans("−–－．，\u00a0\u202f\u2009", "---.,   ")
_FROM_POINT = str.maketrans("", "", ", '’")
_FROM_COMMA = str.maketrans(",", ".", ". '’")
_SENTINEL = re.compile(
    r"(-99|999)9*(\.9+)?|-9{3,}[0-8]|-999\.25|-7{4,}|-8{3,}|" r"-?3276[78]|65535|-?214748364[78]"
)


def readings(cell: Cell) -> tuple[float, float]:
    """A cell's number if the decimal mark is a point, and if it is a comma. NaN: it has none."""
    if not isinstance(cell, str):
        number = float(cell) if isinstance(cell, (int, float)) else math.nan
        return number, number
    text = cell.strip()
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    text = text.removeprefix("'")  # a spreadsheet's mark of a number stored as text
    return (
        float(text.translate(_FROM_POINT)) if _POINT.fullmatch(text) else math.nan,
        float(text.translate(_FROM_COMMA)) if _COMMA.fullmatch(text) else math.nan,
    )


def is_number(cell: Cell) -> bool:
    return any(map(math.isfinite, readings(cell)))


def is_numeric(column: Column) -> bool:
    """Whether a column is meant as numbers, though some cells may say '<0.5' or 'broken'."""
    sample = column.sample()
    numbers = sum(is_number(cell) or as_text(cell).strip()[0] in "<>" for cell in sample)
    return numbers > 0 and 2 * numbers >= len(sample)


@dataclass(frozen=True)
class Numbers:
    """A column's numbers, NaN where it has none."""

    values: Floats
    unreadable: Mask  # something is written there, but no number
    named: Mask  # the user named what is written there as missing


class Nodata:
    """The numbers and words that the user named as missing."""

    def __init__(self, names: Sequence[str]) -> None:
        self.literal = any(is_none(name) for name in names)  # no number is suspect
        self._words = {_squeezed(name) for name in names}
        self._prefixes = tuple(word[:-1] for word in self._words if word.endswith("*"))
        self.numbers = [readings(name)[0] for name in names if is_number(name)]

    def names(self, cell: Cell) -> bool:
        word = _squeezed(as_text(cell))
        return word in self._words or word.startswith(self._prefixes)


def read_numbers(column: Column, table: Table, options: ReadOptions) -> Numbers:
    values = None if options.decimal == "comma" else _plain_numbers(column)
    if values is None:
        values = _by_decimal_mark(*_both_readings(column.cells), column, table, options.decimal)
    nodata = Nodata(options.nodata)
    named = np.isin(values, nodata.numbers)
    unreadable = np.zeros(len(values), bool)
    for i in np.flatnonzero(~np.isfinite(values)).tolist():
        named[i] = nodata.names(column.cells[i])
        unreadable[i] = not named[i] and not is_missing(column.cells[i])
    values = np.where(np.isfinite(values) & ~named, values, np.nan)
    return Numbers(values[column.index], unreadable[column.index], named[column.index])


def for_places_and_times(options: ReadOptions) -> ReadOptions:
    """A 0 or -1 that stands for a missing value is still a good coordinate or time."""
    codes = [n for n in options.nodata if not is_number(n) or _is_code(readings(n)[0])]
    return replace(options, nodata=tuple(codes))


def read_strictly(column: Column, table: Table, options: ReadOptions) -> Numbers:
    """Numbers of which none may be in doubt."""
    numbers = read_numbers(column, table, options)
    if numbers.unreadable.any():
        row = int(np.argmax(numbers.unreadable))
        text = column.names()[row]
        if text[0] not in "<>" and not any(map(is_number, column.cells)):
            raise InputError(
                f"The column '{column.name}' of {table.name} holds no numbers, but text such as "
                f"'{text[:60]}'. Choose another from {listed(table.header, 30)}."
            )
        name = f"{text[0]}*" if text[0] in "<>" else text[:60]
        raise InputError(
            f"{column.cite(row)} is not a number (rows like it: {numbers.unreadable.sum():,}). "
            f'Write a number there, or leave such rows out with --nodata "{name}".'
        )
    check_sentinels(numbers.values, column, options)
    return numbers


def check_sentinels(values: Floats, column: Column, options: ReadOptions) -> None:
    sentinel = None if Nodata(options.nodata).literal else find_sentinel(values)
    if sentinel is not None:
        raise sentinel_error(column.cite(int(np.argmax(values == sentinel))), sentinel)


def find_sentinel(values: Floats) -> float | None:
    """An extreme such as -9999 that stands well apart from the other values."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return None
    for extreme in (finite.min(), finite.max()):
        size = abs(float(extreme))
        if _is_code(float(extreme)):
            others = finite[finite != extreme]
            codes = [v for v in (others.min(), others.max()) if _is_code(v)] if others.size else []
            others = others[~np.isin(others, codes)]
            if not (others * np.sign(extreme) > (0.8 if size < 1e19 else 1e-6) * size).any():
                return float(extreme)
    return None


def sentinel_error(what: str, sentinel: float) -> InputError:
    return InputError(
        f"{what} looks like a code for a missing value. If so, add --nodata={_written(sentinel)}; "
        "if it was measured, add --nodata=none."
    )


def _is_code(value: float) -> bool:
    return abs(float(value)) >= 1e19 or _SENTINEL.fullmatch(_written(value)) is not None


def _written(value: float) -> str:
    """The shortest text of a number, which may have been stored in single precision."""
    with np.errstate(over="ignore"):
        single = np.float32(value)
    return str(single if float(single) == float(value) else value).removesuffix(".0")


def _squeezed(text: str) -> str:
    return "".join(text.split()).casefold().replace(",", ".")


def _plain_numbers(column: Column) -> Floats | None:
    """The quick way, for a column that is evidently written as a program would write it."""
    if _marks(*_both_readings(column.sample())) != {"point"}:
        return None
    values = np.fromiter(map(_plain_number, column.cells), float, len(column.cells))
    others = (column.cells[i] for i in np.flatnonzero(np.isnan(values)).tolist())
    return None if any(map(is_number, others)) else values


def _plain_number(cell: Cell) -> float:
    try:
        return math.nan if "_" in cell else float(cell)
    except (TypeError, ValueError):
        return math.nan


def _both_readings(cells: Sequence[Cell]) -> tuple[Floats, Floats]:
    both = np.empty((len(cells), 2))
    for start in range(0, len(cells), 50_000):
        raise_if_cancelled()
        both[start : start + 50_000] = [readings(cell) for cell in cells[start : start + 50_000]]
    return both[:, 0], both[:, 1]


def _marks(point: Floats, comma: Floats) -> set[str]:
    """The decimal marks of the cells that can be read in one way only."""
    proofs = {
        "point": np.isnan(comma) > np.isnan(point),
        "comma": np.isnan(point) > np.isnan(comma),
    }
    return {mark for mark, cells in proofs.items() if cells.any()}


def _by_decimal_mark(
    point: Floats, comma: Floats, column: Column, table: Table, mark: str | None
) -> Floats:
    """1,234 is read as the rest of its column is written, or failing that, of its table."""
    if mark is not None:
        return point if mark == "point" else comma
    doubtful = np.flatnonzero(np.isfinite(point) & np.isfinite(comma) & (point != comma))
    if not doubtful.size:
        return np.where(np.isnan(point), comma, point)
    marks = _marks(point, comma)
    if not marks:
        marks = _marks(*_both_readings([c for other in table.columns for c in other.sample()]))
        has_comma = any("," in column.cells[i] for i in doubtful.tolist())
        if not has_comma and (table.delimiter == "," or (not marks and table.delimiter != ";")):
            marks = {"point"}
    first = doubtful[0]
    if len(marks) != 1:
        raise InputError(
            f"{column.cite_cell(first)} may be {point[first]:.10g} or {comma[first]:.10g}. "
            "Say which with --decimal point or --decimal comma."
        )
    values, other = (point, comma) if marks == {"point"} else (comma, point)
    if abs(values[first]) > abs(other[first]):
        note(f"{column.cite_cell(first)} is read as {values[first]:.10g}. --decimal changes that.")
    return values
