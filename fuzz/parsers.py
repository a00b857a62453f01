"""Each of the project's parsers as a function of bytes, with some valid inputs to start from.

A parser may return or raise `InputError`. Anything else is a find.
"""

from __future__ import annotations

import io
import json
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import chain, repeat
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from shorefield.engine.api import smooth
from shorefield.engine.errors import InputError
from shorefield.engine.feedback import Feedback, listening
from shorefield.engine.geometry.grid import Grid
from shorefield.engine.io.dates import label_times
from shorefield.engine.io.headless_gis import HeadlessGis
from shorefield.engine.io.reading import ReadOptions, read_data
from shorefield.engine.io.reading.cf_time import decode_times
from shorefield.engine.io.reading.frame_dates import dates_in
from shorefield.engine.io.reading.table import Column, Table
from shorefield.engine.io.reading.times import read_times
from shorefield.engine.pipeline.model import SavedModel
from shorefield.engine.pipeline.prediction import predict_rows

GIS = HeadlessGis()
Choice = TypeVar("Choice")


class _Silent(Feedback):
    def warn(self, message: str) -> None:
        pass


@dataclass(frozen=True)
class Parser:
    parse: Callable[[bytes, Path], None]  # the folder is for any file that it must write
    seeds: Sequence[bytes]

    def __call__(self, data: bytes, folder: Path) -> None:
        with listening(_Silent()), np.errstate(all="ignore"), suppress(InputError):
            self.parse(data, folder)


_TABLE_OPTIONS: list[dict[str, Any]] = [
    {},
    {"crs": "none", "as_is": True},
    {"value": "value", "covariates": "depth", "weights": "depth"},
    {"select": "depth>=1", "nodata": "-9999,<*"},
    {"decimal": "comma", "encoding": "cp1250", "timezone": "Europe/Rome"},
    {"time": "year,month,day", "date_format": "dmy"},
]
_TABLES = [
    b"0station,lon,lat,time,value\nA,8.1,47,2020-01-01,1.5\nB,8.2,47.1,2020-01-02T12:00Z,NA\n",
    b"0sep=;\nTitle\n\nlon;lat;Datum;Wert (mg/l)\n\xb0;\xb0;;mg/l\n8,1;47,0;31.01.2020;1.234,5\n",
    b"1x\ty\t2020-01\t2020-02\n1\t2\t3\t4\n5\t6\t7\t\n# note\n",
    b'0wkt,date,hour,parameter,unit,value\n"POINT (8 47)",43831,12,no2,ppb,<0.5\n',
    b"2lon lat time value depth\n8 47 1 2 3\n9 46 2 -9999 1\n9 47 2 1e3 2\n",
    b"3lon,lat,time,value,depth\n8\xc2\xb030'E,47\xc2\xb0N,1577836800,<1,1\n9,46,1577836900,2,2\n",
    b"5lon,lat,year,month,day,value\n8,47,2020,Jan,31,1\n9,46,2020,2,1,2\n",
    b"0" + "lon,lat,start,end,value\n8,47,2020-01-01,2020-02-01,1\n".encode("utf-16"),
]


def _table(data: bytes, folder: Path) -> None:
    """The first byte chooses the options."""
    (folder / "table.csv").write_bytes(data[1:])
    options = _TABLE_OPTIONS[sum(data[:1]) % len(_TABLE_OPTIONS)]
    read_data(folder / "table.csv", ReadOptions(**options), GIS)


WORKBOOK = {
    "xl/workbook.xml": '<workbook xmlns:r="r"><workbookPr date1904="0"/>'
    '<sheets><sheet name="A" r:id="1"/></sheets></workbook>',
    "xl/_rels/workbook.xml.rels": '<all><one Id="1" Target="sheet.xml"/></all>',
    "xl/styles.xml": '<a><numFmts><f numFmtId="164" formatCode="d.m.y"/></numFmts>'
    '<cellXfs><xf/><xf numFmtId="164"/></cellXfs></a>',
    "xl/sharedStrings.xml": "<sst><si><t>lon</t></si><si><r><t>lat</t></r></si></sst>",
    "xl/sheet.xml": '<a xmlns="a"><row r="1"><c r="A1" t="s"><v>0</v></c><c t="s"><v>1</v></c>'
    '<c t="inlineStr"><is><t>date</t></is></c><c r="E1" t="str"><v>value</v></c></row>'
    '<row><c><v>8</v></c><c><v>47</v></c><c s="1"><v>43831.5</v></c><c t="b"><v>1</v></c>'
    "<c><f>1+1</f><v>2</v></c></row></a>",
}


