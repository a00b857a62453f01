"""The methods that the command line, Python and QGIS offer."""

from __future__ import annotations

from typing import Any

from ..method import Method
from .fpca import Fpca
from .quantile import Quantile
from .sli import Sli
from .smooth import Smooth

METHODS: dict[str, Method[Any]] = {m.name: m for m in (Smooth(), Quantile(), Fpca(), Sli())}


def method_label(name: str) -> str:
    """A method as all front ends call it: its title, with the name that messages and commands use.

    >>> method_label("smooth (classic)")
    'Fill the gaps and map the values (smooth, classic)'
    """
    command, _, variant = name.removesuffix(")").partition(" (")
    if command not in METHODS:
        return name
    return f"{METHODS[command].title} ({', '.join(filter(None, [command, variant]))})"
