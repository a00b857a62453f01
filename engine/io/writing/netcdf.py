"""Classic NetCDF with 64-bit offsets, filled row by row, and maps on the mesh as UGRID.

SciPy's writer holds a whole file in memory, and QGIS has no other that is sure to be there.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats
from ...errors import InputError
from ...geometry.crs import Crs
from ...geometry.mesh import Mesh
from ..datasets import TimeKind

_TEXT, _TYPES = 2, {"i": 4, "f": 5, "d": 6}
_DIMENSIONS, _VARIABLES, _TAGS = 10, 11, 12


@dataclass(frozen=True)
class Variable:
    kind: str  # "i", "f" or "d"
    axes: tuple[str, ...]
    tags: Mapping[str, Any] = field(default_factory=dict)


@contextmanager
def create_netcdf(
    path: Path,
    axes: Mapping[str, int],
    variables: Mapping[str, Variable],
    tags: Mapping[str, str],
    unlimited: str | None = None,
) -> Iterator[Callable[[str, ArrayLike], None]]:
    """Give a function that adds values to a variable, after those that it has.

    Variables that begin with the `unlimited` axis take turns in the file, one record each, and so
    may exceed the 4 GB of the others. Values are added to them in whole records.
    """
    by_record = {name: v.axes[:1] == (unlimited,) for name, v in variables.items()}
    names = sorted(variables, key=by_record.__getitem__)
    sizes = {
        name: np.dtype(v.kind).itemsize * math.prod(axes[a] for a in v.axes if a != unlimited)
        for name, v in variables.items()
    }
    if max(sizes.values()) >= 2**32:
        raise InputError(f"{path.name} cannot hold so many maps. Ask for fewer, or larger pixels.")
    record = sum(sizes[name] for name in names if by_record[name])

    def header(starts: Sequence[int]) -> bytes:
        described = [
            _text(name)
            + _integers(len(v.axes), *map(list(axes).index, v.axes))
            + _tags(v.tags, v.kind)
            + struct.pack(">IIQ", _TYPES[v.kind], sizes[name], start)
            for name, v, start in zip(names, map(variables.__getitem__, names), starts)
        ]
        lengths = [_text(name) + _integers(n * (name != unlimited)) for name, n in axes.items()]
        opening = b"CDF\x02" + _integers(axes.get(unlimited or "", 0))
        return opening + _list(_DIMENSIONS, lengths) + _tags(tags) + _list(_VARIABLES, described)

    first = len(header([0] * len(names)))
    starts = list(accumulate([first, *(sizes[name] for name in names[:-1])]))
    ends = dict(zip(names, starts))

    def append(file: BinaryIO, name: str, values: Any) -> None:
        stored = np.asarray(values, ">" + variables[name].kind)
        for part in (
            stored.reshape(-1, sizes[name] // stored.itemsize) if by_record[name] else [stored]
        ):
            file.seek(ends[name])
            file.write(part.tobytes())
            ends[name] += record if by_record[name] else part.nbytes

    with path.open("wb") as file:
        file.write(header(starts))
        yield lambda name, values: append(file, name, values)


def _integers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)


def _text(text: str) -> bytes:
    encoded = text.encode()
    return _integers(len(encoded)) + encoded + bytes(-len(encoded) % 4)


def _list(kind: int, members: Sequence[bytes]) -> bytes:
    return _integers(kind if members else 0, len(members)) + b"".join(members)


def _tags(tags: Mapping[str, Any], of_variable: str = "d") -> bytes:
    def encoded(name: str, value: Any) -> bytes:
        if isinstance(value, str):
            return _integers(_TEXT) + _text(value)
        kind = of_variable if name == "_FillValue" else "i" if isinstance(value, int) else "d"
        return _integers(_TYPES[kind], np.size(value)) + np.asarray(value, ">" + kind).tobytes()

    return _list(_TAGS, [_text(name) + encoded(name, value) for name, value in tags.items()])


def write_ugrid(
    path: Path,
    mesh: Mesh,
    crs: Crs | None,
    times: Floats,
    clock: TimeKind,
    fields: Mapping[str, str],
    maps: Iterable[Mapping[str, Floats]],
) -> None:
    """`fields` gives each field's units, and `maps` its values by times and nodes, in order."""
    axes = {"node": len(mesh.nodes), "face": len(mesh.triangles), "corner": 3}
    variables = {"mesh": Variable("i", (), _TOPOLOGY)}
    # QGIS looks for the CRS on the coordinates, and other readers on the fields.
    plane = {} if crs is None else {"units": "m", "grid_mapping": "crs"}
    for axis in "xy":
        name = f"projection_{axis}_coordinate"
        variables[f"node_{axis}"] = Variable("d", ("node",), {"standard_name": name, **plane})
    variables["face_nodes"] = Variable("i", ("face", "corner"), _FACES)
    x, y = mesh.nodes.T
    fixed: dict[str, ArrayLike] = {
        "mesh": 0,
        "node_x": x,
        "node_y": y,
        "face_nodes": mesh.triangles,
    }

    placed = {"mesh": "mesh", "location": "node", "coordinates": "node_x node_y"}
    if crs is not None:
        code = {"epsg": crs.epsg} if crs.epsg else {}
        variables["crs"] = Variable("i", (), {"wkt": crs.wkt, "crs_wkt": crs.wkt, **code})
        fixed["crs"], placed["grid_mapping"] = 0, "crs"
    shape: tuple[str, ...] = ("node",)
    if clock != "none":
        shape, axes["time"], fixed["time"] = ("time", "node"), len(times), times
        variables["time"] = Variable("d", ("time",), TIME_TAGS[clock])
    names = {title: title.replace(".", "_") for title in fields}
    for title, name in names.items():
        units = {"units": fields[title]} if fields[title] else {}
        variables[name] = Variable("f", shape, {"long_name": title, **units, **placed})

    with create_netcdf(path, axes, variables, {"Conventions": "CF-1.8 UGRID-1.0"}) as append:
        for name, values in fixed.items():
            append(name, values)
        for at_nodes in maps:
            for title, name in names.items():
                append(name, at_nodes[title])


_TOPOLOGY: dict[str, str | int] = {
    "cf_role": "mesh_topology",
    "topology_dimension": 2,
    "node_coordinates": "node_x node_y",
    "face_node_connectivity": "face_nodes",
}
_FACES: dict[str, str | int] = {"cf_role": "face_node_connectivity", "start_index": 0}
TIME_TAGS = {
    "date": {
        "standard_name": "time",
        "units": "days since 1970-01-01 00:00:00",
        "calendar": "proleptic_gregorian",
    },
    "number": {"long_name": "time", "units": "1"},
}
