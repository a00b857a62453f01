"""A table as a file holds it, before its cells have a meaning."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timezone
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from ...arrays import Geometry, Ints, Mask, Texts
from ...errors import InputError
from ...feedback import raise_if_cancelled
from ...geometry.crs import Crs
from ..datasets import ColumnNames
from ..gis import Features
from .names import LONGEST_NAME

Cell = Any  # None, str, int, float, date or datetime

FILE = "file"  # the column that tells the files apart, in a table of several
FILE_LINES = 1 << 32  # the lines of each of them count on from a multiple of this
_FEW_CELLS = 3_000_000
_MOST_ABSENT = 30  # cells, for each that a file holds

_MISSING = frozenset(
    ["", "-", "--", "---", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat"]
) | {"null", "<null>", "none", "missing", "nodata", "no data"}


def is_missing(cell: Cell) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() in _MISSING
    return cell is None or bool(cell != cell)


def as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if is_missing(cell):
        return ""
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def is_mostly_absent(absent: int, present: int) -> bool:
    """Whether a file leaves out so many cells that to fill them in would outweigh all the rest."""
    return absent > _FEW_CELLS + _MOST_ABSENT * present


def listed(names: Iterable[str], most: int = 12) -> str:
    """Names for a message."""
    quoted = [f"'{name!s:.{LONGEST_NAME}}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


@dataclass(frozen=True, eq=False)
class Column:
    """Each distinct cell is kept, and so parsed, once: places and dates repeat a great deal."""

    name: str
    cells: Sequence[Cell]
    index: Ints  # row -> cell
    lines: Ints  # row -> its number in the file
    source: str
    units: str = ""
    files: Sequence[str] = ()

    @classmethod
    def from_cells(cls, name: str, cells: Iterable[Cell], lines: Ints, source: str) -> Column:
        raise_if_cancelled()
        codes = ColumnBuilder()
        codes.extend(cells)
        return codes.column(name, lines, source)

    def take(self, rows: Mask | Ints) -> Column:
        used, index = np.unique(self.index[rows], return_inverse=True)
        return replace(
            self, cells=[self.cells[i] for i in used], index=index, lines=self.lines[rows]
        )

    def sample(self, size: int = 200) -> list[Cell]:
        """Some of the distinct cells that hold something, from all over the column."""
        spread = self.cells[:: max(1, len(self.cells) // size)]
        return [cell for cell in spread if not is_missing(cell)]

    def names(self) -> list[str]:
        """The cells as names. 'NA' or 'None' may well be one, so only a blank is missing."""
        return list(np.array([_name(cell) for cell in self.cells], object)[self.index])

    def texts(self) -> Texts:
        """The names in an array, where each row takes the room of the longest."""
        names = [_name(cell) for cell in self.cells]
        for cell in (i for i, name in enumerate(names) if len(name) > LONGEST_NAME):
            raise InputError(
                f"{self.cite_cell(cell)} has {len(names[cell]):,} characters, and a name may have "
                f"{LONGEST_NAME}. Shorten it, or look for a stray quotation mark."
            )
        return np.array(names, str)[self.index]

    def stripped(self) -> Column:
        """The column of these names, in which 'A' and 'A ' are one cell."""
        merged = self.from_cells("", map(_name, self.cells), self.lines, "")
        return replace(self, cells=merged.cells, index=merged.index[self.index])

    def cite(self, row: int) -> str:
        """A cell and its place, to begin a message."""
        text = as_text(self.cells[self.index[row]]).strip()[:60]
        return (
            f"'{text}' in column '{self.name}', {_line(self.lines[row], self.files, self.source)}"
        )

    def cite_cell(self, cell: int) -> str:
        return self.cite(int(np.argmax(self.index == cell)))


class ColumnBuilder:
    """A column in the making, which numbers each cell when it first occurs."""

    def __init__(self) -> None:
        self._seen: dict[Cell, int] = defaultdict(count().__next__)
        self._index: list[int] = []

    def extend(self, cells: Iterable[Cell]) -> None:
        self._index += map(self._seen.__getitem__, cells)

    def column(self, name: str, lines: Ints, source: str) -> Column:
        return Column(name, list(self._seen), np.array(self._index, np.intp), lines, source)


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    columns: Sequence[Column]
    lines: Ints
    geometries: Sequence[Geometry | None] | None = None
    crs: Crs | None = None
    delimiter: str = ""  # of a text file
    from_1904: bool = False  # a workbook's serial numbers count from that year
    files: Sequence[str] = ()  # if it was put together from several
    roles: ColumnNames = field(default_factory=ColumnNames)  # as far as its layout tells them

    def __len__(self) -> int:
        return len(self.lines)

    @classmethod
    def from_features(cls, features: Features) -> Table:
        counts = [len(cells) for cells in features.columns.values()]
        lines = np.arange(1, max([len(features.geometries), *counts]) + 1)
        columns = [
            Column.from_cells(name, map(_hashable, cells), lines, features.name)
            for name, cells in features.columns.items()
        ]
        spatial = any(geometry is not None for geometry in features.geometries)
        geometries = features.geometries if spatial else None
        return cls(features.name, columns, lines, geometries, features.crs)

    @cached_property
    def header(self) -> list[str]:
        return [column.name for column in self.columns]

    def find(self, name: str) -> Column | None:
        """The column of that name, in whatever case and with whatever spaces."""
        found = [column for column in self.columns if column.name == name] or [
            column for column in self.columns if _folded(column.name) == _folded(name)
        ]
        if len({(tuple(column.cells), column.index.tobytes()) for column in found}) > 1:
            raise InputError(
                f"{self.name} has {len(found)} columns called '{name}'. Rename all but one."
            )
        return found[0] if found else None

    def column(self, name: str, flag: str) -> Column:
        column = self.find(name)
        if column is None:
            raise InputError(
                f"{self.name} has no column '{name}'. "
                f"Give {flag} one of its columns: {listed(self.header, 30)}."
            )
        return column

    def first_row(self, rows: Mask) -> str:
        """For a message."""
        return _line(self.lines[rows].min(), self.files, "")

    def take(self, rows: Ints) -> Table:
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            lines=self.lines[rows],
            geometries=None if self.geometries is None else [self.geometries[i] for i in rows],
        )

    def without_blank_rows(self) -> Table:
        if self.geometries is not None:
            return self
        filled = np.zeros(len(self), bool)
        for column in sorted(self.columns, key=lambda column: len(column.cells)):
            if not filled.all():
                filled |= np.array([bool(as_text(c).strip()) for c in column.cells], bool)[
                    column.index
                ]
        return self if filled.all() else self.take(np.flatnonzero(filled))


def _line(line: int, files: Sequence[str], source: str) -> str:
    file = files[line // FILE_LINES] if files else source
    return f"row {line % FILE_LINES} of {file}" if file else f"row {line}"


def _name(cell: Cell) -> str:
    """macOS may write 'ü' as two characters, which must not make a second station."""
    return unicodedata.normalize("NFC", as_text(cell).strip())


def _folded(name: str) -> str:
    return "".join(_name(name).split()).casefold()


def _hashable(cell: Any) -> Cell:
    if isinstance(cell, datetime) and cell.tzinfo:
        return cell.astimezone(timezone.utc)  # in their zone, the two 02:30 of autumn are equal
    if isinstance(cell, (str, int, float, date)):
        return cell if cell == cell else None
    return None if cell is None else str(cell)
