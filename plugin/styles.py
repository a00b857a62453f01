"""Colours for the results, with one range for all dates."""

from __future__ import annotations

import math
from typing import Optional

from qgis.core import (
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMeshDatasetIndex,
    QgsMeshLayer,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ..engine.pipeline.outputs import OutputFile

Range = Optional[tuple[float, float]]

_COLOURS = {  # after viridis and ColorBrewer, which colour-blind readers can tell apart
    "value": "#440154 #472d7b #3b528b #2c728e #21918c #28ae80 #5ec962 #addc30 #fde725",
    "uncertainty": "#fff5eb #fdd0a2 #fd8d3c #d94801 #7f2704",
    "component": "#2166ac #67a9cf #d1e5f0 #f7f7f7 #fddbc7 #ef8a62 #b2182b",
    "probability": "#fcfbfd #dadaeb #9e9ac8 #6a51a3 #3f007d",
}


def colour_raster(layer: QgsRasterLayer, role: str, values: Range, band: int = 1) -> None:
    ramp = _shader(role, values)
    low, high = ramp.minimumValue(), ramp.maximumValue()
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def colour_mesh(layer: QgsMeshLayer, rasters: list[OutputFile]) -> None:
    """Colour each field like the raster of its name, and show that of the first."""
    groups = {
        f"{layer.datasetGroupMetadata(QgsMeshDatasetIndex(group)).name()}.tif": group
        for group in layer.datasetGroupsIndexes()
    }
    settings = layer.rendererSettings()
    for file in reversed([file for file in rasters if file.name in groups]):
        ramp = _shader(file.role, file.value_range)
        scalar = settings.scalarSettings(groups[file.name])
        scalar.setClassificationMinimumMaximum(ramp.minimumValue(), ramp.maximumValue())
        scalar.setColorRampShader(ramp)
        settings.setScalarSettings(groups[file.name], scalar)
        settings.setActiveScalarDatasetGroup(groups[file.name])
    layer.setRendererSettings(settings)


def _shader(role: str, values: Range) -> QgsColorRampShader:
    low, high = _limits(role, values)
    colours = [QColor(name) for name in _COLOURS.get(role, _COLOURS["value"]).split()]
    stops = [QgsGradientStop(k / (len(colours) - 1), colour) for k, colour in enumerate(colours)]
    ramp = QgsGradientColorRamp(colours[0], colours[-1], False, stops[1:-1])
    shader = QgsColorRampShader(low, high, ramp)
    levels = [low + stop.offset * (high - low) for stop in stops]
    items = [QgsColorRampShader.ColorRampItem(v, c, f"{v:.6g}") for v, c in zip(levels, colours)]
    shader.setColorRampItemList(items)
    return shader


def _limits(role: str, values: Range) -> tuple[float, float]:
    """Rounded outward, so that the legend is easy to read."""
    if role == "probability" or values is None:
        return 0.0, 1.0
    low, high = values
    if role == "component":
        low, high = -max(-low, high), max(-low, high)
    if low == high:
        return low - 0.5, high + 0.5
    digits = -math.floor(math.log10((high - low) / 10))
    unit = 10.0**-digits
    return round(math.floor(low / unit) * unit, digits), round(
        math.ceil(high / unit) * unit, digits
    )
