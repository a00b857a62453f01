"""Processing parameters made from the engine's options, and their values on the way back."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
    QgsProcessingUtils,
    QgsProperty,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QVariant

from ..engine.io.gis import LayerSettings
from ..engine.options import Option
from . import sources, versions
from .features import Snapshot
from .messages import Declared, explained
from .qgis_gis import QgisGis
from .resources import tr

_RENAMED = {"value": "VALUE_FIELD", "time": "TIME_FIELD"}
_SHAPES = {"lines": versions.LINES, "polygons": versions.POLYGONS, "table": versions.ANY_TABLE}


def parameter_name(option: str) -> str:
    return _RENAMED.get(option, option.upper())


def parameter_for(name: str, default: Any, option: Option) -> QgsProcessingParameterDefinition:
    """All are optional, so that a new option breaks no saved model."""
    head, kind = (parameter_name(name), tr(option.label)), option.kind
    if kind == "flag":
        parameter = QgsProcessingParameterBoolean(*head, default, optional=True)
    elif kind == "choice":
        parameter = QgsProcessingParameterEnum(
            *head, list(option.choices), False, default, optional=True, usesStaticStrings=True
        )
    elif kind in ("integer", "number", "length"):
        number = versions.INTEGER if kind == "integer" else versions.DOUBLE
        parameter = QgsProcessingParameterNumber(*head, number, default, optional=True)
    elif kind in ("column", "columns"):
        parameter = QgsProcessingParameterField(
            *head, None, "POINTS", allowMultiple=kind == "columns", optional=True
        )
    elif kind == "rasters":
        parameter = QgsProcessingParameterMultipleLayers(*head, versions.RASTERS, optional=True)
    elif kind in _SHAPES:
        parameter = QgsProcessingParameterFeatureSource(*head, [_SHAPES[kind]], optional=True)
    else:
        parameter = QgsProcessingParameterString(*head, typed(default) or None, optional=True)
    either = " " + tr("Give a number, or the name or path of a raster.")
    parameter.setHelp(explained(tr(option.help), {}) + either * (kind == "number|raster"))
    if option.expert:
        parameter.setFlags(parameter.flags() | versions.ADVANCED)
    return parameter


def typed(value: Any) -> str:
    """A default as the user would write it."""
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return "" if value is None else str(value)


@dataclass
class Arguments:
    """Reads the values of an algorithm's parameters. It touches layers, so not in a worker."""

    algorithm: QgsProcessingAlgorithm
    values: Mapping[str, Any]
    context: QgsProcessingContext
    _rasters: dict[str, LayerSettings] = field(default_factory=dict)

    def given(self, name: str) -> Any:
        """The value as it was passed, or None if it is blank."""
        value = self.values.get(name)
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        blank = isinstance(value, QVariant) or (isinstance(value, (str, list)) and not value)
        return None if blank else value

    def options(self, declared: Declared) -> dict[str, Any]:
        """Those that differ from their defaults. Layers are still `Snapshot`s."""
        found = {name: self._option(parameter_name(name), o) for name, (_, o) in declared.items()}
        return {
            name: value
            for name, value in found.items()
            if value is not None and typed(value) != typed(declared[name][0])
        }

    def layer(self, name: str) -> Any:
        parameter = self.algorithm.parameterDefinition(name)
        return sources.vector_layer(parameter, self.given(name), self.context)

    def snapshot(self, name: str) -> Snapshot | None:
        value = self.given(name)
        return None if value is None else sources.snapshot(self.layer(name), value)

    def rasters(self, name: str) -> list[str]:
        layers = self.algorithm.parameterAsLayerList(self.values, name, self.context)
        return [self.raster(layer) for layer in layers]

    def raster(self, layer: QgsRasterLayer) -> str:
        source, self._rasters[source] = sources.raster_source(layer)
        return source

    @property
    def gis(self) -> QgisGis:
        return QgisGis(self._rasters)

    def _option(self, name: str, option: Option) -> Any:
        value, asked = self.given(name), (self.values, name, self.context)
        if value is None:
            return None
        if option.kind == "flag":
            return self.algorithm.parameterAsBoolean(*asked)
        if option.kind == "columns":
            return tuple(versions.field_names(self.algorithm, *asked))
        if option.kind == "rasters":
            return tuple(self.rasters(name))
        if option.kind == "number|raster":
            return self._number_or_raster(value)
        if option.kind == "table":
            file = sources.file_for_engine(value, self.context)
            return file or sources.table_source(self.layer(name), value)
        return self.snapshot(name) if option.kind in _SHAPES else value

    def _number_or_raster(self, value: Any) -> Any:
        """A raster is a layer, a layer's name or id, or a path."""
        with suppress(TypeError, ValueError):
            return float(value)
        layer = value
        if isinstance(value, str):
            layer = QgsProcessingUtils.mapLayerFromString(value, self.context, False)
        return self.raster(layer) if isinstance(layer, QgsRasterLayer) else value


def read(source: Any) -> Any:
    """Turn snapshots into `Features`, also among options. This is a worker's job."""
    if isinstance(source, dict):
        return {name: read(value) for name, value in source.items()}
    return source.read() if isinstance(source, Snapshot) else source
