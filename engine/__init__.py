"""Everything that computes. Nothing here imports QGIS or Qt.

The public names are imported on first use, so that the plugin and the command line start quickly.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

_HOMES = {
    "Cancelled": "errors",
    "InputError": "errors",
    "ShorefieldWarning": "errors",
    "FunctionalPCA": "methods.fpca",
    "Mesh": "geometry.mesh",
    "Observations": "observations",
    "ArealObservations": "areal",
    "FixedFlux": "fem.operator",
    "FixedValue": "fem.operator",
    "Operator": "fem.operator",
    "QuantileRegression": "methods.quantile",
    "SLI": "methods.sli",
    "Smoother": "methods.smoothing",
    "Run": "pipeline.result",
    "fpca": "api",
    "load": "api",
    "predict": "api",
    "quantile": "api",
    "sli": "api",
    "smooth": "api",
    "summarize": "api",
    "validate": "api",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
