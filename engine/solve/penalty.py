"""Penalties on the coefficients c, an (N, M) array with a row per node and a column per spline.

A penalty is Σ θ_k P_k, and each P_k is a sum of products time ⊗ space, which are never formed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Sparse
from .banded import BandedMatrix


@dataclass(frozen=True, eq=False)
class Form:
    """An N × N matrix in space. Where it is dense, `exact` applies it and `matrix` is near it."""

    matrix: Sparse
    exact: Callable[[Floats], Floats] | None = None

    def __matmul__(self, columns: Floats) -> Floats:
        return self.exact(columns) if self.exact else np.asarray(self.matrix @ columns)


@dataclass(frozen=True, eq=False)
class Term:
    """One P_k, a squared norm ‖Rc‖².

    It maps c to Σ space @ c @ timeᵀ over its `products`. R does the same over its `root`.
    """

    name: str
    products: Sequence[tuple[Sparse, Form]]
    root: Sequence[tuple[Sparse, Sparse]]

    def __matmul__(self, c: Floats) -> Floats:
        return _applied(self._strips, c)

    def noise(self, rng: np.random.Generator) -> Floats:
        """A random (N, M) array of covariance P_k."""
        time, space = self.root[0]
        z = signs(rng, (time.shape[0], space.shape[0]))
        return np.asarray(sum(space.T @ (time.T @ z).T for time, space in self.root))

    @cached_property
    def _strips(self) -> list[tuple[BandedMatrix, Form]]:
        return [(BandedMatrix(time.T), space) for time, space in self.products]


class Penalty:
    """Σ θ_k P_k. Terms that share a spatial form share one product with it."""

    def __init__(self, terms: Sequence[Term], theta: Floats) -> None:
        self.terms, self.theta = terms, theta
        times: dict[Form, Sparse] = {}
        for term, weight in zip(terms, theta):
            for time, space in term.products:
                times[space] = times.get(space, 0) + weight * time
        self.products = [(time, space) for space, time in times.items()]
        self._strips = [(BandedMatrix(time.T), space) for time, space in self.products]

    def __matmul__(self, c: Floats) -> Floats:
        return _applied(self._strips, c)

    def noise(self, rng: np.random.Generator) -> Floats:
        """A random (N, M) array whose covariance is the penalty's matrix."""
        parts = (np.sqrt(weight) * term.noise(rng) for term, weight in zip(self.terms, self.theta))
        return np.asarray(sum(parts))

    def gradient(self, left: Floats, right: Floats) -> Floats:
        """The derivatives of leftᵀ P right in log θ."""
        return self.theta * np.array([np.vdot(left, term @ right) for term in self.terms])


def signs(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Random ±1: as good as normal numbers for a covariance, and much quicker to draw."""
    count = int(np.prod(shape))
    bits = np.unpackbits(np.frombuffer(rng.bytes(count // 8 + 1), np.uint8), count=count)
    return (2.0 * bits - 1.0).reshape(shape)


def _applied(products: Sequence[tuple[BandedMatrix, Form]], c: Floats) -> Floats:
    total = np.zeros_like(c)
    for time, space in products:
        total += space @ time.rmatmul(c)
    return total
