"""Layers that change with the Temporal Controller."""

from __future__ import annotations

from bisect import bisect_right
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
    """A project file keeps whole seconds and closes every range, so this ends a second early."""
    end -= min(1000, (end - start) // 2)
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
    """The map that is on show when the frame begins."""
    if not now.begin().isValid():
        return None
    index = bisect_right(edges, now.begin().toMSecsSinceEpoch()) - 1
    return index if 0 <= index < len(edges) - 1 else None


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
