"""Values at the nodes of a mesh, as a UGRID NetCDF file that QGIS animates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path

from numpy.typing import ArrayLike

from ...arrays import Floats
from ...geometry.crs import Crs
from ...geometry.mesh import Mesh
from ..datasets import Clock
from .netcdf import Variable, create_netcdf


def write_ugrid(
    path: Path,
    mesh: Mesh,
    crs: Crs | None,
    times: Floats,
    clock: Clock,
    fields: Sequence[str],
    maps: Iterable[Mapping[str, Floats]],
) -> None:
    """`maps` gives the values of the `fields` at the nodes, time after time."""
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
        variables["time"] = Variable("d", ("time",), _TIME_TAGS[clock])
    names = {field: field.replace(".", "_") for field in fields}
    for field, name in names.items():
        variables[name] = Variable("f", shape, {"long_name": field, **placed})

    with create_netcdf(path, axes, variables, {"Conventions": "CF-1.8 UGRID-1.0"}) as append:
        for name, values in fixed.items():
            append(name, values)
        for at_nodes in islice(maps, 1 if clock == "none" else None):
            for field, name in names.items():
                append(name, at_nodes[field])


_TOPOLOGY: dict[str, str | int] = {
    "cf_role": "mesh_topology",
    "topology_dimension": 2,
    "node_coordinates": "node_x node_y",
    "face_node_connectivity": "face_nodes",
}
_FACES: dict[str, str | int] = {"cf_role": "face_node_connectivity", "start_index": 0}
_TIME_TAGS = {
    "date": {
        "standard_name": "time",
        "units": "days since 1970-01-01 00:00:00",
        "calendar": "proleptic_gregorian",
    },
    "number": {"long_name": "time", "units": "1"},
}
