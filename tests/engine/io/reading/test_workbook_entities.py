from zipfile import ZipFile

import openpyxl
import pytest

from shorefield.engine import InputError
from shorefield.engine.io.reading.workbook import read_sheet


@pytest.mark.parametrize("member", ["xl/workbook.xml", "xl/worksheets/sheet1.xml"])
def test_a_workbook_with_entities_is_refused(tmp_path, member):
    book = openpyxl.Workbook()
    book.active.append(["lon", "lat", 1])
    book.save(tmp_path / "plain.xlsx")
    with ZipFile(tmp_path / "plain.xlsx") as plain, ZipFile(tmp_path / "odd.xlsx", "w") as odd:
        for name in plain.namelist():
            prolog = b'<!DOCTYPE a [<!ENTITY b "c">]>' if name == member else b""
            odd.writestr(name, prolog + plain.read(name))
    assert read_sheet(tmp_path / "plain.xlsx", None)[0] == {1: ["lon", "lat", 1]}
    with pytest.raises(InputError, match="damaged"):
        read_sheet(tmp_path / "odd.xlsx", None)
