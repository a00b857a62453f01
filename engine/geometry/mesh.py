"""A mesh of triangles, and the places of points on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, Ints, Mask, Sparse
from ..errors import InputError
from ..feedback import raise_if_cancelled
from .search import SegmentIndex, TriangleIndex, cross, length

EQUILATERAL_AREA = 3**0.5 / 4  # of the triangle with sides of 1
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


def stack_xy(x: ArrayLike, y: ArrayLike) -> Floats:
    """(n, 2) coordinates."""
    east, north = np.asarray(x, dtype=float).ravel(), np.asarray(y, dtype=float).ravel()
    if len(east) != len(north):
        raise InputError(f"There are {len(east)} x and {len(north)} y. Give both for every point.")
    return np.column_stack([east, north])


def signed_areas(nodes: Floats, triangles: Ints) -> Floats:
    a, b, c = nodes[triangles.T]
    return cross(b - a, c - a) / 2


def directed_edges(triangles: Ints) -> Ints:
    """(3T, 2) nodes. Row 3t + k runs from corner k of triangle t to its next corner."""
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def edge_keys(edges: Ints, nodes: int) -> Ints:
    """One number per edge, the same in both directions."""
    keys: Ints = edges.min(axis=1).astype(np.int64) * nodes + edges.max(axis=1)
    return keys


def connected_labels(links: Ints, count: int) -> Ints:
    """The connected group of each of `count` items, given (L, 2) links between them."""
    graph = sparse.coo_matrix((np.ones(len(links)), tuple(links.T)), shape=(count, count))
    labels: Ints = connected_components(graph, directed=False)[1]
    return labels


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
