"""Local interactions: the precision matrix, its predictions, and its parameters' estimation.

One point p alone has the estimate Σ w_k x_k / (ridge + Σ w_k), where w_k = w_pk + w_kp. This is
(20) with ridge = ‖W‖₁ / (N c₁), a parameter that, unlike c₁, does not grow with the data.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from ...arrays import Arrays, Floats, Ints, Sparse
from ...feedback import raise_if_cancelled, warn
from ...solve.system import conjugate_gradients
from .cells import CellData
from .neighbours import PointSet
from .variance import VarianceModel

SAMPLE = 3000  # values left out in tuning
RIDGES = 1e-3, 100.0  # the bounds of the search
_MOST_ITERATIONS = 5000
_STORED = {"ridge": "pull", "idw_power": "peak", "variance_model": "spread"}  # keys in model.npz

KernelFieldT = TypeVar("KernelFieldT", bound="KernelField")
# The estimate and its variance at n fixed places, for t of shape (n,) or, as D maps, (D, 1).
Evaluator = Callable[[Floats], tuple[Floats, Floats]]


def to_stored(parameters: Any) -> dict[str, Any]:
    """The fields of a dataclass of parameters, under their keys in model.npz and summary.json."""
    named = {f.name: getattr(parameters, f.name) for f in fields(parameters) if f.name != "cells"}
    named["variance_model"] = asdict(named["variance_model"])
    return {_STORED.get(name, name): value for name, value in named.items()}


def from_stored(settings: Mapping[str, Any]) -> dict[str, Any]:
    names = {key: name for name, key in _STORED.items()}
    named = {names.get(key, key): value for key, value in settings.items()}
    return {**named, "variance_model": VarianceModel(**named["variance_model"])}


def laplacian(weights: Sparse) -> Sparse:
    """The matrix of the quadratic form Σ w_nk (x_n − x_k)²."""
    mutual = weights + weights.T
    return (sparse.diags(np.asarray(mutual.sum(axis=1)).ravel()) - mutual).tocsr()


def precision(weights: Sparse, rigidity: float, scale: float = 1.0) -> Sparse:
    """J = (I / N + c₁ J₁) / λ, (13) and (14). `weights` includes each point's weight on itself."""
    count = weights.shape[0]
    return (sparse.identity(count) / count + rigidity * laplacian(weights / weights.sum())) / scale


def conditional_mean(
    apply: Callable[[Floats], Floats], diagonal: Floats, coupling: Floats, tolerance: float
) -> Floats:
    """−J_GG⁻¹ J_GS x, (20), from the product with J_GG, its diagonal, and the `coupling` J_GS x."""
    solution = conjugate_gradients(
        apply,
        lambda residual: residual / diagonal,
        -coupling,
        None,
        tolerance,
        most=_MOST_ITERATIONS,
    )
    if not solution.converged:
        warn("The values in the largest gaps had not settled when the solver stopped.")
    return solution.coefficients


def sample(count: int, most: int) -> Ints:
    """At most `most` of the numbers below `count`, the same every time."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def minimize_error(
    error: Callable[..., float],
    starts: Sequence[Sequence[float]],
    bounds: Sequence[tuple[float, float]],
) -> list[float]:
    """The positive parameters with the least leave-one-out error, (23).

    Compact kernels make the error kinked, so a simplex searches, from the best of the `starts`.
    """

    def cost(logs: Floats) -> float:
        raise_if_cancelled()
        # Rounding must not steer the search where the error is flat, or units would change the map.
        return round(float(np.log(error(*np.exp(logs)) + 1e-12)), 8)

    low, high = np.log(bounds).T
    start = min(np.log(starts), key=cost)
    steps = np.where(start < (low + high) / 2, 1, -1) * (high - low) / 6
    simplex = np.vstack([start, start + np.diag(steps)])
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 3e-4, "maxfev": 120}
    best = minimize(cost, start, method="Nelder-Mead", bounds=list(zip(low, high)), options=options)
    return [float(parameter) for parameter in np.exp(best.x)]


@dataclass(frozen=True, eq=False)
class KernelField(ABC):
    """The published model, whichever way it measures distances in space and time."""

    cells: CellData
    kernel: str
    ridge: float
    variance_model: VarianceModel

    @abstractmethod
    def weights(self, rows: Ints) -> Sparse:
        """Rows of the matrix W of the kernel's weights, (7) or (8), for cells of weight 1."""

    @classmethod
    def restored(
        cls: type[KernelFieldT], cells: CellData, settings: Mapping[str, Any], arrays: Arrays
    ) -> KernelFieldT:
        return cls(cells, **from_stored(settings))

    def on(self: KernelFieldT, cells: CellData) -> KernelFieldT:
        return replace(self, cells=cells)

    @property
    def variance(self) -> float:
        return self.cells.variance

    def settings(self) -> dict[str, Any]:
        return to_stored(self)

    def to_arrays(self) -> Arrays:
        return {}

    def rigidity_and_scale(self) -> tuple[float, float]:
        """c₁, and λ by maximum likelihood, (24). With many data, the sums run over a sample."""
        rows, x = sample(len(self.cells), 20_000), self.cells.value
        weights = self._weighted(rows).tocoo()
        rigidity = weights.sum() / len(rows) / self.ridge
        increments = np.average((x[rows[weights.row]] - x[weights.col]) ** 2, weights=weights.data)
        return float(rigidity), float(np.mean(x**2) + rigidity * increments) / len(x)

    def precision(self) -> Sparse:
        return precision(self._weighted(np.arange(len(self.cells))), *self.rigidity_and_scale())

    def jointly(self, points: PointSet, t: Floats) -> tuple[Floats, Floats]:
        """The estimates (20) and conditional variances (21) of points that interact."""
        cells, asked = self.cells.joined(points, t)
        new, x = np.isnan(cells.value), np.nan_to_num(cells.value)
        coupled = laplacian(self.on(cells)._weighted(np.arange(len(cells))))[new]
        within = coupled[:, new]
        diagonal = self.ridge + within.diagonal()
        x[new] = conditional_mean(
            lambda values: self.ridge * values + within @ values, diagonal, coupled @ x, 1e-10
        )
        variance = np.zeros(len(x))
        variance[new] = len(self.cells) * self.rigidity_and_scale()[1] * self.ridge / diagonal
        return x[asked], variance[asked]

    def _weighted(self, rows: Ints) -> Sparse:
        weight = self.cells.weight
        return self.weights(rows).multiply(weight[rows, None]).multiply(weight).tocsr()
