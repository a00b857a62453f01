"""Stations and their tables, folders, NetCDF files and local hours reach the engine whole."""

import gzip
import time
from datetime import datetime, timedelta

import numpy as np
import pytest
from in_qgis import DATES, PROJECT, measurements, memory_layer, write_images
from osgeo import gdal
from qgis.core import (
    QgsMeshLayer,
    QgsProcessingContext,
    QgsRasterLayer,
    QgsRelation,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from qgis.PyQt.QtCore import QDate
from scipy.io import netcdf_file

from shorefield.engine.errors import ShorefieldWarning
from shorefield.engine.io.dates import from_datetime
from shorefield.engine.io.reading import ReadOptions, read_data
from shorefield.engine.options import Settings
from shorefield.plugin.algorithms.study import Validate
from shorefield.plugin.parameters import Arguments, read
from shorefield.ui import guesses

pytestmark = pytest.mark.usefixtures("run")

ROWS = measurements(DATES[:6])
DAYS = [from_datetime(day) for day in DATES[:3]]
CUBE = np.arange(36, dtype=np.float32).reshape(3, 3, 4)
TIME = {"time": (("time",), DAYS, {"units": "days since 1970-01-01"})}


def understood(**parameters):
    algorithm, context = Validate(), QgsProcessingContext()
    context.setProject(PROJECT)
    algorithm.initAlgorithm()
    assert algorithm.checkParameterValues({**parameters, "OUTPUT": "a.csv"}, context) == (True, "")
    algorithm.take(Arguments(algorithm, parameters, context))
    options = Settings(algorithm.groups, read(algorithm.options))[ReadOptions]
    return read_data(read(algorithm.data), options, algorithm.gis)


@pytest.fixture
def network():
    places = sorted({row[:3] for row in ROWS})
    fields = "crs=EPSG:4326&field=label:string&field=height:double"
    sites = memory_layer(f"Point?{fields}", [(f"Point({x} {y})", s, 10 * y) for s, x, y in places])
    fields = "field=where:string&field=day:date&field=temperature:double"
    return sites, memory_layer(f"None?{fields}", [(None, r[0], QDate(r[3]), r[4]) for r in ROWS])


def assert_whole(points):
    assert list(zip(points.station, points.x, points.y, points.value)) == [
        (*row[:3], row[4]) for row in ROWS
    ]


def test_the_key_between_stations_and_table_is_guessed(network):
    sites, table = network
    points = understood(POINTS=table, STATION_LIST=sites, COVARIATES=["height"])
    assert_whole(points)
    assert points.covariates["height"] == pytest.approx(10 * points.y)
    assert guesses.columns(table)["station_list"] == sites.id()
    assert "height" in guesses.fields(table, sites.id())


def test_a_relation_joins_them_from_either_side(network):
    sites, table = network
    relation = QgsRelation()
    relation.setId("measured")
    relation.setName("measured")
    relation.setReferencedLayer(sites.id())
    relation.setReferencingLayer(table.id())
    relation.addFieldPair("where", "label")
    PROJECT.relationManager().addRelation(relation)
    assert_whole(understood(POINTS=table))
    assert_whole(understood(POINTS=sites))
    assert guesses.columns(sites)["value"] == "temperature"
    assert len(understood(POINTS=sites, VALUE_FIELD="height").value) == sites.featureCount()


def test_a_join_that_loses_rows_gets_a_warning(network):
    sites, table = network
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(table)
    join.setJoinFieldName("where")
    join.setTargetFieldName("label")
    join.setPrefix("")
    assert sites.addJoin(join)
    with pytest.warns(ShorefieldWarning, match=f"keeps only 12 of its {len(ROWS)} rows"):
        understood(POINTS=sites, VALUE_FIELD="temperature")


@pytest.mark.parametrize("provider", ["delimitedtext", "ogr", "GPKG"])
def test_the_hour_that_this_computer_skips_is_kept(provider, tmp_path, monkeypatch):
    hours = [datetime(2020, 3, 29) + timedelta(hours=k) for k in range(5)]
    path = tmp_path / "hours.csv"
    path.write_text("lon,lat,time,value\n" + "".join(f"10,45,{h},{h.hour}.5\n" for h in hours))
    source = f"{path.as_uri()}?xField=lon&yField=lat&crs=EPSG:4326"
    if provider != "delimitedtext":
        path.with_suffix(".csvt").write_text("CoordX,CoordY,DateTime,Real")
        source = str(path)
    if provider == "GPKG":
        source, provider = str(tmp_path / "hours.gpkg"), "ogr"
        gdal.VectorTranslate(source, str(path), dstSRS="EPSG:4326", reproject=False)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Europe/Rome")
        time.tzset()
        points = understood(POINTS=QgsVectorLayer(source, "hours", provider), CRS="EPSG:4326")
    time.tzset()
    assert points.t == pytest.approx([from_datetime(hour) for hour in hours], abs=1e-6)


def test_the_z_of_points_is_a_value():
    layer = memory_layer(
        "PointZM?crs=EPSG:4326", [("PointZM(10 45 -3.5 1)",), ("PointZM(11 45 -4 2)",)]
    )
    assert understood(POINTS=layer, VALUE_FIELD="Z").value.tolist() == [-3.5, -4]


def test_a_folder_a_pattern_and_a_virtual_stack_need_no_layers(tmp_path):
    files = [write_images(tmp_path / f"t_{DATES[k]}.tif", [k], dated=False) for k in range(3)]
    gdal.BuildVRT(str(tmp_path / "stack.vrt"), [*map(str, files)], separate=True).FlushCache()
    folder = understood(FOLDER=str(tmp_path))
    stack = understood(RASTER=QgsRasterLayer(str(tmp_path / "stack.vrt")))
    for frames in folder, stack, understood(RASTER=str(tmp_path / "t_*.tif")):
        assert frames.times.tolist() == DAYS
        np.testing.assert_array_equal(frames.read(2), folder.read(2))


def test_a_compressed_table_is_given_by_its_path(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"lon,lat,value\n10,45,1\n11,45,2\n"))
    assert understood(POINTS=str(tmp_path / "a.csv.gz")).value.tolist() == [1, 2]


