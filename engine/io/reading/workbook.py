"""The rows of an xlsx sheet.

GDAL reads workbooks too, but it gives each column one type and takes a title for the header.
"""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO
from xml.etree import ElementTree  # nosec B405: see _Prolog
from zipfile import ZipFile

from ...errors import InputError
from ...feedback import note, raise_if_cancelled
from ..zips import ZIP_ERRORS, open_zip, room_to_unpack
from .names import names_a_place
from .table import FILE_LINES, Cell, as_text, is_mostly_absent, listed

_DATE_STYLES = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}  # built in
_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')
_STRINGS = "xl/sharedStrings.xml"
_LAST_COLUMN = 26 + 26**2 + 26**3  # ZZZ
_FEW_TAGS = 200_000
_TAGS_PER_BYTE = 10  # of the packed file. The sheets of spreadsheets have about one

Rows = dict[int, list[Cell]]
Element = ElementTree.Element


class _Prolog:
    """No workbook declares a document type, and without one XML has no entities to blow up."""

    over = False

    def doctype(self, *declaration: object) -> None:
        raise ValueError("a document type")

    def start(self, *element: object) -> None:
        self.over = True


class _Package:
    """The XML parts of a workbook. Together they may hold only what a file of its size can."""

    def __init__(self, archive: ZipFile, path: Path) -> None:
        self._archive, self._name = archive, path.name
        self._bytes_left = room_to_unpack(path)
        self._tags_left = _FEW_TAGS + _TAGS_PER_BYTE * path.stat().st_size

    def root(self, member: str) -> Element:
        with self._opened(member) as file:
            return ElementTree.parse(file).getroot()  # nosec B314

    def optional(self, member: str) -> Element:
        return self.root(member) if member in self._archive.namelist() else Element("absent")

    def stream(self, member: str, tag: str) -> Iterator[Element]:
        """The elements of a large part, one at a time."""
        with self._opened(member) as file:
            for _, element in ElementTree.iterparse(file):  # nosec B314
                if element.tag.rpartition("}")[2] == tag:
                    raise_if_cancelled()
                    yield element
                    element.clear()

    def _opened(self, member: str) -> IO[bytes]:
        prolog = _Prolog()
        parser = ElementTree.XMLParser(target=prolog)  # nosec B314
        with self._archive.open(member) as file:
            while piece := file.read(1 << 16):
                if not prolog.over:
                    parser.feed(piece)
                self._bytes_left -= len(piece)
                self._tags_left -= piece.count(b"<")
                if min(self._bytes_left, self._tags_left) < 0:
                    raise InputError(
                        f"{self._name} unpacks to far more than a workbook of its size holds. "
                        "If it opens in a spreadsheet, save its table as CSV."
                    )
        return self._archive.open(member)


def read_sheet(path: Path, sheet: str | None) -> tuple[Rows, bool]:
    """The rows by number, of the named sheet or of the only one that holds a table.

    The flag tells whether the workbook counts its days from 1904.
    """
    try:
        with open_zip(path) as archive:
            book = _Workbook(archive, path)
            return _chosen(path.name, sheet, list(book.sheets), book.rows), book.epoch.year == 1904
    except InputError:
        raise
    except (*ZIP_ERRORS, LookupError, SyntaxError, OverflowError) as error:
        raise InputError(
            f"{path.name} is damaged, protected by a password or no xlsx workbook. "
            "Open it and save it again as xlsx or CSV."
        ) from error


def _chosen(name: str, sheet: str | None, sheets: list[str], rows: Callable[[str], Rows]) -> Rows:
    if sheet is not None:
        for title in sheets:
            if title.strip().casefold() == sheet.strip().casefold():
                return rows(title)
        raise InputError(f"{name} has no sheet '{sheet}'. Give --sheet one of {listed(sheets)}.")
    filled = {title: found for title in sheets if (found := rows(title))}
    tables = [
        title
        for title, found in filled.items()
        if any(names_a_place([as_text(c) for c in row if c]) for row in list(found.values())[:60])
    ] or list(filled)
    if len(tables) > 1:
        raise InputError(f"{name} has the sheets {listed(tables)}. Choose one with --sheet.")
    if len(filled) > 1:
        note(f"Reading the sheet '{tables[0]}' of {name}.")
    return filled[tables[0]] if tables else {}


