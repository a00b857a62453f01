"""What a model assumes about the field: its bases and its penalty terms.

Lengths count in mesh spacings and times in knot steps, so θ does not depend on the user's units.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

from ..arrays import Floats, Sparse
from ..geometry.mesh import Location, Mesh
from ..observations import Layout
from ..solve.design import Design, design_of
from ..solve.modes import Modes
from ..solve.penalty import Form, Term
from . import elements
from .operator import Operator
from .time import TimeBasis

# The papers' two terms, which `lambda_space` and `lambda_time` weigh.
SPACE, TIME = "curvature in space", "curvature in time"

_Square = tuple[Form, Sparse]  # a spatial form and its root


@dataclass(frozen=True, eq=False)
class Model:
    mesh: Mesh
    time: TimeBasis
    terms: Sequence[Term]
    usual: Floats  # θ that suits most data, at a weight of one per coefficient
    units: Floats  # θ over the same weight in the user's units
    roughness: Form  # what makes a map unlikely
    mass: Form  # what makes it large
    ignores_level: bool  # a constant may be taken from the values before the fit

    def design(self, layout: Layout, sites: Location) -> Design:
        return design_of(sites.matrix, self.time.values(layout.times), layout.site, layout.date)

    def modes(self, design: Design, weights: Floats) -> Modes:
        """The maps from the smoothest to the roughest, as the data see them.

        With few sites, the first modes interpolate them and the rest vanish there, so the solver's
        coarse level holds all the data.
        """
        seen, mass = design.marginals(weights)[1], self.mass.matrix
        return Modes.of(self.roughness, seen * (mass.sum() / seen.sum()) + 0.1 * mass)

    def start(self, weights: Floats) -> Floats:
        """The θ that tuning starts from, and is drawn toward."""
        return self.usual * float(weights.sum() / (len(self.mesh.nodes) * self.time.size))


def classic(mesh: Mesh, time: TimeBasis, operator: Operator, identity: bool = False) -> Model:
    """λS T0 ⊗ LᵀR0⁻¹L + λT T2 ⊗ R0. With `identity`, T0 and the second R0 are identities."""
    h, step = mesh.spacing, time.step
    mass_root = elements.mass_root(mesh) / h
    mass = Form((mass_root.T @ mass_root).tocsr()), mass_root
    curvature = _consistent_curvature(mesh, operator.matrix(mesh), mass)
    if identity:
        nodes = _square(sparse.identity(len(mesh.nodes)))
        space = _term(SPACE, sparse.identity(time.size, format="csr"), curvature)
        rows = [(space, 0.1, h**-2), (_term(TIME, time.root(2), nodes), 0.1, step**-3)]
    else:
        rows = [
            (_term(SPACE, time.root(0), curvature), 0.1, step / h**2),
            (_term(TIME, time.root(2), mass), 0.1, h**2 / step**3),
        ]
    return _model(mesh, time, rows, curvature[0], mass[0], operator)


def adaptive(mesh: Mesh, time: TimeBasis, operator: Operator) -> Model:
    """The classic terms and four more, with a lumped mass matrix, which keeps them all sparse.

    Tension stops overshoot in gaps. "Change of pattern" lets a pattern persist while its level
    jumps, as weather does.
    """
    h, step = mesh.spacing, time.step
    size = _square(sparse.diags(np.sqrt(elements.lumped_mass(mesh)) / h))
    slope = _square(elements.stiffness_root(mesh, operator.diffusion))
    curvature = _lumped_curvature(mesh, operator.matrix(mesh))
    value, rate, bend = (time.root(derivative) for derivative in range(3))
    rows = [
        (_term(SPACE, value, curvature), 0.1, step / h**2),
        (_term("tension", value, slope), 0.1, step),
        (_term("size", value, size), 1e-4, step * h**2),
        (_term("change of level", rate, size), 5e-4, h**2 / step),
        (_term("change of pattern", rate, slope), 0.03, 1 / step),
        (_term(TIME, bend, size), 0.003, h**2 / step**3),
    ]
    roughness = Form(curvature[0].matrix + 2 * slope[0].matrix)
    return _model(mesh, time, rows, roughness, size[0], operator)


def _model(
    mesh: Mesh,
    time: TimeBasis,
    rows: Sequence[tuple[Term, float, float]],
    roughness: Form,
    mass: Form,
    operator: Operator,
) -> Model:
    """Without the terms that vanish, as those in time do for a single date."""
    terms, usual, units = zip(*(row for row in rows if row[0].root[0][0].nnz))
    return Model(
        mesh, time, terms, np.array(usual), np.array(units), roughness, mass, operator.ignores_level
    )


def _term(name: str, time_root: Sparse, space: _Square) -> Term:
    form, space_root = space
    return Term(name, [((time_root.T @ time_root).tocsr(), form)], [(time_root, space_root)])


def _square(root: Sparse) -> _Square:
    return Form((root.T @ root).tocsr()), root.tocsr()


def _lumped_curvature(mesh: Mesh, operator: Sparse) -> _Square:
    return _square(sparse.diags(mesh.spacing / np.sqrt(elements.lumped_mass(mesh))) @ operator)


def _consistent_curvature(mesh: Mesh, operator: Sparse, mass: _Square) -> _Square:
    """LᵀR0⁻¹L is dense, so it is applied through the factors of R0."""
    form, mass_root = mass
    solve = splu(form.matrix.tocsc(), permc_spec="MMD_AT_PLUS_A").solve

    def root(c: Floats) -> Floats:
        return np.asarray(mass_root @ solve(operator @ c))

    def transposed_root(z: Floats) -> Floats:
        return np.asarray(operator.T @ solve(mass_root.T @ z))

    lumped = _lumped_curvature(mesh, operator)[0].matrix
    return (
        Form(lumped, lambda c: operator.T @ solve(operator @ c)),
        LinearOperator(mass_root.shape, root, transposed_root, root, float, transposed_root),
    )
