"""The variance that no effect explains."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Any

from ..arrays import Arrays, Floats
from .parts import Correlation, Query, Variance


@dataclass(frozen=True, eq=False)
class Noise(Variance):
    """Of a measurement: the inverse of its weight."""

    usual_weight: float
    kind = "noise"
    per_noise = True

    def at(self, query: Query) -> tuple[float, Floats | float]:
        return 0.0, 1 / (self.usual_weight if query.weights is None else query.weights)

    def to_arrays(self) -> dict[str, Any]:
        return {"usual_weight": self.usual_weight}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Noise:
        return cls(float(arrays["usual_weight"]))


@dataclass(frozen=True, eq=False)
class CommonVariance(Variance):
    """Of an error that all places share."""

    variance: float
    kind = "common_variance"

    def at(self, query: Query) -> tuple[float, float]:
        return self.variance, 0.0

    def correlations(self, step: float, spacing: float) -> tuple[Correlation, None]:
        return Correlation(inf, inf), None

    def to_arrays(self) -> dict[str, Any]:
        return {"variance": self.variance}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> CommonVariance:
        return cls(float(arrays["variance"]))
