"""What a model assumes about the field: its bases and its penalty terms.

Lengths count in mesh spacings and times in knot steps, so θ does not depend on the user's units.
The terms weigh the field's departure from the model's `lifting`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..arrays import Floats, Sparse
from ..errors import InputError
from ..feedback import warn
from ..geometry.areas import Areas
from ..geometry.mesh import Mesh, MeshLocation
from ..observations import Layout
from ..solve.design import Design, design_of
from ..solve.modes import Eigenbasis, positive_factor
from ..solve.penalty import Form, Term
from . import elements
from .operator import Equation, Operator
from .time import Splines, TimeBasis, means_over

# The papers' terms, which `lambda_space` and `lambda_time` weigh.
SPACE, TIME = "curvature in space", "curvature in time"

_Row = tuple[Term, float, float]  # a term, its `prior_median` θ and its `scale_factors`


@dataclass(frozen=True, eq=False)
class Norm:
    """‖root f‖² = fᵀ form f for a map f."""

    form: Form
    root: Sparse

    @classmethod
    def from_root(cls, root: Sparse) -> Norm:
        return cls(Form((root.T @ root).tocsr()), root.tocsr())

    def over(self, time_root: Sparse, name: str) -> Term:
        gram = (time_root.T @ time_root).tocsr()
        return Term(name, [(gram, self.form)], [(time_root, self.root)])


class Norms:
    """Those of maps that vanish where an equation fixes the field."""

    def __init__(self, equation: Equation) -> None:
        self._mesh, self._shape = equation.mesh, equation.shape
        self._free = sparse.diags(equation.free.astype(float))
        self._root_area = np.sqrt(elements.lumped_mass(self._mesh)) / self._mesh.spacing

    @cached_property
    def l2(self) -> Norm:
        """∫ f², with a lumped mass matrix."""
        return Norm.from_root(sparse.diags(self._root_area) @ self._free)

    @cached_property
    def exact_l2(self) -> Norm:
        return Norm.from_root(elements.mass_root(self._mesh) @ self._free / self._mesh.spacing)

    @cached_property
    def euclidean(self) -> Norm:
        return Norm.from_root(self._free)

    @cached_property
    def h1_seminorm(self) -> Norm:
        """∫ ∇f·K∇f"""
        return Norm.from_root(elements.stiffness_root(self._mesh, self._shape) @ self._free)

    def residual(self, operator: Sparse) -> Norm:
        """∫ (L f)², with a lumped mass matrix, which keeps it sparse."""
        return Norm.from_root(
            sparse.diags(1 / self._root_area) @ self._free @ operator @ self._free
        )

    def exact_residual(self, operator: Sparse) -> Norm:
        """LᵀR0⁻¹L is dense, so it is applied through the factors of R0."""
        mass, lumped = self.exact_l2, self.residual(operator).form.matrix
        operator = (self._free @ operator @ self._free).tocsr()
        solve = positive_factor(
            mass.form.matrix + sparse.identity(len(self._root_area)) - self._free
        ).solve

        def root(c: Floats) -> Floats:
            return np.asarray(mass.root @ solve(operator @ c))

        def transposed(z: Floats) -> Floats:
            return np.asarray(operator.T @ solve(mass.root.T @ z))

        return Norm(
            Form(lumped, lambda c: operator.T @ solve(operator @ c)),
            LinearOperator(mass.root.shape, root, transposed, root, float, transposed),
        )

    def evolution(self, operator: Sparse, time: TimeBasis, name: str) -> Term:
        """∫∫ (∂f/∂t + L f)², where `operator` is L per step in time."""
        size, residual = self.l2, self.residual(operator)
        value, first = time.root(0), time.root(1)
        mixed, across = (first.T @ value).tocsr(), (size.root.T @ residual.root).tocsr()
        products = [
            ((first.T @ first).tocsr(), size.form),
            ((value.T @ value).tocsr(), residual.form),
            (mixed, Form(across)),
            (mixed.T.tocsr(), Form(across.T.tocsr())),
        ]
        return Term(name, products, [(first, size.root), (value, residual.root)])


@dataclass(frozen=True, eq=False)
class FieldModel:
    equation: Equation
    time: TimeBasis
    terms: Sequence[Term]
    prior_median: Floats  # θ that suits most data, at a weight of one per coefficient
    scale_factors: Floats  # θ over the same weight in the user's units
    roughness: Form  # what makes a map unlikely
    mass: Form  # what makes it large
    evolves: bool = False  # sources raise the level of a closed basin for ever

    @property
    def mesh(self) -> Mesh:
        return self.equation.mesh

    @property
    def ignores_level(self) -> bool:
        """Whether a constant may be taken from the values before the fit."""
        return self.equation.ignores_level

    @cached_property
    def lifting(self) -> Floats:
        """(N, M) coefficients of the field that sources and boundary values alone would give."""
        steady, growth = self.equation.steady_state()
        lifting = np.outer(steady, self.time.constant)
        if self.evolves and isinstance(self.time, Splines):
            lifting += np.outer(growth, self.time.elapsed)
        return lifting

    def design(self, layout: Layout, sites: MeshLocation) -> Design:
        space, free = sites.matrix, self.equation.free
        if not free.all():
            space = space @ sparse.diags(free.astype(float))
        return design_of(space, self.time_matrix(layout, sites), layout.site, layout.date)

    def time_matrix(self, layout: Layout, sites: MeshLocation) -> Sparse:
        """(D, M) the time basis as each date's observations see it."""
        if isinstance(sites, Areas) and sites.durations is not None:
            return means_over(self.time, layout.times, sites.durations)
        return self.time.values(layout.times)

    def modes(self, design: Design, weights: Floats) -> Eigenbasis:
        """The maps from the smoothest to the roughest, as the data see them.

        With few sites, the first modes interpolate them and the rest vanish there, so the solver's
        coarse level holds all the data.
        """
        seen, mass = design.marginals(weights)[1], self.mass.matrix
        return Eigenbasis.from_forms(
            self.roughness, seen * (mass.sum() / (seen.sum() or 1.0)) + 0.1 * mass
        )

    def start(self, weights: Floats) -> Floats:
        """The θ that tuning starts from, and is drawn toward."""
        return self.prior_median * float(weights.sum() / (len(self.mesh.nodes) * self.time.size))

    def fixed(self, lambda_space: float | None, lambda_time: float | None) -> Floats:
        """The θ for weights in the user's units, and NaN for those that are left to be tuned."""
        given = {SPACE: lambda_space, TIME: lambda_time}
        if lambda_time is not None and self.time.size == 1:
            warn("lambda_time has no effect: the field is a single map.")
        weights = np.array([given.get(term.name) for term in self.terms], dtype=float)
        return np.asarray(weights * self.scale_factors)


