"""The picture of a series. Matplotlib draws it into an image, so no Qt binding of its is loaded."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from qgis.PyQt.QtCore import QLineF, QRectF, QSize
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen
from qgis.PyQt.QtWidgets import QWidget

from ..engine.arrays import Floats
from ..engine.io.units import printed_units
from ..engine.pipeline.model import PointSeries, SavedModel
from ..plugin.resources import tr

_BLUE, _NOW = "#31688e", "#d62728"


class Chart(QWidget):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(260, 160)
        self.now: int | None = None  # the map on show
        self._shown: tuple[SavedModel, PointSeries] | None = None
        self._image: QImage | None = None
        self._columns: Floats = np.empty(0)  # of each date, as a share of the width
        self._rows = 0.0, 1.0

    def sizeHint(self) -> QSize:
        return QSize(520, 210)

    def show_series(self, shown: tuple[SavedModel, PointSeries] | None) -> None:
        self._shown, self._image = shown, None
        self.update()

    def mark(self, index: int | None) -> None:
        """This is called at every frame of an animation, so it draws over the kept image."""
        self.now = index
        self.update()

    def resizeEvent(self, event: Any) -> None:
        self._image = None

    def paintEvent(self, event: Any) -> None:
        if self._shown is None:
            return
        if self._image is None:
            self._image = self._draw(*self._shown)
        painter = QPainter(self)
        painter.drawImage(QRectF(self.rect()), self._image)
        if self.now is not None and self.now < len(self._columns):
            x, (top, bottom) = self._columns[self.now] * self.width(), self._rows
            painter.setPen(QPen(QColor(_NOW), 1.5))
            painter.drawLine(QLineF(x, top * self.height(), x, bottom * self.height()))
        painter.end()

    def _draw(self, model: SavedModel, series: PointSeries) -> QImage:
        size = self.width() / 100, self.height() / 100
        figure = Figure(size, 100 * self.devicePixelRatioF(), constrained_layout=True)
        canvas, axes = FigureCanvasAgg(figure), figure.add_subplot()
        # Another plugin may have moved Matplotlib's epoch.
        shift = float(dates.date2num(np.datetime64("1970-01-01"))) * (model.clock == "date")  # type: ignore[no-untyped-call]
        times, columns = series.times + shift, series.columns
        marker = "s" if len(times) == 1 else ""
        axes.plot(times, columns[series.main], color=_BLUE, marker=marker, label=series.main)
        if series.band is not None:
            low, high = (columns[name] for name in series.band)
            interval = tr("{:g}% interval").format(100 * model.confidence)
            label = interval if "lower" in series.band else " – ".join(series.band)
            axes.fill_between(times, low, high, color=_BLUE, alpha=0.25, linewidth=0, label=label)
        observed = series.observed_times + shift, series.observed_values
        axes.plot(*observed, ".", color="black", markersize=4, label=_nearby(model, series))
        if (limit := model.method.limit(model.fit)) is not None:
            axes.axhline(limit, color="black", linestyle="--", linewidth=1, label=tr("limit"))
        if model.clock == "date":
            locator = dates.AutoDateLocator(minticks=3, maxticks=max(5, self.width() // 70))  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        elif model.clock == "none":
            axes.set_xticks([])
        label = printed_units(model.units) or model.columns.value or ""
        axes.set_ylabel(label.replace("$", r"\$"), size=9)  # or it would be read as mathematics
        axes.tick_params(labelsize=8)
        axes.margins(x=0.01)
        for side in "top", "right":
            axes.spines[side].set_visible(False)
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
        axes.legend(ncol=4 if self.width() > 480 else 1, fontsize=8, frameon=False, **place)
        canvas.draw()  # type: ignore[no-untyped-call]

        pixels = np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
        height, width = pixels.shape[:2]
        self._columns = axes.transData.transform(np.column_stack([times, times]))[:, 0] / width
        self._rows = 1 - axes.bbox.y1 / height, 1 - axes.bbox.y0 / height
        return QImage(pixels.tobytes(), width, height, QImage.Format.Format_RGBA8888).copy()


def _nearby(model: SavedModel, series: PointSeries) -> str:
    reach = float(series.observed_distances.max())
    if model.region.projection.crs is None:
        return tr("measured within {}").format(f"{reach:.3g}")
    distance = f"{reach:.0f} m" if reach < 1000 else f"{reach / 1000:,.1f} km"
    return tr("measured within {}").format(distance)
