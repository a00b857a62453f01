"""Layers of every kind reach the engine with what the user has set on them."""

from datetime import date, datetime, timedelta, timezone

import numpy as np
import pytest
from in_qgis import DATES, PROJECT, images, measurements, memory_layer, stations
from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsRasterRange,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from shorefield.engine.errors import InputError
from shorefield.engine.io.dates import from_datetime
from shorefield.engine.io.reading import ReadOptions, read_data
from shorefield.engine.options import Settings
from shorefield.plugin import animation, versions
from shorefield.plugin.algorithms.study import Validate
from shorefield.plugin.features import Snapshot
from shorefield.plugin.parameters import Arguments, read

pytestmark = [
    pytest.mark.usefixtures("run"),
    pytest.mark.filterwarnings("ignore::shorefield.engine.errors.ShorefieldWarning"),
]


def understood(**parameters):
    algorithm, context = Validate(), QgsProcessingContext()
    context.setProject(PROJECT)
    algorithm.initAlgorithm()
    algorithm.take(Arguments(algorithm, parameters, context))
    options = Settings(algorithm.groups, algorithm.options)[ReadOptions]
    return read_data(read(algorithm.data), options, algorithm.gis)


def test_cells_become_plain_python():
    fields = "field=d:date&field=t:time&field=dt:datetime&field=n:double&field=s:string"
    naive = QDateTime(QDate(2020, 1, 2), QTime(3, 4))
    aware = QDateTime.fromString("2020-01-02T03:04+02:00", Qt.DateFormat.ISODate)
    rows = [
        (None, QDate(1890, 2, 1), QTime(6, 30), naive, 1.5, "a"),
        (None, QDate(), NULL, aware, NULL, NULL),
    ]
    moment = datetime(2020, 1, 2, 3, 4)
    assert Snapshot(memory_layer(f"None?{fields}", rows)).read().columns == {
        "d": [date(1890, 2, 1), None],
        "t": ["06:30:00", None],
        "dt": [moment, moment.replace(tzinfo=timezone(timedelta(hours=2)))],
        "n": [1.5, None],
        "s": ["a", None],
    }


def test_curves_and_measures_become_plain_shapes():
    disc = "CurvePolygonZM(CircularStringZM(0 0 1 1, 2 0 1 1, 0 0 1 1))"
    (shape,) = Snapshot(memory_layer("CurvePolygonZM", [(disc,)])).read().geometries
    assert shape.area == pytest.approx(np.pi, rel=1e-3)
    assert not shape.has_z


def test_rows_with_nulls_are_counted_and_text_is_parsed():
    rows = [("Point(10 45)", "31/01/2020", "1,5"), ("Point(10 46)", "01/02/2020", "2,25")]
    rows += [
        (None, "01/02/2020", "3,5"),
        ("Point(11 45)", NULL, "4,5"),
        ("Point(9 45)", "02/02/2020", NULL),
    ]
    layer = memory_layer("Point?crs=EPSG:4326&field=date:string&field=value:string", rows)
    points = understood(POINTS=layer)
    assert points.value.tolist() == [1.5, 2.25]
    assert points.t.tolist() == [from_datetime(date(2020, 1, 31)), from_datetime(date(2020, 2, 1))]
    assert sum(points.dropped.values()) == 3


def test_subset_selection_and_unsaved_edits_count():
    layer = stations()
    layer.setSubsetString("station in ('S1', 'S2')")
    assert set(understood(POINTS=layer).station) == {"S1", "S2"}
    layer.selectByExpression("station = 'S2'")
    layer.startEditing()
    layer.changeAttributeValue(layer.selectedFeatureIds()[0], 2, 17.125)
    points = understood(POINTS=QgsProcessingFeatureSourceDefinition(layer.id(), True))
    assert set(points.station) == {"S2"}
    assert 17.125 in points.value
    layer.removeSelection()
    with pytest.raises(InputError, match="has no rows"):
        understood(POINTS=QgsProcessingFeatureSourceDefinition(layer.id(), True))


def test_the_temporal_settings_name_the_time():
    rows = [(f"Point({k} 45)", QDate(2020, 1, k), QDate(2021, 1, k), k / 2) for k in (1, 2)]
    layer = memory_layer("Point?crs=EPSG:4326&field=a:date&field=b:date&field=value:double", rows)
    time = layer.temporalProperties()
    time.setIsActive(True)
    time.setMode(versions.TIME_FROM_FIELD[0])
    time.setStartField("b")
    assert understood(POINTS=layer).t[0] == from_datetime(date(2021, 1, 1))
    assert understood(POINTS=layer, TIME_FIELD="a").t[0] == from_datetime(date(2020, 1, 1))
    time.setMode(versions.TIME_FROM_EXPRESSION)
    time.setStartExpression("make_date(1999, 3, day(a))")
    assert understood(POINTS=layer).t[1] == from_datetime(date(1999, 3, 2))


@pytest.mark.parametrize("provider", ["delimitedtext", "ogr"])
def test_a_european_text_table_is_read(provider, tmp_path):
    rows = measurements()
    lines = [f"{s};{x};{y};{day:%d.%m.%Y};{str(v).replace('.', ',')}" for s, x, y, day, v in rows]
    path = tmp_path / "table.csv"
    path.write_text("\n".join(["station;lon;lat;date;value", *lines]))
    uri = f"{path.as_uri()}?delimiter=;&xField=lon&yField=lat&crs=EPSG:4326"
    layer = QgsVectorLayer(str(path) if provider == "ogr" else uri, "table", provider)
    points = understood(POINTS=layer, DATE_FORMAT="dmy")
    assert points.value.tolist() == [row[4] for row in rows]
    assert points.t.tolist() == [from_datetime(row[3]) for row in rows]
    layer.setSubsetString("station = 'S3'")
    assert set(understood(POINTS=layer, DATE_FORMAT="dmy").station) == {"S3"}


def test_a_snapshot_outlives_its_layer(tmp_path):
    (tmp_path / "a.csv").write_text("lon,lat,value\n10,45,1\n11,45,2\n")
    layers = [stations(), PROJECT.addMapLayer(QgsVectorLayer(str(tmp_path / "a.csv")))]
    snapshots = [Snapshot(layer) for layer in layers]
    PROJECT.removeAllMapLayers()
    assert [len(s.read().geometries) for s in snapshots] == [len(measurements()), 2]


def test_rasters_take_dates_crs_and_nodata_from_their_layers(tmp_path):
    layers = [images(tmp_path / f"{name}.tif", [0], dated=False, crs=None) for name in "abc"]
    for layer, day in zip(layers, DATES[2::-1]):
        start = round(from_datetime(day) * 86_400_000)
        animation.show_during(layer, start, start + 1000)
        layer.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    layers[2].dataProvider().setUserNoDataValue(1, [QgsRasterRange(13, 99)])
    frames = understood(RASTERS=layers)
    assert frames.times.tolist() == [from_datetime(day) for day in DATES[:3]]
    assert frames.grid.crs.epsg == 4326
    assert np.nanmax(frames.read(0)) < 13 < np.nanmax(frames.read(1))
