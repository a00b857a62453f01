"""The ways from the maps on show to paper and to a film."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QAbstractItemView,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QLabel,
    QListWidget,
    QProgressDialog,
    QVBoxLayout,
    QWidget,
)

from ..engine.errors import Cancelled, InputError
from ..plugin import film
from ..plugin.layouts import Sheet, View
from ..plugin.map_series import Map, MapSeries
from ..plugin.resources import tr

_PROPOSED, _MOST_MAPS = 6, 36  # on a sheet


class Printing:
    def __init__(self, iface: Any) -> None:
        self._iface = iface

    def print_date(self, series: MapSeries) -> None:
        self.print_maps(series, [series.maps[series.current]])

    def ask_for_dates(self, series: MapSeries) -> None:
        chooser = DateChooser([shown.date for shown in series.maps], self._iface.mainWindow())
        if chooser.exec():
            self.print_maps(series, [series.maps[index] for index in chooser.chosen()])
        chooser.deleteLater()

    def print_maps(self, series: MapSeries, maps: Sequence[Map]) -> None:
        """Add a print layout to the project, and open it."""
        dates = maps[0].date if len(maps) == 1 else tr("{} dates").format(len(maps))
        name = ", ".join(filter(None, [series.title, dates]))
        self._iface.openLayoutDesigner(Sheet(series, maps, self._view()).add_to_project(name))

    def ask_for_film(self, series: MapSeries) -> None:
        if len(series.maps) < 2:
            raise InputError(tr("The layer on show has a single map, so there is no animation."))
        kinds = {tr("Animated GIF (*.gif)"): "gif", tr("A folder of PNG frames (*.png)"): "png"}
        start = Path(QgsProject.instance().homePath() or Path.home()) / "animation"
        chooser = QFileDialog(self._iface.mainWindow(), tr("Export the animation"), str(start))
        chooser.setNameFilters(list(kinds))
        chooser.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        chooser.setDefaultSuffix("gif")
        chooser.filterSelected.connect(lambda kind: chooser.setDefaultSuffix(kinds[kind]))
        if chooser.exec():
            self.export_film(series, Path(chooser.selectedFiles()[0]))
        chooser.deleteLater()

    def export_film(self, series: MapSeries, path: Path) -> None:
        """Layouts are drawn in the main thread, so the window waits."""
        if path.suffix.lower() not in (".gif", ".png"):
            raise InputError(tr("End the name in .gif, or in .png for a folder of frames."))
        window = self._iface.mainWindow()
        bar = QProgressDialog(tr("Drawing the dates…"), tr("Cancel"), 0, len(series.maps), window)
        bar.setWindowModality(Qt.WindowModality.ApplicationModal)
        bar.setMinimumDuration(0)

        def progress(done: int) -> bool:
            bar.setValue(done)
            return not bar.wasCanceled()

        try:
            if path.suffix.lower() == ".gif":
                film.write_gif(path, series, self._view(), progress)
            else:
                path = film.write_frames(path, series, self._view(), progress)
        except Cancelled:
            return
        finally:
            bar.close()
            bar.deleteLater()
        text = tr("The animation is in {}.").format(escape(str(path)))
        self._iface.messageBar().pushSuccess("shorefield", text)

    def _view(self) -> View:
        canvas = self._iface.mapCanvas()
        return View(canvas.extent(), canvas.mapSettings().destinationCrs())


class DateChooser(QDialog):  # type: ignore[misc]
    def __init__(self, dates: Sequence[str], parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Print several dates"))
        self.dates, self._count = QListWidget(), QLabel()
        self.dates.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.dates.addItems(dates)
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self._ok = buttons.button(kinds.Ok)
        layout = QVBoxLayout(self)
        layout.addWidget(QLabel(tr("Hold Ctrl or Shift to choose up to {}.").format(_MOST_MAPS)))
        for widget in self.dates, self._count, buttons:
            layout.addWidget(widget)
        self.dates.itemSelectionChanged.connect(self._note_choice)
        for row in np.linspace(0, len(dates) - 1, _PROPOSED).round().astype(int).tolist():
            self.dates.item(row).setSelected(True)

    def chosen(self) -> list[int]:
        return sorted(index.row() for index in self.dates.selectedIndexes())

    def _note_choice(self) -> None:
        self._count.setText(tr("Chosen: {}").format(len(self.chosen())))
        self._ok.setEnabled(0 < len(self.chosen()) <= _MOST_MAPS)
