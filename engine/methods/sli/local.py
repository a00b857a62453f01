"""The published model, whichever way it measures distances in space and time.

One point p alone has the estimate Σ w_k x_k / (pull + Σ w_k), where w_k = w_pk + w_kp. This is (20)
with pull = ‖W‖₁ / (N c₁), a parameter that, unlike c₁, does not grow with the data.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ...arrays import Arrays, Floats, Ints, Sparse
from ...feedback import raise_if_cancelled, warn
from .cells import Survey
from .neighbours import Spots
from .spread import Spread
from .tuning import sample

_MOST_STEPS = 5000
SAMPLE = 3000  # values left out in tuning
PULLS = 1e-3, 100.0  # the bounds of the search

LocalT = TypeVar("LocalT", bound="Local")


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
        raise_if_cancelled()
        image = apply(direction)
        step = size / np.vdot(direction, image)
        solution += step * direction
        residual -= step * image
        scaled = residual / diagonal
        size, previous = np.vdot(residual, scaled), size
        direction = scaled + size / previous * direction
    warn("The values in the largest gaps had not settled when the solver stopped.")
    return solution


@dataclass(frozen=True, eq=False)
class Local(ABC):
    survey: Survey
    kernel: str
    pull: float
    spread: Spread

    @abstractmethod
    def weights(self, rows: Ints) -> Sparse:
        """Rows of the matrix W of the kernel's weights, (7) or (8), for cells of weight 1."""

    @classmethod
    def restored(
        cls: type[LocalT], survey: Survey, settings: Mapping[str, Any], arrays: Arrays
    ) -> LocalT:
        return cls(survey, **{**settings, "spread": Spread(**settings["spread"])})

    def on(self: LocalT, survey: Survey) -> LocalT:
        return replace(self, survey=survey)

    @property
    def variance(self) -> float:
        return self.survey.variance

    def settings(self) -> dict[str, Any]:
        named = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "survey"}
        return {**named, "spread": asdict(self.spread)}

    def to_arrays(self) -> Arrays:
        return {}

    def rigidity_and_scale(self) -> tuple[float, float]:
        """c₁, and λ by maximum likelihood, (24). With many data, the sums run over a sample."""
        rows, x = sample(len(self.survey), 20_000), self.survey.value
        weights = self._weighted(rows).tocoo()
        rigidity = weights.sum() / len(rows) / self.pull
        increments = np.average((x[rows[weights.row]] - x[weights.col]) ** 2, weights=weights.data)
        return float(rigidity), float(np.mean(x**2) + rigidity * increments) / len(x)

    def precision(self) -> Sparse:
        return precision(self._weighted(np.arange(len(self.survey))), *self.rigidity_and_scale())

    def jointly(self, spots: Spots, t: Floats) -> tuple[Floats, Floats]:
        """The estimates (20) and conditional variances (21) of points that interact."""
        survey, cells = self.survey.joined(spots, t)
        new, x = np.isnan(survey.value), np.nan_to_num(survey.value)
        coupled = laplacian(self.on(survey)._weighted(np.arange(len(survey))))[new]
        within = coupled[:, new]
        diagonal = self.pull + within.diagonal()
        x[new] = conjugate_gradients(
            lambda values: self.pull * values + within @ values, diagonal, -(coupled @ x), 1e-10
        )
        variance = np.zeros(len(x))
        variance[new] = len(self.survey) * self.rigidity_and_scale()[1] * self.pull / diagonal
        return x[cells], variance[cells]

    def _weighted(self, rows: Ints) -> Sparse:
        weight = self.survey.weight
        return self.weights(rows).multiply(weight[rows, None]).multiply(weight).tocsr()
