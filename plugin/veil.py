"""A grey film over the part of a map that is not to be trusted, such as an unclear trend."""

from __future__ import annotations

from qgis.core import QgsPalettedRasterRenderer, QgsRasterLayer
from qgis.PyQt.QtGui import QColor

from .resources import tr

ROLE = "veil"
_GREY = 150, 150, 150, 175  # the colours beneath still show their sign


def style_veil(layer: QgsRasterLayer) -> QgsRasterLayer:
    """The raster is 1 under the veil, and has no data elsewhere."""
    classes = [QgsPalettedRasterRenderer.Class(1, QColor(*_GREY), tr("May be chance"))]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))
    return layer
