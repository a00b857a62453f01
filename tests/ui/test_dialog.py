"""The dialog before and during a run."""

import numpy as np
import pytest
from in_qgis import (
    APP,
    DATES,
    PROJECT,
    images,
    lake,
    measurements,
    memory_layer,
    stations,
    wait_for,
    write_images,
)
from qgis.core import QgsGeometry, QgsRasterLayer
from qgis.PyQt.QtCore import QDate
from scipy.io import netcdf_file


def overview(dialog):
    wait_for(lambda: not dialog.bulletin.toPlainText().startswith("Reading"))
    return dialog.bulletin.toPlainText()


def start_and_get_going(dialog):
    dialog.run_button.click()
    wait_for(lambda: dialog.progress.value() > 10)
    assert dialog.run is not None


def test_an_empty_project_is_pointed_to_the_sample_data(window):
    dialog = window.dialog()
    dialog.run_button.click()
    assert "Load sample data" in overview(dialog)
    window.desktop.actions["sample"].trigger()
    assert "36, from 2021-01-15 to 2023-12-15" in overview(dialog)
    assert dialog.form.domain.currentLayer().name() == "Sample lake"


def test_it_guesses_and_says_what_it_understood(window):
    domain, points = lake(), stations()
    points.dataProvider().changeGeometryValues({1: QgsGeometry.fromWkt("Point(12 46)")})
    dialog = window.dialog(points)
    guessed = [dialog.form.editors[name].value() for name in ("value", "time")]
    assert guessed == ["temperature", "sampled"]
    assert dialog.form.domain.currentLayer() is domain
    assert dialog.form.expert.isCollapsed()
    text = overview(dialog)
    facts = f"{len(measurements()) - 1} of 'temperature' at 12 places", "15%", "UTM zone 32N"
    assert all(fact in text for fact in (*facts, "2020-01-01 to 2022-12-01", "Outside\n1 ")), text

    dialog.preview_button.click()
    mesh = dialog.preview.band.asGeometry()
    assert mesh.area() == pytest.approx(domain.getGeometry(1).area(), rel=0.01)
    dialog.hide()
    assert dialog.preview.band is None

    points.selectByExpression("station in ('S4', 'S5', 'S8')")
    assert "at 3 places" in overview(window.dialog(points))
    dialog.form.only_selected[dialog.form.data].setChecked(False)
    assert "at 12 places" in overview(dialog)


def test_it_gathers_a_series_of_rasters(window, tmp_path):
    series = [images(tmp_path / f"sst_{DATES[k]:%Y%m%d}.tif", [k], dated=False) for k in range(4)]
    images(tmp_path / "depth.tif", [0], dated=False)
    assert "4, from 2020-01-01 to 2020-04-01" in overview(window.dialog(series[2]))


def test_it_reads_a_folder_that_is_not_loaded(window, tmp_path):
    for k in range(3):
        write_images(tmp_path / f"sst_{DATES[k]}.tif", [k], dated=False)
    dialog = window.dialog(stations())
    dialog.form.folder.setFilePath(str(tmp_path))
    assert "3, from 2020-01-01 to 2020-03-01" in overview(dialog)
    dialog.form.folder.setFilePath("")
    assert "'temperature' at 12 places" in overview(dialog)


def test_it_finds_the_stations_of_a_table(window):
    places = sorted({row[:3] for row in measurements()})
    sites = [(f"Point({x} {y})", name) for name, x, y in places]
    memory_layer("Point?crs=EPSG:4326&field=label:string", sites, "gauges")
    rows = [(None, name, QDate(day), value) for name, _, _, day, value in measurements()]
    table = memory_layer("None?field=code:string&field=day:date&field=rain:double", rows)
    assert f"{len(rows)} of 'rain' at 12 places" in overview(window.dialog(table))


def test_bad_input_is_explained_as_plain_text_before_and_after_run(window):
    rows = [(f"Point(10.{k} 45.{k * k})", QDate(2020, 1, k), k / 2, k / 3) for k in (1, 2, 3)]
    layer = memory_layer(
        "Point?crs=EPSG:4326&field=day:date&field=no2:double&field=o3:double", rows
    )
    layer.setName("<b>air</b>")
    dialog = window.dialog(layer)
    before = overview(dialog)
    assert "<b>air</b> could be any of 'no2', 'o3'" in before
    assert "“Value”" in before
    assert "--" not in before
    dialog.run_button.click()
    wait_for(lambda: dialog.run is None)
    assert dialog.bulletin.toPlainText() == before
    assert not window.results.exists()


def test_choices_are_remembered_for_their_own_layer(window, tmp_path):
    points, raster = stations(), images(tmp_path / "a.tif")
    dialog = window.dialog(points, "validate", nodes="many")
    dialog.run_button.click()
    wait_for(lambda: dialog.run is None)
    assert "must be a whole number" in dialog.bulletin.toPlainText()
    window.plugin.unload()
    window.plugin.initGui()
    window.desktop = window.plugin.desktop
    form = window.dialog().form
    assert (form.data.currentLayer(), form.algorithm.name()) == (points, "validate")
    assert form.editors["nodes"].value() == "many"
    assert form.expert.title() == "Expert settings (1 set)"
    assert form.expert.topics["Mesh and domain"].title() == "Mesh and domain (1 set)"
    form.data.setLayer(raster)
    assert form.editors["nodes"].value() == ""


