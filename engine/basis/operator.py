"""The differential operator L whose square is the spatial penalty."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Sparse
from ..errors import InputError
from ..geometry.mesh import Mesh
from . import elements


class Operator:
    """L f = −∇·(K ∇f) + b·∇f + c f, in the units of the mesh. The default is the Laplacian.

    `diffusion` is K, a symmetric positive definite 2 × 2 matrix; `advection` is the vector b;
    `reaction` is the number c.
    """

    def __init__(
        self,
        diffusion: ArrayLike | None = None,
        advection: ArrayLike | None = None,
        reaction: ArrayLike | None = None,
    ) -> None:
        self.diffusion = _coefficient("diffusion", diffusion, elements.ISOTROPIC)
        self.advection = _coefficient("advection", advection, np.zeros(2))
        self.reaction = _coefficient("reaction", reaction, np.zeros(()))
        symmetric = np.allclose(self.diffusion, self.diffusion.T)
        if not symmetric or np.linalg.eigvalsh(self.diffusion).min() <= 0:
            raise InputError(
                f"The diffusion tensor {self.diffusion.tolist()} is not symmetric and positive "
                "definite. Give [[a, b], [b, d]] with a > 0 and a·d > b²."
            )
        if self.reaction < 0:
            raise InputError(f"The reaction is {self.reaction}. It must be zero or more.")

    @property
    def ignores_level(self) -> bool:
        """Whether adding a constant to a field leaves its penalty as it is."""
        return not self.reaction.any()

    def matrix(self, mesh: Mesh) -> Sparse:
        """∫ ∇ψ_i·K∇ψ_j + ψ_i b·∇ψ_j + c ψ_i ψ_j"""
        return (
            elements.stiffness(mesh, self.diffusion)
            + elements.transport(mesh, self.advection)
            + elements.mass(mesh, self.reaction)
        )


def _coefficient(name: str, given: ArrayLike | None, default: Floats) -> Floats:
    if given is None:
        return default
    wanted = f"The {name} must be finite numbers in the shape of {default.tolist()}."
    try:
        value = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(wanted) from error
    if value.shape != default.shape or not np.isfinite(value).all():
        raise InputError(wanted)
    return value
