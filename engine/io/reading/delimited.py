"""The rows of a text table, whatever its encoding and delimiter."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ...errors import InputError
from ...feedback import warn
from .names import names_a_place

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_delimited(path: Path, encoding: str | None) -> tuple[Iterator[tuple[int, list[str]]], str]:
    """The rows with their line numbers, and the delimiter."""
    text = _decoded(path, encoding).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(
            f"{path.name} holds NUL characters, so it is damaged or no text table. "
            "Save it again as CSV or xlsx."
        )
    lines = io.StringIO(text, newline=None).readlines()
    declared = re.match(r'"?sep=(.)"?\s*$', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines[0] = "\n"
    delimiter = declared[1] if declared else _delimiter(lines[:200])
    if delimiter == " ":
        lines = [line.strip() + "\n" for line in lines]
    return _rows(lines, delimiter, path.name), delimiter


def _rows(lines: list[str], delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, delimiter):
                raise csv.Error("a quotation mark is not closed")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Row {line} of {name} cannot be read: {error}. Check its quotation marks."
        ) from error


def _decoded(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and encoding is None:
        # UTF-16 without a mark shows in the zero half of every digit.
        even, odd = raw[0:400:2], raw[1:400:2]
        for zeros, rest, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
            if zeros.count(0) > len(zeros) / 2 and rest.count(0) < len(rest) / 20:
                marked = name
    try:
        return raw.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"'{encoding}' is not a known encoding. Give --encoding one such as cp1250."
        ) from None
    except UnicodeError:
        if marked or encoding:
            raise InputError(
                f"{path.name} is not valid {marked or encoding} text. "
                "Save it again as UTF-8, or give its code page with --encoding."
            ) from None
    if b"\0" not in raw:
        warn(
            f"{path.name} is not UTF-8, so it is read as Western European text (cp1252). "
            "If names look wrong, give its code page with --encoding."
        )
    return "".join(map(_decoded_line, raw.splitlines(keepends=True)))


def _decoded_line(line: bytes) -> str:
    """A table that was pasted together may be UTF-8 in part."""
    try:
        return line.decode()
    except UnicodeError:
        # Escapes keep names apart that differ only in a byte which cp1252 lacks.
        return line.decode("cp1252", "backslashreplace")


def _delimiter(lines: list[str]) -> str:
    """The delimiter that reveals a header, or else the one that gives the most even rows."""

    def merit(delimiter: str) -> tuple[bool, int]:
        reader = csv.reader(
            (line.strip(" \n")[:100_000] for line in lines),
            delimiter=delimiter,
            skipinitialspace=True,
        )
        try:
            rows = [row for row in islice(reader, 200) if len(row) > 1]
        except csv.Error:
            return False, 0
        if not rows:
            return False, 0
        width, count = Counter(map(len, rows)).most_common(1)[0]
        return any(names_a_place(row) for row in rows[:60] if len(row) >= width), count

    best = max("\t;,|", key=merit)
    return " " if 2 * merit(best)[1] < merit(" ")[1] and not merit(best)[0] else best


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like rows of the table."""
    return any(
        sum(delimiter in line and bool(re.search(r"\d.*\d", line)) for line in later)
        and max(line.count(delimiter) for line in later) >= max(2, len(row) - 1)
        for later in (cell.splitlines()[1:] for cell in row)
    )
