"""The libraries that the engine needs, and what stands in for the plugin without them."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from qgis.core import QgsMessageLog

from .resources import tr


def missing_libraries() -> list[str]:
    """Those that are absent or broken, as they are when built for another NumPy."""
    missing = []
    for module in "numpy", "scipy.spatial", "shapely.geometry", "matplotlib":
        try:
            import_module(module)
        except (ImportError, OSError, ValueError):
            missing.append(module.partition(".")[0])
    return missing


class Unavailable:
    """A plugin that only says what to install."""

    def __init__(self, iface: Any, missing: Sequence[str]) -> None:
        self._iface = iface
        if sys.platform == "linux":
            command = "sudo apt install " + " ".join(f"python3-{name}" for name in missing)
            where = tr("in a terminal (on Debian and Ubuntu)")
        else:
            command = "python3 -m pip install " + " ".join(missing)
            where = tr("in the OSGeo4W Shell, or with the Python that comes with QGIS")
        self._message = tr("shorefield needs {}. Run `{}` {}, then restart QGIS.").format(
            ", ".join(missing), command, where
        )

    def initProcessing(self) -> None:
        QgsMessageLog.logMessage(self._message, "shorefield")
        if self._iface is None:
            print(self._message, file=sys.stderr)

    def initGui(self) -> None:
        self._iface.messageBar().pushCritical("shorefield", self._message)

    def unload(self) -> None:
        pass
