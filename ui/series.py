"""The dock that shows the series at a clicked place."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsPointXY
from qgis.gui import QgsDockWidget, QgsMapCanvas, QgsVertexMarker
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QFileDialog, QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from ..engine.io.dates import label_times
from ..engine.io.units import with_units
from ..engine.io.writing.staging import staged_file
from ..engine.io.writing.text import write_table
from ..engine.pipeline.model import PointSeries, SavedModel
from ..plugin.animation import map_at
from ..plugin.features import engine_crs
from ..plugin.messages import FORESEEN, failure
from ..plugin.qgis_gis import QgisGis
from ..plugin.resources import tr
from ..plugin.schedule import Schedule
from ..plugin.titles import written_date
from .chart import Chart
from .jobs import LatestJob


class SeriesDock(QgsDockWidget):  # type: ignore[misc]
    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(tr("shorefield series"))
        self.setObjectName("shorefieldSeries")
        self._canvas = canvas
        self.shown: tuple[SavedModel, PointSeries] | None = None
        self._place = ""
        self._edges: Sequence[int] = ()
        self._marker = QgsVertexMarker(canvas)
        self._marker.setPenWidth(3)
        self._marker.hide()

        self.chart, self.caption = Chart(), QLabel(wordWrap=True)
        self.caption.setTextFormat(Qt.TextFormat.PlainText)
        self.export_button = QPushButton(tr("Export CSV…"))
        self.setWidget(QWidget())
        heading, layout = QHBoxLayout(), QVBoxLayout(self.widget())
        heading.addWidget(self.caption, 1)
        heading.addWidget(self.export_button)
        layout.addLayout(heading)
        layout.addWidget(self.chart, 1)

        self._job = LatestJob(self)
        self._job.succeeded.connect(self._show)
        self._job.failed.connect(self._show_failure)
        self.export_button.clicked.connect(self._ask_and_export)
        canvas.temporalRangeChanged.connect(self._mark_date)
        self.closed.connect(self._marker.hide)
        self.clear()

    def clear(self) -> None:
        self._job.drop()
        self._marker.hide()
        self._say(tr("Click on the map."))

    def probe(self, point: QgsPointXY, model_file: Path | None) -> None:
        """Show the series at a point of the map."""
        self.setUserVisible(True)
        if model_file is None:
            self._say(tr("The project has no result of shorefield yet. Run it first."))
            return
        self._marker.setCenter(point)
        self._marker.show()
        map_crs = self._canvas.mapSettings().destinationCrs()
        digits = 4 if map_crs.isGeographic() else 1
        x, y, crs = point.x(), point.y(), engine_crs(map_crs)
        run = model_file.stem.removesuffix("_model").replace("_", " ")
        self._place = tr("{} at {}, {}").format(run, f"{x:.{digits}f}", f"{y:.{digits}f}")

        def work() -> tuple[SavedModel, PointSeries] | None:
            model = _load(model_file, model_file.exists() and model_file.stat().st_mtime_ns)
            plane = model.region.projection.crs
            series = model.series(x, y, plane and (crs or plane), QgisGis())
            return None if series is None else (model, series)

        self._job.start(work)

    def shut_down(self) -> None:
        self._job.shut_down()
        self._canvas.temporalRangeChanged.disconnect(self._mark_date)
        self._canvas.scene().removeItem(self._marker)

    def _show(self, shown: tuple[SavedModel, PointSeries] | None, warnings: list[str]) -> None:
        if shown is None:
            self._say(tr("This place lies outside the domain. Click inside it."))
            return
        self.shown = shown
        self._edges = Schedule.of(shown[1].times.tolist(), shown[0].clock).edges
        self.chart.show_series(shown)
        self.export_button.setEnabled(True)
        self._mark_date()

    def _mark_date(self) -> None:
        if self.shown is None:
            return
        model, series = self.shown
        index = map_at(self._edges, self._canvas.temporalRange())
        self.chart.mark(index if model.clock != "none" else None)
        text = self._place
        if index is not None:
            date = label_times(series.times[[index]], model.clock)[0]
            value = with_units(f"{series.columns[series.main][index]:.4g}", model.units)
            text += f"   |   {written_date(date, model.clock)}: {value}"
        self.caption.setText(text)

    def _say(self, text: str) -> None:
        self.shown = None
        self.chart.show_series(None)
        self.export_button.setEnabled(False)
        self.caption.setText(text)

    def _show_failure(self, error: Exception) -> None:
        self._say(failure(error, {}))

    def _ask_and_export(self) -> None:
        chooser = QFileDialog(self, tr("Export the series"), "series.csv", "CSV (*.csv)")
        chooser.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        chooser.setDefaultSuffix("csv")
        if chooser.exec() and self.shown is not None:
            try:
                write_series(Path(chooser.selectedFiles()[0]), *self.shown)
            except FORESEEN as error:
                self.caption.setText(failure(error, {}))


def write_series(path: Path, model: SavedModel, series: PointSeries) -> None:
    """The maps' values and the nearby measurements, each in a row of its own, in order of time."""
    times = np.concatenate([series.times, series.observed_times])
    order = np.argsort(times, kind="stable")
    before, after = np.full(len(series.times), np.nan), np.full(len(series.observed_times), np.nan)
    columns: dict[str, Any] = {"time": np.array(label_times(times, model.clock))}
    columns |= {name: np.append(values, after) for name, values in series.columns.items()}
    columns["measured"] = np.append(before, series.observed_values)
    columns["distance"] = np.append(before, series.observed_distances)
    with staged_file(path, ()) as staged:
        write_table(staged, [(name, values[order]) for name, values in columns.items()])


@lru_cache(maxsize=1)
def _load(path: Path, modified: int) -> SavedModel:
    return SavedModel.load(path)
