"""Vector layers as the engine's `Features`, and back."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsExpression,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QVariant
from shapely import wkb
from shapely.errors import ShapelyError
from shapely.geometry import MultiPoint, Point

from ..engine.arrays import Geometry
from ..engine.errors import InputError
from ..engine.feedback import raise_if_cancelled, warn
from ..engine.geometry.crs import Crs
from ..engine.io.gis import Features
from . import versions
from .projector import parse_crs

LAYER_TIME = "layer time"  # the column that holds a layer's expression of time


class Snapshot:
    """A layer as it is now. Any thread may read it, even after the layer has been removed."""

    def __init__(
        self,
        layer: QgsVectorLayer,
        name: str | None = None,
        *,
        selected: bool = False,
        expression: str = "",
        limit: int = -1,
    ) -> None:
        self.name = name or layer.name()
        self.fields, self.wkb_type, self.crs = layer.fields(), layer.wkbType(), layer.crs()
        self._source = QgsVectorLayerFeatureSource(layer)
        self._scope = QgsExpressionContext(
            QgsExpressionContextUtils.globalProjectLayerScopes(layer)
        )
        self._request = QgsFeatureRequest()
        if selected:
            self._request.setFilterFids(layer.selectedFeatureIds())
        self._filter, self._limit = expression, limit
        self._time = _time_expression(layer)
        self._written = _WrittenTimes(layer) if limit < 0 else None
        self._joins = [
            _Join(layer, join) for join in layer.vectorJoins() if limit < 0 and join.joinLayer()
        ]

    def rows(self) -> list[QgsFeature]:
        rows: list[QgsFeature] = []
        wanted = QgsExpression(self._filter) if self._filter else None
        for feature in self._source.getFeatures(self._request):
            raise_if_cancelled()
            if len(rows) == self._limit:
                break
            if wanted is None or self._evaluate(wanted, feature):
                rows.append(feature)
        return sorted(rows, key=QgsFeature.id)  # a selection comes in no order

    def read(self, rows: Sequence[QgsFeature] | None = None) -> Features:
        rows = self.rows() if rows is None else rows
        for join in self._joins:
            join.warn_of_losses(rows, self.name)
        written = self._written.by_feature() if self._written else {}
        names, time = self.fields.names(), QgsExpression(self._time)
        shape = lru_cache(maxsize=10_000)(_shape)  # stations recur
        geometries, records = [], []
        for number, feature in enumerate(rows, 1):
            raise_if_cancelled()
            try:
                geometries.append(shape(_plain_wkb(feature.geometry())))
            except (ShapelyError, ValueError) as error:
                raise InputError(
                    f"Row {number} of {self.name} has a broken geometry ({error}). "
                    "Mend it with 'Fix geometries'."
                ) from error
            if texts := written.get(feature.id()):
                feature = QgsFeature(feature)
                for field, text in texts.items():
                    feature[field] = text
            extra = [self._evaluate(time, feature)] if self._time else []
            records.append([_cell(value) for value in feature.attributes() + extra])
        names += [LAYER_TIME] * bool(self._time)
        columns = {name: [record[i] for record in records] for i, name in enumerate(names)}
        return Features(self.name, geometries, columns, engine_crs(self.crs))

    def _evaluate(self, expression: QgsExpression, feature: QgsFeature) -> Any:
        self._scope.setFeature(feature)
        value = expression.evaluate(self._scope)
        if fault := expression.parserErrorString() or expression.evalErrorString():
            raise InputError(
                f"The expression {expression.expression()} fails on {self.name} ({fault}). "
                "Correct it."
            )
        return value


class _WrittenTimes:
    """The times of a delimited-text layer, as its file has them.

    QGIS drops the hours of a whole column if one of them does not exist in this computer's zone.
    """

    def __init__(self, layer: QgsVectorLayer) -> None:
        self._source = None
        if layer.providerType() != "delimitedtext":
            return
        fields = layer.dataProvider().fields()
        self._names = [field.name() for field in fields if field.typeName().startswith("date")]
        if self._names:
            file, _, query = layer.source().partition("?")
            typing = "detectTypes=", "field=", "subset=", "watchFile=", "spatialIndex="
            kept = [item for item in query.split("&") if not item.startswith(typing)]
            text = QgsVectorLayer(
                f"{file}?{'&'.join([*kept, 'detectTypes=no'])}", "", "delimitedtext"
            )
            self._source = QgsVectorLayerFeatureSource(text)

    def by_feature(self) -> dict[int, dict[str, Any]]:
        texts = {}
        for feature in self._source.getFeatures(QgsFeatureRequest()) if self._source else ():
            raise_if_cancelled()
            texts[feature.id()] = {name: feature[name] for name in self._names}
        return texts


class _Join:
    """A layer's join takes one row of the other table for each feature, however many match."""

    def __init__(self, layer: QgsVectorLayer, join: Any) -> None:
        table, self._key = join.joinLayer(), join.targetFieldName()
        self._table, self._source = table.name(), QgsVectorLayerFeatureSource(table)
        self._own = layer.fields().lookupField(self._key)
        self._other = table.fields().lookupField(join.joinFieldName())

    def warn_of_losses(self, rows: Sequence[QgsFeature], name: str) -> None:
        if min(self._own, self._other) < 0:
            return
        others = self._source.getFeatures(QgsFeatureRequest())
        counts = Counter(str(row[self._other]) for row in others)
        matches = [counts[key] for key in {str(row[self._own]) for row in rows} if key in counts]
        if sum(matches) > len(matches):
            warn(
                f"The join of {self._table} to {name} keeps only {len(matches):,} of its "
                f"{sum(matches):,} rows, one for each '{self._key}'. To use them all, give "
                f"{self._table} as the data and {name} as --station-list."
            )


