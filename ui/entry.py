"""The object that QGIS loads and unloads."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsApplication

from ..plugin.algorithms.base import stop_all
from ..plugin.provider import Provider
from ..plugin.resources import install_translation

if TYPE_CHECKING:
    from .desktop import Desktop


class ShorefieldPlugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._translator = install_translation()
        self._provider: Provider | None = None
        self.desktop: Desktop | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        from .desktop import Desktop  # qgis_process has no use for widgets

        self.initProcessing()
        self.desktop = Desktop(self._iface)

    def unload(self) -> None:
        if self.desktop is not None:
            self.desktop.remove()
        stop_all()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("shorefield")
        self.desktop = self._provider = None
