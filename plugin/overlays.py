"""What is drawn over the maps: their date, the measurements and the outline.

They are layers, so they reach every canvas, print layout and exported film, also where the plugin
is not installed. Each view picks their features by its own time. A view without a time draws the
raster's current band, whose moment `keep_in_step` leaves in a variable of these layers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qgis.core import (
    QgsExpressionContextUtils,
    QgsFillSymbol,
    QgsFontMarkerSymbolLayer,
    QgsGeometryGeneratorSymbolLayer,
    QgsMarkerSymbol,
    QgsProperty,
    QgsRuleBasedRenderer,
    QgsSymbol,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor, QFont
from shapely.geometry import MultiPolygon, Point, box

from ..engine.arrays import Floats, Geometry, Ints
from ..engine.feedback import note
from ..engine.geometry.crs import Crs
from ..engine.geometry.grid import Grid
from ..engine.geometry.polygons import members
from ..engine.io.gis import Features
from ..engine.pipeline.model import Measurements, SavedModel
from ..engine.pipeline.outputs import OutputFile, Outputs
from . import animation, styles, versions
from .qgis_gis import QgisGis
from .resources import tr
from .schedule import Schedule
from .titles import written_date

ROLE = "overlay"
DATES, MEASUREMENTS, OUTLINE = "dates.fgb", "measurements.fgb", "outline.fgb"
KIND = "shorefield/overlay"  # on the layer, one of those names

_MOMENT = "shorefield_moment"
_STOPS = "shorefield/stops"
_MOST_DOTS = 200_000
_INK = "#1c2733"


def write_overlays(outputs: Outputs, model: SavedModel, grid: Grid) -> None:
    """Add their files to those of a run, whose main raster lies on `grid`."""
    main, crs = outputs.files[0], model.region.projection.crs
    dated = next((file for file in outputs.files if file.times), main)
    pixel = _pixel_diagonal(grid, model)
    outline = model.region.domain.outline.simplify(pixel / 20)
    edges = Schedule.of(dated.times, model.clock).edges if dated.times else ()
    if dated.times and dated.labels:
        labels = [written_date(label, model.clock) for label in dated.labels]
        usual = 0.9 * np.median(np.diff(edges))
        stale = [int(edge + usual) for edge in edges[:-1]]
        columns = {"date": labels, "start": edges[:-1], "end": edges[1:], "stale": stale}
        _write(outputs, DATES, "Date", crs, [box(*outline.bounds)] * len(labels), columns)
    of_moments = main.times == tuple(model.times) or model.clock == "none"
    if outputs.summary["data"]["kind"] == "points" and of_moments:
        _write_measurements(outputs, model, edges)
    margin = outline.buffer(pixel, 2).difference(outline)
    parts = [MultiPolygon(members(part, "Polygon")) for part in (margin, outline)]
    _write(outputs, OUTLINE, "Outline", crs, parts, {"part": ["margin", "outline"]})


def overlay_layer(file: OutputFile, edges: Sequence[int], *, switched: bool) -> QgsVectorLayer:
    """`switched` says that the plugin picks the rasters' band, whatever the time of the view."""
    options = QgsVectorLayer.LayerOptions(False)
    options.skipCrsValidation = True
    layer = QgsVectorLayer(str(file.path), tr(file.title), "ogr", options)
    layer.setCustomProperty(KIND, file.name)
    if file.name == OUTLINE:
        margin = QgsFillSymbol.createSimple({"color": "white", "outline_style": "no"})
        line = {"style": "no", "outline_color": _INK, "outline_width": "0.2"}
        rules = [
            (margin, "\"part\" = 'margin'", tr("Margin")),
            (QgsFillSymbol.createSimple(line), "\"part\" = 'outline'", tr("Outline")),
        ]
    elif file.name == DATES:
        rules = [(_stamp(), _during(edges, switched=switched), "")]
    else:
        dot = {"color": "white", "size": "2.4", "outline_color": _INK, "outline_width": "0.2"}
        rules = [(QgsMarkerSymbol.createSimple(dot), _during(edges), tr("Measured"))]
    root = QgsRuleBasedRenderer.Rule(None)
    for symbol, condition, label in rules:
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, condition, label))
    layer.setRenderer(QgsRuleBasedRenderer(root))
    if edges and file.name != OUTLINE:
        layer.temporalProperties().setMode(versions.REDRAW_ONLY)
        layer.temporalProperties().setIsActive(True)
        set_moment(layer, edges[0])
    return layer


def set_moment(layer: QgsVectorLayer, moment: int | None) -> None:
    """None hides the layer's features: the map beneath it has no date."""
    text = "" if moment is None else str(moment)
    if QgsExpressionContextUtils.layerScope(layer).variable(_MOMENT) != text:
        QgsExpressionContextUtils.setLayerVariable(layer, _MOMENT, text)
        layer.triggerRepaint()


