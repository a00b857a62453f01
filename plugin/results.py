"""The files of a run as a group of layers that is ready to look at."""

from __future__ import annotations

from itertools import takewhile
from pathlib import Path

from qgis.core import (
    QgsDataProvider,
    QgsLayerTree,
    QgsLayerTreeGroup,
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsMapLayerLegendUtils,
    QgsMeshLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..engine.io.dates import label_times
from ..engine.io.writing.staging import Destination, replaceable
from ..engine.pipeline.model import MODEL
from ..engine.pipeline.outputs import OutputFile, Result
from . import animation, styles, versions
from .resources import tr
from .schedule import Schedule

_MAIN = "shorefield/main"  # on every layer of a run, the name of its main file
_MOST_LAYERS = 250  # more than these make QGIS slow to add, save and draw a group of dates


class _Announcer(QObject):  # type: ignore[misc]
    shown = pyqtSignal(object, object)  # the main layer, and its `Schedule` if it has dates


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


def show_on_completion(result: Result, output: str, context: QgsProcessingContext) -> None:
    """If Processing is to load the raster `output`, let the whole result come with it."""
    if context.willLoadLayerOnCompletion(output):
        _waiting.append(_Presenter(result))
        context.layerToLoadOnCompletionDetails(output).setPostProcessor(_waiting[-1])


class _Presenter(QgsProcessingLayerPostProcessorInterface):  # type: ignore[misc]
    def __init__(self, result: Result) -> None:
        super().__init__()
        self._result = result

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        _waiting.remove(self)
        try:
            show(self._result, layer, context.project() or QgsProject.instance())
        except Exception as error:  # whatever it is, the user must learn that the files are safe
            message = tr("The results are in {}, but they could not be styled ({}).")
            feedback.pushWarning(message.format(self._result.files[0].path.parent, repr(error)))


def show(result: Result, main: QgsRasterLayer, project: QgsProject) -> None:
    """Build the group around `main`, the layer of the first file, which is in the project."""
    first, data = result.files[0], result.summary["data"]
    name = data["variable"] or data["name"].removesuffix(".tif")
    group = QgsLayerTreeGroup(f"{name} ({result.summary['method']})")
    group.setCustomProperty(_MAIN, first.path.name)
    root = project.layerTreeRoot()
    replaced = _groups_of(result[MODEL], root)
    if main.customProperty(_MAIN):  # Processing has found it among the replaced layers
        main.setDataSource(main.source(), main.name(), "gdal", QgsDataProvider.ProviderOptions())
    main.setName(tr(first.title))
    if 1 < len(first.times) <= _MOST_LAYERS and not versions.BANDS_HAVE_TIMES:
        owned = _add_dates(group.addGroup(main.name()), main, result)
    else:
        owned = [_styled(main, first, result)]
        group.addLayer(main)
    for file in result.files[1:]:
        if (layer := _layer(file, result)) is not None:
            node = group.addLayer(layer)
            node.setItemVisibilityChecked(False)
            node.setExpanded(False)
            owned.append(layer)
    for layer in owned:
        layer.setCustomProperty(_MAIN, first.path.name)
        if isinstance(layer, QgsRasterLayer) and versions.band_ranges(layer):
            # Whichever band is on show, the legend would give the date of the first.
            node = group.findLayer(layer.id())
            QgsMapLayerLegendUtils.setLegendNodeUserLabel(node, 0, tr("All dates"))

    loose = root.findLayer(main.id())
    project.addMapLayers([layer for layer in owned if layer is not main], False)
    leaving = replaced if loose is None else [loose, *replaced]
    above = takewhile(lambda node: node in leaving or _is_overlay(node), root.children())
    root.insertChildNode(len(list(above)), group)
    for node in leaving:
        node.parent().removeChildNode(node)
    schedule = Schedule.of(first.times, result.clock) if first.times else None
    if schedule is not None:
        animation.set_project_time(project, schedule)
    announcer.shown.emit(main, schedule)


def companion(layer: QgsMapLayer | None, name: str) -> Path | None:
    """The file, such as model.npz, of the run that made a layer, wherever both were moved."""
    main = None if layer is None else layer.customProperty(_MAIN)
    if layer is None or not main:
        return None
    return Destination(Path(layer.source()).parent, Path(main).name).path(name)


def _add_dates(group: QgsLayerTreeGroup, main: QgsRasterLayer, result: Result) -> list[QgsMapLayer]:
    """One layer for each date, which animates without the plugin and in exported films."""
    file = result.files[0]
    edges = Schedule.of(file.times, result.clock).edges
    layers = [main, *(_raster(file) for _ in file.times[1:])]
    for index, (layer, label) in enumerate(zip(layers, label_times(file.times, result.clock))):
        layer.setName(label)
        styles.colour_raster(layer, file.role, file.value_range, index + 1)
        animation.show_during(layer, edges[index], edges[index + 1])
    # QGIS also draws a layer in the frame before its own, so the earlier ones lie on top.
    group.addLayer(main)  # its legend stays in sight, and serves for all
    later = group.addGroup(tr("Later dates"))
    later.setExpanded(False)
    for layer in layers[1:]:
        later.addLayer(layer).setExpanded(False)
    return layers


def _groups_of(model: Path, root: QgsLayerTreeGroup) -> list[QgsLayerTreeGroup]:
    groups = [group for group in root.findGroups(True) if group.customProperty(_MAIN)]
    return [g for g in groups if any(companion(n.layer(), MODEL) == model for n in g.findLayers())]


def _layer(file: OutputFile, result: Result) -> QgsMapLayer | None:
    if file.name.endswith(".tif"):
        return _styled(_raster(file), file, result)
    if file.role == "table":
        return QgsVectorLayer(str(file.path), tr(file.title), "ogr")
    if file.role != "mesh" or result.clock == "number":  # QGIS would take the numbers for hours
        return None
    options = QgsMeshLayer.LayerOptions()
    options.skipCrsValidation = True
    layer = QgsMeshLayer(str(file.path), tr(file.title), "mdal", options)
    styles.colour_mesh(layer, list(result.files))
    if file.times:
        animation.animate_mesh(layer, file.times[0], Schedule.of(file.times, result.clock))
    return layer


def _raster(file: OutputFile) -> QgsRasterLayer:
    options = QgsRasterLayer.LayerOptions(loadDefaultStyle=False)
    options.skipCrsValidation = True
    return QgsRasterLayer(str(file.path), tr(file.title), "gdal", options)


def _styled(layer: QgsRasterLayer, file: OutputFile, result: Result) -> QgsRasterLayer:
    styles.colour_raster(layer, file.role, file.value_range)
    if file.times:
        animation.animate_bands(layer, Schedule.of(file.times, result.clock).edges)
    return layer


def _is_overlay(node: QgsLayerTreeNode) -> bool:
    """Stations and lines stay above the maps."""
    layer = node.layer() if QgsLayerTree.isLayer(node) else None
    return isinstance(layer, QgsVectorLayer) and layer.geometryType() != versions.AREAS
