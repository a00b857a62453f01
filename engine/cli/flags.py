"""Flags made from the settings classes. `Settings` converts and checks their values."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterable
from typing import Any, NoReturn

from ..errors import InputError
from ..pipeline.settings import declared_options, flag

_PLACEHOLDERS = {
    "texts": "A,B",
    "integer": "N",
    "numbers": "X,Y",
    "column": "NAME",
    "columns": "A,B",
    "rasters": "A.tif,B.tif",
    "lines": "FILE",
    "polygons": "FILE",
}


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)  # a new flag must break no script
        self._negative_number_matcher = re.compile(r"-\.?\d")  # as in --nodata -9999,-1e30

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def add_flags(parser: argparse.ArgumentParser, groups: Iterable[type[Any]]) -> None:
    further = parser.add_argument_group("further options")
    for name, (default, option) in declared_options(groups).items():
        text = option.help + (f" Default: {_typed(default)}." if default else "")
        add = (further if option.expert else parser).add_argument
        shared: dict[str, Any] = {"help": text.replace("%", "%%"), "default": None}
        if option.kind == "flag":
            add(flag(name), action="store_true", **shared)
        else:
            placeholder = "|".join(option.choices) or _PLACEHOLDERS.get(option.kind)
            add(flag(name), metavar=placeholder or option.kind.upper(), **shared)


def _typed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
