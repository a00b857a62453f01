"""Where the data lie: their domain, the plane that it is drawn in, and its mesh."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from shapely.geometry import LineString, MultiLineString, Polygon
from shapely.ops import polygonize, unary_union

from ..arrays import Floats, Geometry
from ..errors import InputError
from ..feedback import note, progress_range
from ..geometry.crs import Crs, Transform
from ..geometry.domain import Domain, domain_from_polygons
from ..geometry.mesh import Mesh, MeshLocation, build_mesh, domain_of_mesh, mesh_from_triangles
from ..geometry.meshing import default_nodes
from ..geometry.placement import place
from ..geometry.polygons import as_multipolygon, make_valid, members, rings, segments, vertices
from ..geometry.projection import Projection, choose_projection
from ..io.datasets import Points
from ..io.gis import Features, Gis
from ..io.reading import ReadOptions, read_features
from ..io.reading.coordinates import off_the_globe
from ..io.writing.staging import staged_file
from ..options import Settings, option
from ..places import Places
from .options import MeshOptions, Source

Outline = tuple[Domain, Projection]


@dataclass(frozen=True, eq=False)
class Region:
    domain: Domain
    projection: Projection
    mesh: Mesh

    def locate(self, x: Floats, y: Floats) -> MeshLocation:
        """Put projected points on the mesh."""
        return place(self.domain, self.mesh, x, y)

    def places(self, x: Floats, y: Floats) -> Places:
        return Places(x, y, self.locate(x, y))

    def triangles(self) -> Features:
        """The mesh as a layer of polygons."""
        shapes = [Polygon(corners) for corners in self.mesh.nodes[self.mesh.triangles]]
        parts = self.mesh.parts[self.mesh.triangles[:, 0]] + 1
        columns = {"part": parts.tolist(), "area": self.mesh.areas.tolist()}
        return Features("mesh", shapes, columns, self.projection.crs)


@dataclass(frozen=True)
class RegionBuilder:
    """Reads the layers that shape a region, and brings them into one plane."""

    reading: ReadOptions
    meshing: MeshOptions
    gis: Gis

    def outline(self, domain: Source) -> Outline:
        layer = self._layer(domain)
        return domain_from_polygons(_enclosed(layer), layer.name, layer.crs, self.gis)

    def given_outline(self, domain: Source, mesh: Source) -> Outline | None:
        """That of the domain, or else that of the mesh, if the user gave either."""
        if domain is not None:
            return self.outline(domain)
        if mesh is None:
            return None
        layer = self._layer(mesh)
        x, y = mesh_from_triangles(layer.geometries).nodes.T
        projection = choose_projection(x, y, layer.crs, self.gis)
        return domain_of_mesh(self._given_mesh(layer, projection)), projection

    def region(
        self, domain: Domain, projection: Projection, sites: Floats | None, mesh: Source = None
    ) -> Region:
        """Mesh the domain for data at the (n, 2) `sites`, unless a `mesh` layer is given."""
        options = self.meshing
        if mesh is not None:
            if any(o is not None for o in (options.nodes, options.barriers, options.bridges)):
                raise InputError(
                    "--nodes, --barriers and --bridges shape a new mesh, so they cannot go with "
                    "--mesh. Give them to `shorefield mesh`, or leave --mesh out."
                )
            return Region(domain, projection, self._given_mesh(self._layer(mesh), projection))
        nodes = default_nodes(domain, sites) if options.nodes is None else options.nodes
        barriers, bridges = (
            self._lines(s, projection) for s in (options.barriers, options.bridges)
        )
        with progress_range(0.0, 1.0, "Meshing"):
            built = build_mesh(domain, nodes, sites, barriers=barriers, bridges=bridges)
        return Region(domain, projection, built)

    def shores(self, region: Region, mesh: Source) -> tuple[Floats, Floats]:
        """The (n, 2) starts and ends of all segments that no value may cross."""
        pairs = [segments(region.domain.outline.geoms)[:2]]
        for line in map(vertices, self._lines(self.meshing.barriers, region.projection)):
            pairs.append((line[:-1], line[1:]))
        if mesh is not None:
            pairs.append(tuple(region.mesh.nodes[region.mesh.boundary_edges.T]))
        return np.vstack([start for start, _ in pairs]), np.vstack([end for _, end in pairs])

    def projected(self, source: Source, projection: Projection) -> Features:
        """A layer in the plane of a region."""
        layer = self._layer(source)
        project = projection.from_crs(layer.crs, self.gis)
        shapes = [_projected(shape, project, layer.name) for shape in layer.geometries]
        return replace(layer, geometries=shapes, crs=projection.crs)

    def with_domains_crs(self, points: Points, domain: Source) -> Points:
        """Points that state no CRS are in that of the domain, if they can be."""
        if self.reading.cartesian:
            return points
        crs = None if domain is None else self._layer(domain).crs
        if crs is None or (crs.geographic and off_the_globe(points.x, points.y).any()):
            raise _without_crs(points.name)
        note(f"{points.name} states no CRS, so it is read in {crs.name}. --crs changes that.")
        return replace(points, crs=crs)

    def _layer(self, source: Source) -> Features:
        layer = read_features(source, self.gis)
        if layer.crs is None and all(shape is None for shape in layer.geometries):
            raise InputError(f"{layer.name} holds no shapes. Give a layer, such as a GeoPackage.")
        return replace(layer, crs=self._crs_of(layer))

    def _crs_of(self, layer: Features) -> Crs | None:
        if self.reading.cartesian:
            return None
        if layer.crs is not None:
            return layer.crs
        if not (given := self.reading.domain_crs or self.reading.crs):
            raise InputError(
                f"{layer.name} states no CRS. Name it with --domain-crs, as in --domain-crs "
                "EPSG:32632, or use --crs none if the data too have plain Cartesian coordinates."
            )
        return self.gis.crs(given)

    def _given_mesh(self, layer: Features, projection: Projection) -> Mesh:
        mesh = mesh_from_triangles(layer.geometries)
        x, y = projection.from_crs(layer.crs, self.gis)(*mesh.nodes.T)
        return Mesh(np.column_stack([x, y]), mesh.triangles)

    def _lines(self, source: Source, projection: Projection) -> list[Geometry]:
        if source is None:
            return []
        layer = self.projected(source, projection)
        lines = [line for shape in layer.geometries for line in members(shape, "LineString")]
        if not lines:
            raise InputError(f"{layer.name} holds no lines. Draw barriers and bridges as lines.")
        return lines


def _enclosed(layer: Features) -> Sequence[Geometry | None]:
    """Its polygons or, if it has only shorelines, what they enclose, less the islands."""
    lines = [line for shape in layer.geometries for line in members(shape, "LineString")]
    if not lines or any(any(members(shape, "Polygon")) for shape in layer.geometries):
        return layer.geometries
    faces = list(polygonize(unary_union([LineString(vertices(line)) for line in lines])))
    if not faces:
        raise InputError(
            f"The lines of {layer.name} enclose nothing. Close them, or give polygons."
        )
    shells = [Polygon(face.exterior) for face in faces]
    inner = [face.representative_point() for face in faces]
    return [f for f, point in zip(faces, inner) if sum(s.contains(point) for s in shells) % 2]


def _projected(shape: Geometry | None, project: Transform, name: str) -> Geometry | None:
    """Its polygons, made valid, or else its lines."""

    def moved(points: Floats) -> Floats:
        points = np.column_stack(project(points[:, 0], points[:, 1]))
        if not np.isfinite(points).all():
            raise InputError(f"Some of {name} lies nowhere near the domain. Check its CRS.")
        return points

    outlines = [[*map(moved, rings(polygon))] for polygon in members(shape, "Polygon")]
    if outlines:
        parts = [make_valid(Polygon(shell, holes)) for shell, *holes in outlines]
        return as_multipolygon(unary_union(parts))
    lines = [LineString(moved(vertices(line))) for line in members(shape, "LineString")]
    return MultiLineString(lines) if lines else None


def _without_crs(name: str) -> InputError:
    return InputError(
        f"{name} states no CRS. Name it with --crs, as in --crs EPSG:4326, "
        "or use --crs none for plain Cartesian coordinates."
    )


@dataclass(frozen=True)
class DomainOptions:
    crs: str | None = option(
        None,
        "crs",
        "CRS of the layers",
        "The CRS of layers that state none. 'none' means plain Cartesian coordinates.",
    )
    domain_crs: str | None = option(
        None, "crs", "CRS of the domain", "The same as --crs, under its name in the other commands."
    )


MESH_OPTIONS = (MeshOptions, DomainOptions)


def mesh_domain(domain: Source, options: Mapping[str, Any], gis: Gis) -> Region:
    """Mesh a domain without any data. `Region.triangles` gives the result as a layer."""
    settings = Settings(MESH_OPTIONS, options)
    reading = ReadOptions(**vars(settings[DomainOptions]))
    builder = RegionBuilder(reading, settings[MeshOptions], gis)
    region = builder.region(*builder.outline(domain), sites=None)
    note(
        f"The mesh has {len(region.mesh.nodes):,} nodes and {len(region.mesh.triangles):,} "
        f"triangles, in {region.projection.description}."
    )
    return region


def write_mesh(domain: Source, out: Path, options: Mapping[str, Any], gis: Gis) -> Region:
    if out.suffix.lower() != ".gpkg":
        raise InputError(f"The mesh is written as a GeoPackage. End {out.name} in .gpkg.")
    inputs = Settings(MESH_OPTIONS, options).inputs(domain)
    with staged_file(out, inputs) as path:
        region = mesh_domain(domain, options, gis)
        gis.write_features(path, replace(region.triangles(), name=out.stem))
    return region
