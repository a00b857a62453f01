"""Results that a laboratory gives as a limit: '<0.5', or 0.5 beside a column of such signs."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Ints
from ...feedback import note
from .numbers import Nodata, is_number
from .options import ReadOptions
from .table import Column, as_text, is_missing

_SIDES = {"<": -1, "<=": -1, "≤": -1, "＜": -1, ">": 1, ">=": 1, "≥": 1, "＞": 1}
_SIGNED = re.compile(r"\s*([<>]=?|[≤≥＜＞])(.*)")


def without_signs(column: Column, options: ReadOptions) -> tuple[Column, Ints]:
    """The bare limits, and for each row -1 if it lies below its limit, 1 if above, or else 0.

    Cells that --nodata names stay as they are.
    """
    nodata, cells = Nodata(options.nodata), list(column.cells)
    sides = np.zeros(len(cells), np.int8)
    for i, cell in enumerate(cells):
        signed = isinstance(cell, str) and _SIGNED.match(cell)
        if signed and is_number(signed[2]) and not nodata.names(cell):
            sides[i], cells[i] = _SIDES[signed[1]], signed[2]
    return replace(column, cells=cells), sides[column.index]


def sides_beside(value: Column, columns: Sequence[Column], others: Sequence[Column]) -> Ints | None:
    """Those in one of the `others` that stands next to the value and holds nothing but signs."""
    position = columns.index(value)
    for column in columns[max(position - 1, 0) : position + 2]:
        if column not in others or len(column.cells) > len(_SIDES):
            continue
        signs = ["=" if is_missing(cell) else as_text(cell).strip() for cell in column.cells]
        if set(signs) - {"="} and set(signs) <= {"=", *_SIDES}:
            note(f"The signs in column '{column.name}' are taken to belong to '{value.name}'.")
            return np.array([_SIDES.get(sign, 0) for sign in signs], np.int8)[column.index]
    return None
