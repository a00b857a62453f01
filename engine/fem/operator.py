"""The equation L f = u from which the field is not to stray far, and its boundary conditions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Union

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Floats, Geometry, Ints, Mask, Sparse
from ..errors import InputError
from ..geometry.mesh import Mesh
from ..geometry.polygons import members, vertices
from ..geometry.search import SegmentIndex, length
from . import elements

Coefficient = Union[ArrayLike, Callable[[Floats, Floats], ArrayLike]]


def at_points(name: str, given: Coefficient, shape: tuple[int, ...], points: Floats) -> Floats:
    """(n, *shape) values at (n, 2) points. An array holds one value, or one for each point."""
    kind = {(): "a number", (2,): "a vector [x, y]", (2, 2): "a 2 × 2 matrix"}[shape]
    wanted = (
        f"The {name} must be {kind} of finite numbers, or one for each of {len(points)} places."
    )
    found = given(points[:, 0], points[:, 1]) if callable(given) else given
    try:
        values = np.array(found, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(wanted) from error
    if values.shape not in (shape, (len(points), *shape)) or not np.isfinite(values).all():
        raise InputError(wanted)
    return np.broadcast_to(values, (len(points), *shape))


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


@dataclass(frozen=True, eq=False)
class Operator:
    """L f = −∇·(K ∇f) + b·∇f + c f, in the units of the mesh and of t. The default is −Δ.

    `diffusion` is K, a symmetric positive definite 2 × 2 matrix; `advection` is the vector b;
    `reaction` is the number c; `forcing` is the source u. Each is a constant, an array with one
    entry for each triangle, or a function of x and y. `boundaries` holds `FixedValue` and
    `FixedFlux` conditions.
    """

    diffusion: Coefficient | None = None
    advection: Coefficient | None = None
    reaction: Coefficient | None = None
    forcing: Coefficient | None = None
    boundaries: Sequence[FixedValue | FixedFlux] = ()

    def __post_init__(self) -> None:
        given = self.diffusion
        if given is not None and not callable(given) and np.shape(given) == (2, 2):
            _tensors(given, np.zeros((1, 2)))

    def on(self, mesh: Mesh) -> Equation:
        centres = mesh.nodes[mesh.triangles].mean(axis=1)

        def term(name: str, *shape: int) -> Floats:
            given = getattr(self, name)
            return at_points(name, np.zeros(shape) if given is None else given, shape, centres)

        reaction = term("reaction")
        if reaction.min() < 0:
            raise InputError(f"The reaction is {reaction.min():g}. It must be zero or more.")
        sources = term("forcing") * mesh.areas / 3
        load: Floats = np.bincount(mesh.triangles.ravel(), np.repeat(sources, 3)).astype(float)
        fixed = np.full(len(mesh.nodes), np.nan)
        for condition in self.boundaries:
            if isinstance(condition, FixedFlux):
                load += condition.load(mesh)
            else:
                nodes, values = condition.on(mesh)
                fixed[nodes] = values
        tensors = _tensors(
            elements.ISOTROPIC if self.diffusion is None else self.diffusion, centres
        )
        return Equation(mesh, tensors, term("advection", 2), reaction, load, fixed)


@dataclass(frozen=True, eq=False)
class Equation:
    """An operator on a mesh."""

    mesh: Mesh
    diffusion: Floats  # (T, 2, 2)
    velocity: Floats  # (T, 2)
    reaction: Floats  # (T,)
    load: Floats  # (N,) ∫ ψ_i u, and what flows in through the outline
    fixed: Floats  # (N,) the values on the outline; NaN where the field is free

    @property
    def free(self) -> Mask:
        return np.isnan(self.fixed)

    @property
    def ignores_level(self) -> bool:
        """Whether adding a constant to a field leaves its penalty as it is."""
        return bool(self.free.all() and not self.reaction.any())

    @property
    def is_homogeneous(self) -> bool:
        return bool(self.free.all() and not self.load.any())

    @property
    def diffusivity(self) -> float:
        """The usual size of K."""
        return float(np.median(np.sqrt(np.linalg.det(self.diffusion))))

    @property
    def shape(self) -> Floats:
        """K over its usual size."""
        return self.diffusion / self.diffusivity

    def matrix(self, stabilised: bool = True) -> Sparse:
        """∫ ∇ψ_i·K∇ψ_j + ψ_i b·∇ψ_j + c ψ_i ψ_j"""
        diffusion = self.diffusion + self._streamline_diffusion() if stabilised else self.diffusion
        return (
            elements.stiffness(self.mesh, diffusion)
            + elements.transport(self.mesh, self.velocity)
            + elements.mass(self.mesh, self.reaction)
        )

    def steady_state(self) -> tuple[Floats, Floats]:
        """The (N,) solution of L f = u with the boundary values, and its change per unit of time.

        That change is the mean source of each closed part, whose level cannot settle.
        """
        field, growth = np.nan_to_num(self.fixed), np.zeros(len(self.fixed))
        if self.is_homogeneous:
            return field, growth
        mesh, free, operator = self.mesh, self.free, self.matrix().tocsr()
        anchored = np.r_[mesh.parts[~free], mesh.parts[mesh.triangles[self.reaction > 0, 0]]]
        closed = mesh.parts[:, None] == np.setdiff1d(mesh.parts, anchored)
        areas = sparse.csr_matrix(closed * elements.lumped_mass(mesh)[:, None])[free]
        bordered = sparse.bmat([[operator[free][:, free], areas], [areas.T, None]], "csc")
        right = np.r_[(self.load - operator @ field)[free], np.zeros(closed.shape[1])]
        field[free], rates = np.split(splu(bordered).solve(right), [free.sum()])
        return field, closed @ rates

    def _streamline_diffusion(self) -> Floats:
        """What a current needs so as not to leave ripples: none up to a cell Péclet number of 1."""
        speed = length(self.velocity)
        way = self.velocity / np.where(speed > 0, speed, 1)[:, None]
        along = np.einsum("ti,tij,tj->t", way, self.diffusion, way)
        lacking = np.maximum(speed * np.sqrt(2 * self.mesh.areas) / 2 - along, 0)
        return np.asarray(lacking[:, None, None] * way[:, :, None] * way[:, None, :])


def stretched(direction: float | Floats, ratio: float) -> Floats:
    """The diffusion under which patterns reach `ratio` times as far along a direction as across it.

    The direction is in degrees clockwise from the y axis. Several give as many tensors.
    """
    if not 0 < ratio < np.inf:
        raise InputError(f"The ratio of anisotropy is {ratio:g}. It must be above zero.")
    along = np.stack([np.sin(np.radians(direction)), np.cos(np.radians(direction))], axis=-1)
    outer = along[..., :, None] * along[..., None, :]
    return np.asarray(np.eye(2) / ratio + (ratio - 1 / ratio) * outer)


def _tensors(diffusion: Coefficient, points: Floats) -> Floats:
    tensors = at_points("diffusion", diffusion, (2, 2), points)
    skew = np.abs(tensors[:, 0, 1] - tensors[:, 1, 0]) > 1e-8 * np.abs(tensors).max(axis=(1, 2))
    wrong = skew | (np.linalg.eigvalsh(tensors)[:, 0] <= 0)
    if wrong.any():
        raise InputError(
            f"The diffusion tensor {tensors[wrong.argmax()].tolist()} is not symmetric and "
            "positive definite. Give [[a, b], [b, d]] with a > 0 and a·d > b²."
        )
    return tensors
