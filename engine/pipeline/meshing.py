"""The mesh command: a domain in, a layer of triangles out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..feedback import note, progress_range
from ..io.gis import Gis
from ..io.reading import ReadOptions
from ..io.writing.staging import staged_file
from ..options import option
from .options import MeshOptions, Source
from .region import Region, Surveyor
from .run import input_paths
from .settings import Settings


@dataclass(frozen=True)
class DomainOptions:
    crs: str | None = option(
        None,
        "crs",
        "CRS of the domain",
        "The CRS of layers that state none. 'none' means plain Cartesian coordinates.",
    )


MESH_OPTIONS = (MeshOptions, DomainOptions)


def mesh_domain(domain: Source, options: Mapping[str, Any], gis: Gis) -> Region:
    """Mesh a domain without any data. `Region.triangles` gives the result as a layer."""
    settings = Settings(MESH_OPTIONS, options)
    surveyor = Surveyor(ReadOptions(crs=settings[DomainOptions].crs), settings[MeshOptions], gis)
    with progress_range(0.0, 1.0, "Meshing"):
        region = surveyor.region(*surveyor.outline(domain), sites=None)
    note(
        f"The mesh has {len(region.mesh.nodes):,} nodes and {len(region.mesh.triangles):,} "
        f"triangles, in {region.projection.description}."
    )
    return region


def write_mesh(domain: Source, out: Path, options: Mapping[str, Any], gis: Gis) -> Region:
    if out.suffix.lower() != ".gpkg":
        raise InputError(f"The mesh is written as a GeoPackage. End {out.name} in .gpkg.")
    inputs = input_paths(domain, *Settings(MESH_OPTIONS, options).sources())
    with staged_file(out, inputs) as path:
        region = mesh_domain(domain, options, gis)
        gis.write_features(path, replace(region.triangles(), name=out.stem))
    return region