def classic(
    mesh: Mesh, time: TimeBasis, operator: Operator, identity: bool = False, order: int = 2
) -> FieldModel:
    """λS T0 ⊗ LᵀR0⁻¹L + λT Tr ⊗ R0: (7) and (6) of Bernardi and others, for the `order` r in (3).

    With `identity`, T0 and the second R0 are identities, as in their (19).
    """
    h, step, equation = mesh.spacing, time.step, operator.on(mesh)
    norms, (matrix, strength) = Norms(equation), _normalised(equation)
    residual, mass = norms.exact_residual(matrix), norms.exact_l2
    if identity:
        rows = [
            (
                residual.over(sparse.identity(time.size, format="csr"), SPACE),
                0.1,
                (strength / h) ** 2,
            ),
            (norms.euclidean.over(time.root(order), TIME), 0.1, step ** (1 - 2 * order)),
        ]
    else:
        rows = [
            (residual.over(time.root(0), SPACE), 0.1, step * (strength / h) ** 2),
            (mass.over(time.root(order), TIME), 0.1, h**2 * step ** (1 - 2 * order)),
        ]
    return _model(equation, time, rows, residual.form, mass.form)


def parabolic(mesh: Mesh, time: TimeBasis, operator: Operator) -> FieldModel:
    """λ ∫∫ (∂f/∂t + L f − u)². The first map is estimated, under a penalty on its gradient."""
    if time.size == 1:
        raise InputError("The parabolic model needs more than one date. Use --model classic.")
    equation = operator.on(mesh)
    norms = Norms(equation)
    rows = [
        _evolution(equation, norms, time, SPACE),
        (norms.h1_seminorm.over(time.values(time.knots[:1]), "first map"), 0.1, 1.0),
    ]
    residual = norms.residual(_normalised(equation)[0]).form.matrix
    roughness = Form(residual + 0.01 * norms.h1_seminorm.form.matrix)
    return _model(equation, time, rows, roughness, norms.l2.form, evolves=True)


