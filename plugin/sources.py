"""From the values of layer parameters to sources that the engine can read in another thread."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterDefinition,
    QgsProcessingParameters,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt

from ..engine.errors import InputError
from ..engine.io.gis import LayerSettings
from ..engine.io.reading.files import TEXT_SUFFIXES, WORKBOOK_SUFFIXES
from . import versions
from .features import Snapshot
from .resources import tr


def vector_layer(
    parameter: QgsProcessingParameterDefinition, value: Any, context: QgsProcessingContext
) -> QgsVectorLayer:
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    layer = QgsProcessingParameters.parameterAsVectorLayer(parameter, value, context)
    if layer is None or not layer.isValid():
        message = tr("The layer for '{}' cannot be opened. Check that its file is still there.")
        raise InputError(message.format(parameter.description()))
    return layer


def snapshot(layer: QgsVectorLayer, value: Any) -> Snapshot:
    """The features that the parameter's `value` asks for."""
    if not isinstance(value, QgsProcessingFeatureSourceDefinition):
        return Snapshot(layer, Path(value).name if value == layer.source() else None)
    return Snapshot(
        layer,
        selected=value.selectedFeaturesOnly,
        expression=versions.filter_expression(value),
        limit=value.featureLimit,
    )


def plain_table(layer: QgsVectorLayer, value: Any) -> str | None:
    """The file of a table that QGIS adds nothing to.

    The engine reads such a file itself, for it also knows preambles, code pages and rows of units.
    """
    narrowed = isinstance(value, QgsProcessingFeatureSourceDefinition) and (
        value.selectedFeaturesOnly or value.featureLimit >= 0 or versions.filter_expression(value)
    )
    amended = layer.isModified() or layer.fields().count() != layer.dataProvider().fields().count()
    if narrowed or amended or layer.isSpatial() or layer.temporalProperties().isActive():
        return None
    path = Path(layer.source())
    known = layer.providerType() == "ogr" and path.suffix.lower() in (
        *TEXT_SUFFIXES,
        *WORKBOOK_SUFFIXES,
    )
    return str(path) if known and not layer.subsetString() and path.is_file() else None


def raster_source(layer: QgsRasterLayer) -> tuple[str, LayerSettings]:
    """The name under which the engine will open the layer's file, and the layer's own settings."""
    source = layer.source()
    if layer.providerType() != "gdal" or source.startswith("/vsi"):
        message = tr("{} is not a file on this computer. Save it with Export > Save As first.")
        raise InputError(message.format(layer.name()))
    provider = layer.dataProvider()
    assigned = layer.crs().isValid() and layer.crs() != provider.crs()
    settings = LayerSettings(
        layer.crs().toWkt(versions.WKT) if assigned else "",
        _dates(layer),
        [(codes.min(), codes.max()) for codes in provider.userNoDataValues(1)],
    )
    return (str(Path(source)) if Path(source).exists() else source), settings


def _dates(layer: QgsRasterLayer) -> list[str]:
    time = layer.temporalProperties()
    fixed = time.mode() == versions.FIXED_RANGE
    ranges = {1: time.fixedTemporalRange()} if fixed else versions.band_ranges(layer)
    starts = [ranges[band].begin() for band in sorted(ranges) if ranges[band].begin().isValid()]
    if not time.isActive() or len(starts) != layer.bandCount():
        return []
    return [start.toString(Qt.DateFormat.ISODate)[:19] for start in starts]
