"""Geodesic distances in a domain: the straight line, plus the excess length that land forces.

Between the nodes of a mesh the excess is exact, because a shortest path is straight but for turns
at reflex vertices. Between other points it is interpolated, so it is zero in open water.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from ...arrays import Floats, Ints, Mask
from ...feedback import raise_if_cancelled
from ...geometry.domain import Domain
from ...geometry.mesh import Mesh, MeshLocation, build_mesh, domain_of_mesh
from ...geometry.placement import place
from ...geometry.search import cross, length, runs
from ...geometry.topology import directed_edges

_MOST_NODES = 3000  # the table of excess lengths is dense in the nodes
_MOST_CELLS = 2_000_000  # of a table of excess lengths from the nodes to the data


@dataclass(frozen=True, eq=False)
class Geodesics:
    mesh: Mesh
    shores: bool  # whether any way has to go round land

    @classmethod
    def from_mesh(cls, mesh: Mesh, straight: bool) -> Geodesics:
        if straight or not (len(_reflex_vertices(mesh)) or mesh.parts.any()):
            return cls(mesh, False)
        if len(mesh.nodes) > _MOST_NODES:
            mesh = build_mesh(domain_of_mesh(mesh), 2 * _MOST_NODES // 3)
        return cls(mesh, True)

    def anchors(self, location: MeshLocation) -> tuple[Ints, Floats]:
        """The (n, 3) nodes around located points, and their barycentric coordinates."""
        corners = location.mesh.triangles[location.triangle]
        if not np.array_equal(location.mesh.nodes, self.mesh.nodes):
            x, y = np.einsum("nk,nkd->dn", location.weights, location.mesh.nodes[corners])
            placed, nearest = place(self._domain, self.mesh, x, y), self.mesh.locate(x, y, np.inf)
            triangle = np.where(placed.found, placed.triangle, nearest.triangle)
            barycentric = np.where(placed.found[:, None], placed.weights, nearest.weights)
            return self.mesh.triangles[triangle], barycentric
        return corners, location.weights

    @cached_property
    def clearance(self) -> Floats:
        """By node: from the triangles around it, no way that is this short has an excess."""
        nodes = self.mesh.nodes
        longest = length(np.subtract(*nodes[directed_edges(self.mesh.triangles).T])).max()
        hidden = np.where(self.excess > 0, cdist(nodes, nodes), np.inf)
        clearance: Floats = hidden.min(axis=1) - 2 * longest
        return clearance

    @cached_property
    def _domain(self) -> Domain:
        return domain_of_mesh(self.mesh)

    @cached_property
    def excess(self) -> Floats:
        """(N, N): what the way between nodes adds to the straight line; inf if there is none."""
        nodes = self.mesh.nodes
        straight = cdist(nodes, nodes)
        visible, reflex = _visibility(self.mesh), _reflex_vertices(self.mesh)
        vertex, seen = np.nonzero(visible[reflex])
        legs = straight[reflex[vertex], seen], (reflex[vertex], seen)
        from_reflex = dijkstra(sparse.csr_matrix(legs, shape=straight.shape), indices=reflex)
        excess = np.zeros_like(straight)
        for node in np.flatnonzero(~visible.all(axis=1)):
            raise_if_cancelled()
            turns, hidden = visible[node, reflex], ~visible[node]
            ways = straight[node, reflex[turns], None] + from_reflex[turns][:, hidden]
            excess[node, hidden] = ways.min(axis=0, initial=np.inf) - straight[node, hidden]
        return np.asarray(np.minimum(excess, excess.T).clip(0))


class ExcessLengths:
    """From any anchored points to some fixed ones, the targets."""

    def __init__(self, metric: Geodesics, corners: Ints, barycentric: Floats) -> None:
        self._between, self._corners, self._barycentric = metric.excess, corners, barycentric
        # The values of a station follow one another, so a table by node and place is often small.
        moved = np.r_[True, np.diff(np.hstack([corners, barycentric]), axis=0).any(axis=1)]
        self._place, nodes = np.cumsum(moved) - 1, np.arange(len(metric.excess))
        small = moved.sum() * len(nodes) <= _MOST_CELLS
        self._table = self._from_nodes(nodes[:, None], np.flatnonzero(moved)) if small else None

    def __call__(self, corners: Ints, barycentric: Floats, targets: Ints) -> Floats:
        """For n points, and the (n, m) numbers of their targets."""
        if self._table is None:
            parts = [self._from_nodes(node[:, None], targets) for node in corners.T]
        else:
            place = self._place[targets]
            parts = [self._table[node[:, None], place] for node in corners.T]
        return _blend(parts, barycentric.T[:, :, None])

    def _from_nodes(self, nodes: Ints, targets: Ints) -> Floats:
        parts = [self._between[nodes, corner[targets]] for corner in self._corners.T]
        return _blend(parts, self._barycentric.T[:, targets])


def _blend(parts: list[Floats], barycentric: Floats) -> Floats:
    """Interpolate between a triangle's corners, of which all or none can be reached."""
    with np.errstate(invalid="ignore"):
        blend = sum(part * weight for part, weight in zip(parts, barycentric))
    return np.where(np.isinf(parts[0]), np.inf, blend)


