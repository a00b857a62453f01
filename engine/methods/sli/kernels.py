"""Compact kernels, and the weights that they give to neighbours."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints, Sparse
from .neighbours import Cloud, Neighbours

Kernel = Callable[[Floats], Floats]  # of distance / bandwidth in [0, 1]

KERNELS: dict[str, Kernel] = {
    "triangular": lambda u: 1 - u,
    "quadratic": lambda u: 1 - u * u,
    "quartic": lambda u: (1 - u * u) ** 2,
    "tricubic": lambda u: (1 - u * u * u) ** 3,
}


def outward(near: Neighbours, kernel: str, bandwidth: float) -> Floats:
    """w_pk = K(r / h_p), where h_p is `bandwidth` (μ) times the spacing at the point p."""
    return _weights(near, kernel, bandwidth * near.spacing[:, None])


def inward(near: Neighbours, kernel: str, bandwidth: float) -> Floats:
    """w_kp = K(r / h_k), with the bandwidth of each neighbour k."""
    return _weights(near, kernel, bandwidth * near.their_spacing)


def closeness(cloud: Cloud, near: Neighbours) -> Floats:
    """How much a neighbour tells. Weights alone do not say: bandwidths widen far from the data."""
    return np.asarray(1 / (1 + (near.distance / cloud.typical_spacing) ** 2))


def as_matrix(index: Ints, weights: Floats, members: int) -> Sparse:
    """The sparse (n, members) matrix of the weights that n points give to listed members."""
    kept = weights != 0
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
    return sparse.csr_matrix((weights[kept], index[kept], starts), shape=(len(index), members))


def _weights(near: Neighbours, kernel: str, reach: Floats) -> Floats:
    # Ending at the horizon bounds the work, and a neighbour fades before it leaves the list.
    reach = np.minimum(reach, near.horizon[:, None])
    return KERNELS[kernel](np.minimum(near.distance, reach) / reach)
