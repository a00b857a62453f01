"""Settings are declared once, as fields of frozen dataclasses.

The command line makes a flag of each field (`date_format` is `--date-format`), Processing makes a
parameter (`DATE_FORMAT`), and the Python calls take it as a keyword.
"""

from __future__ import annotations

import difflib
import glob
import inspect
import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import wraps
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

from .errors import InputError, UnknownKeyword

Kind = Literal[
    "text",
    "texts",  # a tuple; comma-separated where typed
    "integer",
    "number",
    "numbers",
    "length",  # in metres, or text such as "1 km"
    "number|none",  # one number, or the word
    "flag",
    "choice",
    "column",  # the name of a column of the data
    "columns",
    "crs",
    "rasters",  # a tuple of paths
    "number|raster",  # one number, or the path of one raster
    "lines",  # a path, or `Features`
    "polygons",
    "table",  # a path, `Features` or a DataFrame
    "address",  # text, or the client that is connected to it
]
Group = TypeVar("Group")
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """What a front end needs to offer one setting."""

    kind: Kind
    label: str
    help: str
    choices: tuple[str, ...] = ()
    expert: bool = True


def option(
    default: Any,
    kind: Kind,
    label: str,
    help: str,
    *,
    choices: tuple[str, ...] = (),
    expert: bool = True,
) -> Any:
    """Declare a field of a settings class. `label` heads a widget; `help` is a sentence or two."""
    return field(default=default, metadata={"option": Option(kind, label, help, choices, expert)})


def topic_of(settings: type[Any]) -> str:
    """The heading of a class's expert settings in a dialog: its `topic`, if it has one."""
    return str(getattr(settings, "topic", "Model"))


def options_of(settings: type[Any]) -> list[tuple[str, Any, Option]]:
    """The name, default and description of each option of a settings class."""
    return [(f.name, f.default, f.metadata["option"]) for f in fields(settings)]


class Settings:
    """Options given by name, sorted into the settings classes that declare them.

    A value may be typed text, as on the command line. None means that it was not given.
    `settings[MeshOptions]` is that group, with its defaults if the run does not offer it.
    """

    def __init__(self, groups: Iterable[type[Any]], given: Mapping[str, Any]) -> None:
        groups = tuple(groups)
        declared = self._declared = declared_options(groups)
        self.given: dict[str, Any] = {}
        refuse_unknown(given, declared)
        for name, value in given.items():
            if value is not None:
                self.given[name] = _converted(name, declared[name][1], value)
        self._groups = {
            group: group(**{n: self.given[n] for n, _, _ in options_of(group) if n in self.given})
            for group in groups
        }

    def __getitem__(self, group: type[Group]) -> Group:
        chosen: Group = self._groups[group] if group in self else group()
        return chosen

    def __contains__(self, group: type[Any]) -> bool:
        return group in self._groups

    def inputs(self, *sources: Any) -> list[Path]:
        """The files that the options and some other sources name."""
        kinds = "rasters", "number|raster", "lines", "polygons", "table"
        named = [v for name, v in self.given.items() if self._declared[name][1].kind in kinds]
        return input_paths(*sources, *named)


def input_paths(*sources: Any) -> list[Path]:
    """The files and folders among the sources, which no output may replace."""
    paths: list[Path] = []
    for source in sources:
        if isinstance(source, (str, os.PathLike)):
            path = os.fspath(source).partition("|")[0]
            paths += map(Path, [path] if os.path.lexists(path) else glob.glob(path))  # noqa: PTH207
        elif isinstance(source, (list, tuple)):
            paths += input_paths(*source)
    return paths


def declared_options(groups: Iterable[type[Any]]) -> dict[str, tuple[Any, Option]]:
    """The default and the description of each option of the groups, by name."""
    return {name: (default, o) for group in groups for name, default, o in options_of(group)}


def refuse_unknown(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(name.lower(), known, 1)
            advice = f"Did you mean '{near[0]}'?" if near else f"Use: {', '.join(known)}."
            raise UnknownKeyword(f"There is no option '{name}'. {advice}")


def checking_keywords(function: Function) -> Function:
    """Let the error for an unknown keyword name the nearest right one."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        refuse_unknown(keywords, known)
        return function(*arguments, **keywords)

    return cast(Function, checked)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _converted(name: str, option: Option, value: Any) -> Any:
    if option.kind == "choice" and value not in option.choices:
        raise InputError(f"{flag(name)} is one of {', '.join(option.choices)}, not '{value}'.")
    if option.kind not in _CONVERTERS:
        return value
    convert, wanted = _CONVERTERS[option.kind]
    try:
        return convert(value)
    except (TypeError, ValueError):
        raise InputError(f"{flag(name)} must be {wanted}, not '{value}'.") from None


def _number(value: Any) -> float:
    if not math.isfinite(float(value)):
        raise ValueError(value)
    return float(value)


def _number_or_none(value: Any) -> float | str:
    return "none" if str(value).strip().lower() == "none" else _number(value)


def _integer(value: Any) -> int:
    if not _number(value).is_integer():
        raise ValueError(value)
    return int(_number(value))


def _length(value: Any) -> float:
    typed = re.fullmatch(r"(.*?)\s*(k?)m", str(value).strip().lower())
    return _number(value) if typed is None else _number(typed[1]) * (1000 if typed[2] else 1)


def _items(value: Any) -> tuple[Any, ...]:
    if isinstance(value, str):
        return tuple(item.strip() for item in value.split(",") if item.strip())
    return tuple(value) if isinstance(value, Iterable) else (value,)


def _paths(value: Any) -> tuple[str, ...]:
    whole = isinstance(value, str) and os.path.lexists(value)  # a file's name may hold a comma
    return (value,) if whole else tuple(os.fspath(item) for item in _items(value))


_CONVERTERS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "text": (str, "text"),
    "crs": (str, "text"),
    "integer": (_integer, "a whole number"),
    "number": (_number, "a number"),
    "number|none": (_number_or_none, "a number, or none"),
    "length": (_length, "a length, such as 500 m or 1.5 km"),
    "numbers": (lambda value: tuple(map(_number, _items(value))), "numbers, separated by commas"),
    "texts": (lambda value: tuple(map(str, _items(value))), "a list"),
    "columns": (lambda value: tuple(map(str, _items(value))), "names of columns"),
    "rasters": (_paths, "paths of rasters"),
}
