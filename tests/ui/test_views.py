"""Every view draws the right date, and names it: the canvas, print layouts and films."""

import numpy as np
import pytest
from in_qgis import (
    APP,
    DATES,
    LAKE,
    PROJECT,
    as_array,
    drawn,
    images,
    measurements,
    rendered,
    view_of_lake,
    wait_for,
)
from PIL import Image
from qgis import core
from qgis.PyQt.QtCore import QRectF, QSize, Qt, QTimer
from qgis.PyQt.QtWidgets import QPushButton
from shapely.geometry import Point

from shorefield.engine.errors import Cancelled
from shorefield.plugin import animation, film, overlays, versions
from shorefield.plugin.layouts import View
from shorefield.plugin.map_series import MapSeries

WGS84 = core.QgsCoordinateReferenceSystem("EPSG:4326")
PLACE = core.QgsPointXY(10.0875, 45.0875)  # far from the stations' dots
APRIL, OCTOBER = 3, 9  # 12 degrees apart, and 6 from January


def on_show():
    return [layer for layer in PROJECT.layerTreeRoot().checkedLayers() if layer.isSpatial()]


def in_crs(place, crs):
    return core.QgsCoordinateTransform(WGS84, crs, PROJECT).transform(place)


def colour_of(layer, value):
    return np.array(layer.renderer().shader().rasterShaderFunction().shade(value)[1:4])


def month_of(colour, layer):
    """Of January, April and October, the one in which the raster has that colour at `PLACE`."""
    for month in 0, APRIL, OCTOBER:
        value = layer.dataProvider().sample(in_crs(PLACE, layer.crs()), month + 1)[0]
        if np.abs(colour_of(layer, value) - colour[:3]).max() < 12:
            return month
    return None


def drawn_month(series, moment):
    return month_of(rendered(on_show(), moment, 3)[187, 112], series.layer)


def drawn_features(layer, moment):
    """Those that a view draws, and the context in which it does."""
    context = core.QgsRenderContext.fromMapSettings(view_of_lake([layer], moment))
    context.expressionContext().appendScope(core.QgsExpressionContextUtils.layerScope(layer))
    renderer = layer.renderer().clone()
    renderer.startRender(context, layer.fields())
    features = []
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        features += [feature] * renderer.willRenderFeature(feature, context)
    renderer.stopRender(context)
    return features, core.QgsExpressionContext(context.expressionContext())


def stamp(series, moment):
    """The text that a view writes over the map."""
    layer = series.overlay(overlays.DATES)
    features, context = drawn_features(layer, moment)
    if not features:
        return None
    (feature,) = features
    context.setFeature(feature)
    (symbol,) = layer.renderer().rootRule().symbols()
    letters = symbol.symbolLayer(0).subSymbol().symbolLayer(1).dataDefinedProperties()
    assert rendered([layer], moment, 3)[:65, :, 3].any()
    return letters.value(versions.CHARACTERS, context)


def items(layout, kind):
    found = [item for item in layout.items() if isinstance(item, kind)]
    return sorted(found, key=lambda item: (item.y(), item.x()))


def printed_month(item, layer, page=None, dpi=50):
    if page is None:
        page = as_array(core.QgsLayoutExporter(item.layout()).renderPageToImage(0, QSize(), dpi))
    place = in_crs(PLACE, item.crs())
    paper = item.mapToScene(item.mapToItemCoords(place.toQPointF())) * (dpi / 25.4)
    return month_of(page[int(paper.y()), int(paper.x())], layer)


def legend_of(node, model):
    return [entry.data(Qt.ItemDataRole.DisplayRole) for entry in model.layerLegendNodes(node)]


def tick_only(window, series, name):
    for node in series.group.children():
        if node.name() not in ("Date", "Measurements", "Outline"):
            node.setItemVisibilityChecked(node.name() == name)
    window.canvas.renderStarting.emit()
    return MapSeries.on_show(PROJECT)


