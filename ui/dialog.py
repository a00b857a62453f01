"""Pick two layers, see what was understood, press Run."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingOutputLayerDefinition, QgsProject, QgsSettings
from qgis.gui import QgsFileWidget, QgsMapCanvas
from qgis.PyQt.QtCore import QTimer, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QDialog,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from ..engine.pipeline.methods import method_label
from ..plugin.algorithms.study import Fit, StudyAlgorithm
from ..plugin.messages import FORESEEN, explained, failure
from ..plugin.resources import icon, tr
from . import guesses
from .bulletin import Bulletin
from .form import Form
from .jobs import LatestJob
from .overview import Overview, overview_job
from .preview import MeshPreview
from .runner import Run

_FOLDER = "shorefield/folder"
_PAUSE = 400  # ms without a change, after which the inputs are read


class Dialog(QDialog):  # type: ignore[misc]
    def __init__(
        self, algorithms: Sequence[StudyAlgorithm], canvas: QgsMapCanvas, parent: QWidget
    ) -> None:
        super().__init__(parent)
        self.run: Run | None = None
        self.report: Path | None = None
        self._warnings: list[str] = []
        self.form, self.bulletin, self.progress = Form(algorithms), Bulletin(), QProgressBar()
        self.folder = QgsFileWidget()
        self.folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self.folder.setFilePath(QgsSettings().value(_FOLDER, ""))
        self.preview_button = QPushButton(tr("Preview mesh"), checkable=True, enabled=False)
        self.report_button = QPushButton(tr("Open report"), enabled=False)
        self.run_button = QPushButton(tr("Run"))
        self.cancel_button = QPushButton(tr("Cancel"))
        self.preview = MeshPreview(canvas)
        self._lay_out()

        self._reader = LatestJob(self)
        self._reader.succeeded.connect(self._show_overview)
        self._reader.failed.connect(self._show_objection)
        self._pause = QTimer(self, singleShot=True, interval=_PAUSE)
        self._pause.timeout.connect(self._read_inputs)
        self.form.changed.connect(self._note_change)
        self.preview_button.toggled.connect(self.preview.set_visible)
        self.report_button.clicked.connect(lambda: open_report(self.report))
        self.run_button.clicked.connect(self._start)
        self.cancel_button.clicked.connect(self._cancel)
        self._set_running(None)

    def present(self, active_layer: Any) -> None:
        self.show()
        self.raise_()
        self.activateWindow()
        if self.run is None:
            self.folder.lineEdit().setPlaceholderText(str(guesses.results_folder()))
            self.form.offer(active_layer)

    def hideEvent(self, event: Any) -> None:
        """A run goes on without the dialog."""
        self.preview_button.setChecked(False)
        self._stop_reading()
        super().hideEvent(event)

    def shut_down(self) -> None:
        self.hide()
        self.form.blockSignals(True)
        if self.run is not None:
            self.run.abandon()
        self._reader.shut_down()
        self.preview.remove()

    def _lay_out(self) -> None:
        self.setWindowTitle("shorefield")
        self.setWindowIcon(icon())
        scroll = QScrollArea(widgetResizable=True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(self.form)
        saving, buttons, close = QFormLayout(), QHBoxLayout(), QPushButton(tr("Close"))
        saving.addRow(tr("Save in"), self.folder)
        close.clicked.connect(self.hide)
        buttons.addWidget(self.preview_button)
        buttons.addWidget(self.report_button)
        buttons.addStretch()
        for button in self.run_button, self.cancel_button, close:
            buttons.addWidget(button)
        layout = QVBoxLayout(self)
        layout.addWidget(scroll, 3)
        layout.addLayout(saving)
        layout.addWidget(self.bulletin, 1)
        layout.addWidget(self.progress)
        layout.addLayout(buttons)
        self.run_button.setDefault(True)
        line = self.fontMetrics().height()
        self.resize(38 * line, 42 * line)

    def _note_change(self) -> None:
        if self.run is None and self.isVisible():
            self._reader.drop()
            self.bulletin.say(tr("Reading the data…"))
            self._pause.start()

    def _stop_reading(self) -> None:
        self._pause.stop()
        self._reader.drop()

    def _read_inputs(self) -> None:
        if self.form.data_name is None:
            self._drop_preview()
            self.bulletin.say(
                tr("Add a layer of data, choose a folder, or try shorefield > Load sample data.")
            )
            return
        try:
            self._reader.start(overview_job(self.form.algorithm, self.form.parameters()))
        except FORESEEN as error:
            self._show_objection(error)

    def _show_overview(self, overview: Overview, warnings: list[str]) -> None:
        self.bulletin.clear()
        self.bulletin.tabulate(overview.rows)
        for warning in warnings:
            self.bulletin.warn(explained(warning, self.form.algorithm.declared))
        self.preview.set_mesh(overview.mesh, overview.crs)
        self.preview_button.setEnabled(True)

    def _show_objection(self, error: Exception) -> None:
        self._drop_preview()
        self.bulletin.object(failure(error, self.form.algorithm.declared))

    def _drop_preview(self) -> None:
        self.preview_button.setChecked(False)
        self.preview_button.setEnabled(False)

    def _start(self) -> None:
        name, algorithm = self.form.data_name, self.form.algorithm
        if name is None:
            self._read_inputs()
            return
        self._stop_reading()
        self.preview_button.setChecked(False)
        self.form.remember()
        QgsSettings().setValue(_FOLDER, self.folder.filePath())
        folder = Path(self.folder.filePath() or guesses.results_folder()).expanduser()
        maps = isinstance(algorithm, Fit)
        parameters = self.form.parameters()
        name = re.sub(r"\d", "", name) if "RASTERS" in parameters else name
        title = f"{name} {algorithm.name()}"
        output = str(guesses.unused_name(folder, title, ".tif" if maps else ".csv"))
        if maps:
            output = QgsProcessingOutputLayerDefinition(output, QgsProject.instance())

        run, self._warnings = Run(), []
        run.feedback.progressChanged.connect(self._show_progress)
        run.feedback.staged.connect(self._show_stage)
        run.feedback.warned.connect(self._show_warning)
        run.succeeded.connect(self._succeed)
        run.failed.connect(self._fail)
        self._set_running(run)
        self.bulletin.say(tr("You can go on working, and close this window, while it runs."))
        run.start(algorithm, {**parameters, "OUTPUT": output})

    def _cancel(self) -> None:
        if self.run is not None:
            self._show_stage(tr("Stopping"))
            self.run.cancel()

    def _show_progress(self, percent: float) -> None:
        self.progress.setValue(int(percent))

    def _show_stage(self, stage: str) -> None:
        self.progress.setFormat(f"{stage}… %p%")

    def _show_warning(self, warning: str) -> None:
        self._warnings.append(warning)
        self.bulletin.warn(warning)

    def _succeed(self, outputs: dict[str, Any]) -> None:
        self._set_running(None)
        self.report = Path(outputs["OUTPUT_REPORT"]) if outputs.get("OUTPUT_REPORT") else None
        self.report_button.setEnabled(self.report is not None)
        summary = json.loads(Path(outputs["OUTPUT_SUMMARY"]).read_text(encoding="utf-8"))
        self.bulletin.say(tr("Done. The files are in {}.").format(Path(outputs["OUTPUT"]).parent))
        if "ranking" in summary:
            rows = [
                (method_label(row["method"]), f"{row['rmse']:.4g}") for row in summary["ranking"]
            ]
            self.bulletin.tabulate([(tr("Method"), tr("Typical error (RMSE)")), *rows])
        for warning in self._warnings:
            self.bulletin.warn(warning)

    def _fail(self, message: str) -> None:
        self._set_running(None)
        if message:
            self.bulletin.object(message)
            self.show()
        else:
            self.bulletin.say(tr("Stopped."))

    def _set_running(self, run: Run | None) -> None:
        self.run = run
        self.progress.setValue(0)
        self.progress.resetFormat()
        for widget in self.progress, self.cancel_button:
            widget.setVisible(run is not None)
        for widget in self.form, self.folder, self.run_button:
            widget.setEnabled(run is None)


def open_report(path: Path | None) -> None:
    if path is not None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))
