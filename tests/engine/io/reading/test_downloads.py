"""Files as portals hand them out: packed, in their own formats, and with times of their own."""

import bz2
import gzip
import json
import shutil
import sys
import zipfile

import numpy as np
import pytest
from shapely.geometry import MultiLineString, Point, box, mapping

from shorefield.engine.errors import InputError
from shorefield.engine.io.dates import label_times
from shorefield.engine.io.gis import Features
from shorefield.engine.io.reading import ReadOptions, files, read_features
from shorefield.engine.pipeline.options import MeshOptions
from shorefield.engine.pipeline.region import RegionBuilder

TABLE = b"lon,lat,value\n8,47,1\n9,46,2\n"
KML = """<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Placemark><Polygon><outerBoundaryIs>
<LinearRing><coordinates>8,46,0 9,46,0 9,47,0 8,46,0</coordinates></LinearRing>
</outerBoundaryIs></Polygon></Placemark></Document></kml>"""


def times(points):
    return label_times(points.t, points.clock)


@pytest.fixture
def zipped(tmp_path):
    def pack(name, members):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, content in members.items():
                archive.writestr(member, content)
        return tmp_path / name

    return pack


def test_packed_tables(saved, zipped, read):
    for path in (
        saved(gzip.compress(TABLE), "a.csv.gz"),
        saved(bz2.compress(TABLE), "b.txt.bz2"),
        zipped("c.zip", {"../../out/a.csv": TABLE, "README.txt": "?", "__MACOSX/._a.csv": "?"}),
    ):
        assert read(path).value.tolist() == [1, 2]


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_packed_rasters(kind, tif, read, cube, tmp_path, tmp_path_factory):
    for day in 1, 2:
        tif(f"2020-01-0{day}.tif", np.float32([[day, 5]]))
    packed = shutil.make_archive(tmp_path_factory.mktemp("packed") / "a", kind, tmp_path)
    assert cube(read([packed])).tolist() == [[[1, 5]], [[2, 5]]]


def test_archives_that_cannot_be_used_say_why(saved, zipped, refusal, monkeypatch):
    assert "cannot be unpacked" in refusal(saved(gzip.compress(TABLE)[:-9], "cut.csv.gz"))
    assert "holds no rasters, layers or tables" in refusal(zipped("a.zip", {"a.pdf": "?"}))
    monkeypatch.setattr(files, "_SMALL", 1000)
    assert "more than is safe" in refusal(zipped("b.zip", {"a.csv": "0" * 3_000_000}))


def test_a_pattern_that_matches_nothing(refusal, tmp_path):
    assert "matches no file" in refusal(tmp_path / "*.tif")


def test_kml_and_kmz(saved, zipped, gis):
    for path in saved(KML, "lake.kml"), zipped("lake.kmz", {"doc.kml": KML}):
        layer = read_features(path, gis)
        assert (layer.geometries[0].area, layer.crs.epsg) == (0.5, 4326)


@pytest.mark.parametrize("name", ["a.gpkg", "a.kml", "a.nc", "a.tif"])
def test_a_damaged_file_gets_no_words_of_a_library(name, saved, refusal):
    assert refusal(saved("<html>", name)).endswith("that it opens in QGIS.")


def test_closed_lines_are_a_shoreline_with_its_islands(gis):
    lake = box(0, 0, 10, 10).difference(box(4, 4, 6, 6))
    shore = MultiLineString([[(0, 0), (10, 0), (10, 10)], [(0, 0), (0, 10), (10, 10)]])
    builder = RegionBuilder(ReadOptions(crs="none"), MeshOptions(), gis)
    domain, _ = builder.outline(Features("lake", [shore, box(4, 4, 6, 6).boundary], {}, None))
    assert domain.outline.equals(lake)
    with pytest.raises(InputError, match="enclose nothing"):
        builder.outline(Features("river", [shore.geoms[0]], {}, None))


def test_an_outline_without_a_crs_is_given_its_own(gis):
    lake = Features("lake", [box(4e5, 5e6, 4.1e5, 5.01e6)], {}, None)
    with pytest.raises(InputError, match="--domain-crs"):
        RegionBuilder(ReadOptions(), MeshOptions(), gis).outline(lake)
    options = ReadOptions(crs="EPSG:4326", domain_crs="EPSG:32632")
    assert RegionBuilder(options, MeshOptions(), gis).outline(lake)[1].crs.epsg == 32632


