"""The rasters of a result as they stand in a project: their maps, and which one is on show.

All of it is read from the layers, so it holds for reopened projects and those of earlier versions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsDateTimeRange,
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsMapLayerLegendUtils,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsSingleBandPseudoColorRenderer,
    QgsVectorLayer,
)

from ..engine.io.datasets import TimeKind
from ..engine.pipeline.statistics import BandStatistics
from . import animation, overlays, styles, versions
from .breaks import Breaks
from .qgis_gis import QgisGis
from .resources import tr
from .titles import written_date

# Properties that a project stores. The first is on the group and on all its layers.
MAIN = "shorefield/main"  # the name of the main file
CLOCK, QUANTITY = "shorefield/clock", "shorefield/quantity"  # on the group
ROLE, HEADING = "shorefield/role", "shorefield/heading"  # on rasters
MEASURED = "shorefield/measured"  # on the rasters that the measurements can be compared with
_SHARED_SCALE = "shorefield/scale"  # on a raster whose colours are stretched to one date


@dataclass(frozen=True)
class Map:
    layer: QgsRasterLayer
    band: int
    date: str  # as a person writes it; empty if it has none
    span: QgsDateTimeRange | None  # in which the Temporal Controller shows it


class MapSeries:
    """One raster of a result. Before QGIS 3.38 it may have a layer for each date."""

    def __init__(self, group: QgsLayerTreeGroup, layer: QgsRasterLayer) -> None:
        self.group, self.layer = group, layer

    @classmethod
    def on_show(cls, project: QgsProject) -> MapSeries | None:
        """The topmost that is ticked."""
        return next(filter(None, map(cls.topmost, result_groups(project))), None)

    @classmethod
    def topmost(cls, group: QgsLayerTreeGroup) -> MapSeries | None:
        shown = (node.layer() for node in group.findLayers() if node.isVisible())
        return next((cls(group, layer) for layer in shown if _is_result_raster(layer)), None)

    @cached_property
    def layers(self) -> list[QgsRasterLayer]:
        if not animation.has_one_date(self.layer):
            return [self.layer]
        same = [r for r in _rasters_of(self.group) if r.source() == self.layer.source()]
        dates = [layer for layer in same if animation.has_one_date(layer)]
        return sorted(dates, key=lambda layer: animation.edges_of(layer)[0])

    @cached_property
    def edges(self) -> Sequence[int]:
        if len(self.layers) == 1:
            return animation.edges_of(self.layer)
        each = list(map(animation.edges_of, self.layers))
        return [*(start for start, _ in each), each[-1][1]]

    @cached_property
    def maps(self) -> list[Map]:
        with QgisGis().open_raster(self.layer.source()) as file:
            clock: TimeKind = self.group.customProperty(CLOCK, "date")
            dates = [written_date(band.description, clock) for band in file.bands]
        spans = list(map(animation.span, self.edges, self.edges[1:]))
        if len(self.layers) > 1:
            each = zip(self.layers, map(_band, self.layers), spans)
            return [Map(layer, band, dates[band - 1], span) for layer, band, span in each]
        if spans and not animation.recurring_bands(self.layer):
            return [Map(self.layer, k + 1, *entry) for k, entry in enumerate(zip(dates, spans))]
        undated = dates if len(dates) > 1 else [""]
        return [Map(self.layer, k + 1, label, None) for k, label in enumerate(undated)]

    @property
    def current(self) -> int:
        """The place among `maps` of that which was last on show."""
        if len(self.layers) == 1:
            return _band(self.layer) - 1
        return next((k for k, layer in enumerate(self.layers) if animation.is_current(layer)), 0)

    @property
    def title(self) -> str:
        return str(self.group.customProperty(QUANTITY, self.group.name()))

    @property
    def name(self) -> str:
        """Such as "Standard error". The layers of single dates are named after those."""
        if len(self.layers) == 1:
            return str(self.layer.name())
        return str(self.group.findLayer(self.layers[0].id()).parent().name())

    @property
    def heading(self) -> str:
        """Of the legend."""
        return str(self.layer.customProperty(HEADING, self.name))

    @property
    def outline(self) -> QgsMapLayer:
        """It lies in the plane of the fit. Without one, the raster stands in."""
        layer = self.overlay(overlays.OUTLINE)
        return layer if layer is not None and layer.isValid() else self.layer

    def extent(self, crs: QgsCoordinateReferenceSystem) -> QgsRectangle:
        """Of the mapped area. It is empty where the CRS does not reach there."""
        layer = self.outline
        return reprojected(layer.extent(), layer.crs(), crs)

    def overlay(self, kind: str) -> QgsVectorLayer | None:
        layers = layers_of(self.group)
        return next((one for one in layers if one.customProperty(overlays.KIND) == kind), None)

    def stretch(self) -> None:
        """Give all the colours to the values of the date on show."""
        shown, role = self.maps[self.current], self.layer.customProperty(ROLE, "value")
        own = Breaks.from_bands([band_statistics(shown.layer, shown.band)], role)
        # The values of other dates may lie beyond both ends.
        breaks = Breaks(own.levels, True, True) if len(self.maps) > 1 else own
        for layer in self.layers:
            if not layer.customProperty(_SHARED_SCALE):
                layer.setCustomProperty(_SHARED_SCALE, styles.saved_colours(layer))
            styles.colour_raster(layer, role, breaks, _band(layer))
            layer.triggerRepaint()

    def share_scale(self) -> None:
        """Undo `stretch`."""
        for layer in self.layers:
            if saved := layer.customProperty(_SHARED_SCALE):
                styles.restore_colours(layer, saved)
                layer.removeCustomProperty(_SHARED_SCALE)
                layer.triggerRepaint()


def keep_in_step(group: QgsLayerTreeGroup, now: QgsDateTimeRange | None) -> None:
    """Make views without a time of their own draw the date on show, and the overlays suit it."""
    rasters = _rasters_of(group)
    if now is not None:
        animation.follow_clock(rasters, now)
    series = MapSeries.topmost(group)
    if series is not None:
        moment = _moment(series, now)
    else:  # the mesh layer may be on show, whose date in such views Python cannot set
        starts = [edge for layer in rasters for edge in animation.edges_of(layer)[:1]]
        moment = min(starts, default=None) if versions.BANDS_HAVE_TIMES else None
    for layer in layers_of(group):
        kind = layer.customProperty(overlays.KIND)
        if kind in (overlays.DATES, overlays.MEASUREMENTS):
            overlays.set_moment(layer, moment)
        if kind == overlays.MEASUREMENTS and series is not None:
            comparable = series.layer.customProperty(MEASURED)
            overlays.colour_dots(layer, styles.stops_of(series.layer) if comparable else [])


def name_dates_in_legends(project: QgsProject) -> None:
    """Results of version 0.1 have no layer for the date, and a legend that says "All dates"."""
    for node in (node for group in result_groups(project) for node in group.findLayers()):
        if QgsMapLayerLegendUtils.legendNodeUserLabel(node, 0) == tr("All dates"):
            node.removeCustomProperty("legend/label-0")
            node.layer().legendChanged.emit()


def result_groups(project: QgsProject) -> list[QgsLayerTreeGroup]:
    groups = project.layerTreeRoot().findGroups(True)
    return [group for group in groups if group.customProperty(MAIN)]


def layers_of(group: QgsLayerTreeGroup) -> list[QgsMapLayer]:
    return [node.layer() for node in group.findLayers() if node.layer() is not None]


def band_statistics(layer: QgsRasterLayer, band: int) -> BandStatistics | None:
    with QgisGis().open_raster(layer.source()) as file:
        values = np.ma.filled(file.read(band - 1), np.nan)
        return BandStatistics.from_bands(values[values != file.bands[band - 1].nodata][None], 1)[0]


def reprojected(
    box: QgsRectangle, source: QgsCoordinateReferenceSystem, target: QgsCoordinateReferenceSystem
) -> QgsRectangle:
    try:
        transform = QgsCoordinateTransform(source, target, QgsProject.instance())
        return transform.transformBoundingBox(box)
    except QgsCsException:
        return QgsRectangle()


def _moment(series: MapSeries, now: QgsDateTimeRange | None) -> int | None:
    """A time at which the controller shows the map that the series draws now."""
    edges, recurring = series.edges, animation.recurring_bands(series.layer)
    if not edges:
        return None
    if not recurring:
        return edges[min(series.current, len(edges) - 2)]
    index = None if now is None else animation.map_at(edges, now)
    if index is None:
        index = next((k for k, band in enumerate(recurring) if band == _band(series.layer)), None)
    return None if index is None else edges[index]


def _rasters_of(group: QgsLayerTreeGroup) -> list[QgsRasterLayer]:
    return [r for r in layers_of(group) if isinstance(r, QgsRasterLayer) and _is_result_raster(r)]


def _is_result_raster(layer: QgsMapLayer | None) -> bool:
    if not (isinstance(layer, QgsRasterLayer) and layer.isValid() and layer.customProperty(MAIN)):
        return False
    return isinstance(layer.renderer(), QgsSingleBandPseudoColorRenderer)


def _band(layer: QgsRasterLayer) -> int:
    return int(layer.renderer().usesBands()[0])
