"""The sparse precision matrix, and what follows from it. Numbers are the paper's equations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...arrays import Floats, Sparse
from ...feedback import checkpoint, warn

_MOST_STEPS = 5000


def laplacian(weights: Sparse) -> Sparse:
    """The matrix of the quadratic form Σ w_nk (x_n − x_k)²."""
    mutual = weights + weights.T
    return (sparse.diags(np.asarray(mutual.sum(axis=1)).ravel()) - mutual).tocsr()


def precision(weights: Sparse, rigidity: float, scale: float = 1.0) -> Sparse:
    """J = (I / N + c₁ J₁) / λ, (13) and (14). `weights` includes each point's weight on itself."""
    count = weights.shape[0]
    return (sparse.identity(count) / count + rigidity * laplacian(weights / weights.sum())) / scale


def conjugate_gradients(
    apply: Callable[[Floats], Floats], diagonal: Floats, right: Floats, tolerance: float
) -> Floats:
    """Solve a positive definite system. SciPy's versions disagree on how to name the tolerance."""
    solution, residual = np.zeros_like(right), right.copy()
    direction = residual / diagonal
    size = first_size = np.vdot(residual, direction)
    for _ in range(_MOST_STEPS):
        if size <= tolerance**2 * first_size:
            return solution
        checkpoint()
        image = apply(direction)
        step = size / np.vdot(direction, image)
        solution += step * direction
        residual -= step * image
        scaled = residual / diagonal
        size, previous = np.vdot(residual, scaled), size
        direction = scaled + size / previous * direction
    warn("The values in the largest gaps had not settled when the solver stopped.")
    return solution