def test_cancel_leaves_nothing(window, tmp_path):
    dialog = window.dialog(images(tmp_path / "a.tif"), nodes=600)
    start_and_get_going(dialog)
    dialog.cancel_button.click()
    wait_for(lambda: dialog.run is None)
    assert "Stopped" in dialog.bulletin.toPlainText()
    assert not window.results.exists()
    assert len(PROJECT.mapLayers()) == 1


def test_the_layers_may_be_removed_during_a_run(window):
    lake()
    dialog = window.dialog(stations(DATES[:6]), nodes=50)
    dialog.run_button.click()
    PROJECT.removeAllMapLayers()
    wait_for(lambda: dialog.run is None)
    assert dialog.bulletin.toPlainText().startswith("Done")
    (maps,) = window.results.glob("*/*smooth.tif")
    assert QgsRasterLayer(str(maps)).bandCount() == 6


def test_the_plugin_may_be_unloaded_during_a_run(window, tmp_path):
    start_and_get_going(window.dialog(images(tmp_path / "a.tif"), nodes=600))
    window.plugin.unload()
    assert APP.taskManager().countActiveTasks() == 0
    assert APP.processingRegistry().providerById("shorefield") is None
    assert not window.toolbar.actions() + window.menuBar().actions()
    assert not window.results.exists()


def test_a_diffusivity_is_typed_or_picked_among_the_rasters(window, tmp_path):
    mixing = images(tmp_path / "mixing.tif", [0])
    form = window.dialog(stations()).form
    form.editors["diffusivity"].widget.setEditText(" 2.5")
    assert form.parameters()["DIFFUSIVITY"] == "2.5"
    form.editors["diffusivity"].widget.setCurrentIndex(1)
    form.method.setCurrentIndex(0)
    form.offer(None)
    assert form.parameters()["DIFFUSIVITY"] == mixing.id()


def test_an_active_layer_of_polygons_is_the_domain_not_the_data(window):
    domain, points = lake(), stations()
    form = window.dialog(domain).form
    assert (form.data.currentLayer(), form.domain.currentLayer()) == (points, domain)


def test_layers_that_come_later_are_picked_up_unless_the_user_has_decided(window, tmp_path):
    first = images(tmp_path / "sst_20200101.tif", [0], dated=False)
    dialog = window.dialog(first)
    dialog.form.remember()
    domain = lake()
    second = images(tmp_path / "sst_20200201.tif", [1], dated=False)
    wait_for(lambda: dialog.form.domain.currentLayer() is domain)
    assert dialog.form.parameters()["RASTERS"] == [first.id(), second.id()]
    dialog.form.domain.setLayer(None)
    dialog.hide()
    assert window.dialog(first).form.domain.currentLayer() is None


def test_a_netcdf_files_mask_is_not_taken_for_its_data(window, tmp_path):
    with netcdf_file(tmp_path / "sea.nc", "w") as file:
        for name in "lat", "lon":
            file.createDimension(name, 4)
            file.createVariable(name, "f", (name,))[:] = 40 + np.arange(4)
        for name in "mask", "sst":
            file.createVariable(name, "f", ("lat", "lon"))[:] = np.eye(4)
    sources = [f'NETCDF:"{tmp_path / "sea.nc"}":{name}' for name in ("mask", "sst")]
    mask, sst = (PROJECT.addMapLayer(QgsRasterLayer(source, source[-4:])) for source in sources)
    assert window.dialog(mask).form.data.currentLayer() is sst


def test_the_clouds_of_a_single_image_are_reported(window, tmp_path):
    image = images(tmp_path / "a.tif", [1])
    assert "26% of the image that never has a value" in overview(window.dialog(image))
    memory_layer("Polygon?crs=EPSG:4326", [(image.extent().asWktPolygon(),)])
    assert "Missing\n26% of the domain" in overview(window.dialog(image))


def test_a_length_may_have_its_unit_and_a_series_is_named_after_its_files(window, tmp_path):
    for month in range(3):
        write_images(tmp_path / f"sst_{DATES[month]}.tif", [month], dated=False)
    dialog = window.dialog(method="sli")
    dialog.form.folder.setFilePath(str(tmp_path))
    window.run(None, "sli", resolution="2 km")
    (group,) = PROJECT.layerTreeRoot().findGroups()
    assert group.name() == "SST maps, 2020"
    (maps,) = window.results.glob("*/*sli.tif")
    assert QgsRasterLayer(str(maps)).rasterUnitsPerPixelX() == 2000


def test_expert_settings_stand_in_a_few_groups_and_name_no_flags(window):
    form = window.dialog(stations(), "smooth").form
    folds = [fold for fold in form.expert.topics.values() if not fold.isHidden()]
    assert 3 <= len(folds) <= 8
    for name, editor in form.editors.items():
        homes = sum(fold.isAncestorOf(editor.widget) for fold in folds)
        assert homes == form.algorithm.declared[name][1].expert
        assert "--" not in editor.widget.toolTip()
    assert form.method.currentText() == "Fill the gaps and map the values (smooth)"
