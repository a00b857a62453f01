"""shorefield: complete maps through time from gappy measurements.

This folder is both the QGIS plugin and the Python package. The public names are those of
`shorefield.engine`, and each is imported on first use.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import engine

if TYPE_CHECKING:
    from .engine import *  # noqa: F403
else:
    __all__ = engine.__all__

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(engine, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__version__ = "0.2.0"


def classFactory(iface: Any) -> Any:
    """The entry point of QGIS. `iface` is None under qgis_process."""
    from .plugin.requirements import Unavailable, unmet_requirements

    message = unmet_requirements()
    if message:
        return Unavailable(iface, message)
    from .ui.entry import ShorefieldPlugin

    return ShorefieldPlugin(iface)
