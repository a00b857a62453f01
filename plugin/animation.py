"""Layers that change with the Temporal Controller."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache

from qgis.core import (
    QgsDateTimeRange,
    QgsExpressionContextUtils,
    QgsInterval,
    QgsMeshDataProviderTemporalCapabilities,
    QgsMeshLayer,
    QgsProject,
    QgsProperty,
    QgsRasterLayer,
    QgsTemporalNavigationObject,
)
from qgis.PyQt.QtCore import QDateTime, Qt, QTimeZone

from . import versions
from .schedule import Schedule

_EDGES = "shorefield/edges"
_RECURRING = "shorefield/bands"
_CURRENT = "shorefield_current"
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


def animate_date(layer: QgsRasterLayer, start: int, end: int) -> None:
    """One of a group of dates. Of those, a view without a time draws only the current one."""
    show_during(layer, start, end)
    hidden = f"if(@map_start_time is null and @{_CURRENT} = 'no', 0, null)"
    properties = layer.pipe().dataDefinedProperties()
    properties.setProperty(versions.OPACITY, QgsProperty.fromExpression(hidden))
    layer.pipe().setDataDefinedProperties(properties)


def animate_bands(layer: QgsRasterLayer, edges: Sequence[int], recurring: Sequence[int]) -> None:
    """`recurring` gives the band for each map, if they are not one to one.

    Where QGIS cannot pick a band by the time, `follow_clock` does.
    """
    if versions.BANDS_HAVE_TIMES and not recurring:
        versions.set_band_ranges(layer, list(map(span, edges, edges[1:])))
        layer.temporalProperties().setIsActive(True)
    else:
        show_during(layer, edges[0], edges[-1])
    layer.setCustomProperty(_EDGES, " ".join(map(str, edges)))
    layer.setCustomProperty(_RECURRING, " ".join(map(str, recurring)))


def edges_of(layer: QgsRasterLayer) -> Sequence[int]:
    """Empty for a layer without dates."""
    if stored := layer.customProperty(_EDGES):
        return _numbers(stored)
    spans = list(versions.band_ranges(layer).values())
    if has_one_date(layer):
        spans = [layer.temporalProperties().fixedTemporalRange()]
    ends = [(span.begin().toMSecsSinceEpoch(), span.end().toMSecsSinceEpoch()) for span in spans]
    return [*sorted(start for start, _ in ends), max(ends)[1]] if ends else []


def recurring_bands(layer: QgsRasterLayer) -> Sequence[int]:
    return _numbers(layer.customProperty(_RECURRING) or "")


def has_one_date(layer: QgsRasterLayer) -> bool:
    time = layer.temporalProperties()
    fixed = time.isActive() and time.mode() == versions.FIXED_RANGE
    return bool(fixed and not layer.customProperty(_EDGES))


def is_current(layer: QgsRasterLayer) -> bool:
    """Of a group of dates, the first for which this holds was last on show."""
    return bool(QgsExpressionContextUtils.layerScope(layer).variable(_CURRENT) != "no")


def follow_clock(layers: Sequence[QgsRasterLayer], now: QgsDateTimeRange) -> None:
    """Set what the layers of a result draw in a view without a time, such as a new print layout.

    Outside their dates they stay as they are.
    """
    found = {layer: map_at(edges_of(layer), now) for layer in layers}
    dates = list(filter(has_one_date, layers))
    if any(found[layer] is not None for layer in dates):
        for layer in dates:
            state = "no" if found[layer] is None else "yes"
            QgsExpressionContextUtils.setLayerVariable(layer, _CURRENT, state)
    for layer, index in found.items():
        if index is None or has_one_date(layer):
            continue
        band = (recurring_bands(layer) or range(1, index + 2))[index]
        if layer.renderer().usesBands() != [band]:
            versions.set_band(layer.renderer(), band)
            layer.triggerRepaint()
            layer.legendChanged.emit()


def map_at(edges: Sequence[int], now: QgsDateTimeRange) -> int | None:
    """The map on show. Of several in one frame QGIS draws the last band, or the first layer."""
    if not edges or not now.begin().isValid():
        return None
    moment = now.begin().toMSecsSinceEpoch()
    if versions.BANDS_HAVE_TIMES and now.end().isValid():
        moment = max(moment, min(now.end().toMSecsSinceEpoch(), edges[-1]) - 1)
    index = bisect_right(edges, moment) - 1
    return index if 0 <= index < len(edges) - 1 else None


def moment_expression(edges: Sequence[int]) -> str:
    """The moment of `map_at`, for the time of the view that evaluates it."""
    if not versions.BANDS_HAVE_TIMES:
        return "epoch(@map_start_time)"
    return f"max(epoch(@map_start_time), min(epoch(@map_end_time), {edges[-1]}) - 1)"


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
    whole = _whole(schedule)
    for key, moment in ("/StartDateTime", whole.begin()), ("/EndDateTime", whole.end()):
        project.writeEntry(_PANEL, key, moment.toString(Qt.DateFormat.ISODateWithMs))


def cue(controller: QgsTemporalNavigationObject, schedule: Schedule) -> None:
    """Get ready for Play."""
    controller.setNavigationMode(versions.ANIMATED)
    controller.setTemporalExtents(_whole(schedule))
    controller.setFrameDuration(_frame(schedule))
    controller.rewindToStart()


def _frame(schedule: Schedule) -> QgsInterval:
    return QgsInterval(schedule.step, versions.time_unit(schedule.unit))


def _whole(schedule: Schedule) -> QgsDateTimeRange:
    """The controller steps by the calendar, but counts its frames with months of 30 days."""
    start, counted = schedule.edges[0], len(schedule.frames) * 1000 * _frame(schedule).seconds()
    return span(start, min(schedule.edges[-1], start + round(counted)))


@lru_cache(maxsize=64)
def _numbers(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split()))


def _moment(milliseconds: int) -> QDateTime:
    return QDateTime.fromMSecsSinceEpoch(milliseconds, QTimeZone.utc()).toUTC()
