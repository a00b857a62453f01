"""The shorefield group of the Processing Toolbox."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .. import __version__
from .algorithms.mesh import Mesh
from .algorithms.predict import Predict
from .algorithms.study import study_algorithms
from .algorithms.summarize import Summarize
from .resources import icon


class Provider(QgsProcessingProvider):  # type: ignore[misc]
    def id(self) -> str:
        return "shorefield"

    def name(self) -> str:
        return "shorefield"

    def versionInfo(self) -> str:
        return __version__

    def icon(self) -> QIcon:
        return icon()

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """What QGIS 4 asks in place of the extensions."""
        return [("GTiff", end) for end in self.supportedOutputRasterLayerExtensions()]

    def loadAlgorithms(self) -> None:
        for algorithm in *study_algorithms(), Summarize(), Predict(), Mesh():
            self.addAlgorithm(algorithm)
