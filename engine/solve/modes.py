"""Maps on the mesh from the smoothest to the roughest, in which the system is nearly diagonal."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from ..arrays import Floats, Sparse
from ..feedback import raise_if_cancelled
from .banded import in_single_precision
from .penalty import Form

MOST_DENSE_NODES = 2000  # all modes cost N³ to find, and N² to apply
_SMOOTHEST = 120  # modes of a larger mesh


class Eigenbasis:
    """The columns V of `vectors`, with Vᵀ metric V = I and Vᵀ roughness V diagonal."""

    def __init__(self, vectors: Floats, metric: Sparse) -> None:
        self.vectors, self.metric = vectors, metric
        self.single = in_single_precision(vectors, 1e-10 * np.abs(vectors).max())
        self._diagonals: dict[Form, Floats] = {}
        self._projections: dict[tuple[Form, int], Floats] = {}

    @classmethod
    def from_forms(cls, roughness: Form, metric: Sparse) -> Eigenbasis:
        """All the modes of a small mesh, and the smoothest of a large one.

        They vanish at nodes that the metric leaves out, which holds every solution at zero there.
        """
        find = _all_modes if metric.shape[0] <= MOST_DENSE_NODES else _smoothest_modes
        if metric.diagonal().all():
            return cls(find(roughness, metric), metric)
        kept = sparse.identity(metric.shape[0], format="csc")[:, metric.diagonal() > 0]
        inner = Form(kept.T @ roughness.matrix @ kept, lambda c: kept.T @ (roughness @ (kept @ c)))
        return cls(kept @ find(inner, kept.T @ metric @ kept), metric)

    @property
    def count(self) -> int:
        return int(self.vectors.shape[1])

    @property
    def are_complete(self) -> bool:
        return self.count == int(np.count_nonzero(self.metric.diagonal()))

    def smoothest(self, count: int) -> Floats:
        return np.ascontiguousarray(self.vectors[:, :count])

    def projection(self, form: Form, count: int) -> Floats:
        """Vᵀ form V on the smoothest modes."""
        if (form, count) not in self._projections:
            smoothest = self.smoothest(count)
            self._projections[form, count] = smoothest.T @ (form @ smoothest)
        return self._projections[form, count]

    def diagonal(self, form: Form) -> Floats:
        """The diagonal of Vᵀ form V, kept for the next call."""
        if form not in self._diagonals:
            self._diagonals[form] = self.diagonal_of(form)
        return self._diagonals[form]

    def diagonal_of(self, matrix: Form | Sparse) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", self.vectors, matrix @ self.vectors))


def positive_factor(matrix: Sparse) -> Sparse:
    """The sparse factors of a positive definite matrix, which needs no pivoting."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def _all_modes(roughness: Form, metric: Sparse) -> Floats:
    """Each lives on one part of the mesh, so that a part without data stays apart."""
    size = metric.shape[0]
    left, right = roughness @ np.eye(size), metric.toarray()
    count, part = connected_components(abs(roughness.matrix) + abs(metric), directed=False)
    values, vectors = np.empty(size), np.zeros((size, size))
    for label in range(count):
        raise_if_cancelled()
        nodes = np.flatnonzero(part == label)
        block = np.ix_(nodes, nodes)
        values[nodes], vectors[block] = linalg.eigh(left[block], right[block])
    return np.ascontiguousarray(vectors[:, np.argsort(values, kind="stable")])


def _smoothest_modes(roughness: Form, metric: Sparse) -> Floats:
    size = metric.shape[0]
    shift = roughness.matrix.diagonal().mean() / metric.diagonal().mean() / size**2
    factor = positive_factor(roughness.matrix + shift * metric)

    def inverse(right: Floats) -> Floats:
        raise_if_cancelled()
        return np.asarray(factor.solve(right))

    values, vectors = eigsh(
        roughness.matrix,
        min(_SMOOTHEST, size // 3),
        metric,
        sigma=-shift,
        OPinv=LinearOperator(metric.shape, inverse, dtype=float),
        v0=np.random.default_rng(0).random(size),
        tol=1e-3,  # a preconditioner needs smooth maps, not exact modes
    )
    return np.ascontiguousarray(vectors[:, np.argsort(values)])