class _Workbook:
    def __init__(self, archive: ZipFile, path: Path) -> None:
        self._package = package = _Package(archive, path)
        self._name, self._absent, self._present = path.name, 0, 0
        book, styles = package.root("xl/workbook.xml"), package.optional("xl/styles.xml")
        targets = {
            link.get("Id"): posixpath.join("/xl", link.attrib["Target"])[1:]
            for link in package.optional("xl/_rels/workbook.xml.rels")
        }
        self.sheets = {  # title -> member of the archive
            sheet.attrib["name"]: targets[link]
            for sheet in book.findall("{*}sheets/*")
            for key, link in sheet.items()
            if key.endswith("}id")
        }
        dated = _DATE_STYLES | {
            int(style.attrib["numFmtId"])
            for style in styles.findall("{*}numFmts/*")
            if re.search("[dmyhs]", _LITERALS.sub("", style.attrib["formatCode"][:255]).lower())
        }
        mac = any(p.get("date1904") in ("1", "true") for p in book.findall("{*}workbookPr"))
        shared = package.stream(_STRINGS, "si") if _STRINGS in archive.namelist() else ()
        self.strings = [_text(item) for item in shared]
        self.dated = [int(s.get("numFmtId", 0)) in dated for s in styles.findall("{*}cellXfs/*")]
        self.epoch = datetime(1904, 1, 1) if mac else datetime(1899, 12, 30)

    def rows(self, sheet: str) -> Rows:
        rows: Rows = {}
        number = 0
        for row in self._package.stream(self.sheets[sheet], "row"):
            number = int(row.get("r", number + 1))
            if not 0 <= number < FILE_LINES:
                raise ValueError("no row of a sheet")
            if cells := self._cells(row):
                rows[number] = cells
            if is_mostly_absent(self._absent, self._present):
                raise InputError(
                    f"The sheet '{sheet}' of {self._name} has cells far to the right of its table, "
                    f"as in column {len(cells):,} of row {number}. Delete them, or move them in."
                )
        return rows

    def _cells(self, row: Element) -> list[Cell]:
        """Up to the last that holds something: a style may reach to the end of the sheet."""
        cells: list[Cell] = []
        column = 0
        for cell in row.findall("{*}c"):
            column = max(_column_number(cell.get("r", "")), column + 1)
            if (value := self._value(cell)) is not None:
                gap = column - 1 - len(cells)
                cells += [None] * gap + [value]
                self._absent, self._present = self._absent + gap, self._present + 1
        if column > _LAST_COLUMN:
            raise ValueError("no column of a sheet")
        return cells

    def _value(self, cell: Element) -> Cell:
        kind, stored = cell.get("t", "n"), cell.findtext("{*}v")
        if kind == "inlineStr":
            return "".join(map(_text, cell.findall("{*}is")))
        if not stored:
            formula = cell.findtext("{*}f")  # one that was never calculated is no blank
            return f"={formula}" if formula and kind != "str" else None
        if kind == "s":
            return self.strings[int(stored)]
        if kind == "b":
            return "TRUE" if stored == "1" else "FALSE"
        if kind != "n":
            return stored
        number = float(stored)
        if not self.dated or not self.dated[int(cell.get("s", 0))]:
            return number
        if self.epoch.year == 1899 and 1 <= number < 60:
            number += 1  # spreadsheets count a 29 February 1900
        moment = self.epoch + timedelta(seconds=round(number * 86_400, 2))
        return moment.time().isoformat() if 0 <= number < 1 else moment


def _text(item: Element) -> str:
    return "".join(t.text or "" for t in [*item.findall("{*}t"), *item.findall("{*}r/{*}t")])


def _column_number(reference: str) -> int:
    number = 0
    for letter in reference.rstrip("0123456789")[:3].upper():
        if not "A" <= letter <= "Z":
            raise ValueError("no name of a cell")
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
