"""The rows of an xlsx sheet.

GDAL reads workbooks too, but it gives each column one type and takes a title for the header.
"""

from __future__ import annotations

import posixpath
import re
import zlib
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO
from xml.etree import ElementTree  # nosec B405: see _Prolog
from zipfile import BadZipFile, ZipFile

from ...errors import InputError
from ...feedback import note, raise_if_cancelled
from .names import names_a_place
from .table import Cell, as_text, listed

_DATE_STYLES = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}  # built in
_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')

Rows = dict[int, list[Cell]]
Element = ElementTree.Element


class _Prolog:
    """No workbook declares a document type, and without one XML has no entities to blow up."""

    over = False

    def doctype(self, *declaration: object) -> None:
        raise ValueError("a document type")

    def start(self, *element: object) -> None:
        self.over = True


def _opened(archive: ZipFile, member: str) -> IO[bytes]:
    prolog = _Prolog()
    parser = ElementTree.XMLParser(target=prolog)  # nosec B314
    with archive.open(member) as file:
        while not prolog.over and (piece := file.read(4096)):
            parser.feed(piece)
    return archive.open(member)


def _root(archive: ZipFile, member: str) -> Element:
    with _opened(archive, member) as file:
        return ElementTree.parse(file).getroot()  # nosec B314


def read_sheet(path: Path, sheet: str | None) -> tuple[Rows, bool]:
    """The rows by number, of the named sheet or of the only one that holds a table.

    The flag tells whether the workbook counts its days from 1904.
    """
    try:
        with ZipFile(path) as archive:
            book = _Workbook(archive)
            return _chosen(path.name, sheet, list(book.sheets), book.rows), book.epoch.year == 1904
    except InputError:
        raise
    except (BadZipFile, LookupError, SyntaxError, ValueError, OverflowError, zlib.error) as error:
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
        if any(names_a_place([as_text(c) for c in row]) for row in list(found.values())[:60])
    ] or list(filled)
    if len(tables) > 1:
        raise InputError(f"{name} has the sheets {listed(tables)}. Choose one with --sheet.")
    if len(filled) > 1:
        note(f"Reading the sheet '{tables[0]}' of {name}.")
    return filled[tables[0]] if tables else {}


class _Workbook:
    def __init__(self, archive: ZipFile) -> None:
        def elements(member: str, path: str) -> list[Element]:
            present = member in archive.namelist()
            return _root(archive, member).findall(path) if present else []

        book = _root(archive, "xl/workbook.xml")
        targets = {
            link.get("Id"): posixpath.join("/xl", link.attrib["Target"])[1:]
            for link in elements("xl/_rels/workbook.xml.rels", "*")
        }
        self.sheets = {  # title -> member of the archive
            sheet.attrib["name"]: targets[link]
            for sheet in book.findall("{*}sheets/*")
            for key, link in sheet.items()
            if key.endswith("}id")
        }
        dated = _DATE_STYLES | {
            int(style.attrib["numFmtId"])
            for style in elements("xl/styles.xml", "{*}numFmts/*")
            if re.search("[dmyhs]", _LITERALS.sub("", style.attrib["formatCode"]).lower())
        }
        styles = elements("xl/styles.xml", "{*}cellXfs/*")
        mac = any(p.get("date1904") in ("1", "true") for p in book.findall("{*}workbookPr"))
        self.archive = archive
        self.strings = [_text(item) for item in elements("xl/sharedStrings.xml", "{*}si")]
        self.dated = [int(style.get("numFmtId", 0)) in dated for style in styles]
        self.epoch = datetime(1904, 1, 1) if mac else datetime(1899, 12, 30)

    def rows(self, sheet: str) -> Rows:
        rows: Rows = {}
        number = 0
        for row in self._row_elements(sheet):
            number = int(row.get("r", number + 1))
            cells: list[Cell] = []
            for cell in row.findall("{*}c"):
                cells += [None] * (_column_number(cell.get("r", "")) - 1 - len(cells))
                cells.append(self._value(cell))
            if any(cell is not None for cell in cells):
                rows[number] = cells
        return rows

    def _row_elements(self, sheet: str) -> Iterator[Element]:
        with _opened(self.archive, self.sheets[sheet]) as member:
            for _, element in ElementTree.iterparse(member):  # nosec B314
                if element.tag.endswith("}row"):
                    raise_if_cancelled()
                    yield element
                    element.clear()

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
    for letter in reference.rstrip("0123456789")[:3]:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
