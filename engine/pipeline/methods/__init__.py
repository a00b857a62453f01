"""The methods that the command line, Python and QGIS offer."""

from __future__ import annotations

from typing import Any

from ..method import Method
from .fpca import Fpca
from .quantile import Quantile
from .sli import Sli
from .smooth import Smooth

METHODS: dict[str, Method[Any]] = {m.name: m for m in (Smooth(), Quantile(), Fpca(), Sli())}
