"""A layer of lines as conditions along the outline."""

from __future__ import annotations

import math
from typing import Union

from ...errors import InputError
from ...fem.operator import FixedFlux, FixedValue, edges_along
from ...geometry.mesh import Mesh
from ...geometry.polygons import members, vertices
from ...io.gis import Features
from ...io.reading.table import is_missing

Condition = Union[FixedValue, FixedFlux]


def read_conditions(layer: Features, mesh: Mesh, seconds: float) -> list[Condition]:
    """`layer` is in the plane of the mesh. A unit of time has so many `seconds`."""
    if not layer.geometries:
        raise InputError(f"{layer.name} holds no lines. Draw the boundaries along the shore.")
    conditions: list[Condition] = []
    for row, geometry in enumerate(layer.geometries):
        where = f"Feature {row + 1} of {layer.name}"
        lines = [vertices(line) for line in members(geometry, "LineString")]
        if not lines:
            raise InputError(f"{where} is no line. Draw the boundaries as lines along the shore.")
        value, flux = (_number(layer, field, row, where) for field in ("value", "flux"))
        if value is not None and flux is None:
            conditions += [FixedValue(line, value) for line in lines]
        elif flux is not None and value is None:
            conditions += [FixedFlux(line, flux * seconds) for line in lines]
        else:
            raise InputError(f"{where} needs a number in one field, either 'value' or 'flux'.")
        try:
            for line in lines:
                edges_along(line, mesh)
        except InputError as error:
            raise InputError(f"{where}: {error}") from error
    return conditions


def _number(layer: Features, field: str, row: int, where: str) -> float | None:
    cells = [column[row] for name, column in layer.columns.items() if name.lower() == field]
    if not cells or is_missing(cells[0]):
        return None
    try:
        number = float(cells[0])
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{where} has the {field} '{cells[0]}'. Write it as a number, like 2.5.")
    return number