def test_a_view_with_or_without_a_time_names_the_date_that_it_draws(window, fitted):
    series = window.present(fitted("smooth"))
    april, october = window.frame(APRIL), window.frame(OCTOBER)
    assert (drawn_month(series, april), stamp(series, april)) == (APRIL, "1 April 2020")
    assert (drawn_month(series, None), stamp(series, None)) == (OCTOBER, "1 October 2020")
    summer = core.QgsDateTimeRange(april.begin(), october.end(), True, False)
    assert DATES[drawn_month(series, summer)].strftime("%B") in stamp(series, summer)
    assert stamp(series, animation.span(0, 1000)) is None
    close_up = view_of_lake([series.overlay(overlays.DATES)], april, 3)
    close_up.setExtent(core.QgsRectangle(10.02, 45.02, 10.08, 45.07))
    assert drawn(close_up)[:65, 5:150, 3].any()

    root = PROJECT.layerTreeRoot()
    legend = legend_of(root.findLayer(series.layer.id()), core.QgsLayerTreeModel(root))
    assert legend[0] == "Temperature (°C)"
    assert len(legend) > 6


def test_a_layout_of_the_users_own_draws_the_date_on_show(window, fitted):
    series = window.present(fitted("smooth"))
    window.frame(OCTOBER)
    layout = core.QgsPrintLayout(PROJECT)
    layout.initializeDefaults()
    item = core.QgsLayoutItemMap(layout)
    layout.addLayoutItem(item)
    item.attemptSetSceneRect(QRectF(10, 10, 180, 150))
    item.setCrs(WGS84)
    item.zoomToExtent(core.QgsRectangle(9.9, 44.9, 10.5, 45.4))
    assert printed_month(item, series.layer) == OCTOBER


@pytest.mark.parametrize("most_layers", [250, 1])
def test_the_print_keeps_its_date_and_has_all_that_a_reader_needs(
    window, fitted, tmp_path, monkeypatch, most_layers
):
    monkeypatch.setattr("shorefield.plugin.results._MOST_LAYERS", most_layers)
    series = window.present(fitted("smooth"))
    window.frame(APRIL)
    window.desktop.actions["print"].trigger()
    window.frame(OCTOBER)
    layout = PROJECT.layoutManager().layoutByName("Temperature, 1 April 2020")
    assert layout is window.designed
    (item,), (legend,), (bar,) = (
        items(layout, kind)
        for kind in (core.QgsLayoutItemMap, core.QgsLayoutItemLegend, core.QgsLayoutItemScaleBar)
    )
    assert printed_month(item, series.layer) == APRIL
    texts = [label.currentText() for label in items(layout, core.QgsLayoutItemLabel)]
    assert texts[:2] == ["Temperature: estimate", "1 April 2020"]
    assert legend.title().split() == ["Temperature", "(°C)"]
    levels = legend_of(legend.model().rootGroup().children()[0], legend.model())
    assert float(levels[0].lstrip("≥")) > 20 > 5 > float(levels[-1].lstrip("≤"))
    assert (bar.unitsPerSegment(), bar.unitLabel()) == (5, "km")
    exporter = core.QgsLayoutExporter(layout)
    assert not exporter.exportToPdf(str(tmp_path / "map.pdf"), exporter.PdfExportSettings())


def test_a_sheet_has_each_chosen_date_under_its_name(window, fitted):
    series = window.present(fitted("smooth", "raster"))

    def choose():
        chooser = APP.activeModalWidget()
        chooser.dates.clearSelection()
        for row in OCTOBER, 0, APRIL:
            chooser.dates.item(row).setSelected(True)
        chooser.accept()

    series.group.setCustomProperty("shorefield/quantity", "[% 1 + 1 %]")
    QTimer.singleShot(0, choose)
    window.desktop.actions["sheet"].trigger()
    maps = items(window.designed, core.QgsLayoutItemMap)
    assert [printed_month(item, series.layer) for item in maps] == [0, APRIL, OCTOBER]
    texts = [label.currentText() for label in items(window.designed, core.QgsLayoutItemLabel)]
    assert texts[0] == "[% 1 + 1 %]: estimate"
    assert texts[1:4] == ["1 January 2020", "1 April 2020", "1 October 2020"]


def test_the_film_has_a_frame_for_each_date(window, fitted, tmp_path):
    series = window.present(fitted("smooth"))
    series.maps = [series.maps[month] for month in (0, APRIL, OCTOBER)]
    view = View(core.QgsRectangle(), WGS84)
    sheet = film.Sheet(series, series.maps[:1], view, trimmed=True)
    (item,) = items(sheet.layout, core.QgsLayoutItemMap)
    for name in "a.gif", "b.png":
        window.desktop.printing.export_film(series, tmp_path / name)
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3
        gif.seek(2)
        pages = [np.array(gif.convert("RGB"))]
    pages += [np.array(Image.open(path)) for path in sorted((tmp_path / "b").iterdir())]
    assert [printed_month(item, series.layer, page, 110) for page in pages] == [
        OCTOBER,
        0,
        APRIL,
        OCTOBER,
    ]
    headings = [page[90:130, :400] for page in pages[1:]]
    assert len({heading.tobytes() for heading in headings}) == 3

    with pytest.raises(Cancelled):
        film.write_gif(tmp_path / "c.gif", series, view, lambda done: not done)
    assert not list(tmp_path.glob("*c.gif*"))


