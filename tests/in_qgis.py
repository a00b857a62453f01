"""What the tests of the plugin share. Importing this skips a test module where QGIS is absent."""

import os
import runpy
import shutil
import subprocess
import time
from datetime import date
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("qgis.core", reason="QGIS cannot be imported by this Python")

import matplotlib
from osgeo import gdal
from qgis import core, testing
from qgis.PyQt.QtCore import QDate, QSize
from qgis.PyQt.QtGui import QColor, QImage
from shapely.geometry import Point, box

from shorefield.engine.geometry.grid import Grid
from shorefield.plugin.qgis_gis import QgisGis

if "DISPLAY" not in os.environ:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
APP = testing.start_app()
PROJECT = core.QgsProject.instance()
ROOT = Path(__file__).resolve().parents[1]
PROGRAMS = Path(core.QgsApplication.prefixPath()) / "bin"  # of the QGIS that was imported
# Debian 12's wrapper passes a flag that the program rejects.
PROCESS = "qgis_process.bin" if (PROGRAMS / "qgis_process.bin").exists() else "qgis_process"

# A lake of 0.4° by 0.3° with a peninsula, seen on the first of each month for three years.
LAKE = box(10.0, 45.0, 10.4, 45.3).difference(box(10.18, 45.12, 10.22, 45.4))
DATES = [date(2020 + k // 12, 1 + k % 12, 1) for k in range(36)]
GRID = 0.025


def truth(x, y, month):
    return (
        12
        + 6 * np.sin(month * np.pi / 6)
        + (20 + 4 * (month // 12 % 3)) * (x - 10.2)
        + 5 * (y - 45)
    )


def memory_layer(definition, rows, name="layer"):
    """`rows` are a WKT geometry, or None, followed by the attributes."""
    layer = core.QgsVectorLayer(definition, name, "memory")
    features = []
    for wkt, *attributes in rows:
        features.append(core.QgsFeature(layer.fields()))
        features[-1].setGeometry(core.QgsGeometry.fromWkt(wkt or ""))
        features[-1].setAttributes(attributes)
    assert layer.dataProvider().addFeatures(features)[0]
    return PROJECT.addMapLayer(layer)


def lake():
    return memory_layer("Polygon?crs=EPSG:4326", [(LAKE.wkt,)], "lake")


def measurements(dates=DATES):
    """Rows of station, lon, lat, date and value: 12 stations, with a seventh of the rows absent."""
    rng = np.random.default_rng(0)
    sites = [(x, y) for x in (10.04, 10.14, 10.27, 10.36) for y in (45.04, 45.15, 45.26)]
    return [
        (f"S{s}", x, y, day, round(float(truth(x, y, k) + rng.normal(0, 0.1)), 3))
        for k, day in enumerate(dates)
        for s, (x, y) in enumerate(sites)
        if (k + 3 * s) % 7
    ]


def stations(dates=DATES):
    fields = "field=station:string&field=sampled:date&field=temperature:double"
    rows = [(f"Point({x} {y})", s, QDate(day), v) for s, x, y, day, v in measurements(dates)]
    return memory_layer(f"Point?crs=EPSG:4326&{fields}", rows, "stations")


def write_images(path, months=range(36), *, dated=True, crs="EPSG:4326"):
    gis = QgisGis()
    grid = Grid(12, 16, (10.0, GRID, 0, 45.3, 0, -GRID), crs and gis.crs(crs))
    x, y = grid.centres()
    labels = [DATES[k].isoformat() if dated else "" for k in months]
    with gis.create_raster(path, grid, labels, "f4") as write:
        for band, k in enumerate(months):
            cloud = np.hypot(x - 10 - 0.13 * (k % 4), y - 45 - 0.12 * (k % 3)) < 0.1
            noise = np.random.default_rng(k).normal(0, 0.1, len(x))
            write(band, np.where(cloud, np.nan, truth(x, y, k) + noise))
    return path


def images(path, *arguments, **keywords):
    write_images(path, *arguments, **keywords)
    return PROJECT.addMapLayer(core.QgsRasterLayer(str(path), path.stem))


def pixels(path):
    return gdal.Open(str(path)).ReadAsArray()


def wait_for(condition, seconds=120):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "the awaited state never came"
        APP.processEvents()
        time.sleep(0.01)
    APP.processEvents()


def rendered(layers, moment, scale=1):
    """The lake's surroundings at a `QgsDateTimeRange`, or at no time, as (rows, columns, RGBA)."""
    return drawn(view_of_lake(layers, moment, scale))


def drawn(settings):
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return as_array(job.renderedImage())


def view_of_lake(layers, moment, scale=1):
    settings = core.QgsMapSettings()
    settings.setDestinationCrs(core.QgsCoordinateReferenceSystem("EPSG:4326"))
    settings.setOutputSize(QSize(120 * scale, 100 * scale))
    settings.setExtent(core.QgsRectangle(9.9, 44.9, 10.5, 45.4))
    settings.setBackgroundColor(QColor(0, 0, 0, 0))
    settings.setLayers(layers)
    if moment is not None:
        settings.setIsTemporal(True)
        settings.setTemporalRange(moment)
    context = core.QgsExpressionContext()
    context.appendScope(core.QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    return settings


def as_array(image):
    image = image.convertToFormat(QImage.Format.Format_RGBA8888)
    flat = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    return flat.reshape(image.height(), image.width(), 4)


def assert_over_lake(picture):
    """The picture is painted on the lake and nowhere else, give or take a pixel of the maps."""

    inner, outer = LAKE.buffer(-GRID), LAKE.buffer(1.1 * GRID)
    for row in range(0, 100, 4):
        for column in range(0, 120, 4):
            place = Point(9.9025 + 0.005 * column, 45.3975 - 0.005 * row)
            painted = picture[row, column, 3] > 0
            assert outer.contains(place) if painted else not inner.contains(place), place.wkt


class CleanProfile:
    """The ZIP, installed in a new profile of a QGIS whose Python lacks the headless libraries."""

    def __init__(self, folder):
        self.folder = folder
        self.zip = runpy.run_path(str(ROOT / "scripts" / "build_zip.py"))["build_zip"](folder)
        profile = folder / "profiles" / "default"
        shutil.unpack_archive(self.zip, profile / "python" / "plugins")
        (profile / "QGIS").mkdir()
        for name in "QGIS3.ini", "QGIS4.ini":
            shutil.copyfile(ROOT / "scripts" / "clean_profile.ini", profile / "QGIS" / name)
        (folder / "absent").mkdir()
        for name in "triangle", "fiona", "rasterio", "pyproj", "tqdm":
            self.remove(name)

    def remove(self, library):
        (self.folder / "absent" / f"{library}.py").write_text(
            f"import sys; print('wanted {library}', file=sys.stderr); raise ModuleNotFoundError"
        )

    def start(self, program, *arguments):
        places = {"HOME": "", "QGIS_CUSTOM_CONFIG_PATH": "", "PYTHONPATH": "absent"}
        environment = {name: str(self.folder / place) for name, place in places.items()}
        environment["MPLCONFIGDIR"] = matplotlib.get_cachedir()  # listing the fonts is slow
        # QGIS takes its libraries from the first Python on the path.
        environment["PATH"] = os.pathsep.join([str(PROGRAMS), os.defpath])
        return subprocess.run(
            [PROGRAMS / program, *arguments],
            env={**os.environ, **environment, "OPENBLAS_NUM_THREADS": "1"},
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=1200,
        )

    def process(self, algorithm, **parameters):
        return self.start(
            PROCESS, "run", algorithm, "--", *(f"{k}={v}" for k, v in parameters.items())
        )
