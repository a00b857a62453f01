"""What is on the map after Run."""

import csv
from datetime import date, timedelta

import numpy as np
import pytest
from in_qgis import (
    APP,
    DATES,
    PROJECT,
    assert_over_lake,
    lake,
    measurements,
    memory_layer,
    pixels,
    rendered,
    stations,
    truth,
    wait_for,
)
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsMeshLayer,
    QgsPointXY,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.gui import QgsVertexMarker
from qgis.PyQt.QtCore import QDate, QObject, QPoint, Qt, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtTest import QTest

from shorefield.engine.pipeline.methods import METHODS
from shorefield.plugin import styles, versions

WGS84 = QgsCoordinateReferenceSystem("EPSG:4326")


def result_layers(kind=QgsRasterLayer, *, visible=False):
    (group,) = PROJECT.layerTreeRoot().findGroups()
    nodes = [node for node in group.findLayers() if node.isVisible() or not visible]
    return [node.layer() for node in nodes if isinstance(node.layer(), kind)]


def colour_range(layer):
    return layer.renderer().classificationMin(), layer.renderer().classificationMax()


def assert_animates(window, layers, frames):
    pictures = [rendered(layers, window.frame(number)) for number in frames]
    for picture in pictures:
        assert_over_lake(picture)
    assert len({picture.tobytes() for picture in pictures}) == len(frames)
    # Each has the colour of its own date, and not that of a neighbour.
    maps = result_layers(visible=True)[0]
    place = QgsCoordinateTransform(WGS84, maps.crs(), PROJECT).transform(10.1375, 45.0875)
    shade = maps.renderer().shader().rasterShaderFunction().shade
    for number, picture in zip(frames, pictures):
        near = [k for k in (number - 1, number, number + 1) if 0 <= k < maps.bandCount()]
        colours = [shade(maps.dataProvider().sample(place, k + 1)[0])[1:4] for k in near]
        assert (
            near[np.abs(colours - picture[62, 47, :3].astype(int)).sum(axis=1).argmin()] == number
        )


@pytest.mark.parametrize(
    ("method", "kind"), [*((method, "points") for method in METHODS), ("smooth", "raster")]
)
def test_run_then_play(window, fitted, method, kind):
    window.present(fitted(method, kind))
    shown, (mesh,) = result_layers(visible=True), result_layers(QgsMeshLayer)
    assert all(layer.isValid() for layer in result_layers())
    expected = "EPSG:32632" if kind == "points" else "EPSG:4326"
    assert {layer.crs().authid() for layer in result_layers()} == {expected}
    assert mesh.crs().authid() == "EPSG:32632"
    assert len({colour_range(layer) for layer in shown}) == 1
    for layer in result_layers():
        if "omponent" in layer.name():
            assert colour_range(layer)[0] == -colour_range(layer)[1]

    ranges = [r for layer in shown for r in layer.temporalProperties().allTemporalRanges(layer)]
    ranges.sort(key=lambda frame: frame.begin())
    assert [frame.begin().date() for frame in ranges] == [QDate(day) for day in DATES]
    for number, span in enumerate(ranges):
        assert span.begin() == window.frame(number).begin()
        assert span.end().secsTo(window.frame(number).end()) in (0, 1)
    assert window.controller.navigationMode() == versions.ANIMATED
    assert window.controller.totalFrameCount() == len(DATES)
    assert_animates(window, shown, [0, 6, 35])
    assert_animates(window, [mesh], [0, 6, 35])


def test_the_maps_take_the_place_of_their_inputs_and_each_run_has_its_own_name(window):
    lake()
    points = stations(DATES[:4])
    for _ in range(2):
        window.run(points, "sli")
    nodes = PROJECT.layerTreeRoot().children()
    assert [(node.name(), node.isVisible()) for node in nodes] == [
        ("stations", False),
        ("Temperature maps, 2020 (2)", True),
        ("Temperature maps, 2020", False),
        ("lake", False),
    ]


def test_the_comparison_is_shown_and_its_report_opens(window):
    class Browser(QObject):
        @pyqtSlot(QUrl)
        def visit(self, url):
            self.path = url.toLocalFile()

    dialog, browser = window.run(stations(DATES[:8]), "validate", folds=1), Browser()
    assert "map the values (smooth)" in dialog.bulletin.toPlainText().partition("RMSE")[2]
    QDesktopServices.setUrlHandler("file", browser, "visit")
    dialog.report_button.click()
    QDesktopServices.unsetUrlHandler("file")
    assert [browser.path] == [str(path) for path in window.results.glob("*/*report.html")]


