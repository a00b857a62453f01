"""One widget for each kind of option. Their values are plain, so that a project can store them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsMapLayer, QgsProject, QgsRasterLayer
from qgis.gui import QgsCheckableComboBox, QgsMapLayerComboBox
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QLineEdit, QWidget

from ..engine.options import Option
from ..plugin import versions
from ..plugin.parameters import typed
from ..plugin.resources import tr
from ..plugin.results import companion

_LAYERS = {
    "lines": versions.LINE_LAYERS,
    "polygons": versions.POLYGON_LAYERS,
    "table": versions.POINT_LAYERS | versions.PLAIN_TABLES,
}


@dataclass(frozen=True)
class Editor:
    widget: QWidget
    value: Callable[[], Any]  # None or empty where nothing is chosen
    changed: Any  # a signal


def editor_for(option: Option, default: Any, value: Any, columns: Sequence[str]) -> Editor:
    """It starts at `value`, or at the default if that is None."""
    if option.kind == "flag":
        box = QCheckBox()
        box.setChecked(bool(default if value is None else value))
        return Editor(box, box.isChecked, box.toggled)
    if option.kind in ("choice", "column"):
        choices = option.choices if option.kind == "choice" else columns
        return _one_of(choices, value, typed(default) or tr("automatic"), default)
    if option.kind == "columns":
        return several_of([(name, name) for name in columns], value or ())
    if option.kind == "rasters":
        return several_of([(layer.id(), layer.name()) for layer in input_rasters()], value or ())
    if option.kind in _LAYERS:
        layers = layer_box(_LAYERS[option.kind], tr("none"))
        layers.setLayer(QgsProject.instance().mapLayer(value or ""))
        return Editor(layers, lambda: layer_id(layers.currentLayer()), layers.layerChanged)
    if option.kind == "number|raster":
        return _number_or_raster(value or "")
    line = QLineEdit(value or "")
    line.setPlaceholderText(typed(default) or tr("optional"))
    return Editor(line, lambda: line.text().strip(), line.textChanged)


def several_of(items: Iterable[tuple[str, str]], checked: Sequence[str]) -> Editor:
    """`items` are values with their labels."""
    box = _narrow(QgsCheckableComboBox())
    box.setDefaultText(tr("none"))
    for value, label in items:
        state = Qt.CheckState.Checked if value in checked else Qt.CheckState.Unchecked
        box.addItemWithCheckState(label, state, value)
    return Editor(box, lambda: list(box.checkedItemsData()), box.checkedItemsChanged)


def layer_box(kinds: Any, blank: str | None = None) -> QgsMapLayerComboBox:
    box = _narrow(QgsMapLayerComboBox())
    box.setFilters(versions.layer_filters(kinds))
    if blank is not None:
        box.setAllowEmptyLayer(True, blank)
        box.setLayer(None)
    return box


def layer_id(layer: QgsMapLayer | None) -> str | None:
    return None if layer is None else str(layer.id())


def input_rasters() -> list[QgsRasterLayer]:
    """The project's rasters, apart from base maps and the results of runs."""
    layers = QgsProject.instance().mapLayers().values()
    files = [r for r in layers if isinstance(r, QgsRasterLayer) and r.providerType() == "gdal"]
    return sorted((r for r in files if companion(r, "") is None), key=QgsRasterLayer.name)


def _one_of(choices: Sequence[str], value: Any, unset: str, default: Any) -> Editor:
    box = _narrow(QComboBox())
    box.addItem(unset, "")
    for choice in choices:
        if choice != default:
            box.addItem(choice, choice)
    box.setCurrentIndex(max(box.findData(value or ""), 0))
    return Editor(box, box.currentData, box.currentIndexChanged)


def _number_or_raster(value: str) -> Editor:
    box = _narrow(QComboBox(editable=True))
    box.addItem("", "")
    for layer in input_rasters():
        box.addItem(layer.name(), layer.id())
    box.lineEdit().setPlaceholderText(tr("a number or a raster"))
    if box.findData(value) >= 0:
        box.setCurrentIndex(box.findData(value))
    else:
        box.setEditText(value)

    def chosen() -> Any:
        picked = box.currentText() == box.itemText(box.currentIndex())
        return box.currentData() if picked else box.currentText().strip()

    return Editor(box, chosen, box.editTextChanged)


def _narrow(box: QComboBox) -> Any:
    """A long name must not widen the dialog."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(15)
    return box
