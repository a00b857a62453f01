"""From the values of layer parameters to sources that the engine can read in another thread."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMeshLayer,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterDefinition,
    QgsProcessingParameters,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsRelation,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import Qt

from ..engine.errors import InputError
from ..engine.io.gis import LayerSettings
from ..engine.io.reading import guess_columns
from ..engine.io.reading.files import ARCHIVE_SUFFIXES, NETCDF_SUFFIXES, TABLE_SUFFIXES
from ..engine.io.reading.gdal_rasters import file_of
from ..engine.io.reading.names import names_a_place
from . import versions
from .features import Snapshot
from .resources import tr

SAMPLE = 200  # rows, which are enough to guess from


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


def table_source(layer: QgsVectorLayer, value: Any) -> str | Snapshot:
    return plain_table(layer, value) or snapshot(layer, value)


def file_for_engine(value: Any, context: QgsProcessingContext) -> str | None:
    """The path of data that QGIS cannot open as the layer asked for, or opens with less in it.

    Such are archives, patterns, and NetCDF files, which it may also have added as meshes.
    """
    if isinstance(value, str) and value:
        value = QgsProcessingUtils.mapLayerFromString(value, context, False) or value
    if isinstance(value, QgsMeshLayer):
        return str(file_of(value.source()))
    if not isinstance(value, str):
        return None
    suffixes = (*TABLE_SUFFIXES, *ARCHIVE_SUFFIXES, *NETCDF_SUFFIXES, ".zarr")
    if os.path.exists(value):  # noqa: PTH110 (which raises for a name that is too long)
        return value if Path(value).suffix.lower() in suffixes else None
    return value if "*" in Path(value).name and "=" not in value else None


def stations_of(table: QgsVectorLayer) -> QgsRelation | None:
    """The one relation in which a table without coordinates refers to a layer."""
    found = [r for r in _relations(table) if r.referencingLayerId() == table.id()]
    return found[0] if len(found) == 1 and not names_a_place(table.fields().names()) else None


def measurements_of(stations: QgsVectorLayer, value: str | None = None) -> QgsRelation | None:
    """The one relation to a table that has the column `value`, or else to one that has times."""

    def holds_it(table: QgsVectorLayer) -> bool:
        if value:
            return bool(
                stations.fields().lookupField(value) < 0 <= table.fields().lookupField(value)
            )
        with suppress(InputError):
            return bool(guess_columns(Snapshot(table, limit=SAMPLE).read()).time)
        return False

    found = [
        relation
        for relation in _relations(stations)
        if relation.referencedLayerId() == stations.id() and holds_it(relation.referencingLayer())
    ]
    return found[0] if len(found) == 1 else None


def _relations(layer: QgsVectorLayer) -> list[QgsRelation]:
    project = layer.project()
    return [
        relation
        for relation in (project.relationManager().relations().values() if project else ())
        if relation.isValid()
        and relation.referencedLayer().isSpatial()
        and not relation.referencingLayer().isSpatial()
    ]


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
    known = layer.providerType() == "ogr" and path.suffix.lower() in TABLE_SUFFIXES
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
