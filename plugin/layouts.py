"""Print layouts of a result: one date, or a sheet of several, with all that a reader needs."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsLayoutItem,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemScaleBar,
    QgsLayoutSize,
    QgsMapLayer,
    QgsMapLayerLegendUtils,
    QgsMapLayerStyle,
    QgsPrintLayout,
    QgsProject,
    QgsRectangle,
    QgsRenderContext,
    QgsTextFormat,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRectF
from qgis.PyQt.QtGui import QFont

from . import overlays, versions
from .map_series import MEASURED, Map, MapSeries, reprojected
from .resources import tr

# In millimetres.
_A4 = 210.0, 297.0
_MARGIN, _TITLE, _DATE, _FOOT, _LEGEND, _GAP = 12.0, 11.0, 7.0, 20.0, 38.0, 3.0
_AROUND = 2 * _MARGIN + _LEGEND, 2 * _MARGIN + _TITLE + _FOOT  # what the maps leave of a page
_FILM = 150.0  # the longer side of a film's map


@dataclass(frozen=True)
class View:
    """The part of the world that the user looks at."""

    extent: QgsRectangle
    crs: QgsCoordinateReferenceSystem


class Sheet:
    """A page with a place for each of some maps of a series."""

    def __init__(
        self, series: MapSeries, maps: Sequence[Map], view: View, *, trimmed: bool = False
    ) -> None:
        """The page is A4 or, if `trimmed`, no larger than its content."""
        self._series, self._crs = series, series.outline.crs()
        self._extent = _extent(series, view)
        self.layout = QgsPrintLayout(QgsProject.instance())
        self.layout.initializeDefaults()
        aspect = self._extent.height() / self._extent.width()
        if trimmed:
            width, columns = _FILM / max(aspect, 1), 1
            page = max(width, 90) + _AROUND[0], max(width * aspect, 70) + _DATE + _AROUND[1]
        else:
            width, columns, page = _largest_maps(len(maps), aspect)
        self.layout.pageCollection().page(0).setPageSize(QgsLayoutSize(*page))

        self._label(f"{series.title}: {_in_a_sentence(series.name)}", 18, _MARGIN, _MARGIN, True)
        self._places, self._dots = [], {}
        if (dots := series.overlay(overlays.MEASUREMENTS)) is not None and dots.isValid():
            self._dots[dots.id()] = _style_with_dots(dots, min(1.0, 0.35 + width / 200))
        for number in range(len(maps)):
            left = _MARGIN + number % columns * (width + _GAP)
            top = _MARGIN + _TITLE + number // columns * (_DATE + width * aspect + _GAP)
            date = self._label("", 14 if len(maps) == 1 else min(10, width / 4), left, top)
            date.attemptResize(QgsLayoutSize(width if maps[1:] else page[0] - 2 * _MARGIN, _DATE))
            self._places.append((self._map(QRectF(left, top + _DATE, width, width * aspect)), date))
            self.show(maps[number], number)
        right, bottom = _MARGIN + columns * (width + _GAP), top + _DATE + width * aspect
        self._add_legend(maps[0], right, _MARGIN + _TITLE + _DATE)
        self._add_scale_bar(bottom + 2, min(width, 60))
        credit = tr("Estimated from measurements with shorefield")
        self._label(credit, 7, _MARGIN, max(bottom + _FOOT - 4, trimmed * (page[1] - _MARGIN - 4)))

    def show(self, shown: Map, place: int = 0) -> None:
        """Its styles are locked, so that the page stays as it is whatever the canvas shows."""
        item, date = self._places[place]
        date.setText(_literal(shown.date))
        layers = self._layers(shown)
        item.setLayers(layers)
        item.setKeepLayerSet(True)
        item.setKeepLayerStyles(True)
        item.setLayerStyleOverrides({**self._dots, shown.layer.id(): _style_with_band(shown)})
        if shown.span is not None:
            item.setIsTemporal(True)
            item.setTemporalRange(shown.span)
        item.invalidateCache()

    def add_to_project(self, name: str) -> QgsPrintLayout:
        manager = self.layout.project().layoutManager()
        names = (f"{name} ({number})" if number > 1 else name for number in count(1))
        self.layout.setName(next(free for free in names if manager.layoutByName(free) is None))
        manager.addLayout(self.layout)
        return self.layout

    def _layers(self, shown: Map) -> list[QgsMapLayer]:
        """Those of the canvas, with this map in place of its series and no other map's date."""
        root, series, layers = self.layout.project().layerTreeRoot(), self._series, []
        for layer in root.layerOrder():
            kind = layer.customProperty(overlays.KIND)
            foreign = kind == overlays.MEASUREMENTS and not shown.layer.customProperty(MEASURED)
            own_raster = series.group.findLayer(layer.id()) is not None and not kind
            visible = root.findLayer(layer.id()).isVisible()
            if layer is shown.layer or (
                visible and not (own_raster or foreign or kind == overlays.DATES)
            ):
                layers.append(layer)
        return layers

    def _map(self, place: QRectF) -> QgsLayoutItemMap:
        item = self._add(QgsLayoutItemMap(self.layout), place)
        item.setCrs(self._crs)
        item.zoomToExtent(self._extent)
        return item

    def _label(
        self, text: str, size: float, left: float, top: float, bold: bool = False
    ) -> QgsLayoutItemLabel:
        width = self.layout.pageCollection().page(0).pageSize().width() - _MARGIN - left
        label = self._add(QgsLayoutItemLabel(self.layout), QRectF(left, top, width, 0.55 * size))
        label.setText(_literal(text))
        versions.set_font(label, _font(min(size, 4.2 * width / max(len(text), 1)), bold))
        return label

    def _add_legend(self, shown: Map, left: float, top: float) -> None:
        item = self._places[0][0]
        legend = self._add(QgsLayoutItemLegend(self.layout), QRectF(left, top, _LEGEND - _GAP, 70))
        legend.setAutoUpdateModel(False)
        legend.setLinkedMap(item)
        legend.setTitle(_wrapped(self._series.heading))
        root, dots = legend.model().rootGroup(), self._series.overlay(overlays.MEASUREMENTS)
        root.removeAllChildren()
        for layer in shown.layer, *[dots] * (dots in item.layers()):
            node = root.addLayer(layer)
            node.setCustomProperty("legend/title-style", "hidden")
            if layer is shown.layer:  # the highest value on top, and not the band's name
                entries = legend.model().layerOriginalLegendNodes(node)
                QgsMapLayerLegendUtils.setLegendNodeOrder(node, range(len(entries) - 1, 0, -1))
                legend.model().refreshLayerLegend(node)
        for name, size in ("Title", 10), ("SymbolLabel", 9), ("Symbol", 9):
            style = legend.style(versions.legend_part(name))
            versions.set_font(style, _font(size, name == "Title"))
            if name != "SymbolLabel":
                style.setMargin(0)
            if name == "Title":
                style.setMargin(type(style).Side.Bottom, 2)
            legend.setStyle(versions.legend_part(name), style)
        legend.setSymbolHeight(5.5)
        legend.setDrawRasterStroke(False)

    def _add_scale_bar(self, top: float, width: float) -> None:
        item = self._places[0][0]
        bar = self._add(QgsLayoutItemScaleBar(self.layout), QRectF(_MARGIN, top, width, 10))
        bar.setStyle("Line Ticks Up")
        bar.setLinkedMap(item)
        length = self._extent.width() * width / item.rect().width() / 2.5  # of each of two parts
        if self._crs.isGeographic():
            length *= 111_000 * math.cos(math.radians(self._extent.center().y()))
        if self._crs.isValid():
            far = length >= 1000
            bar.setUnits(versions.KILOMETRES if far else versions.METRES)
            bar.setUnitLabel("km" if far else "m")
            length /= 1000 if far else 1
        power = 10.0 ** math.floor(math.log10(length))
        bar.setUnitsPerSegment(max(step * power for step in (1, 2, 5) if step * power <= length))
        bar.setNumberOfSegments(2)
        bar.setNumberOfSegmentsLeft(0)
        bar.setHeight(1.5)
        bar.setLabelBarSpace(1)
        text = QgsTextFormat.fromQFont(_font(8))
        bar.setTextFormat(text)
        bar.resizeToMinimumWidth()

    def _add(self, item: QgsLayoutItem, place: QRectF) -> QgsLayoutItem:
        self.layout.addLayoutItem(item)
        item.attemptSetSceneRect(place)
        return item


