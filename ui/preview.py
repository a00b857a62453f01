"""The mesh, drawn over the map without becoming a layer."""

from __future__ import annotations

from qgis.core import QgsGeometry
from qgis.gui import QgsMapCanvas, QgsRubberBand
from qgis.PyQt.QtGui import QColor

from ..engine.geometry.crs import Crs
from ..plugin import versions
from ..plugin.features import qgis_crs


class MeshPreview:
    def __init__(self, canvas: QgsMapCanvas) -> None:
        self._canvas = canvas
        self._mesh: tuple[QgsGeometry, Crs | None] = QgsGeometry(), None
        self.band: QgsRubberBand | None = None

    def set_mesh(self, triangles: QgsGeometry, crs: Crs | None) -> None:
        self._mesh = triangles, crs
        self.set_visible(self.band is not None)

    def set_visible(self, visible: bool) -> None:
        self.remove()
        if visible:
            self.band = QgsRubberBand(self._canvas, versions.AREAS)
            self.band.setFillColor(QColor(255, 255, 255, 90))
            self.band.setStrokeColor(QColor("#1d3557"))
            self.band.setToGeometry(self._mesh[0], qgis_crs(self._mesh[1]))

    def remove(self) -> None:
        if self.band is not None:
            self._canvas.scene().removeItem(self.band)
            self.band = None
