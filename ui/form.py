"""The choices of the dialog: layers, method and options, as an algorithm's parameters."""

from __future__ import annotations

import html
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsSettings,
    QgsVectorLayer,
)
from qgis.gui import QgsCollapsibleGroupBoxBasic, QgsFileWidget
from qgis.PyQt.QtCore import QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLabel, QVBoxLayout, QWidget

from ..engine.options import declared_options
from ..plugin import versions
from ..plugin.algorithms.study import StudyAlgorithm
from ..plugin.parameters import parameter_name
from ..plugin.resources import tr
from ..plugin.results import companion
from . import guesses
from .editors import Editor, editor_for, input_rasters, layer_box, layer_id, several_of

_CHOICES = "shorefield/choices"  # kept on the data layer, for they suit no other data
_METHOD = "shorefield/method"


class Form(QWidget):  # type: ignore[misc]
    changed = pyqtSignal()

    def __init__(self, algorithms: Sequence[StudyAlgorithm]) -> None:
        super().__init__()
        self._algorithms = algorithms
        self._chosen: dict[str, Any] = {}
        self._layer_id: str | None = None
        self.editors: dict[str, Editor] = {}

        vectors = versions.POINT_LAYERS | versions.POLYGON_LAYERS | versions.PLAIN_TABLES
        self.data = layer_box(vectors | versions.RASTER_LAYERS | versions.MESH_LAYERS)
        self.data.setExcludedProviders(["wms", "arcgismapserver"])
        self.data.setToolTip(
            tr("Points, polygons, a table, a raster with dates, or one of a series.")
        )
        self.folder = QgsFileWidget()
        self.folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self.folder.lineEdit().setPlaceholderText(tr("or a folder of dated rasters or of tables"))
        self.domain = layer_box(
            versions.POLYGON_LAYERS | versions.LINE_LAYERS, tr("the area around the data")
        )
        self.domain.setToolTip(tr("The polygons to map, such as a lake."))
        self.only_selected = {self.data: QCheckBox(), self.domain: QCheckBox()}
        self.method = QComboBox()
        for algorithm in algorithms:
            self.method.addItem(algorithm.displayName(), algorithm.name())
        self.method.setCurrentIndex(max(self.method.findData(QgsSettings().value(_METHOD, "")), 0))
        self._purpose = QLabel(wordWrap=True)
        self.expert = QgsCollapsibleGroupBoxBasic(tr("Expert settings"))

        folded = QWidget()  # the box hides only the children that it has when it folds
        QVBoxLayout(self.expert).addWidget(folded)
        self._rows, self._expert_rows = QFormLayout(), QFormLayout(folded)
        self._expert_rows.setContentsMargins(0, 0, 0, 0)
        for label, box in (tr("Data"), self.data), (tr("Domain"), self.domain):
            cell = QVBoxLayout()
            cell.addWidget(box)
            cell.addWidget(self.only_selected[box])
            if box is self.data:
                cell.addWidget(self.folder)
            self._rows.addRow(label, cell)
            self.only_selected[box].toggled.connect(self.changed)
        self._rows.addRow(tr("Method"), self.method)
        self._rows.addRow("", self._purpose)
        self._fixed_rows = self._rows.rowCount()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 6, 0)
        layout.addLayout(self._rows)
        layout.addWidget(self.expert)
        layout.addStretch()

        self.data.layerChanged.connect(self._take_data)
        self.folder.fileChanged.connect(self._take_data)
        self.domain.layerChanged.connect(self.note_selections)
        self.method.currentIndexChanged.connect(self._rebuild)
        self.hide_results()
        self._take_data()
        self.expert.setCollapsed(True)

    @property
    def algorithm(self) -> StudyAlgorithm:
        return self._algorithms[self.method.currentIndex()]  # type: ignore[no-any-return]

    @property
    def layer(self) -> QgsMapLayer | None:
        """That of the data, unless a folder is given."""
        return None if self.folder.filePath() else self.data.currentLayer()

    @property
    def data_name(self) -> str | None:
        if self.folder.filePath():
            return Path(self.folder.filePath()).name
        return None if self.layer is None else str(self.layer.name())

    def parameters(self) -> dict[str, Any]:
        values = {name: editor.value() for name, editor in self.editors.items()}
        layer, others = self.data.currentLayer(), values.pop("other_dates", None)
        if self.folder.filePath():
            data = {"FOLDER": self.folder.filePath()}
        elif isinstance(layer, QgsVectorLayer):
            data = {"POINTS": self._source(self.data)}
        else:
            data = {"RASTERS": [layer.id(), *others]} if others else {"RASTER": layer_id(layer)}
        options = {parameter_name(name): value for name, value in values.items()}
        return {**options, **data, "DOMAIN": self._source(self.domain)}

    def remember(self) -> None:
        self._keep_values()
        chosen = {**self._chosen, "domain": layer_id(self.domain.currentLayer())}
        if self.layer is not None:
            self.layer.setCustomProperty(_CHOICES, json.dumps(chosen))
        QgsSettings().setValue(_METHOD, self.algorithm.name())

    def offer(self, active: QgsMapLayer | None) -> None:
        """Catch up with the project. Prefer the `active` layer, then the data of an earlier run."""
        layers = [self.data.currentLayer(), *map(self.data.layer, range(self.data.count()))]
        used = [layer for layer in layers if layer and _stored(layer)]
        # Polygons are more often the domain, so they are the data only if the user says so.
        likely = used + [layer for layer in layers if layer and not guesses.has_areas(layer)]
        wanted = active if active in likely else next(iter(likely), None)
        self.data.setLayer(wanted)
        self._rebuild()

    def hide_results(self) -> None:
        layers = QgsProject.instance().mapLayers().values()
        self.data.setExceptedLayerList([layer for layer in layers if companion(layer, "")])

    def note_selections(self) -> None:
        """Offer to use only the selected features, where there are any."""
        for box, check in self.only_selected.items():
            layer = box.currentLayer()
            count = layer.selectedFeatureCount() if isinstance(layer, QgsVectorLayer) else 0
            if check.isHidden() or not check.text() or not count:
                check.setChecked(count > 0)
            check.setText(tr("Only the selected features ({:,})").format(count))
            check.setVisible(count > 0)
        self.changed.emit()

    def _source(self, box: Any) -> Any:
        chosen = layer_id(box.currentLayer())
        selected = chosen and self.only_selected[box].isChecked()
        return QgsProcessingFeatureSourceDefinition(chosen, True) if selected else chosen

    def _take_data(self) -> None:
        layer, folder = self.layer, self.folder.filePath()
        self.data.setEnabled(not folder)
        if layer is not None and layer.id() == self._layer_id:
            return
        if folder and self._layer_id is None:  # the choices outlast the typing of its name
            self._rebuild()
            return
        self._layer_id, self.editors = layer_id(layer), {}
        self._chosen = _stored(layer)
        self._chosen.pop("scheduler", None)  # a project must not decide where the data are sent
        if "domain" in self._chosen:
            self.domain.setLayer(QgsProject.instance().mapLayer(self._chosen["domain"] or ""))
        elif self.domain.currentLayer() is None:
            self.domain.setLayer(guesses.domain())
        if isinstance(layer, QgsVectorLayer) and not self._chosen:
            self._chosen = guesses.columns(layer)
        self._rebuild()

    def _keep_values(self) -> None:
        self._chosen |= {name: editor.value() for name, editor in self.editors.items()}

    def _rebuild(self) -> None:
        """Make a row for each option of the method that can apply to the data."""
        self._keep_values()
        self.editors = {}
        for rows, kept in (self._rows, self._fixed_rows), (self._expert_rows, 0):
            while rows.rowCount() > kept:
                rows.removeRow(kept)
        self._purpose.setText(self.algorithm.shortDescription())
        layer = self.layer
        if isinstance(layer, QgsRasterLayer) and layer.bandCount() == 1:
            others = [(r.id(), r.name()) for r in input_rasters() if r.id() != layer.id()]
            editor = several_of(others, self._chosen.get("other_dates", guesses.other_dates(layer)))
            text = tr("The rasters of the other dates. Their file names tell the dates.")
            self._add(self._rows, "other_dates", tr("Other dates"), text, editor)
        fields = []
        if isinstance(layer, QgsVectorLayer):
            fields = guesses.fields(layer, self._chosen.get("station_list"))
        declared = self.algorithm.declared
        plain = {name: entry for name, entry in declared.items() if not entry[1].expert}
        # The groups are declared from reading to writing, and reading is the least often wanted.
        for name, (default, option) in (
            plain | declared_options(self.algorithm.groups[::-1])
        ).items():
            # The columns in a folder, like the bands and variables of a raster, are typed.
            if not fields and option.kind in ("column", "columns", "table"):
                if name != "value" and not self.folder.filePath():
                    continue
                option = replace(option, kind="table" if option.kind == "table" else "text")
            value, columns = self._chosen.get(name), fields
            if name == "time":
                columns = list(dict.fromkeys([*fields, value or "none", "none"]))
            rows = self._expert_rows if option.expert else self._rows
            editor = editor_for(option, default, value, columns)
            self._add(rows, name, tr(option.label), tr(option.help), editor)
        if "station_list" in self.editors:  # whose fields can be covariates
            self.editors["station_list"].changed.connect(
                lambda: QTimer.singleShot(0, self._rebuild)
            )
        self._count_expert_settings()
        self.note_selections()

    def _add(self, rows: QFormLayout, name: str, label: str, help: str, editor: Editor) -> None:
        self.editors[name] = editor
        rows.addRow(label, editor.widget)
        for widget in editor.widget, rows.labelForField(editor.widget):
            widget.setToolTip(f"<p>{html.escape(help)}</p>")
        editor.changed.connect(self._count_expert_settings)
        editor.changed.connect(self.changed)

    def _count_expert_settings(self) -> None:
        """A folded setting must not act unseen."""
        declared = self.algorithm.declared
        folded = [name for name in self.editors if name in declared and declared[name][1].expert]
        count = sum(bool(self.editors[name].value()) for name in folded)
        title = tr("Expert settings ({} set)").format(count) if count else tr("Expert settings")
        self.expert.setTitle(title)


def _stored(layer: QgsMapLayer | None) -> dict[str, Any]:
    return {} if layer is None else dict(json.loads(layer.customProperty(_CHOICES, "{}")))