def test_measurements_follow_the_clock_in_the_colours_of_the_map(window, fitted):
    series = window.present(fitted("smooth"))
    dots = series.overlay(overlays.MEASUREMENTS)
    rows = [row for row in measurements() if row[3] == DATES[OCTOBER]]
    for stretched in False, True:
        october = window.frame(OCTOBER)
        if stretched:
            window.desktop.actions["stretch"].trigger()
        for moment in october, None:
            values = sorted(feature["value"] for feature in drawn_features(dots, moment)[0])
            assert values == pytest.approx(sorted(row[4] for row in rows))
        picture = rendered([dots], october, 5)
        for _, x, y, _, value in rows:
            colour = picture[int((45.4 - y) * 1000), int((x - 9.9) * 1000), :3]
            assert np.abs(colour - colour_of(series.layer, value)).max() < 4


def test_the_colours_stretch_to_the_date_on_show_and_back(window, fitted):
    series = window.present(fitted("smooth"))

    def scale():
        shader = series.layer.renderer().shader().rasterShaderFunction()
        return [(item.value, item.label) for item in shader.colorRampItemList()]

    shared = scale()
    window.frame(OCTOBER)
    window.desktop.actions["stretch"].trigger()
    assert scale()[-1][0] <= 12 < 20 < shared[-1][0]
    assert scale()[-1][1].startswith("≥")
    window.frame(APRIL)
    window.desktop.actions["share"].trigger()
    assert scale() == shared
    assert drawn_month(series, None) == APRIL


@pytest.mark.parametrize("kind", ["points", "raster"])
def test_the_colours_reach_the_shore_and_end_there(window, fitted, kind):
    series = window.present(fitted("smooth", kind))
    outline = series.overlay(overlays.OUTLINE)
    picture = rendered([outline, series.layer], window.frame(0), 5).astype(int)
    coloured = np.ptp(picture[..., :3], axis=2) > 25
    inner, outer = LAKE.buffer(-0.003), LAKE.buffer(0.003)
    for row in range(0, 500, 5):
        for column in range(0, 600, 5):
            place = Point(9.9005 + column / 1000, 45.3995 - row / 1000)
            assert outer.contains(place) if coloured[row, column] else not inner.contains(place), (
                place.wkt
            )


def test_components_follow_the_clock_and_scores_are_numbers(window, fitted):
    series = tick_only(window, window.present(fitted("fpca")), "Component 1")
    for frame in 12 + APRIL, OCTOBER:
        window.frame(frame)
        assert series.layer.bandName(series.current + 1).endswith(f"{DATES[frame]:%m-%d}")
    (scores,) = PROJECT.mapLayersByName("Scores")
    assert scores.fields().field("pc1").isNumeric()


def test_a_map_of_no_date_gets_none(window, fitted):
    series = window.present(fitted("quantile"))
    series = tick_only(window, series, "Expected number of dates above 18")
    assert stamp(series, window.frame(APRIL)) is stamp(series, None) is None
    window.desktop.actions["print"].trigger()
    assert window.designed.name() == "Temperature"


def test_a_date_that_the_series_lacks_is_named_and_mapped_on_request(window, tmp_path):
    window.canvas.setRenderFlag(False)  # so that it does not draw while the test does
    window.run(images(tmp_path / "a.tif", [0, 1, 3, 4]), "sli")
    series = MapSeries.on_show(PROJECT)
    assert stamp(series, window.frame(1)) == "1 February 2020"
    assert stamp(series, window.frame(2)) == "1 February 2020 (the time on show has no map)"
    wait_for(lambda: "1 March 2020" in window.bar.currentItem().text())
    window.bar.currentItem().findChild(QPushButton).click()
    wait_for(lambda: len(MapSeries.on_show(PROJECT).maps) == 5)
    assert stamp(MapSeries.on_show(PROJECT), window.frame(2)) == "1 March 2020"
    assert len(PROJECT.layerTreeRoot().findGroups()) == 1
    assert not list(window.results.glob("*/*backup*"))