def _extent(series: MapSeries, view: View) -> QgsRectangle:
    """The mapped area or, if the user has zoomed into it, the part in sight."""
    crs = series.outline.crs()
    whole = series.extent(crs)
    whole.grow(0.02 * max(whole.width(), whole.height()))
    part = whole.intersect(reprojected(view.extent, view.crs, crs))
    return part if 0 < part.area() < 0.7 * whole.area() else whole


def _largest_maps(number: int, aspect: float) -> tuple[float, int, tuple[float, float]]:
    """The width of each map, the columns and the way up of the page that make it the greatest."""

    def width(columns: int, page: tuple[float, float]) -> float:
        across = (page[0] - _AROUND[0]) / columns - _GAP
        down = (page[1] - _AROUND[1]) / math.ceil(number / columns) - _DATE - _GAP
        return min(across, down / aspect)

    pages = _A4, _A4[::-1]
    return max((width(c, page), c, page) for c in range(1, number + 1) for page in pages)


def _style(layer: QgsMapLayer) -> str:
    style = QgsMapLayerStyle()
    style.readFromLayer(layer)
    return str(style.xmlData())


def _style_with_band(shown: Map) -> str:
    renderer = shown.layer.renderer()
    (current,) = renderer.usesBands()
    versions.set_band(renderer, shown.band)
    try:
        return _style(shown.layer)
    finally:
        versions.set_band(renderer, current)


def _style_with_dots(layer: QgsVectorLayer, scale: float) -> str:
    copy = layer.clone()
    for symbol in copy.renderer().symbols(QgsRenderContext()):
        symbol.setSize(scale * symbol.size())
    return _style(copy)


def _font(size: float, bold: bool = False) -> QFont:
    font = QFont()
    font.setPointSizeF(size)
    font.setBold(bold)
    return font


def _in_a_sentence(name: str) -> str:
    return name[:1].lower() + name[1:] if name[1:2].islower() else name


def _wrapped(text: str) -> str:
    return "\n".join(textwrap.wrap(text, 15, break_long_words=False))


def _literal(text: str) -> str:
    """A label would evaluate what stands between [% and %]."""
    return text.replace("[%", "[% '[%' %]")
