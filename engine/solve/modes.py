"""The eigenfunctions of the spatial penalty, from the smoothest to the roughest."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, Sparse
from ..feedback import checkpoint
from .penalty import Form


class Modes:
    """V with Vᵀ mass V = I and Vᵀ roughness V diagonal. Each lives on one part of the mesh."""

    def __init__(self, roughness: Form, mass: Form) -> None:
        self.roughness, self.mass = roughness, mass
        self.vectors = self._eigenvectors()
        self.single = self.vectors.astype(np.float32)
        self._diagonals: dict[Form, Floats] = {}
        self._projections: dict[tuple[Form, int], Floats] = {}

    def _eigenvectors(self) -> Floats:
        size = self.mass.matrix.shape[0]
        roughness, mass = self.roughness @ np.eye(size), self.mass.matrix.toarray()
        count, part = connected_components(self.roughness.matrix, directed=False)
        values, vectors = np.empty(size), np.zeros((size, size))
        for label in range(count):
            checkpoint()
            nodes = np.flatnonzero(part == label)
            block = np.ix_(nodes, nodes)
            values[nodes], vectors[block] = linalg.eigh(roughness[block], mass[block])
        return np.ascontiguousarray(vectors[:, np.argsort(values, kind="stable")])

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
