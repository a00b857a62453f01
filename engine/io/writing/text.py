"""Results as text: strict JSON, and CSV that a spreadsheet opens without running anything."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from ...feedback import raise_if_cancelled

Column = tuple[str, Any]  # a heading, and a list or array of cells

_CHUNK = 50_000
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_HARMLESS = re.compile(r"\s*[+-]?[\d.,\s]*([eE][+-]?\d+)?\s*")  # a number, or a lone sign


def write_table(path: Path, columns: Iterable[Column]) -> None:
    """Write UTF-8 with commas. None and NaN become empty cells."""
    headings, cells = zip(*columns)
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_text, headings))
        for start in range(0, len(cells[0]), _CHUNK):
            raise_if_cancelled()
            writer.writerows(zip(*(_texts(column[start : start + _CHUNK]) for column in cells)))


def _texts(cells: Any) -> Iterable[str]:
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "f":
        return ["" if number != number else f"{number:.12g}" for number in cells.tolist()]
    return map(_text, cells)


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return f"'{cell}" if _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell) else cell
    if cell is None or cell != cell:
        return ""
    return cell.isoformat() if isinstance(cell, date) else _text(str(cell))


def to_json(content: Mapping[str, Any]) -> str:
    return json.dumps(plain(content), indent=2, allow_nan=False) + "\n"


def plain(item: Any) -> Any:
    """The item in Python's own types. NaN and infinity, which JSON lacks, become None."""
    if isinstance(item, (np.ndarray, np.generic)):
        item = item.tolist()
    if isinstance(item, Mapping):
        return {str(key): plain(value) for key, value in item.items()}
    if isinstance(item, (list, tuple)):
        return [plain(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
