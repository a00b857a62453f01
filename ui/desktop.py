"""The plugin's place in the QGIS window: menu, toolbar, map tool and Temporal Controller."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsPointXY,
    QgsProject,
    QgsTemporalNavigationObject,
)
from qgis.gui import QgsMapToolEmitPoint
from qgis.PyQt.QtCore import QObject, Qt, QTimer
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QAction, QDockWidget
from qgis.utils import active_plugins

from ..engine.pipeline.model import MODEL
from ..plugin import animation
from ..plugin.algorithms.study import study_algorithms
from ..plugin.map_series import MapSeries, keep_in_step, name_dates_in_legends, result_groups
from ..plugin.messages import FORESEEN, failure
from ..plugin.resources import ROOT, icon, tr
from ..plugin.results import Shown, announcer, companion
from .dialog import Dialog, open_report
from .lacking_dates import LackingDates
from .printing import Printing
from .sample import load_sample
from .series import SeriesDock

_MENU = "&shorefield"
_EXAMPLE = ROOT / "plugin" / "example.model3"


class Desktop(QObject):  # type: ignore[misc]
    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._iface, self._canvas = iface, iface.mapCanvas()
        self.dialog: Dialog | None = None
        self.dock: SeriesDock | None = None
        self.summary_dialog: Any = None
        self.printing, self._lacking = Printing(iface), LackingDates(iface.messageBar(), self)
        self._news: tuple[str, Shown] | None = None
        self._soon = QTimer(self, singleShot=True)
        self.actions = {
            "dialog": self._action(icon(), tr("Make maps from measurements…"), self.open_dialog),
            "series": self._action(icon("series"), tr("Series at a point"), self._start_tool),
            "summarize": self._action(QIcon(), tr("Summarize the maps…"), self._summarize),
            "stretch": self._on_maps(tr("Stretch the colours to this date"), MapSeries.stretch),
            "share": self._on_maps(tr("Use the colours of all dates"), MapSeries.share_scale),
            "print": self._on_maps(tr("Print this date"), self.printing.print_date),
            "sheet": self._on_maps(tr("Print several dates…"), self.printing.ask_for_dates),
            "film": self._on_maps(tr("Export the animation…"), self.printing.ask_for_film),
            "report": self._action(QIcon(), tr("Open report"), self._open_report),
            "sample": self._action(QIcon(), tr("Load sample data"), self._load_sample),
            "model": self._action(QIcon(), tr("Add the example model"), self._add_example),
        }
        iface.addToolBarIcon(self.actions["dialog"])
        iface.addToolBarIcon(self.actions["series"])
        self.actions["series"].setCheckable(True)
        self.tool = QgsMapToolEmitPoint(self._canvas)
        self.tool.setAction(self.actions["series"])
        self._links = [
            (self.tool.canvasClicked, self._probe),
            (self._canvas.temporalRangeChanged, self._follow_clock),
            (self._canvas.renderStarting, self._follow_clock),  # after any change of the layers
            (QgsProject.instance().readProject, self._open_project),
            (self._canvas.selectionChanged, self._note_selection),
            (self._soon.timeout, self._announce),
            (announcer.shown, self._present),
            (QgsProject.instance().cleared, self._clear_series),
        ]
        for signal, slot in self._links:
            signal.connect(slot)

    def remove(self) -> None:
        for signal, slot in self._links:
            signal.disconnect(slot)
        self._lacking.shut_down()
        self._canvas.unsetMapTool(self.tool)
        self.tool.deleteLater()
        for action in self.actions.values():
            self._iface.removePluginMenu(_MENU, action)
            self._iface.removeToolBarIcon(action)
        if self.dock is not None:
            self._iface.removeDockWidget(self.dock)
        for window in self.dialog, self.dock:
            if window is not None:
                window.shut_down()
                window.deleteLater()

    def open_dialog(self) -> Dialog:
        if self.dialog is None:
            self.dialog = Dialog(study_algorithms(), self._canvas, self._iface.mainWindow())
        self.dialog.present(self._iface.activeLayer())
        return self.dialog

    def _action(self, picture: QIcon, text: str, slot: Callable[[], Any]) -> QAction:
        action = QAction(picture, text, self)
        action.triggered.connect(lambda: slot())
        self._iface.addPluginToMenu(_MENU, action)
        return action

    def _on_maps(self, text: str, slot: Callable[[MapSeries], Any]) -> QAction:
        """An action on the topmost result on show."""

        def act() -> None:
            bar, series = self._iface.messageBar(), MapSeries.on_show(QgsProject.instance())
            if series is None:
                bar.pushInfo("shorefield", tr("No maps of shorefield are on show. Tick some."))
                return
            try:
                slot(series)
            except FORESEEN as error:
                bar.pushCritical("shorefield", escape(failure(error, {})))
            self._follow_clock()

        return self._action(QIcon(), text, act)

    def _load_sample(self) -> None:
        try:
            temperature, lake = load_sample(QgsProject.instance())
        except FORESEEN as error:
            self._iface.messageBar().pushCritical("shorefield", escape(failure(error, {})))
            return
        self._iface.setActiveLayer(temperature)
        self._iface.zoomToActiveLayer()
        self.open_dialog().form.domain.setLayer(lake)

    def _add_example(self) -> None:
        """Copy it to where Processing keeps the user's models."""
        folder = Path(QgsApplication.qgisSettingsDirPath()) / "processing" / "models"
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _EXAMPLE.name).exists():
            shutil.copyfile(_EXAMPLE, folder / _EXAMPLE.name)
        if models := QgsApplication.processingRegistry().providerById("model"):
            models.refreshAlgorithms()
        text = tr("The example is in the Processing Toolbox, under Models > shorefield.")
        self._iface.messageBar().pushInfo("shorefield", text)

    def _present(self, shown: Shown) -> None:
        schedule = shown.schedule
        if self.dialog is not None:
            self.dialog.form.hide_results()
        controller, text = self._canvas.temporalController(), tr("The map is ready.")
        if schedule is not None and isinstance(controller, QgsTemporalNavigationObject):
            if panel := self._iface.mainWindow().findChild(QDockWidget, "Temporal Controller"):
                panel.show()
                self._iface.mainWindow().resizeDocks([panel], [1], Qt.Orientation.Vertical)
            animation.cue(controller, schedule)
            text = tr("The maps are ready. Press Play in the Temporal Controller.")
        self._news = text, shown
        self._soon.start()

    def _announce(self) -> None:
        """Later than the message in which QGIS says that the task is complete."""
        if self._news is not None:
            self._iface.messageBar().pushSuccess("shorefield", self._news[0])
            self._lacking.offer(self._news[1])

    def _follow_clock(self) -> None:
        for group in result_groups(QgsProject.instance()):
            keep_in_step(group, self._canvas.temporalRange())

    def _open_project(self) -> None:
        name_dates_in_legends(QgsProject.instance())

    def _note_selection(self) -> None:
        if self.dialog is not None:
            self.dialog.form.note_selections()

    def _start_tool(self) -> None:
        self._canvas.setMapTool(self.tool)
        self.actions["series"].setChecked(True)
        self._series_dock().setUserVisible(True)

    def _probe(self, point: QgsPointXY) -> None:
        self._series_dock().probe(point, self._result_file(MODEL))

    def _clear_series(self) -> None:
        if self.dock is not None:
            self.dock.clear()

    def _series_dock(self) -> SeriesDock:
        if self.dock is None:
            self.dock = SeriesDock(self._canvas)
            self._iface.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self.dock)
        return self.dock

    def _summarize(self) -> None:
        """Processing's own dialog, with the model filled in."""
        model, bar = self._result_file(MODEL), self._iface.messageBar()
        if model is None:
            bar.pushInfo("shorefield", tr("The project has no maps to summarize. Make some first."))
        elif "processing" not in active_plugins:
            bar.pushInfo("shorefield", tr("Turn on the Processing plugin in the Plugin Manager."))
        else:
            import processing

            output = model.with_name(model.name.replace(MODEL, "means.tif"))
            given = {"MODEL": str(model), "OUTPUT": str(output)}
            self.summary_dialog = processing.createAlgorithmDialog("shorefield:summarize", given)
            self.summary_dialog.show()

    def _open_report(self) -> None:
        report = self._result_file("report.html")
        if report is None or not report.exists():
            text = tr("The project has no result with a report. Run shorefield first.")
            self._iface.messageBar().pushInfo("shorefield", text)
        else:
            open_report(report)

    def _result_file(self, name: str) -> Path | None:
        """Of the topmost result on show, or else of the active or any other."""
        root = QgsProject.instance().layerTreeRoot()
        layers = [*root.checkedLayers(), self._iface.activeLayer(), *root.layerOrder()]
        paths = [path for layer in layers if (path := companion(layer, name))]
        # A summary has no model of its own.
        return next((path for path in paths if path.exists()), paths[0] if paths else None)
