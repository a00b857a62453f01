"""A mesh of triangles, and the places of points on it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Arrays, Floats, Geometry, Ints, Mask, Sparse
from ..errors import InputError
from ..feedback import raise_if_cancelled
from .domain import Domain
from .meshing import default_nodes, triangulate
from .polygons import enclosed_polygons, members, rings, united
from .search import SegmentIndex, TriangleIndex, length
from .topology import (
    EQUILATERAL_AREA,
    connected_labels,
    directed_edges,
    edge_keys,
    signed_areas,
    stack_xy,
)

_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class MeshLocation:
    """Where n points lie on a mesh."""

    mesh: Mesh
    triangle: Ints  # (n,), -1 where the point was not found
    weights: Floats  # (n, 3), of the triangle's corners; zero where not found
    snapped: Mask  # (n,), the point lay outside and was moved to the boundary

    @property
    def found(self) -> Mask:
        return self.triangle >= 0

    @cached_property
    def matrix(self) -> Sparse:
        """The (n, N) matrix that takes values at the nodes to values at the points."""
        found = self.found
        columns = self.mesh.triangles[self.triangle[found]].ravel()
        starts = np.concatenate([[0], 3 * np.cumsum(found)])
        shape = len(found), len(self.mesh.nodes)
        matrix = sparse.csr_matrix((self.weights[found].ravel(), columns, starts), shape=shape)
        matrix.sort_indices()
        return matrix

    def maps(self, at_nodes: Floats) -> Floats:
        """(D, n) values at the points, from (D, N) values at the nodes."""
        return np.ascontiguousarray((self.matrix @ at_nodes.T).T)

    def subset(self, rows: Mask | Ints) -> MeshLocation:
        return MeshLocation(self.mesh, self.triangle[rows], self.weights[rows], self.snapped[rows])


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Mesh:
    """Nodes, (N, 2) coordinates, and triangles, (T, 3) zero-based indices of nodes.

    The nodes keep their order. The triangles are turned counter-clockwise.

    >>> Mesh([[0, 0], [2, 0], [0, 1]], [[0, 1, 2]]).area
    1.0
    """

    nodes: Floats
    triangles: Ints

    def __init__(self, nodes: ArrayLike, triangles: ArrayLike) -> None:
        points = _table(nodes, 2, "nodes")
        corners = _oriented(points, _indices(_table(triangles, 3, "triangles"), len(points)))
        for name, array in ("nodes", points), ("triangles", corners):
            array.setflags(write=False)  # the cached properties depend on them
            object.__setattr__(self, name, array)

    @staticmethod
    def from_polygon(
        polygon: Any,
        nodes: int | None = None,
        *,
        sites: ArrayLike | None = None,
        barriers: Any = (),
        bridges: Any = (),
    ) -> Mesh:
        """A mesh of even triangles that follows the shore, and takes no shortcut over land.

        Parameters
        ----------
        polygon
            A shapely polygon with its holes, several, or a GeoDataFrame. Its coordinates are taken
            as plane ones, so project longitudes and latitudes first.
        nodes
            About how many nodes the mesh has. By default it follows the outline and the sites.
        sites
            (n, 2) places of measurements, which simplifying the shore must not leave outside.
        barriers
            Lines that nothing passes, such as dams.
        bridges
            Lines that join parts of the polygon.

        Examples
        --------
        >>> from shapely.geometry import box
        >>> mesh = Mesh.from_polygon(box(0, 0, 4, 3).difference(box(1, 1, 2, 2)), nodes=100)
        >>> round(mesh.area, 3)
        11.0
        """
        parts = [rings(part) for part in _shapes(polygon, "Polygon", "polygon")]
        if not all(np.isfinite(ring).all() for part in parts for ring in part):
            raise InputError("The polygon has a vertex whose coordinates are missing.")
        if not parts or (outline := united(parts)).is_empty:
            raise InputError("The polygon has no area.")
        domain, places = Domain(outline), None if sites is None else _table(sites, 2, "sites")
        return build_mesh(
            domain,
            default_nodes(domain, places) if nodes is None else nodes,
            places,
            barriers=_shapes(barriers, "LineString", "barriers"),
            bridges=_shapes(bridges, "LineString", "bridges"),
        )

    def to_arrays(self) -> Arrays:
        return {"nodes": self.nodes, "triangles": self.triangles.astype(np.int32)}

    def __repr__(self) -> str:
        return f"Mesh({len(self.nodes)} nodes, {len(self.triangles)} triangles)"

    @cached_property
    def areas(self) -> Floats:
        return signed_areas(self.nodes, self.triangles)

    @cached_property
    def area(self) -> float:
        return float(self.areas.sum())

    @cached_property
    def spacing(self) -> float:
        """The side of the equilateral triangle of mean area."""
        return float(np.sqrt(self.areas.mean() / EQUILATERAL_AREA))

    @cached_property
    def parts(self) -> Ints:
        """The connected part of each node, counted from 0."""
        return connected_labels(directed_edges(self.triangles), len(self.nodes))

    @cached_property
    def boundary_edges(self) -> Ints:
        """(E, 2) nodes of the edges that have one triangle, which lies to their left."""
        return directed_edges(self.triangles)[self._boundary_slots]

    def locate(self, x: ArrayLike, y: ArrayLike, reach: float | None = None) -> MeshLocation:
        """Find points. One outside by at most `reach` snaps to the nearest point of the boundary.

        The default reach is half of `spacing`.
        """
        points = stack_xy(x, y)
        reach = self.spacing / 2 if reach is None else reach
        triangle = np.empty(len(points), dtype=np.int64)
        weights = np.empty((len(points), 3))
        snapped = np.zeros(len(points), dtype=bool)
        for start in range(0, len(points), _CHUNK):
            raise_if_cancelled()
            rows = slice(start, start + _CHUNK)
            triangle[rows], weights[rows] = self._triangle_index.find(points[rows])
            if reach > 0:
                outside = start + np.flatnonzero(triangle[rows] < 0)
                edge, share, _ = self._boundary_index.nearest(points[outside], reach)
                near, share = outside[edge >= 0], share[edge >= 0]
                triangle[near], corner = np.divmod(self._boundary_slots[edge[edge >= 0]], 3)
                weights[near, corner], weights[near, (corner + 1) % 3] = 1 - share, share
                snapped[near] = True
        return MeshLocation(self, triangle, weights, snapped)

    @cached_property
    def _boundary_slots(self) -> Ints:
        keys = edge_keys(directed_edges(self.triangles), len(self.nodes))
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        return np.asarray(np.sort(first[counts == 1]))

    @cached_property
    def _triangle_index(self) -> TriangleIndex:
        return TriangleIndex(self.nodes[self.triangles])

    @cached_property
    def _boundary_index(self) -> SegmentIndex:
        start, end = self.boundary_edges.T
        return SegmentIndex(self.nodes[start], self.nodes[end])


def build_mesh(
    domain: Domain,
    nodes: int,
    sites: Floats | None = None,
    *,
    barriers: Sequence[Geometry] = (),
    bridges: Sequence[Geometry] = (),
) -> Mesh:
    """A mesh of about `nodes` nodes that covers the (n, 2) `sites` and takes no shortcut over land.

    `barriers` are lines that nothing passes. `bridges` are lines that join parts of the domain.
    """
    return Mesh(*triangulate(domain, nodes, sites, barriers, bridges))


def mesh_from_triangles(geometries: Iterable[Geometry | None]) -> Mesh:
    """The mesh of a layer of triangles. Corners with the same coordinates become one node."""
    shapes = [rings(p) for geometry in geometries for p in members(geometry, "Polygon")]
    if not shapes or any(len(shape) != 1 or len(shape[0]) != 4 for shape in shapes):
        raise InputError(
            "The mesh layer must hold triangles and nothing else. Make one with `shorefield mesh`."
        )
    corners = np.concatenate([shape[0][:3] for shape in shapes])
    nodes, triangles = np.unique(corners, axis=0, return_inverse=True)
    return Mesh(nodes, triangles.reshape(-1, 3))


def domain_of_mesh(mesh: Mesh) -> Domain:
    """The region that the triangles cover."""
    return Domain(united(enclosed_polygons(mesh.nodes, mesh.triangles)))


def _shapes(given: Any, kind: str, name: str) -> list[Geometry]:
    """The simple shapes in a geometry, in several, or in a GeoDataFrame."""
    given = getattr(given, "geometry", given)
    several = isinstance(given, Iterable) and not hasattr(given, "geom_type")
    shapes = list(given) if several or hasattr(given, "iloc") else [given]
    if not all(hasattr(shape, "geom_type") and any(members(shape, kind)) for shape in shapes):
        raise InputError(f"{name} must be a shapely {kind}, or several.")
    return [part for shape in shapes for part in members(shape, kind)]


def _table(values: ArrayLike, columns: int, name: str) -> Floats:
    wanted = f"The mesh's {name} must be a table of finite numbers with {columns} columns"
    try:
        table = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{wanted}.") from error
    if table.ndim != 2 or table.shape[1] != columns or not len(table):
        raise InputError(f"{wanted}, but their shape is {table.shape}.")
    if not np.isfinite(table).all():
        raise InputError(f"{wanted}, but row {np.argmin(np.isfinite(table).all(axis=1))} is not.")
    return table


def _indices(table: Floats, nodes: int) -> Ints:
    wrong = ((table != np.round(table)) | (table < 0) | (table >= nodes)).any(axis=1)
    if wrong.any():
        raise InputError(
            f"Triangle {wrong.argmax()} of the mesh names a node that does not exist. "
            f"Number the nodes from 0 to {nodes - 1}."
        )
    triangles = table.astype(np.int64)
    uses = np.bincount(triangles.ravel(), minlength=nodes)
    if not uses.all():
        raise InputError(f"Node {uses.argmin()} of the mesh is in no triangle. Remove it.")
    return triangles


def _oriented(nodes: Floats, triangles: Ints) -> Ints:
    areas = signed_areas(nodes, triangles)
    longest = length(nodes[triangles] - nodes[np.roll(triangles, 1, axis=1)]).max(axis=1)
    flat = np.abs(areas) <= 1e-14 * longest**2
    if flat.any():
        raise InputError(f"Triangle {flat.argmax()} of the mesh has no area. Remove it.")
    triangles[areas < 0] = triangles[areas < 0][:, [0, 2, 1]]
    edges = directed_edges(triangles)
    _, first, counts = np.unique(edges @ [len(nodes), 1], return_index=True, return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"Triangle {first[counts.argmax()] // 3} of the mesh is repeated or overlaps its "
            "neighbour. Remove one of the two."
        )
    return triangles
