"""The matrices of linear finite elements ψ on a mesh.

A coefficient is one value for the whole mesh, or one for each triangle. A "root" of a matrix S is
a sparse R with RᵀR = S: the integrand at quadrature points, times the root of their weights.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Floats, Sparse
from ..geometry.mesh import Mesh

_MIDPOINTS = (1 - np.eye(3)) / 2  # ψ at the middle of the edges, which integrates ψ_i ψ_j exactly
ISOTROPIC = np.eye(2)


def mass(mesh: Mesh, reaction: ArrayLike = 1.0) -> Sparse:
    """∫ c ψ_i ψ_j"""
    return _assembled(
        mesh, np.multiply.outer(mesh.areas * np.asarray(reaction), (1 + np.eye(3)) / 12)
    )


def lumped_mass(mesh: Mesh) -> Floats:
    """∫ ψ_i: the area that each node stands for."""
    return np.bincount(mesh.triangles.ravel(), np.repeat(mesh.areas / 3, 3)).astype(float)


def stiffness(mesh: Mesh, diffusion: ArrayLike = ISOTROPIC) -> Sparse:
    """∫ ∇ψ_i · K ∇ψ_j"""
    grads = gradients(mesh)
    local = grads @ np.asarray(diffusion) @ grads.transpose(0, 2, 1)
    return _assembled(mesh, mesh.areas[:, None, None] * local)


def transport(mesh: Mesh, velocity: ArrayLike) -> Sparse:
    """∫ ψ_i b · ∇ψ_j"""
    along = (gradients(mesh) * np.asarray(velocity)[..., None, :]).sum(axis=2)
    return _assembled(mesh, np.repeat((mesh.areas[:, None] / 3 * along)[:, None], 3, axis=1))


def mass_root(mesh: Mesh) -> Sparse:
    return _stacked(mesh, np.multiply.outer(np.sqrt(mesh.areas / 3), _MIDPOINTS))


def stiffness_root(mesh: Mesh, diffusion: ArrayLike = ISOTROPIC) -> Sparse:
    local = gradients(mesh) @ np.linalg.cholesky(np.asarray(diffusion, dtype=float))
    return _stacked(mesh, np.sqrt(mesh.areas)[:, None, None] * local.transpose(0, 2, 1))


def gradients(mesh: Mesh) -> Floats:
    """(T, 3, 2): ∇ψ of each corner is the opposite edge, turned by 90°, over twice the area."""
    corners = mesh.nodes[mesh.triangles]
    opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    turned: Floats = np.stack([-opposite[..., 1], opposite[..., 0]], axis=2)
    return turned / (2 * mesh.areas[:, None, None])


def _assembled(mesh: Mesh, local: Floats) -> Sparse:
    """The sum of (T, 3, 3) element matrices."""
    rows, columns = np.repeat(mesh.triangles, 3, axis=1), np.tile(mesh.triangles, 3)
    shape = (len(mesh.nodes),) * 2
    return sparse.csr_matrix((local.ravel(), (rows.ravel(), columns.ravel())), shape=shape)


def _stacked(mesh: Mesh, local: Floats) -> Sparse:
    """(T, k, 3) rows of each element, one below the other."""
    columns = np.repeat(mesh.triangles, local.shape[1], axis=0)
    starts = np.arange(0, columns.size + 1, 3)
    shape = len(columns), len(mesh.nodes)
    return sparse.csr_matrix((local.ravel(), columns.ravel(), starts), shape=shape)