def time_column(layer: QgsVectorLayer) -> str | None:
    """The column of times that the layer's temporal settings name."""
    time = layer.temporalProperties()
    if time.isActive() and time.mode() in versions.TIME_FROM_FIELD:
        return time.startField() or None
    return LAYER_TIME if _time_expression(layer) else None


def engine_crs(crs: QgsCoordinateReferenceSystem) -> Crs | None:
    return parse_crs(crs.toWkt(versions.WKT)) if crs.isValid() else None


def qgis_crs(crs: Crs | None) -> QgsCoordinateReferenceSystem:
    return QgsCoordinateReferenceSystem.fromWkt(crs.wkt if crs else "")


def fields_of(features: Features) -> QgsFields:
    fields = QgsFields()
    for name, cells in features.columns.items():
        fields.append(versions.new_field(name, _kind(cells)))
    return fields


def rows_of(features: Features) -> Iterator[QgsFeature]:
    columns = [(_kind(cells), cells) for cells in features.columns.values()]
    for row, shape in enumerate(features.geometries):
        feature = QgsFeature()
        if shape is not None:
            geometry = QgsGeometry()
            geometry.fromWkb(shape.wkb)
            feature.setGeometry(geometry)
        feature.setAttributes([None if c[row] is None else kind(c[row]) for kind, c in columns])
        yield feature


def _kind(cells: Iterable[Any]) -> type:
    known = [cell for cell in cells if cell is not None]
    if all(isinstance(cell, Integral) for cell in known):
        return int
    return float if all(isinstance(cell, Real) for cell in known) else str


def _time_expression(layer: QgsVectorLayer) -> str:
    time = layer.temporalProperties()
    active = time.isActive() and time.mode() == versions.TIME_FROM_EXPRESSION
    return str(time.startExpression()) if active else ""


def _plain_wkb(geometry: QgsGeometry) -> bytes:
    """Without the curves and measures that shapely lacks. Only points keep their Z."""
    if geometry.isEmpty():
        return b""
    geometry.convertToStraightSegment()
    geometry.get().dropMValue()
    if geometry.get().dimension() or not geometry.get().is3D():
        geometry.get().dropZValue()
        return bytes(geometry.asWkb())
    # Older shapely reads a Z only in the extended form of WKB.
    points = [Point(vertex.x(), vertex.y(), vertex.z()) for vertex in geometry.vertices()]
    return bytes((MultiPoint(points) if geometry.isMultipart() else points[0]).wkb)


def _shape(data: bytes) -> Geometry | None:
    return wkb.loads(data) if data else None


def _cell(value: Any) -> Any:
    if not isinstance(value, (QVariant, QDate, QTime, QDateTime)):
        return value
    if isinstance(value, QVariant) or value.isNull():
        return None
    if isinstance(value, QTime):
        return value.toString("HH:mm:ss.zzz").removesuffix(".000")
    if isinstance(value, QDate):
        return _day(value)
    day = _day(value.date())
    if isinstance(day, str):
        return day
    # Qt calls a time without a zone local. Its digits count, not this computer's zone.
    local = value.timeSpec() == Qt.TimeSpec.LocalTime
    zone = None if local else timezone(timedelta(seconds=value.offsetFromUtc()))
    return datetime.combine(day, value.time().toPyTime(), zone)


def _day(value: QDate) -> date | str:
    """A year that Python cannot hold stays text, for the engine to object to."""
    parts = value.year(), value.month(), value.day()
    return date(*parts) if 1 <= parts[0] <= 9999 else "-".join(map(str, parts))