def _zipped(members: dict[str, bytes], method: int = zipfile.ZIP_STORED) -> bytes:
    with io.BytesIO() as buffer:
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), content, method)
        return buffer.getvalue()


def _workbook(data: bytes, folder: Path) -> None:
    """A whole file, or its parts between NULs, which gets changes past the checksums."""
    whole = data if data.startswith(b"PK") else _zipped(dict(zip(WORKBOOK, data.split(b"\0"))))
    (folder / "book.xlsx").write_bytes(whole)
    read_data(folder / "book.xlsx", ReadOptions(), GIS)


_DATES = [
    b"\n\n2020-01-31\n2020-02-01T14:00:00.5Z",
    b"\nEurope/Rome\n31/01/20 2:30 pm CET\nTue, 3rd Feb 2020 14h30 +01:00\n2020-W05-1\n2020-031",
    b"%d%m%Y\n+01:00\n31012020",
    b"dmy\n\n310120\n43831",
    b"excel\n\n43831.25\n60",
    b"\n\n1577836800\n1577836900",
    b"\n\n2016.01\n2016.12",
    b"\n\n20160117\n201601171230",
    b"\n\nMOD11A2.A2020001.h18v04\nS2A_20200109T101401_B8",
]


def _dates(data: bytes, folder: Path) -> None:
    """A format, a zone and then cells, each on a line. They are also tried as names of files."""
    style, zone, *cells = [*data.decode(errors="replace").split("\n"), "", ""]
    options = ReadOptions(date_format=style or None, timezone=zone or None)
    cells = list(filter(None, cells))
    lines = np.arange(len(cells))
    column = Column.from_cells("date", cells, lines, "table")
    with suppress(InputError):
        times = read_times(column, Table("table", [column], lines), options)
        label_times(times.values[~np.isnan(times.values)], times.clock)
    if cells and (found := dates_in(cells, "the names", options)):
        label_times(*found)


_CF_TIMES = [
    b"days since 1970-01-01 00:00:00\nstandard\n0 1.5",
    b"hours since 1-1-1T0:0:0.0 -6:00\njulian\n17522904",
    b"months since 2000-01-31\n\n0 1.5",
    b"seconds since 1850-2-30\n360_day\n0 86400",
    b"years since 2000\nnoleap\n-1 1e3",
]


def _cf_time(data: bytes, folder: Path) -> None:
    """The units, the calendar and the counts, each on a line."""
    units, calendar, counts = [*data.decode(errors="replace").split("\n"), "", ""][:3]
    try:
        numbers = np.array(counts.split(), float)
    except ValueError:
        return
    days = decode_times(numbers, units, calendar)
    label_times(days[~np.isnan(days)], "date")


_NUMBERS = 0, -1, 1, 2, 0.5, 1e-300, 1e4, 1e9, -1e9, 1e18, 1e300, np.nan, np.inf
_VALUES: list[Any] = [*_NUMBERS, None, True, "", "x", "date", "sli", [], [0], ["x"], [[]], {}]
_TYPES = "f2", "f4", "f8", "c16", "i1", "i8", "u1", "u8", "?", "U3", "S3", "M8[D]", "f4,f4"


_METHODS = Path(__file__).parents[1] / "tests" / "engine" / "methods"
# Models of earlier formats, and then those that are fitted anew. Finds refer to them by position.
_MODELS = [
    *(f"fpca/{name}" for name in ("column", "date", "year")),
    *(f"quantile/{name}" for name in ("adaptive", "classic", "second_field")),
    *(f"sli/{name}" for name in ("composite", "product", "separable")),
    *(f"smoothing/{name}" for name in ("adaptive", "cycle", "drift", "windows")),
    *("smoothing/new stations", "smoothing/new pixels"),
]


