"""Conditions along parts of the outline. Elsewhere nothing flows through it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Geometry, Ints
from ..errors import InputError
from ..geometry.mesh import Mesh
from ..geometry.polygons import members, vertices
from ..geometry.search import SegmentIndex, length
from .coefficients import Coefficient, at_points


@dataclass(frozen=True, eq=False)
class FixedValue:
    """The field equals `value` along the part of the outline that `line` follows.

    The line is shapely's, or an (n, 2) array of vertices.
    """

    line: Geometry
    value: Coefficient

    def on(self, mesh: Mesh) -> tuple[Ints, Floats]:
        """The nodes, and their values."""
        nodes = np.unique(edges_along(self.line, mesh))
        return nodes, at_points("boundary value", self.value, (), mesh.nodes[nodes])


@dataclass(frozen=True, eq=False)
class FixedFlux:
    """K∇f·n equals `flux` along `line`, with n pointing outward: a positive flux flows in."""

    line: Geometry
    flux: Coefficient

    def load(self, mesh: Mesh) -> Floats:
        """∫ ψ_i flux along the outline."""
        edges = edges_along(self.line, mesh)
        start, end = mesh.nodes[edges.T]
        halves = at_points("flux", self.flux, (), (start + end) / 2) * length(end - start) / 2
        return np.bincount(edges.ravel(), np.repeat(halves, 2), len(mesh.nodes)).astype(float)


def edges_along(line: Geometry, mesh: Mesh) -> Ints:
    """The edges of the outline that run beside a line, or else those nearest to it."""
    drawn = hasattr(line, "geom_type")
    chains = [*map(vertices, members(line, "LineString"))] if drawn else [np.asarray(line, float)]
    if not chains:
        raise InputError("A boundary condition needs a line along the outline.")
    index = SegmentIndex(np.vstack([c[:-1] for c in chains]), np.vstack([c[1:] for c in chains]))
    edges, reach = mesh.boundary_edges, 0.6 * mesh.spacing
    start, end = mesh.nodes[edges.T]
    along = np.linspace(start, end, 9).reshape(-1, 2)
    distances = index.nearest(along)[2].reshape(9, -1)
    beside = distances.max(axis=0) <= reach
    if not beside.any():  # a short line, or one across the outline
        beside = distances.min(axis=0) <= min(float(distances.min()) + 1e-9 * reach, reach)
    if not beside.any():
        raise InputError(
            "A boundary line touches no part of the domain's outline. Draw it along the shore, "
            "and check its CRS."
        )
    return np.asarray(edges[beside])