def write_netcdf(path, variables):
    with netcdf_file(path, "w") as file:
        for name, (dimensions, values, attributes) in variables.items():
            for dimension, size in zip(dimensions, np.shape(values)):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, np.asarray(values).dtype, dimensions)
            variable[:] = values
            for key, setting in attributes.items():
                setattr(variable, key, setting)
    return str(path)


@pytest.mark.parametrize("kind", [QgsMeshLayer, QgsRasterLayer])
def test_a_netcdf_grid_is_read_from_either_kind_of_layer(kind, tmp_path):
    variables = {
        "lat": (("lat",), [45.0, 45.1, 45.2], {"units": "degrees_north"}),
        "lon": (("lon",), [10.0, 10.1, 10.2, 10.3], {"units": "degrees_east"}),
        "sst": (("time", "lat", "lon"), np.int16(4 * CUBE), {"scale_factor": 0.25}),
    }
    path = write_netcdf(tmp_path / "sst.nc", TIME | variables)
    layer = PROJECT.addMapLayer(kind(path, "sst", "mdal" if kind is QgsMeshLayer else "gdal"))
    assert layer.isValid()
    frames = understood(RASTER=layer.id())
    assert (frames.times.tolist(), frames.grid.crs.epsg) == (DAYS, 4326)
    np.testing.assert_array_equal(frames.read(1), CUBE[1, ::-1])


def test_series_at_stations_are_read_from_netcdf(tmp_path):
    variables = {
        "lat": (("station",), [45.0, 45.2], {}),
        "lon": (("station",), [10.0, 10.3], {}),
        "name": (
            ("station", "letter"),
            np.array([[*"ab"], [*"cd"]], "S1"),
            {"cf_role": "timeseries_id"},
        ),
        "level": (("time", "station"), CUBE[:, 0, :2], {}),
    }
    points = understood(POINTS=write_netcdf(tmp_path / "a.nc", TIME | variables))
    assert list(zip(points.station, points.x, points.t, points.value))[2:4] == [
        ("ab", 10.0, DAYS[1], 12),
        ("cd", 10.3, DAYS[1], 13),
    ]


def test_a_zarr_store_gives_what_its_netcdf_file_does(tmp_path):
    variables = {
        "lat": (("lat",), [45.2, 45.1, 45.0], {}),
        "lon": (("lon",), [10.0, 10.1, 10.2, 10.3], {}),
        "sst": (("time", "lat", "lon"), np.int16(4 * CUBE), {"scale_factor": 0.25}),
    }
    store = str(tmp_path / "sst.zarr")
    gdal.MultiDimTranslate(
        store, write_netcdf(tmp_path / "sst.nc", TIME | variables), format="Zarr"
    )
    frames = understood(RASTER=store)
    assert frames.times.tolist() == DAYS
    np.testing.assert_array_equal(frames.read(1), CUBE[1])