def test_a_thousand_dates_stay_few_layers_and_survive_a_move(window, tmp_path):
    lake()
    days = [date(2020, 1, 1) + timedelta(days=k) for k in range(1000)]
    window.run(stations(days), "sli", resolution=1000)
    assert len(PROJECT.mapLayers()) < 10
    assert PROJECT.write(str(window.results / "project.qgz"))
    PROJECT.clear()
    moved = window.results.rename(tmp_path / "moved")
    assert PROJECT.read(str(moved / "project.qgz"))
    assert PROJECT.timeSettings().timeStepUnit() == versions.time_unit("Days")
    assert_animates(window, result_layers(visible=True), [0, 498, 999])
    assert_animates(window, result_layers(QgsMeshLayer), [0, 498, 999])
    window.canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:3857"))
    window.desktop.tool.canvasClicked.emit(
        QgsPointXY(1_124_000, 5_637_000), Qt.MouseButton.LeftButton
    )
    wait_for(lambda: window.desktop.dock.shown)
    assert len(window.desktop.dock.shown[1].times) == 1000


def test_a_reopened_project_shows_the_right_dates(window, fitted, tmp_path):
    window.present(fitted("smooth"))
    assert PROJECT.write(str(tmp_path / "project.qgz"))
    assert PROJECT.read(str(tmp_path / "project.qgz"))
    assert_animates(window, result_layers(visible=True), [0, 6, 7])


@pytest.mark.parametrize("time", ["none", "step"])
def test_data_without_dates_are_shown_too(window, time):
    lake()
    rows = [(f"Point({x} {y})", day.month, v) for _, x, y, day, v in measurements(DATES[:3])]
    points = memory_layer("Point?crs=EPSG:4326&field=step:integer&field=value:double", rows)
    assert "styled" not in window.run(points, time=time).bulletin.toPlainText()
    if time == "step":
        assert_animates(window, result_layers(visible=True), [0, 2])
    else:
        assert_over_lake(rendered(result_layers(visible=True), window.frame(0)))
    window.desktop.tool.canvasClicked.emit(QgsPointXY(10.1, 45.1), Qt.MouseButton.LeftButton)
    wait_for(lambda: window.desktop.dock.shown)
    assert not window.desktop.dock.chart.grab().toImage().allGray()


def test_a_failure_in_styling_loses_nothing(window, monkeypatch):
    monkeypatch.setattr(styles, "_COLOURS", {})
    dialog = window.run(stations(DATES[:4]), "sli")
    assert "could not be styled" in dialog.bulletin.toPlainText()
    (maps,) = [layer for layer in PROJECT.mapLayers().values() if isinstance(layer, QgsRasterLayer)]
    assert len(pixels(maps.source())) == 4


def test_a_click_shows_the_series_which_can_be_exported(window, fitted, tmp_path):
    window.present(fitted("smooth"))
    window.desktop.actions["series"].trigger()
    dock, canvas = window.desktop.dock, window.canvas
    APP.processEvents()
    canvas.setExtent(QgsRectangle(10.0, 45.0, 10.5, 45.3))

    def click(x, y):
        place = canvas.getCoordinateTransform().transform(QgsPointXY(x, y))
        pixel = QPoint(round(place.x()), round(place.y()))
        QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=pixel)

    click(10.14, 45.15)
    wait_for(lambda: dock.shown)
    before = dock.chart.grab().toImage()
    window.frame(5)
    assert "1 June 2020: " in dock.caption.text()
    assert dock.caption.text().endswith(" °C")
    assert dock.chart.grab().toImage() != before

    def choose_file():
        APP.activeModalWidget().selectFile(str(tmp_path / "series.csv"))
        APP.activeModalWidget().accept()

    APP.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    QTimer.singleShot(0, choose_file)
    dock.export_button.click()
    with (tmp_path / "series.csv").open() as file:
        rows = list(csv.DictReader(file))
    maps = [row for row in rows if row["estimate"]]
    assert [row["time"] for row in maps] == [day.isoformat() for day in DATES]
    estimates = [float(row["estimate"]) for row in maps]
    np.testing.assert_allclose(estimates, truth(10.14, 45.15, np.arange(36)), atol=1)
    assert all(float(row["lower"]) < float(row["estimate"]) < float(row["upper"]) for row in maps)
    assert len([row for row in rows if row["measured"]]) == 31

    click(10.48, 45.15)
    wait_for(lambda: "outside the domain" in dock.caption.text())

    click(10.14, 45.15)
    wait_for(lambda: dock.shown)
    PROJECT.clear()
    assert dock.shown is None
    markers = [item for item in canvas.scene().items() if isinstance(item, QgsVertexMarker)]
    assert [marker.isVisible() for marker in markers] == [False]