def test_values_in_z(read, refusal):
    layer = Features(
        "soundings", [Point(0, 0, -4), Point(1, 0, -5.5)], {"POINT_NO": [101, 102]}, None
    )
    assert "--value Z" in refusal(layer)
    assert read(layer, value="Z").value.tolist() == [-4, -5.5]


def test_geoparquet(read, tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    table = arrow.table({"value": [1.5], "shape": [Point(8, 47).wkb]})
    geo = {"primary_column": "shape", "columns": {"shape": {"encoding": "WKB"}}}
    parquet.write_table(
        table.replace_schema_metadata({"geo": json.dumps(geo)}), tmp_path / "a.parquet"
    )
    points = read(tmp_path / "a.parquet")
    assert (*points.x, *points.y, *points.value, points.crs.geographic) == (8, 47, 1.5, True)


def test_parquet_and_zarr_that_cannot_be_read_get_a_way_out(saved, refusal, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install pyarrow" in refusal(saved("PAR1", "a.parquet"))
    (tmp_path / "a.zarr").mkdir()
    assert "Open it with xarray" in refusal(tmp_path / "a.zarr")


def test_zarr(read, tmp_path):
    store = tmp_path / "a.zarr"
    store.mkdir()
    (store / ".zgroup").write_text('{"zarr_format": 2}')
    arrays = {"lat": [47.0, 46], "lon": [8.0, 9, 10], "sst": [[1.0, 2, 3], [4, 5, 6]]}
    for name, values in arrays.items():
        shape, axes = np.shape(values), ["lat", "lon"] if name == "sst" else [name]
        layout = {"zarr_format": 2, "shape": shape, "chunks": shape, "dtype": "<f8", "order": "C"}
        layout |= dict.fromkeys(["compressor", "fill_value", "filters"])
        (store / name).mkdir()
        (store / name / ".zarray").write_text(json.dumps(layout))
        (store / name / ".zattrs").write_text(json.dumps({"_ARRAY_DIMENSIONS": axes}))
        np.array(values, "<f8").tofile(store / name / ".".join("0" * len(shape)))
    frames = read(store)
    assert (frames.read(0).tolist(), frames.grid.crs.epsg) == (arrays["sst"], 4326)
    assert frames.grid.geotransform == (7.5, 1, 0, 47.5, 0, -1)


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        ("2021_06_01_{}", "2021-06-01"),
        ("2021_06_01_000000000000000000{}", "2021-06-01"),
        ("LC08_024030_20210601_{}", "2021-06-01"),
        ("20210601T163839_20210601T164500_T16TBN_{}", "2021-06-01T16:38:39"),
        ("202106_{}", "2021-06-01"),
    ],
)
def test_the_end_of_earth_engines_index_is_no_hour(index, expected, read):
    place = json.dumps(mapping(Point(8, 47))).replace('"', '""')
    points = read(
        "system:index,mean,.geo\n" + "".join(f'{index.format(k)},{k},"{place}"\n' for k in (10, 11))
    )
    assert (times(points), points.x[0], points.crs.epsg) == ([expected] * 2, 8, 4326)


def test_earth_engines_hourly_images_keep_their_hours(read):
    points = read("system:index,lon,lat,mean\n20210601T06_0,8,47,1\n20210601T07_0,8,47,2\n")
    assert times(points) == ["2021-06-01T06:00:00", "2021-06-01T07:00:00"]


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        ("Time Local,Time GMT", ["00:00,06:00", "01:00,07:00"]),
        ("x2,Hour (UTC)", ["a,6", "a,7"]),
        ("x2,at", ["a,6:00", "a,7:00"]),
    ],
)
def test_hours_in_a_column_of_their_own(header, hours, read):
    text = "\n".join(
        [f"lon,lat,value,Date GMT,{header}", *(f"8,47,1,2021-06-01,{h}" for h in hours)]
    )
    assert times(read(text, time="Date GMT")) == ["2021-06-01T06:00:00", "2021-06-01T07:00:00"]
    assert times(read(text, time="Date GMT", as_is=True)) == ["2021-06-01"] * 2


def test_the_hour_of_a_daily_sample_leaves_the_chosen_day_alone(read):
    text = "lon,lat,value,date,time\n8,47,1,2021-06-01,09:15\n9,47,1,2021-06-01,11:40\n"
    assert times(read(text, time="date")) == ["2021-06-01"] * 2


def test_serial_numbers_of_a_workbook_that_counts_from_1904(read, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in ["lon", "lat", "date", "value"], [8, 47, 42369, 1]:
        book.active.append(row)
    book.save(tmp_path / "mac.xlsx")
    assert times(read(tmp_path / "mac.xlsx")) == ["2020-01-01"]
