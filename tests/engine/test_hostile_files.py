"""Small files that stand for more than memory holds. Each is read in a process capped at 2 GB."""

import io
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from shorefield.engine import InputError
from shorefield.engine.pipeline.model import SavedModel

pytest.importorskip("resource")

MODEL = Path(__file__).parent / "methods" / "smoothing" / "saved" / "adaptive.npz"
HEADER = "station,lon,lat,time,value"
ROWS = [
    f"S{i % 50},{8 + i % 50 / 99},{47 + i % 50 % 7 / 9},{i // 50},{i % 13}" for i in range(9000)
]

READER = """
import resource, sys, warnings
from pathlib import Path
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
from shorefield.engine import InputError, predict
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.io.reading import ReadOptions, read_data
warnings.simplefilter("ignore")
for line in sys.stdin:
    path = Path(line.strip())
    try:
        if path.suffix == ".npz":
            values = predict(path, sys.argv[1])["estimate"]
        else:
            values = read_data(path, ReadOptions(), HeadlessGis()).value
        print(f"{len(values)} values", flush=True)
    except Exception as error:
        print(error if isinstance(error, InputError) else repr(type(error)), flush=True)
"""


@pytest.fixture(scope="module")
def outcome():
    command = [sys.executable, "-c", READER, MODEL.with_name("points.csv")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        command, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"}, **pipes
    ) as child:

        def read(path):
            print(path, file=child.stdin, flush=True)
            return child.stdout.readline()

        yield read


def repacked(source, target, changes, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", method) as new:
        for name in dict.fromkeys([*old.namelist(), *changes]):
            content = old.read(name) if name in old.namelist() else b""
            new.writestr(name, changes.get(name, bytes)(content))
    return target


@pytest.fixture(scope="module")
def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [HEADER, *ROWS[:1500]]:
        book.active.append(row.split(","))
    book.save(file)
    return file


def in_every_row(cell):
    return {"xl/worksheets/sheet1.xml": lambda xml: xml.replace(b"</row>", cell + b"</row>")}


def strings(content):
    return {
        "xl/sharedStrings.xml": lambda xml: (xml or b"<sst></sst>").replace(
            b"</sst>", content() + b"</sst>"
        )
    }


WORKBOOKS = {
    "as saved": ({}, "1500 values"),
    "styles in XFD": (in_every_row(b'<c r="XFD1" s="0"/>'), "1500 values"),
    "values in XFD": (in_every_row(b'<c r="XFD1"><v>1</v></c>'), "column 16,384 of row"),
    "beyond all columns": (in_every_row('<c r="漢漢漢1"><v>1</v></c>'.encode()), "damaged"),
    "empty strings": (strings(lambda: b"<si/>" * 3_000_000), "unpacks to far more"),
    "a long string": (strings(lambda: b" " * 90_000_000), "unpacks to far more"),
}


@pytest.mark.parametrize("case", WORKBOOKS)
def test_workbooks(case, workbook, outcome, tmp_path):
    changes, expected = WORKBOOKS[case]
    assert expected in outcome(repacked(workbook, tmp_path / "book.xlsx", changes))


def test_a_compression_that_cannot_be_bounded_is_refused(workbook, outcome, tmp_path):
    for source, name in (workbook, "book.xlsx"), (MODEL, "model.npz"):
        assert "damaged" in outcome(repacked(source, tmp_path / name, {}, zipfile.ZIP_BZIP2))


TABLES = {
    "commas": ([HEADER + "," * 200_000, *ROWS], "may have 100,000 columns"),
    "fewer commas": ([HEADER + "," * 90_000, *ROWS], "but its rows have about 5"),
    "a long station": ([HEADER, "S" * 120_000 + ",8,47,0,1", *ROWS], "a name may have 255"),
    "a long value": ([HEADER, *ROWS, "S,8,47,0," + "x" * 120_000], "row 9002"),
    "a long time": ([HEADER, "S,8,47,1" + " _" * 60_000 + "1,1", *ROWS], "row 2 "),
    "a long heading": ([HEADER + "," + "a1 " * 40_000, *ROWS], "9000 values"),
    "a long remark": (
        [HEADER + ",remark", ROWS[0] + "," + "x" * 120_000, *ROWS[1:]],
        "9000 values",
    ),
}


@pytest.mark.parametrize("case", TABLES)
def test_tables(case, outcome, tmp_path):
    lines, expected = TABLES[case]
    (tmp_path / "table.csv").write_text("\n".join(lines))
    assert expected in outcome(tmp_path / "table.csv")


def saved(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def changed(change):
    return lambda npy: saved(change(np.load(io.BytesIO(npy))))


def claiming(npy):
    return re.sub(rb"'shape': \((\d+, 2\), \}) {9}", rb"'shape': (100000000\1", npy, count=1)


def header(text):
    return {"header.npy": lambda _: saved(np.frombuffer(text, np.uint8))}


MODELS = {
    "as saved": ({}, "4 values"),
    "ten billion rows": ({"mesh.nodes.npy": claiming}, "damaged"),
    "zeros": ({"mesh.nodes.npy": lambda _: saved(np.zeros((8_000_000, 2)))}, "damaged"),
    "few nodes": ({"mesh.nodes.npy": changed(lambda a: a[:5])}, "damaged"),
    "few values": ({"measurements.value.npy": changed(lambda a: a[:5])}, "damaged"),
    "no times": ({"maps.times.npy": changed(lambda a: a[:0])}, "damaged"),
    "a nested header": (header(b"[" * 100_000), "damaged"),
    "a list for a header": (header(b"[]"), "damaged"),
}


@pytest.mark.parametrize("case", MODELS)
def test_models(case, outcome, tmp_path):
    changes, expected = MODELS[case]
    assert expected in outcome(repacked(MODEL, tmp_path / "model.npz", changes))


def test_any_array_that_is_cut_short_or_lost_is_noticed(tmp_path):
    """Some would broadcast, or pass for a model without that part, and so mislead."""
    SavedModel.load(MODEL).save(whole := tmp_path / "whole.npz")
    with np.load(whole) as file:
        arrays = dict(file)
    for name in [name for name, array in arrays.items() if array.ndim and len(array)][::3]:
        others = {key: array for key, array in arrays.items() if key != name}
        for damaged in others, {**others, name: arrays[name][:-9]}:
            np.savez(tmp_path / "model.npz", **damaged)
            with pytest.raises(InputError, match="damaged"):
                SavedModel.load(tmp_path / "model.npz")
