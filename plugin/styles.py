"""Colours for the results, with one scale for all dates."""

from __future__ import annotations

from collections.abc import Mapping

from qgis.core import (
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsColorRampTransformer,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMeshDatasetIndex,
    QgsMeshLayer,
    QgsProperty,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtXml import QDomDocument

from . import versions
from .breaks import Breaks

_COLOURS = {  # after viridis and ColorBrewer, which colour-blind readers can tell apart
    "value": "#440154 #472d7b #3b528b #2c728e #21918c #28ae80 #5ec962 #addc30 #fde725",
    "uncertainty": "#fff5eb #fdd0a2 #fd8d3c #d94801 #7f2704",
    "component": "#2166ac #67a9cf #d1e5f0 #f7f7f7 #fddbc7 #ef8a62 #b2182b",
    "probability": "#fcfbfd #dadaeb #9e9ac8 #6a51a3 #3f007d",
    "count": "#ffffcc #fed976 #fd8d3c #e31a1c #800026",
}


def colour_raster(layer: QgsRasterLayer, role: str, breaks: Breaks, band: int = 1) -> None:
    shader = QgsRasterShader(breaks.levels[0], breaks.levels[-1])
    shader.setRasterShaderFunction(_shader(role, breaks))
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(breaks.levels[0])
    renderer.setClassificationMax(breaks.levels[-1])
    layer.setRenderer(renderer)


def colour_mesh(layer: QgsMeshLayer, scales: Mapping[str, tuple[str, Breaks]]) -> None:
    """Give each field the role and the breaks that stand under its name, and show the first."""
    groups = {
        layer.datasetGroupMetadata(QgsMeshDatasetIndex(group)).name(): group
        for group in layer.datasetGroupsIndexes()
    }
    settings = layer.rendererSettings()
    for name in reversed([name for name in scales if name in groups]):
        ramp = _shader(*scales[name])
        scalar = settings.scalarSettings(groups[name])
        scalar.setClassificationMinimumMaximum(ramp.minimumValue(), ramp.maximumValue())
        scalar.setColorRampShader(ramp)
        settings.setScalarSettings(groups[name], scalar)
        settings.setActiveScalarDatasetGroup(groups[name])
    layer.setRendererSettings(settings)


def saved_colours(layer: QgsRasterLayer) -> str:
    document = QDomDocument()
    document.setContent("<pipe/>")
    layer.renderer().writeXml(document, document.documentElement())
    return str(document.toString())


def restore_colours(layer: QgsRasterLayer, saved: str) -> None:
    """The band on show stays."""
    document = QDomDocument()
    document.setContent(saved)
    element = document.documentElement().firstChildElement()
    renderer = QgsSingleBandPseudoColorRenderer.create(element, layer.dataProvider())
    versions.set_band(renderer, layer.renderer().usesBands()[0])
    layer.setRenderer(renderer)


def stops_of(layer: QgsRasterLayer) -> list[tuple[float, str]]:
    """The levels and colours that a raster has now; none if they do not blend into each other."""
    renderer = layer.renderer()
    if not isinstance(renderer, QgsSingleBandPseudoColorRenderer) or not renderer.shader():
        return []
    shader = renderer.shader().rasterShaderFunction()
    if not isinstance(shader, QgsColorRampShader) or shader.colorRampType() != versions.BLENDED:
        return []
    return [(item.value, item.color.name()) for item in shader.colorRampItemList()]


def colour_by(field: str, stops: list[tuple[float, str]]) -> QgsProperty:
    """A symbol's colour, as a raster with these stops has it for the value in the field."""
    colour = QgsProperty.fromField(field)
    colour.setTransformer(QgsColorRampTransformer(stops[0][0], stops[-1][0], _ramp(stops)))
    return colour


def _ramp(stops: list[tuple[float, str]]) -> QgsGradientColorRamp:
    (low, first), *inner, (high, last) = stops
    between = [QgsGradientStop((level - low) / (high - low), QColor(c)) for level, c in inner]
    return QgsGradientColorRamp(QColor(first), QColor(last), False, between)


def _shader(role: str, breaks: Breaks) -> QgsColorRampShader:
    ramp = _ramp(list(enumerate(_COLOURS.get(role, _COLOURS["value"]).split())))
    levels = breaks.levels
    shader = QgsColorRampShader(levels[0], levels[-1], ramp)
    shader.setColorRampItemList(
        [
            QgsColorRampShader.ColorRampItem(level, ramp.color(k / (len(levels) - 1)), label)
            for k, (level, label) in enumerate(zip(levels, breaks.labels))
        ]
    )
    legend = QgsColorRampLegendNodeSettings()
    legend.setUseContinuousLegend(False)  # which would label nothing but its two ends
    shader.setLegendSettings(legend)
    return shader