def _model(data: bytes, folder: Path) -> None:
    """The bytes choose a saved model and changes to its arrays, its header and its file."""
    choices = chain(data, repeat(0))
    method, source = _pick(_MODELS, choices).split("/")
    saved = _METHODS / method / "saved"
    original = _fitted(source) if source.startswith("new") else _arrays(saved / f"{source}.npz")
    arrays, damage = dict(original), []
    for _ in range(8):
        if not (kind := next(choices) % 8):
            break
        name = _pick(sorted(arrays), choices)
        if kind == 1:
            header = json.loads(original["header"].tobytes())
            arrays["header"] = np.frombuffer(json.dumps(_edited(header, choices)).encode(), "u1")
        elif kind == 2:
            del arrays[name]
        elif kind == 3:
            damage.append((name, next(choices), next(choices)))
        else:
            with suppress(ValueError, TypeError, IndexError, OverflowError):  # no such array
                arrays[name] = _changed(arrays[name], choices)
    members = {f"{name}.npy": _npy(array) for name, array in arrays.items()}
    for name, place, byte in damage:
        if content := members.get(f"{name}.npy"):
            members[f"{name}.npy"] = content[:place] + bytes([byte]) + content[place + 1 :]
    whole = bytearray(_zipped(members))
    if back := next(choices) + 256 * (next(choices) % 4):  # into the directory of the ZIP file
        whole[-min(back, len(whole))] = next(choices)
    (folder / "model.npz").write_bytes(whole)

    model = SavedModel.load(folder / "model.npz")
    predict_rows(model, saved / "points.csv", {}, GIS)
    if series := model.series(506_233.0, 5_005_000.0, model.crs, GIS):
        label_times([*series.times, *series.observed_times], model.clock)


def _pick(options: Sequence[Choice], choices: Iterator[int]) -> Choice:
    return options[next(choices) % len(options)]


@cache
def _arrays(path: Path) -> dict[str, Any]:
    with np.load(path) as file:
        return dict(file)


@cache
def _fitted(kind: str) -> dict[str, Any]:
    """Without the list of shapes, which would turn most changes away before they reach the fit."""
    rng, crs = np.random.default_rng(0), GIS.crs("EPSG:32633")
    grid = Grid(12, 12, (500_000, 800, 0, 5_010_000, 0, -800), crs)
    values = np.exp(rng.normal(size=(8, 12, 12)).cumsum(1).cumsum(2) / 9)
    values[rng.random(values.shape) < 0.3] = np.nan
    days = [f"2020-01-0{day + 1}" for day in range(8)]
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data.tif" if kind == "new pixels" else "data.csv")
        if kind == "new pixels":
            with GIS.create_raster(data, grid, days, "f4") as write:
                for band, picture in enumerate(values):
                    write(band, picture)
        else:
            places = list(enumerate(zip(*grid.centres())))[::7]
            rows = [
                f"S{k},{x},{y},{day},{picture.flat[k]}"
                for k, (x, y) in places
                for day, picture in zip(days, values)
            ]
            data.write_text("\n".join(["station,x,y,time,value", *rows]))
        arrays = _arrays(smooth(data, Path(folder, "out"), crs=crs.wkt, nodes=30)["model.npz"])
    header = {**json.loads(arrays["header"].tobytes()), "shapes": {}}
    return {**arrays, "header": np.frombuffer(json.dumps(header).encode(), "u1")}


def _npy(array: Any) -> bytes:
    with io.BytesIO() as buffer:
        np.save(buffer, array)
        return buffer.getvalue()


def _changed(array: Any, choices: Iterator[int]) -> Any:
    def with_a_number() -> Any:
        copy = np.array(array)
        copy.flat[next(choices) % max(1, copy.size)] = _pick(_NUMBERS, choices)
        return copy

    changes: list[Callable[[], Any]] = [
        with_a_number,
        lambda: np.full_like(array, _pick(_NUMBERS, choices)),
        lambda: array[: _pick([0, 1, 2, -1], choices)],
        lambda: array[..., :-1],
        lambda: array[::-1],
        lambda: array[None],
        lambda: array.flat[0],
        lambda: np.repeat(array, 2, axis=0),
        lambda: array.astype(_pick(_TYPES, choices)),
    ]
    return np.asarray(_pick(changes, choices)())


def _edited(node: Any, choices: Iterator[int]) -> Any:
    """A JSON value with one branch replaced or removed."""
    if isinstance(node, (dict, list)) and node and (step := next(choices) % 8):
        key: Any = _pick(list(node) if isinstance(node, dict) else range(len(node)), choices)
        if step == 1:
            del node[key]
        else:
            node[key] = _edited(node[key], choices)
        return node
    return _pick(_VALUES, choices)


_PARTS = {name: text.encode() for name, text in WORKBOOK.items()}
PARSERS = {
    "table": Parser(_table, _TABLES),
    "workbook": Parser(
        _workbook, [b"\0".join(_PARTS.values()), _zipped(_PARTS, zipfile.ZIP_DEFLATED)]
    ),
    "dates": Parser(_dates, _DATES),
    "cf_time": Parser(_cf_time, _CF_TIMES),
    "model": Parser(
        _model,
        [
            bytes([n, kind, 7, 2, 3]) if kind else bytes([n])
            for kind in (0, 1, 4)
            for n in range(len(_MODELS))
        ],
    ),
}