def _reflex_vertices(mesh: Mesh) -> Ints:
    """The nodes at which a shortest way can turn: the water spans more than half a circle there,
    or two stretches of shore touch."""
    a, b, c = (mesh.nodes[np.roll(mesh.triangles, -k, axis=1)] for k in range(3))
    angles = np.arctan2(cross(b - a, c - a), ((b - a) * (c - a)).sum(axis=-1))
    span = np.bincount(mesh.triangles.ravel(), angles.ravel())
    shores = np.bincount(mesh.boundary_edges[:, 0], minlength=len(span))
    return np.flatnonzero((shores > 1) | ((shores == 1) & (span > np.pi + 1e-9)))


def _visibility(mesh: Mesh) -> Mask:
    """(N, N): whether the straight line between two nodes stays in the water."""
    nodes = (mesh.nodes - mesh.nodes.mean(axis=0)) / mesh.spacing
    start, end = nodes[mesh.boundary_edges.T]
    # Viewpoints stand just off the shore, so that a line along it does not count as crossing it.
    inward = (end - start)[:, ::-1] * [-1, 1] / length(end - start)[:, None]
    viewpoints = nodes.copy()
    np.add.at(viewpoints, mesh.boundary_edges, 1e-6 * inward[:, None])
    visible = np.array([_seen_from(point, viewpoints, start, end) for point in viewpoints])
    visible &= visible.T & (mesh.parts[:, None] == mesh.parts)
    # Where shores touch there is no room for a viewpoint, but the edges still lead there.
    first, second = directed_edges(mesh.triangles).T
    visible[first, second] = visible[second, first] = True
    np.fill_diagonal(visible, True)
    return visible


def _seen_from(point: Floats, targets: Floats, start: Floats, end: Floats) -> Mask:
    """Test each edge of the shore that faces the point against the targets in its bearings."""
    raise_if_cancelled()
    targets, start, end = targets - point, start - point, end - point
    facing = cross(start, end) > 0
    start, end = start[facing], end[facing]
    bearing, low, high = (np.arctan2(v[:, 1], v[:, 0]) for v in (targets, start, end))
    order = np.argsort(bearing)
    first = np.searchsorted(bearing[order], low, "left")
    stop = np.searchsorted(bearing[order], high, "right") + len(order) * (high < low - np.pi / 2)
    edge, k = runs(np.maximum(stop - first, 0))
    target = order[(first[edge] + k) % len(order)]
    behind = cross(end[edge] - start[edge], targets[target] - start[edge]) < 0
    return np.asarray(np.bincount(target[behind], minlength=len(order)) == 0)
