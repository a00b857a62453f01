"""Layers that change with the Temporal Controller."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence

from qgis.core import (
    QgsDateTimeRange,
    QgsInterval,
    QgsMeshDataProviderTemporalCapabilities,
    QgsMeshLayer,
    QgsProject,
    QgsRasterLayer,
    QgsSingleBandPseudoColorRenderer,
    QgsTemporalNavigationObject,
)
from qgis.PyQt.QtCore import QDateTime, Qt, QTimeZone

from . import versions
from .schedule import Schedule

_EDGES = "shorefield/edges"
_PANEL = "TemporalControllerWidget"


def span(start: int, end: int) -> QgsDateTimeRange:
    """Half-open, from milliseconds since 1970."""
    return QgsDateTimeRange(_moment(start), _moment(end), True, False)


def show_during(layer: QgsRasterLayer, start: int, end: int) -> None:
    time = layer.temporalProperties()
    time.setMode(versions.FIXED_RANGE)
    time.setFixedTemporalRange(span(start, end))
    time.setIsActive(True)


def animate_bands(layer: QgsRasterLayer, edges: Sequence[int]) -> None:
    """Where QGIS cannot pick a band by the time, `follow_clock` does."""
    if versions.BANDS_HAVE_TIMES:
        versions.set_band_ranges(layer, list(map(span, edges, edges[1:])))
        layer.temporalProperties().setIsActive(True)
    else:
        show_during(layer, edges[0], edges[-1])
        layer.setCustomProperty(_EDGES, " ".join(map(str, edges)))


def follow_clock(project: QgsProject, now: QgsDateTimeRange) -> None:
    for layer in project.mapLayers().values():
        edges = layer.customProperty(_EDGES)
        if not edges or not isinstance(layer.renderer(), QgsSingleBandPseudoColorRenderer):
            continue
        index = map_at([int(edge) for edge in edges.split()], now)
        if index is not None and layer.renderer().usesBands() != [index + 1]:
            versions.set_band(layer.renderer(), index + 1)
            layer.triggerRepaint()
            layer.legendChanged.emit()


def map_at(edges: Sequence[int], now: QgsDateTimeRange) -> int | None:
    """The last map that overlaps the frame, which is also the one that QGIS picks."""
    if not now.end().isValid():
        return None
    start, end = now.begin().toMSecsSinceEpoch(), now.end().toMSecsSinceEpoch()
    index = min(bisect_left(edges, max(end, start + 1)), len(edges) - 1) - 1
    return index if index >= 0 and start < edges[-1] else None


def animate_mesh(layer: QgsMeshLayer, first_time: float, schedule: Schedule) -> None:
    """A frame of months may start a day before its map's date, so the nearest date counts."""
    methods = QgsMeshDataProviderTemporalCapabilities.MatchingTemporalDatasetMethod
    layer.setTemporalMatchingMethod(methods.FindClosestDatasetFromStartRangeTime)
    early = schedule.edges[0] - round(first_time * 86_400_000)
    layer.setReferenceTime(layer.temporalProperties().referenceTime().addMSecs(early))
    layer.temporalProperties().setIsActive(True)


def set_project_time(project: QgsProject, schedule: Schedule) -> None:
    """The controller takes these up when the project is opened again."""
    settings = project.timeSettings()
    settings.setTimeStepUnit(versions.time_unit(schedule.unit))
    settings.setTimeStep(schedule.step)
    settings.setTemporalRange(_whole(schedule))
    # The panel records these only when the user clicks on it.
    project.writeEntry(_PANEL, "/NavigationMode", 1)  # animated
    for key, edge in ("/StartDateTime", schedule.edges[0]), ("/EndDateTime", schedule.edges[-1]):
        project.writeEntry(_PANEL, key, _moment(edge).toString(Qt.DateFormat.ISODateWithMs))


def cue(controller: QgsTemporalNavigationObject, schedule: Schedule) -> None:
    """Get ready for Play."""
    controller.setNavigationMode(versions.ANIMATED)
    controller.setTemporalExtents(_whole(schedule))
    controller.setFrameDuration(QgsInterval(schedule.step, versions.time_unit(schedule.unit)))
    controller.rewindToStart()


def _whole(schedule: Schedule) -> QgsDateTimeRange:
    return span(schedule.edges[0], schedule.edges[-1])


def _moment(milliseconds: int) -> QDateTime:
    return QDateTime.fromMSecsSinceEpoch(milliseconds, QTimeZone.utc()).toUTC()
