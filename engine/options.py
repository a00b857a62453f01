"""Settings are declared once, as fields of frozen dataclasses.

The command line makes a flag of each field (`date_format` is `--date-format`), Processing makes a
parameter (`DATE_FORMAT`), and the Python calls take it as a keyword.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

Kind = Literal[
    "text",
    "texts",  # a tuple; comma-separated where typed
    "integer",
    "number",
    "numbers",
    "flag",
    "choice",
    "column",  # the name of a column of the data
    "columns",
    "crs",
    "rasters",  # a tuple of paths
    "number|raster",  # one number, or the path of one raster
    "lines",  # a path, or `Features`
    "polygons",
    "address",  # text, or the client that is connected to it
]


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
    return dataclasses.field(
        default=default, metadata={"option": Option(kind, label, help, choices, expert)}
    )


def options_of(settings: type[Any]) -> list[tuple[str, Any, Option]]:
    """The name, default and description of each option of a settings class."""
    return [(f.name, f.default, f.metadata["option"]) for f in dataclasses.fields(settings)]