def adaptive(mesh: Mesh, time: TimeBasis, operator: Operator) -> FieldModel:
    """The classic terms and four more, with a lumped mass matrix, which keeps them all sparse.

    Tension stops overshoot in gaps. "Change of pattern" lets a pattern persist while its level
    jumps, as weather does. A current adds two terms, so that the data decide whether it carries
    patterns along, draws them out into steady plumes, or does neither.
    """
    h, step, equation = mesh.spacing, time.step, operator.on(mesh)
    norms, (matrix, strength) = Norms(equation), _normalised(equation)
    value, first, second = (time.root(derivative) for derivative in range(3))
    curvature, by_current = norms.residual(matrix), []
    if equation.velocity.any():
        by_current.append((curvature.over(value, "steady flow"), 0.1, step * (strength / h) ** 2))
        if time.size > 1:
            by_current.append(_evolution(equation, norms, time, "transport"))
        curvature, strength = norms.residual(elements.stiffness(mesh, equation.shape)), 1.0
    size, gradient = norms.l2, norms.h1_seminorm
    rows = [
        (curvature.over(value, SPACE), 0.1, step * (strength / h) ** 2),
        (gradient.over(value, "tension"), 0.1, step),
        (size.over(value, "size"), 1e-4, step * h**2),
        (size.over(first, "change of level"), 5e-4, h**2 / step),
        (gradient.over(first, "change of pattern"), 0.03, 1 / step),
        (size.over(second, TIME), 0.003, h**2 / step**3),
        *by_current,
    ]
    roughness = Form(curvature.form.matrix + 2 * gradient.form.matrix)
    return _model(equation, time, rows, roughness, size.form)


def _normalised(equation: Equation) -> tuple[Sparse, float]:
    """L over its strength, which is 1 for the Laplacian, and that strength."""
    h, speed = equation.mesh.spacing, np.hypot(*equation.velocity.T).mean()
    strength = equation.diffusivity + h * speed / 2 + h**2 * equation.reaction.mean() / 4
    return equation.matrix() / strength, float(strength)


def _evolution(equation: Equation, norms: Norms, time: TimeBasis, name: str) -> _Row:
    """The change in time steadies a current, and added diffusion would blur what it carries."""
    h, step = equation.mesh.spacing, time.step
    term = norms.evolution(equation.matrix(stabilised=False) * step / h**2, time, name)
    pace = _normalised(equation)[1] * step / h**2
    return term, 0.3 / (1 + pace) ** 2, h**2 / step


def _model(
    equation: Equation,
    time: TimeBasis,
    rows: Sequence[_Row],
    roughness: Form,
    mass: Form,
    evolves: bool = False,
) -> FieldModel:
    """Without the terms that vanish, as those in time do for a single date."""
    terms, prior_median, scale_factors = zip(*(row for row in rows if row[0].root[0][0].nnz))
    return FieldModel(
        equation,
        time,
        terms,
        np.array(prior_median),
        np.array(scale_factors),
        roughness,
        mass,
        evolves,
    )
