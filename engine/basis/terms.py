"""The squared norms from which models are put together, with lengths in mesh spacings."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..arrays import Floats, Sparse
from ..solve.modes import positive_factor
from ..solve.penalty import Form, Term
from . import elements
from .operator import Equation
from .time import TimeBasis


@dataclass(frozen=True, eq=False)
class Norm:
    """‖root f‖² = fᵀ form f for a map f."""

    form: Form
    root: Sparse

    @classmethod
    def of(cls, root: Sparse) -> Norm:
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
    def size(self) -> Norm:
        """∫ f², with a lumped mass matrix."""
        return Norm.of(sparse.diags(self._root_area) @ self._free)

    @cached_property
    def exact_size(self) -> Norm:
        return Norm.of(elements.mass_root(self._mesh) @ self._free / self._mesh.spacing)

    @cached_property
    def nodal_size(self) -> Norm:
        return Norm.of(self._free)

    @cached_property
    def slope(self) -> Norm:
        """∫ ∇f·K∇f"""
        return Norm.of(elements.stiffness_root(self._mesh, self._shape) @ self._free)

    def misfit(self, operator: Sparse) -> Norm:
        """∫ (L f)², with a lumped mass matrix, which keeps it sparse."""
        return Norm.of(sparse.diags(1 / self._root_area) @ self._free @ operator @ self._free)

    def exact_misfit(self, operator: Sparse) -> Norm:
        """LᵀR0⁻¹L is dense, so it is applied through the factors of R0."""
        mass, lumped = self.exact_size, self.misfit(operator).form.matrix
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
        size, misfit = self.size, self.misfit(operator)
        value, rate = time.root(0), time.root(1)
        mixed, across = (rate.T @ value).tocsr(), (size.root.T @ misfit.root).tocsr()
        products = [
            ((rate.T @ rate).tocsr(), size.form),
            ((value.T @ value).tocsr(), misfit.form),
            (mixed, Form(across)),
            (mixed.T.tocsr(), Form(across.T.tocsr())),
        ]
        return Term(name, products, [(rate, size.root), (value, misfit.root)])
