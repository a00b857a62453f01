"""Local interactions: the precision matrix, its predictions, and its parameters' estimation.

One point p alone has the estimate Σ w_k x_k / (ridge + Σ w_k), where w_k = w_pk + w_kp. This is
(20) with ridge = ‖W‖₁ / (N c₁), a parameter that, unlike c₁, does not grow with the data.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from ...arrays import Arrays, Floats, Ints, Sparse
from ...feedback import raise_if_cancelled, warn
from ...solve.system import conjugate_gradients
from .cells import CellData
from .neighbours import NeighbourIndex, PointSet
from .variance import VarianceModel

SAMPLE = 3000  # values left out in tuning
_MOST_ENTRIES = 10_000_000  # of W, held at once
RIDGES = 1e-3, 100.0  # the bounds of the search
_MOST_ITERATIONS = 5000
_STORED = {"ridge": "pull", "idw_power": "peak", "variance_model": "spread"}  # keys in model.npz

KernelFieldT = TypeVar("KernelFieldT", bound="KernelField")
# The estimate and its variance at n fixed places, for t of shape (n,) or, as D maps, (D, 1).
Evaluator = Callable[[Floats], tuple[Floats, Floats]]


# For bandwidths μ: Σ w x and Σ w over the neighbours of some cells, each of which is left out in
# turn. If the flag is set, every weight is multiplied by the neighbour's `closeness`.
LeftOut = Callable[[Sequence[float], bool], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Parameters:
    """What the user has set. None leaves a parameter to be tuned."""

    kernel: str = "quadratic"
    classic: bool = False  # the mean is tuned too, and the variance is (21)
    mu_space: float | None = None
    mu_time: float | None = None
    c1: float | None = None
    alpha: float | None = None


def to_stored(parameters: Any) -> dict[str, Any]:
    """The fields of a dataclass of parameters, under their keys in model.npz and summary.json."""
    named = {f.name: getattr(parameters, f.name) for f in fields(parameters) if f.name != "cells"}
    named["variance_model"] = named["variance_model"] and asdict(named["variance_model"])
    return {_STORED.get(name, name): value for name, value in named.items()}


def from_stored(settings: Mapping[str, Any]) -> dict[str, Any]:
    names = {key: name for name, key in _STORED.items()}
    named = {names.get(key, key): value for key, value in settings.items()}
    shape = named["variance_model"]
    return {**named, "variance_model": shape and VarianceModel(**shape)}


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
    fixed: Sequence[float | None] = (),
) -> list[float]:
    """The positive parameters with the least leave-one-out error, (23).

    Compact kernels make the error kinked, so a simplex searches, from the best of the `starts`.
    """
    parameters = np.array(fixed or [None] * len(bounds), dtype=float)
    free = np.isnan(parameters)
    low, high = np.log(bounds)[free].T

    def completed(logs: Floats) -> list[float]:
        parameters[free] = np.exp(
            logs.clip(low, high)
        )  # the simplex has no bounds before SciPy 1.7
        return [float(parameter) for parameter in parameters]

    def cost(logs: Floats) -> float:
        raise_if_cancelled()
        # Rounding must not steer the search where the error is flat, or units would change the map.
        return round(float(np.log(error(*completed(logs)) + 1e-12)), 8)

    if not free.any():
        return completed(np.empty(0))
    start = min(np.log(starts)[:, free], key=cost)
    steps = np.where(start < (low + high) / 2, 1, -1) * (high - low) / 6
    simplex = np.vstack([start, start + np.diag(steps)])
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 3e-4, "maxfev": 120}
    best = minimize(cost, start, method="Nelder-Mead", options=options)
    return completed(best.x)


@dataclass(frozen=True, eq=False)
class KernelField(ABC):
    """The published model, whichever way it measures distances in space and time."""

    cells: CellData
    kernel: str
    ridge: float
    variance_model: VarianceModel | None  # None for the conditional variance (21)

    # The fields that hold the bandwidths μ, their bounds, and the (μ…, ridge) to search from.
    BANDWIDTHS: ClassVar[tuple[str, ...]]
    BOUNDS: ClassVar[tuple[float, float]]
    STARTS: ClassVar[Sequence[Sequence[float]]]

    @abstractmethod
    def indexes(self) -> Sequence[NeighbourIndex]:
        """The points among which each bandwidth is measured."""

    @abstractmethod
    def left_out(self, rows: Ints) -> LeftOut: ...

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

    @cached_property
    def variance(self) -> float:
        """Of an estimate far from all data."""
        if self.variance_model is None:
            return len(self.cells) * self.rigidity_and_scale()[1]
        return self.cells.variance

    @property
    def bandwidths(self) -> list[float]:
        return [getattr(self, name) for name in self.BANDWIDTHS]

    def variance_at(self, weights: Floats, support: Callable[[], Floats]) -> Floats:
        """Of estimates whose neighbours have these sums of weights, and give this support."""
        if self.variance_model is None:
            return self.variance * self.ridge / (self.ridge + weights)
        return self.variance * self.variance_model(support())

    def with_least_error(self: KernelFieldT, given: Parameters) -> KernelFieldT:
        """With the μ and c₁ that minimise (23), as far as they are not given."""
        cells, count = self.cells, len(self.BANDWIDTHS)
        rows = sample(len(cells), SAMPLE)
        left_out, own = self.left_out(rows), cells.weight[rows]

        def squares(*guess: float) -> Floats:
            sums, weights = left_out(guess[:-1], False)
            ridge = np.mean(own * (own + weights / 2)) / given.c1 if given.c1 else guess[-1]
            errors = cells.value[rows] - sums / (ridge + weights)
            if given.classic:
                share = ridge / (ridge + weights)
                errors -= share * self._best_mean(errors, share)
            return errors**2 / (cells.variance or 1.0)

        fixed = *(given.mu_space, given.mu_time)[:count], given.c1
        bounds = *[self.BOUNDS] * count, RIDGES
        best = minimize_error(lambda *at: float(squares(*at).mean()), self.STARTS, bounds, fixed)
        shape = None
        if not given.classic:
            shape = VarianceModel.fitted(left_out(best[:-1], True)[1], squares(*best))
        bandwidths: dict[str, Any] = dict(zip(self.BANDWIDTHS, best))
        field = replace(self, ridge=best[-1], variance_model=shape, **bandwidths)
        if given.c1:
            field = replace(field, ridge=field.ridge * field.rigidity_and_scale()[0] / given.c1)
        return field

    def best_mean(self) -> float:
        """The m_x of (22), as a shift of the values' zero."""
        rows = sample(len(self.cells), SAMPLE)
        sums, weights = self.left_out(rows)(self.bandwidths, False)
        errors = self.cells.value[rows] - sums / (self.ridge + weights)
        return self._best_mean(errors, self.ridge / (self.ridge + weights))

    def _best_mean(self, errors: Floats, share: Floats) -> float:
        """Where neighbours outweigh it, the errors hardly tell the mean, so it is bounded."""
        reach = self.cells.variance**0.5
        return float(np.clip(share @ errors / (share @ share), -reach, reach))

    def share_cut_short(self) -> float:
        """Of the bandwidths, those that reach beyond the neighbours that are listed."""
        nears = (index.around_members(sample(len(index), 500)) for index in self.indexes())
        pairs = zip(self.bandwidths, nears)
        return max(float(np.mean(mu * near.spacing > near.horizon)) for mu, near in pairs)

    @cached_property
    def rows_at_once(self) -> int:
        """How many rows of W the memory allows."""
        rows = sample(len(self.cells), 200)
        return int(_MOST_ENTRIES * len(rows) // self.weights(rows).nnz)

    def slices_left_out(self) -> Floats:
        """(20) for each date's values from those of all other dates, as in the paper's tables."""
        coupled, date = laplacian(self._weighted(np.arange(len(self.cells)))), self.cells.date
        within = coupled.tocoo(copy=True)
        within.data *= date[within.row] == date[within.col]
        block = within.tocsr() + self.ridge * sparse.identity(len(date))
        coupling = (coupled - within) @ self.cells.value
        return conditional_mean(block.dot, block.diagonal(), coupling, 1e-7)

    def settings(self) -> dict[str, Any]:
        return to_stored(self)

    def to_arrays(self) -> Arrays:
        return {}

    def rigidity_and_scale(self) -> tuple[float, float]:
        """c₁, and λ by maximum likelihood, (24). With many data, the sums run over a sample."""
        rows, x = sample(len(self.cells), min(20_000, self.rows_at_once)), self.cells.value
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
