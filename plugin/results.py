"""The files of a run as a group of layers that is ready to look at."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsLayerTree,
    QgsLayerTreeGroup,
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsMapLayerLegendUtils,
    QgsMeshLayer,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..engine.io.reading.gdal_rasters import file_of
from ..engine.io.writing.staging import SUMMARY, Destination, replaceable
from ..engine.pipeline.outputs import OutputFile, Result
from . import animation, overlays, styles, titles, veil, versions
from .breaks import Breaks
from .map_series import (
    CLOCK,
    HEADING,
    MAIN,
    MEASURED,
    QUANTITY,
    ROLE,
    MapSeries,
    keep_in_step,
    layers_of,
    result_groups,
)
from .resources import tr
from .schedule import Schedule
from .virtual_rasters import discard, draw_through, drawn_path

_MOST_LAYERS = 250  # more than these make QGIS slow to add, save and draw a group of dates
_REPLACED_INPUTS = "POINTS", "RASTER", "RASTERS", "DOMAIN"


@dataclass(frozen=True)
class Shown:
    """A result that has come into the project."""

    result: Result
    parameters: Mapping[str, Any] = field(default_factory=dict)  # with which it can be run again

    @property
    def schedule(self) -> Schedule | None:
        times = next((file.times for file in self.result.files if file.times), None)
        return None if times is None else Schedule.of(times, self.result.clock)


class _Announcer(QObject):  # type: ignore[misc]
    shown = pyqtSignal(object)  # a `Shown`


announcer = _Announcer()
_waiting: list[QgsProcessingLayerPostProcessorInterface] = []  # Processing keeps no reference


def free_output(output: str, context: QgsProcessingContext) -> tuple[str, Destination]:
    """The raster to write and load instead of `output`, if layers hold that on Windows."""
    asked = Destination.beside(Path(output))
    free = replaceable(asked)
    if free == asked:
        return output, asked
    other = str(Path(output).with_name(str(free.main)))
    loading = context.layersToLoadOnCompletion()
    context.setLayersToLoadOnCompletion({other if k == output else k: loading[k] for k in loading})
    return other, free


def show_on_completion(
    result: Result,
    output: str,
    context: QgsProcessingContext,
    parameters: Mapping[str, Any] | None = None,
) -> None:
    """If Processing is to load the raster `output`, let the whole result come with it."""
    if context.willLoadLayerOnCompletion(output):
        _waiting.append(_Presenter(Shown(result, dict(parameters or {}))))
        context.layerToLoadOnCompletionDetails(output).setPostProcessor(_waiting[-1])


class _Presenter(QgsProcessingLayerPostProcessorInterface):  # type: ignore[misc]
    def __init__(self, shown: Shown) -> None:
        super().__init__()
        self._shown = shown

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        _waiting.remove(self)
        project = context.project() or QgsProject.instance()
        try:
            show(self._shown, layer, project)
            _untick_inputs(self._shown.parameters, context, project)
        except Exception as error:  # whatever it is, the user must learn that the files are safe
            message = tr("The results are in {}, but they could not be styled ({}).")
            folder = self._shown.result.files[0].path.parent
            feedback.pushWarning(message.format(folder, repr(error)))


def show(shown: Shown, main: QgsRasterLayer, project: QgsProject) -> None:
    """Build the group around `main`, the layer of the first file, which is in the project."""
    result, root = shown.result, project.layerTreeRoot()
    replaced = [g for g in result_groups(project) if _summary_of(g) == result[SUMMARY]]
    if main.customProperty(MAIN):  # Processing has found it among the replaced layers
        main.setDataSource(main.source(), main.name(), "gdal", QgsDataProvider.ProviderOptions())
    # The others go first, or QGIS would read the new files through their open connections.
    old = {one.id(): one.source() for g in replaced for one in layers_of(g) if one is not main}
    project.removeMapLayers(list(old))
    discard(old.values())
    others = [group for group in result_groups(project) if group not in replaced]
    builder = _GroupBuilder(shown, titles.group_name(result, [other.name() for other in others]))
    builder.add_files(main)

    loose = root.findLayer(main.id())
    project.addMapLayers([layer for layer in builder.layers if layer is not main], False)
    leaving = replaced if loose is None else [loose, *replaced]
    above = takewhile(lambda node: node in leaving or _is_drawn_over(node), root.children())
    root.insertChildNode(len(list(above)), builder.group)
    for node in leaving:
        node.parent().removeChildNode(node)
    root.findLayer(main.id()).setExpanded(True)
    for other in others:  # its date would be read as that of the new maps
        covered = MapSeries.topmost(other)
        if covered and covered.extent(main.crs()).intersects(main.extent()):
            other.setItemVisibilityChecked(False)
            other.setExpanded(False)
    if shown.schedule is not None:
        animation.set_project_time(project, shown.schedule)
    keep_in_step(builder.group, animation.span(*builder.edges[:2]) if builder.edges else None)
    announcer.shown.emit(shown)


def companion(layer: QgsMapLayer | None, name: str) -> Path | None:
    """The file, such as model.npz, of the run that made a layer, wherever both were moved."""
    main = None if layer is None else layer.customProperty(MAIN)
    if layer is None or not main:
        return None
    return Destination(Path(layer.source()).parent, Path(main).name).path(name)


class _GroupBuilder:
    def __init__(self, shown: Shown, name: str) -> None:
        self._result = result = shown.result
        self._main, self._schedule = result.files[0], shown.schedule
        self.edges: Sequence[int] = self._schedule.edges if self._schedule else ()
        self._by_date = 1 < len(self._main.times) <= _MOST_LAYERS and not versions.BANDS_HAVE_TIMES
        self.layers: list[QgsMapLayer] = []  # which the group's nodes do not keep alive
        self.group = QgsLayerTreeGroup(name)
        self.group.setCustomProperty(MAIN, self._main.path.name)
        self.group.setCustomProperty(CLOCK, result.clock)
        self.group.setCustomProperty(QUANTITY, titles.quantity(result))

    def add_files(self, main: QgsRasterLayer) -> None:
        for file in self._result.files:
            if file.role == overlays.ROLE:
                self._add_overlay(file)
        files = self._result.files
        # A veiled map is the finding that was asked for, so it is on show in place of the main one.
        veiled = next((files[k : k + 2] for k, f in enumerate(files) if f.role == veil.ROLE), ())
        for file in veiled:
            self._add_file(file)
        above = len(self.group.children())
        main.setName(tr(self._main.title))
        draw_through(main, drawn_path(self._main))
        if self._by_date:
            self._add_dates(main)
        else:
            self._add_raster(main, self._main)
        for file in files[1:]:
            if file not in veiled:
                self._add_file(file)
        for node in self.group.children()[above + (not veiled) :]:
            node.setItemVisibilityChecked(False)
            node.setExpanded(False)

    def _add_file(self, file: OutputFile) -> QgsLayerTreeNode | None:
        if file.role == veil.ROLE:
            node = self._add(veil.style_veil(_raster(file.path, tr(file.title))), self.group)
            QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, 0, " ")
            return node
        if file.name.endswith(".tif"):
            return self._add_raster(_raster(drawn_path(file), tr(file.title)), file)
        if file.role == "table":
            source = f"{file.path}|option:AUTODETECT_TYPE=YES"  # or all its numbers are text
            return self._add(QgsVectorLayer(source, tr(file.title), "ogr"), self.group)
        if file.role == "mesh" and self._result.clock != "number":  # QGIS takes those for hours
            return self._add(self._mesh(file), self.group)
        return None

    def _add(self, layer: QgsMapLayer, group: QgsLayerTreeGroup) -> QgsLayerTreeNode:
        layer.setCustomProperty(MAIN, self._main.path.name)
        self.layers.append(layer)
        return group.addLayer(layer)

    def _add_overlay(self, file: OutputFile) -> None:
        switched = not (self._by_date or versions.BANDS_HAVE_TIMES)
        node = self._add(overlays.overlay_layer(file, self.edges, switched=switched), self.group)
        node.setExpanded(False)
        if file.name != overlays.MEASUREMENTS:  # no legend needs to explain them
            node.setCustomProperty("legend/title-style", "hidden")
            QgsMapLayerLegendUtils.setLegendNodeOrder(node, [])

    def _add_raster(self, layer: QgsRasterLayer, file: OutputFile) -> QgsLayerTreeNode:
        if file.times:
            animation.animate_bands(layer, Schedule.of(file.times, self._result.clock).edges, ())
        elif file.recurring and self.edges:
            animation.animate_bands(layer, self.edges, [band + 1 for band in file.recurring])
        return self._add_coloured(layer, file, self._breaks(file), 1, self.group)

    def _add_dates(self, main: QgsRasterLayer) -> None:
        """One layer for each date, which animates without the plugin and in exported films."""
        file, group, breaks = self._main, self.group.addGroup(main.name()), self._breaks(self._main)
        # QGIS also draws a layer in the frame before its own, so the earlier ones lie on top.
        for index, label in enumerate(file.labels):
            layer = _raster(Path(main.source()), label) if index else main
            layer.setName(label)
            animation.animate_date(layer, *self.edges[index : index + 2])
            self._add_coloured(layer, file, breaks, index + 1, group).setExpanded(False)
            if not index:  # its legend stays in sight, and serves for all
                group = group.addGroup(tr("Later dates"))
                group.setExpanded(False)

    def _add_coloured(
        self,
        layer: QgsRasterLayer,
        file: OutputFile,
        breaks: Breaks,
        band: int,
        group: QgsLayerTreeGroup,
    ) -> QgsLayerTreeNode:
        styles.colour_raster(layer, file.role, breaks, band)
        heading = titles.legend_heading(file, self._result)
        layer.setCustomProperty(ROLE, file.role)
        layer.setCustomProperty(HEADING, heading)
        if file.role == "value" and file.times == self._main.times:
            layer.setCustomProperty(MEASURED, True)
        node = self._add(layer, group)
        if file.times or len(file.labels) == 1:
            # QGIS would name the current band here, also in a view that draws another.
            QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, 0, heading)
        return node

    def _breaks(self, file: OutputFile) -> Breaks:
        """Rasters of values share theirs, so that their colours can be compared."""
        if file.role != "value":
            return Breaks.from_bands(file.statistics, file.role)
        alike = [other for other in self._result.files if other.role == "value"]
        breaks = Breaks.from_bands(band for other in alike for band in other.statistics)
        if not any(other.name == overlays.MEASUREMENTS for other in self._result.files):
            return breaks
        data = self._result.summary["data"]
        return breaks.also_for(data["minimum"], data["maximum"])

    def _mesh(self, file: OutputFile) -> QgsMeshLayer:
        options = QgsMeshLayer.LayerOptions()
        options.skipCrsValidation = True
        layer = QgsMeshLayer(str(file.path), tr(file.title), "mdal", options)
        rasters = [other for other in self._result.files if other.name.endswith(".tif")]
        scales = {r.name.removesuffix(".tif"): (r.role, self._breaks(r)) for r in rasters}
        styles.colour_mesh(layer, scales)
        if file.times:
            schedule = Schedule.of(file.times, self._result.clock)
            animation.animate_mesh(layer, file.times[0], schedule)
        return layer


def _raster(path: Path, name: str) -> QgsRasterLayer:
    options = QgsRasterLayer.LayerOptions(loadDefaultStyle=False)
    options.skipCrsValidation = True
    layer = QgsRasterLayer(str(path), name, "gdal", options)
    draw_through(layer, path)
    return layer


def _summary_of(group: QgsLayerTreeGroup) -> Path | None:
    return next(filter(None, (companion(layer, SUMMARY) for layer in layers_of(group))), None)


def _untick_inputs(
    parameters: Mapping[str, Any], context: QgsProcessingContext, project: QgsProject
) -> None:
    """The group draws the data and the outline itself. The originals would show around it."""
    values = []
    for name in _REPLACED_INPUTS:
        given = parameters.get(name)
        for value in given if isinstance(given, list) else [given]:
            if isinstance(value, QgsProcessingFeatureSourceDefinition):
                value = value.source.staticValue()
            if isinstance(value, str):
                value = QgsProcessingUtils.mapLayerFromString(value, context, False)
            values.append(value)
    inputs = [layer for layer in project.mapLayers().values() if layer in values]
    files = {file_of(layer.source()) for layer in inputs}  # so that a NetCDF's mask goes too
    for node in project.layerTreeRoot().findLayers():
        layer = node.layer()
        sibling = isinstance(layer, QgsRasterLayer) and file_of(layer.source()) in files
        if sibling or layer in inputs:
            node.setItemVisibilityChecked(False)


def _is_drawn_over(node: QgsLayerTreeNode) -> bool:
    """Stations and lines stay above the maps."""
    layer = node.layer() if QgsLayerTree.isLayer(node) else None
    return isinstance(layer, QgsVectorLayer) and layer.geometryType() != versions.AREAS
