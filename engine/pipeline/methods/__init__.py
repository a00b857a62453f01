"""The methods that the command line, Python and QGIS offer."""

from __future__ import annotations

from typing import Any

from ..method import Method
from .fpca import Fpca
from .quantile import Quantile
from .sli import Sli
from .smooth import Smooth

_ALL: list[Method[Any]] = [
    Smooth(),
    Quantile(),
    Fpca(),
    Sli(),
]

METHODS = {method.name: method for method in _ALL}
