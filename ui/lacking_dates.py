"""The notice of dates that a series lacks, with the offer to map them."""

from __future__ import annotations

from html import escape

from qgis.core import Qgis, QgsApplication, QgsProcessingOutputLayerDefinition, QgsProject
from qgis.gui import QgsMessageBar, QgsMessageBarItem
from qgis.PyQt.QtCore import QObject
from qgis.PyQt.QtWidgets import QPushButton

from ..engine.io.dates import label_times
from ..plugin.resources import tr
from ..plugin.results import Shown
from ..plugin.titles import written_date
from .runner import Run

_NAMED = 3  # dates


class LackingDates(QObject):  # type: ignore[misc]
    def __init__(self, bar: QgsMessageBar, parent: QObject) -> None:
        super().__init__(parent)
        self._bar = bar
        self._run: Run | None = None
        self._notice: QgsMessageBarItem | None = None

    def offer(self, shown: Shown) -> None:
        self._withdraw()
        schedule, result = shown.schedule, shown.result
        if not (shown.parameters and schedule and result.clock == "date" and schedule.lacking):
            return
        labels = label_times([start / 86_400_000 for start in schedule.lacking], "date")
        dates = ", ".join(written_date(label, "date") for label in labels[:_NAMED])
        if labels[_NAMED:]:
            dates = tr("{} and {:,} more dates").format(dates, len(labels) - _NAMED)
        text = tr("The data lack {}, so the map before stays on show.").format(dates)
        notice = self._notice = self._bar.createMessage("shorefield", text)
        notice.destroyed.connect(self._forget)
        button = QPushButton(tr("Map every date"))
        step = f"{schedule.step} {schedule.unit.lower()}"
        button.clicked.connect(lambda: self._run_again(shown, step))
        notice.layout().addWidget(button)
        self._bar.pushWidget(notice, Qgis.MessageLevel.Warning)

    def shut_down(self) -> None:
        self._withdraw()
        if self._run is not None:
            self._run.abandon()

    def _run_again(self, shown: Shown, step: str) -> None:
        """Into the same files, so that the new group replaces the old."""
        self.shut_down()
        name, main = shown.result.summary["method"], shown.result.files[0].path
        algorithm = QgsApplication.processingRegistry().algorithmById(f"shorefield:{name}")
        output = QgsProcessingOutputLayerDefinition(str(main), QgsProject.instance())
        self._run = Run()
        self._run.failed.connect(self._report)
        self._run.start(algorithm, {**shown.parameters, "STEP": step, "OUTPUT": output})

    def _report(self, message: str) -> None:
        if message:
            self._bar.pushCritical("shorefield", escape(message))

    def _withdraw(self) -> None:
        if self._notice is not None:
            self._notice.destroyed.disconnect(self._forget)
            self._bar.popWidget(self._notice)
        self._forget()

    def _forget(self) -> None:
        self._notice = None