def colour_dots(layer: QgsVectorLayer, stops: list[tuple[float, str]]) -> None:
    """Like a raster with these stops. Without any, the dots only mark their places."""
    renderer = layer.renderer()
    if layer.customProperty(_STOPS) == repr(stops):
        return
    layer.setCustomProperty(_STOPS, repr(stops))
    if isinstance(renderer, QgsRuleBasedRenderer):
        colour = styles.colour_by("value", stops) if len(stops) > 1 else QgsProperty()
        for symbol in renderer.rootRule().symbols():
            symbol.symbolLayer(0).setDataDefinedProperty(versions.FILL_COLOUR, colour)
        layer.triggerRepaint()


def _during(edges: Sequence[int], *, switched: bool = False) -> str:
    """The condition that a feature belongs to the map which a view draws."""
    if not edges:
        return ""
    kept, seen = f"to_real(nullif(@{_MOMENT}, ''))", animation.moment_expression(edges)
    if switched:
        seen = f"if({seen} >= {edges[0]} and {seen} < {edges[-1]}, {kept}, null)"
    now = f"if(@map_start_time is null or @{_MOMENT} = '', {kept}, {seen})"
    return f'"start" <= {now} and {now} < "end"'


def _stamp() -> QgsSymbol:
    """The date, above the corner of the maps or, if that is out of sight, in that of the view."""
    notice = tr("(the time on show has no map)").replace("'", "''")
    text = f"\"date\" || if(epoch(@map_start_time) >= \"stale\", ' {notice}', '')"
    halo, letters = (QgsFontMarkerSymbolLayer(QFont().family(), "", 4.5) for _ in range(2))
    halo.setStrokeColor(QColor("white"))
    halo.setStrokeWidth(1.2)
    letters.setColor(QColor(_INK))
    for marker in halo, letters:
        marker.setDataDefinedProperty(versions.CHARACTERS, QgsProperty.fromExpression(text))
    # QGIS centres the text on this point. A letter is about 2.6 mm wide.
    across = f"max(x_min($geometry), 3) + 1.3 * length({text})"
    middle = f"make_point({across}, max(y_min($geometry) - 4, 12))"  # below the message bar
    place = QgsGeometryGeneratorSymbolLayer.create(
        {"geometryModifier": middle, "SymbolType": "Marker"}
    )
    place.setUnits(versions.MILLIMETRES)  # from the top left of the view
    words, stamp = QgsMarkerSymbol(), QgsFillSymbol()
    words.changeSymbolLayer(0, halo)  # the constructors of 3.22 do not take ownership
    words.appendSymbolLayer(letters)
    place.setSubSymbol(words)
    stamp.changeSymbolLayer(0, place)
    return stamp


def _write_measurements(outputs: Outputs, model: SavedModel, edges: Sequence[int]) -> None:
    taken = model.measurements
    rows, maps = _nearest_in_time(taken, model.times)
    if len(rows) > _MOST_DOTS:
        note(f"The {len(rows):,} measurements are too many to draw over the maps.")
        return
    places = [Point(*site) for site in taken.sites]
    columns = {"value": [float(f"{value:.7g}") for value in taken.value[rows]]}
    if edges:
        columns |= {
            "start": np.take(edges, maps).tolist(),
            "end": np.take(edges, maps + 1).tolist(),
        }
    shapes = [places[site] for site in taken.site[rows]]
    _write(outputs, MEASUREMENTS, "Measurements", model.region.projection.crs, shapes, columns)


def _nearest_in_time(taken: Measurements, times: Floats) -> tuple[Ints, Ints]:
    """Rows and their maps. Of a site's values around a map's time, only the nearest counts."""
    t = taken.times[taken.date]
    maps = np.searchsorted((times[1:] + times[:-1]) / 2, t)
    apart = np.abs(t - times[maps])
    near = np.flatnonzero(apart <= np.diff(times).max(initial=0.0) / 2)
    near = near[np.argsort(apart[near], kind="stable")]
    _, first = np.unique(maps[near] * len(taken.sites) + taken.site[near], return_index=True)
    return near[first], maps[near[first]]


def _pixel_diagonal(grid: Grid, model: SavedModel) -> float:
    """In the plane of the fit, at the middle of the grid."""
    corners = grid.coordinates(grid.rows // 2 + np.arange(2.0), grid.columns // 2 + np.arange(2.0))
    x, y = model.region.projection.from_crs(grid.crs, QgisGis())(*corners)
    return float(np.hypot(x[1] - x[0], y[1] - y[0]))


def _write(
    outputs: Outputs,
    name: str,
    title: str,
    crs: Crs | None,
    shapes: Sequence[Geometry],
    columns: Mapping[str, Sequence[Any]],
) -> None:
    """FlatGeobuf, which unlike GeoPackage gains no journal beside it while QGIS has it open."""
    QgisGis().write_features(outputs.add(name, title, ROLE), Features(title, shapes, columns, crs))
