"""Values at the nodes of a mesh, as a UGRID NetCDF file that QGIS animates."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scipy.io import netcdf_file

from ...arrays import Floats
from ...geometry.crs import Crs
from ...geometry.mesh import Mesh
from ..datasets import Clock


def write_ugrid(
    path: Path,
    mesh: Mesh,
    crs: Crs | None,
    times: Floats,
    clock: Clock,
    fields: Mapping[str, Floats],
) -> None:
    """`fields` are (times, nodes) values by name."""
    with netcdf_file(str(path), "w", version=2) as file:

        def add(name: str, kind: str, axes: tuple[str, ...], values: Any, **tags: Any) -> None:
            variable = file.createVariable(name, kind, axes)
            variable.data[...] = values
            for tag, value in tags.items():
                setattr(variable, tag, value.encode() if isinstance(value, str) else value)

        file.Conventions = "CF-1.8 UGRID-1.0"
        file.createDimension("node", len(mesh.nodes))
        file.createDimension("face", len(mesh.triangles))
        file.createDimension("corner", 3)
        add(
            "mesh",
            "i",
            (),
            0,
            cf_role="mesh_topology",
            topology_dimension=2,
            node_coordinates="node_x node_y",
            face_node_connectivity="face_nodes",
        )
        # QGIS looks for the CRS on the coordinates, and other readers on the fields.
        plane = {} if crs is None else {"units": "m", "grid_mapping": "crs"}
        for axis, values in zip("xy", mesh.nodes.T):
            name = f"projection_{axis}_coordinate"
            add(f"node_{axis}", "d", ("node",), values, standard_name=name, **plane)
        role = "face_node_connectivity"
        add("face_nodes", "i", ("face", "corner"), mesh.triangles, cf_role=role, start_index=0)

        placed = {"mesh": "mesh", "location": "node", "coordinates": "node_x node_y"}
        if crs is not None:
            code = {"epsg": crs.epsg} if crs.epsg else {}
            add("crs", "i", (), 0, wkt=crs.wkt, crs_wkt=crs.wkt, **code)
            placed["grid_mapping"] = "crs"
        axes: tuple[str, ...] = ("node",)
        if clock != "none":
            axes = "time", "node"
            file.createDimension("time", len(times))
            add("time", "d", ("time",), times, **_TIME_TAGS[clock])
        for name, values in fields.items():
            values = values[0] if clock == "none" else values
            add(name.replace(".", "_"), "f", axes, values, long_name=name, **placed)


_TIME_TAGS = {
    "date": {
        "standard_name": "time",
        "units": "days since 1970-01-01 00:00:00",
        "calendar": "proleptic_gregorian",
    },
    "number": {"long_name": "time", "units": "1"},
}
