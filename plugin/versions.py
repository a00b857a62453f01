"""All that differs between QGIS 3.22 and 4, and between Qt 5 and 6.

Many enums moved into `Qgis` during the 3.x series. Their new homes are tried first.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

from qgis import core
from qgis.core import Qgis, QgsDateTimeRange, QgsField, QgsRasterLayer
from qgis.PyQt import QtCore


def _first(*names: str) -> Any:
    for name in names[:-1]:
        try:
            return reduce(getattr, name.split("."), core)
        except AttributeError:
            continue
    return reduce(getattr, names[-1].split("."), core)


def _source_type(name: str) -> Any:
    return _first(f"Qgis.ProcessingSourceType.{name}", f"QgsProcessing.SourceType.Type{name}")


def _number_type(name: str) -> Any:
    old = "QgsProcessingParameterNumber.Type"
    return _first(f"Qgis.ProcessingNumberParameterType.{name}", f"{old}.{name}")


def _layer_filter(name: str) -> Any:
    return _first(f"Qgis.LayerFilter.{name}", f"QgsMapLayerProxyModel.Filter.{name}")


def _vector_time(name: str) -> Any:
    old = "QgsVectorLayerTemporalProperties.TemporalMode.Mode"
    return _first(f"Qgis.VectorTemporalMode.{name}", f"{old}{name}")


def layer_filters(kinds: Any) -> Any:
    """As flags. A lone member counts as an int, which is deprecated from 3.34."""
    return _first("Qgis.LayerFilters", "QgsMapLayerProxyModel.Filters")(kinds)


def time_unit(name: str) -> Any:
    """Such as "Days"."""
    return _first(f"Qgis.TemporalUnit.{name}", f"QgsUnitTypes.TemporalUnit.Temporal{name}")


ANY_TABLE, RASTERS = _source_type("Vector"), _source_type("Raster")
LINES, POLYGONS = _source_type("VectorLine"), _source_type("VectorPolygon")
INTEGER, DOUBLE = _number_type("Integer"), _number_type("Double")
ADVANCED = _first(
    "Qgis.ProcessingParameterFlag.Advanced", "QgsProcessingParameterDefinition.Flag.FlagAdvanced"
)

POINT_LAYERS, PLAIN_TABLES = _layer_filter("PointLayer"), _layer_filter("NoGeometry")
LINE_LAYERS, POLYGON_LAYERS = _layer_filter("LineLayer"), _layer_filter("PolygonLayer")
RASTER_LAYERS, MESH_LAYERS = _layer_filter("RasterLayer"), _layer_filter("MeshLayer")
FOLDER = _first(
    "Qgis.ProcessingFileParameterBehavior.Folder", "QgsProcessingParameterFile.Behavior.Folder"
)

POLYGON = _first("Qgis.WkbType.Polygon", "QgsWkbTypes.Type.Polygon")
UNKNOWN_SHAPE = _first("Qgis.WkbType.Unknown", "QgsWkbTypes.Type.Unknown")
AREAS = _first("Qgis.GeometryType.Polygon", "QgsWkbTypes.GeometryType.PolygonGeometry")
WKT = _first(
    "Qgis.CrsWktVariant.Preferred", "QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED"
)

FIXED_RANGE = _first(
    "Qgis.RasterTemporalMode.FixedTemporalRange",
    "QgsRasterLayerTemporalProperties.TemporalMode.ModeFixedTemporalRange",
)
TIME_FROM_FIELD = tuple(
    _vector_time(f"FeatureDateTime{name}")
    for name in ("InstantFromField", "StartAndEndFromFields", "StartAndDurationFromFields")
)
TIME_FROM_EXPRESSION = _vector_time("FeatureDateTimeStartAndEndFromExpressions")
ANIMATED = _first(
    "Qgis.TemporalNavigationMode.Animated", "QgsTemporalNavigationObject.NavigationMode.Animated"
)
REDRAW_ONLY = _vector_time("RedrawLayerOnly")

BILINEAR = _first(
    "Qgis.RasterResamplingMethod.Bilinear", "QgsRasterDataProvider.ResamplingMethod.Bilinear"
)
RESAMPLED_BY_GDAL = Qgis.RasterResamplingStage.Provider
BLENDED = _first("Qgis.ShaderInterpolationMethod.Linear", "QgsColorRampShader.Type.Interpolated")
OPACITY = core.QgsRasterPipe.Property.RendererOpacity
FILL_COLOUR, CHARACTERS = (
    _first(f"QgsSymbolLayer.Property.{name}", f"QgsSymbolLayer.Property.Property{name}")
    for name in ("FillColor", "Character")
)
MILLIMETRES = _first("Qgis.RenderUnit.Millimeters", "QgsUnitTypes.RenderUnit.RenderMillimeters")
METRES, KILOMETRES = (
    _first(f"Qgis.DistanceUnit.{name}", f"QgsUnitTypes.DistanceUnit.Distance{name}")
    for name in ("Meters", "Kilometers")
)


def legend_part(name: str) -> Any:
    """Such as "Title"."""
    return _first(f"Qgis.LegendComponent.{name}", f"QgsLegendStyle.Style.{name}")


def set_font(target: Any, font: Any) -> None:
    """Of a layout's label, or of a `QgsLegendStyle`."""
    if hasattr(target, "setTextFormat"):
        text = core.QgsTextFormat.fromQFont(font)
        text.setForcedBold(font.bold())
        target.setTextFormat(text)
    else:
        target.setFont(font)


BANDS_HAVE_TIMES = Qgis.QGIS_VERSION_INT >= 33800


def set_band_ranges(layer: QgsRasterLayer, ranges: Sequence[QgsDateTimeRange]) -> None:
    """Only where `BANDS_HAVE_TIMES`. The ranges are half-open and adjacent."""
    # Some versions let a range overlap the frame that ends where it begins, and show its band.
    if len(ranges) > 1 and ranges[1].overlaps(ranges[0]):
        ranges = [QgsDateTimeRange(span.begin(), span.end(), False, False) for span in ranges]
    layer.temporalProperties().setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
    layer.temporalProperties().setFixedRangePerBand(dict(enumerate(ranges, 1)))


def band_ranges(layer: QgsRasterLayer) -> dict[int, QgsDateTimeRange]:
    """By band, counted from 1."""
    time = layer.temporalProperties()
    if BANDS_HAVE_TIMES and time.mode() == Qgis.RasterTemporalMode.FixedRangePerBand:
        return dict(time.fixedRangePerBand())
    return {}


def set_band(renderer: Any, band: int) -> None:
    (renderer.setInputBand if Qgis.QGIS_VERSION_INT >= 33800 else renderer.setBand)(band)


def new_field(name: str, kind: type) -> QgsField:
    """A field for int, float or str."""
    if Qgis.QGIS_VERSION_INT >= 33800:
        types = QtCore.QMetaType.Type
        return QgsField(name, {int: types.LongLong, float: types.Double, str: types.QString}[kind])
    types = QtCore.QVariant.Type
    return QgsField(name, {int: types.LongLong, float: types.Double, str: types.String}[kind])


def field_names(algorithm: Any, parameters: Any, name: str, context: Any) -> list[str]:
    recent = Qgis.QGIS_VERSION_INT >= 33200
    read = algorithm.parameterAsStrings if recent else algorithm.parameterAsFields
    return list(read(parameters, name, context))


def filter_expression(definition: Any) -> str:
    """Of a `QgsProcessingFeatureSourceDefinition`, which has one from 3.32."""
    return str(getattr(definition, "filterExpression", ""))
