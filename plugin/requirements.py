"""The libraries that the engine needs, and what stands in for the plugin without them."""

from __future__ import annotations

import re
import sys
from importlib import import_module
from typing import Any

from qgis.core import QgsMessageLog

from .resources import tr

OLDEST_PYTHON = 3, 9
# By the module to import. These are the versions in QGIS's older installers for macOS.
OLDEST = {
    "numpy": (1, 20),
    "scipy.spatial": (1, 5),
    "shapely.geometry": (1, 7),
    "matplotlib": (3, 3),
}


def unmet_requirements() -> str:
    """What is lacking and how to get it, or nothing. This file runs on Python 3.7 too."""
    if sys.version_info < OLDEST_PYTHON:
        text = tr("shorefield needs Python {}.{} or later, and this QGIS has {}.{}. {}")
        advice = tr("Install a current QGIS from qgis.org; on Linux, upgrade the system.")
        return text.format(*OLDEST_PYTHON, *sys.version_info[:2], advice)
    found = {module: _version(module) for module in OLDEST}
    unmet = [module for module, version in found.items() if version < OLDEST[module]]
    if not unmet:
        return ""
    names = [module.partition(".")[0] for module in unmet]
    wanted = [".".join(map(str, OLDEST[module])) for module in unmet]
    needs = [
        tr("{} {} or later").format(name, oldest)
        + (tr(" (this QGIS has {}.{})").format(*found[module]) if found[module] else "")
        for module, name, oldest in zip(unmet, names, wanted)
    ]
    if sys.platform == "linux" and not any(found[module] for module in unmet):
        command = "sudo apt install " + " ".join(f"python3-{name}" for name in names)
        where = tr("in a terminal (on Debian and Ubuntu)")
    else:
        command = "python3 -m pip install " + " ".join(map('"{}>={}"'.format, names, wanted))
        where = tr("with the Python that QGIS uses (on Windows, in the OSGeo4W Shell)")
    text = tr("shorefield needs {}. Run `{}` {}, then restart QGIS.")
    return text.format(", ".join(needs), command, where)


def _version(module: str) -> tuple[int, ...]:
    """Empty if the library is absent or broken, as it is when built for another NumPy."""
    try:
        import_module(module)
        version = import_module(module.partition(".")[0]).__version__
    except Exception:  # a broken one may raise anything
        return ()
    return tuple(map(int, re.findall(r"\d+", f"{version}.0.0")[:2]))


class Unavailable:
    """A plugin that only says what to install."""

    def __init__(self, iface: Any, message: str) -> None:
        self._iface, self._message = iface, message

    def initProcessing(self) -> None:
        QgsMessageLog.logMessage(self._message, "shorefield")
        if self._iface is None:
            print(self._message, file=sys.stderr)

    def initGui(self) -> None:
        self._iface.messageBar().pushCritical("shorefield", self._message)

    def unload(self) -> None:
        pass
