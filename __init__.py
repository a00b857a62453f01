"""shorefield: complete maps through time from gappy measurements.

This folder is both the QGIS plugin and the Python package. Scripts use `shorefield.engine`.
"""

from typing import Any

__version__ = "0.2.0"


def classFactory(iface: Any) -> Any:
    """The entry point of QGIS. `iface` is None under qgis_process."""
    from .plugin.requirements import Unavailable, missing_libraries

    if missing := missing_libraries():
        return Unavailable(iface, missing)
    from .ui.entry import ShorefieldPlugin

    return ShorefieldPlugin(iface)
