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
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtCore import QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLabel, QVBoxLayout, QWidget

from ..engine.options import declared_options, options_of, topic_of
from ..plugin import versions
from ..plugin.algorithms.study import StudyAlgorithm
from ..plugin.messages import explained
from ..plugin.parameters import parameter_name
from ..plugin.resources import tr
from ..plugin.results import companion
from . import guesses
from .editors import Editor, editor_for, input_rasters, layer_box, layer_id, several_of
from .expert_settings import ExpertSettings

_CHOICES = "shorefield/choices"  # kept on the data layer, for they suit no other data
_METHOD = "shorefield/method"


class Form(QWidget):  # type: ignore[misc]
    changed = pyqtSignal()

    def __init__(self, algorithms: Sequence[StudyAlgorithm]) -> None:
        super().__init__()
        self._algorithms = algorithms
        self._chosen: dict[str, Any] = {}  # by the user. The rest is guessed anew each time
        self._offered: dict[str, Any] = {}  # what the editors began with
        self._added: list[str] = []  # the ids of layers that have just come
        self._data_is_chosen = False
        self._guessed_domain: str | None = None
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
        self.expert = ExpertSettings()

        self._rows = QFormLayout()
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

        self._soon = QTimer(self, singleShot=True)
        self._soon.timeout.connect(self._catch_up)
        QgsProject.instance().layersAdded.connect(self._note_layers)
        self.data.layerChanged.connect(self._take_data)
        self.data.activated.connect(self._note_choice)
        self.folder.fileChanged.connect(self._take_data)
        self.domain.layerChanged.connect(self.note_selections)
        self.method.currentIndexChanged.connect(self._rebuild)
        self.hide_results()
        self._take_data()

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
        chosen, domain = dict(self._chosen), layer_id(self.domain.currentLayer())
        if domain or self._guessed_domain:  # no domain is a choice only if there was one to take
            chosen["domain"] = domain
        if self.layer is not None:
            self.layer.setCustomProperty(_CHOICES, json.dumps(chosen))
        QgsSettings().setValue(_METHOD, self.algorithm.name())

    def offer(self, active: QgsMapLayer | None) -> None:
        """Catch up with the project. Prefer the `active` layer, then the data of an earlier run."""
        layers = [self.data.currentLayer(), *map(self.data.layer, range(self.data.count()))]
        used = [layer for layer in layers if layer and _stored(layer)]
        likely = used + guesses.likely_data([layer for layer in layers if layer])
        if active in likely:
            self.data.setLayer(active)
        elif not self._data_is_chosen or self.data.currentLayer() is None:
            self.data.setLayer(next(iter(likely), None))
        self._guess_domain()
        self._rebuild()

    def hide_results(self) -> None:
        layers = QgsProject.instance().mapLayers().values()
        for box in self.data, self.domain:
            box.setExceptedLayerList([layer for layer in layers if companion(layer, "")])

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

    def _note_layers(self, layers: Sequence[QgsMapLayer]) -> None:
        if self.isVisible() and self.isEnabled():
            self._added += [layer.id() for layer in layers]
            self._soon.start()

    def _catch_up(self) -> None:
        """A moment after layers have come, when those of a result are known as such."""
        added, self._added = map(QgsProject.instance().mapLayer, self._added), []
        if any(layer is not None and not companion(layer, "") for layer in added):
            self.offer(None)

    def _note_choice(self) -> None:
        self._data_is_chosen = True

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
            stored = self._chosen.pop("domain")
            self.domain.setLayer(QgsProject.instance().mapLayer(stored or ""))
            # One that differs from the guess counts as the user's choice.
            self._guessed_domain = None if stored else layer_id(guesses.domain(layer))
        self._guess_domain()
        self._rebuild()

    def _guess_domain(self) -> None:
        """Unless the user has chosen one, or has put the guess aside."""
        if QgsProject.instance().mapLayer(self._guessed_domain or "") is None:
            self._guessed_domain = None
        if layer_id(self.domain.currentLayer()) == self._guessed_domain:
            self.domain.setLayer(guesses.domain(self.layer))
            self._guessed_domain = layer_id(self.domain.currentLayer())

    def _keep_values(self) -> None:
        values = {name: editor.value() for name, editor in self.editors.items()}
        self._chosen |= {name: v for name, v in values.items() if v != self._offered[name]}

    def _rebuild(self) -> None:
        """Make a row for each option of the method that can apply to the data."""
        self._keep_values()
        self.editors = {}
        self.expert.clear()
        while self._rows.rowCount() > self._fixed_rows:
            self._rows.removeRow(self._fixed_rows)
        self._purpose.setText(self.algorithm.shortDescription())
        layer = self.layer
        if isinstance(layer, QgsRasterLayer) and layer.bandCount() == 1:
            others = [(r.id(), r.name()) for r in input_rasters() if r.id() != layer.id()]
            editor = several_of(others, self._chosen.get("other_dates", guesses.other_dates(layer)))
            text = tr("The rasters of the other dates. Their file names tell the dates.")
            self._add(self._rows, "other_dates", tr("Other dates"), text, editor)
        fields, values = [], self._chosen
        if isinstance(layer, QgsVectorLayer):
            values = {**guesses.columns(layer), **values}
            fields = guesses.fields(layer, values.get("station_list"))
        topics = {n: topic_of(g) for g in self.algorithm.groups for n, _, _ in options_of(g)}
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
            value, columns = values.get(name), fields
            if name == "time":
                columns = list(dict.fromkeys([*fields, value or "none", "none"]))
            rows = self.expert.rows(topics[name]) if option.expert else self._rows
            editor = editor_for(option, default, value, columns)
            self._add(rows, name, tr(option.label), explained(tr(option.help), declared), editor)
        if "station_list" in self.editors:  # whose fields can be covariates
            self.editors["station_list"].changed.connect(
                lambda: QTimer.singleShot(0, self._rebuild)
            )
        self._count_expert_settings()
        self.note_selections()

    def _add(self, rows: QFormLayout, name: str, label: str, help: str, editor: Editor) -> None:
        self.editors[name], self._offered[name] = editor, editor.value()
        rows.addRow(label, editor.widget)
        for widget in editor.widget, rows.labelForField(editor.widget):
            widget.setToolTip(f"<p>{html.escape(help)}</p>")
        editor.changed.connect(self._count_expert_settings)
        editor.changed.connect(self.changed)

    def _count_expert_settings(self) -> None:
        """A folded setting must not act unseen."""
        declared = self.algorithm.declared
        self.expert.count_set(
            editor.widget
            for name, editor in self.editors.items()
            if name in declared and editor.value() not in (None, "", [], declared[name][0])
        )


def _stored(layer: QgsMapLayer | None) -> dict[str, Any]:
    return {} if layer is None else dict(json.loads(layer.customProperty(_CHOICES, "{}")))
