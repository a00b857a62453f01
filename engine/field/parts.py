"""What every term of the model offers.

A `Part` is an estimator. It gives an `Effect`, which predicts, and `Variance` components. Both of
these are saved under their `kind`, which `fitted.py` lists.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..arrays import Arrays, Floats, Ints, Mask
from ..geometry.mesh import MeshLocation
from ..observations import Layout

_Saved = TypeVar("_Saved", bound="Saved")
E = TypeVar("E", bound="Effect")


@dataclass(frozen=True, eq=False)
class Query:
    """n places. `t` is (n,) for one time each, or (D, 1) for D maps; results broadcast likewise."""

    x: Floats
    y: Floats
    where: MeshLocation
    site: Ints  # the row of each place in the data's layout, or -1 at a place without data
    t: Floats
    weights: Floats | None = None  # of the measurements there; None for the usual weight
    covariates: Floats | None = None  # (n, q), or (D, n, q); None for zeros


class Saved(ABC):
    kind: ClassVar[str]

    @abstractmethod
    def to_arrays(self) -> dict[str, Any]:
        """Arrays, or what `np.asarray` makes one of. Their names are part of the model's format."""

    @classmethod
    @abstractmethod
    def from_arrays(cls: type[_Saved], arrays: Arrays) -> _Saved: ...


class Effect(Saved):
    """A fitted term."""

    @abstractmethod
    def at(self, query: Query) -> Floats: ...

    @abstractmethod
    def columns(self, layout: Layout, sites: MeshLocation) -> Floats:
        """(n, k) at the observations: the pieces that the hold-out weighs apart."""

    @abstractmethod
    def shrunk(self, shrinkage: Floats) -> Effect:
        """With each of the `columns` times its factor."""


@dataclass(frozen=True)
class Correlation:
    """How far errors are alike, which decides how much of them a mean keeps."""

    duration: float  # the time in which it fades by the factor e
    reach: float  # the side of a square whose area is the correlation's integral over the plane
    share: float = 1.0  # of the variance that it holds for. The rest is noise


class Variance(Saved):
    """A component of the error's variance, up to a factor that calibration finds."""

    per_noise: ClassVar[bool] = False  # whether the factor is about the noise's variance, or one

    @abstractmethod
    def at(self, query: Query) -> tuple[Floats | float, Floats | float]:
        """That of the estimate, and what a new measurement adds to it."""

    def correlations(self, step: float, spacing: float) -> tuple[Correlation, Correlation | None]:
        """Of those two errors, for dates a `step` apart and sites a `spacing` apart.

        The second is None if it is noise, and no part of the true value at the place.
        """
        return Correlation(step, 3 * spacing), None


@dataclass(frozen=True, eq=False)
class PartialFit:
    """The effects that have been fitted so far, and what they leave of the values."""

    values: Floats
    weights: Floats  # zero for the values that are withheld
    residuals: Floats
    effects: tuple[Effect, ...] = ()

    @property
    def withheld(self) -> Mask:
        return np.asarray(self.weights == 0)

    @property
    def errors(self) -> Floats:
        return self.residuals[self.withheld]

    def plus(self, effect: Effect, fitted: Floats) -> PartialFit:
        return replace(self, residuals=self.residuals - fitted, effects=(*self.effects, effect))


class Part(ABC, Generic[E]):
    """The estimator of one term, on one problem."""

    shrinkage: Floats = np.ones(1)  # of its effect's columns, from 0 to 1. The hold-out sets it
    weighs_itself: ClassVar[bool] = False  # in `tune`, so that it is neither shrunk nor dropped

    def tune(self, trials: Sequence[PartialFit]) -> bool:
        """Choose its own settings on one trial fit for each fold. False leaves the part out."""
        return True

    @abstractmethod
    def fit(self, so_far: PartialFit) -> E:
        """The effect that explains the residuals, before any shrinkage."""

    def linearised(self, effect: E) -> Part[E]:
        """An estimator that is linear in the values, and agrees with the one that gave `effect`."""
        return self

    def variances(self, effect: E, weights: Floats) -> list[Variance]:
        """Those of a fit with these weights. `effect` is the shrunk one of the final fit."""
        return []

    def edf(self, effect: E) -> float:
        """The degrees of freedom that it adds to those of the mesh field."""
        return 0.0

    def describe(self, effect: E) -> list[str]:
        """What was decided, in sentences for the report."""
        return []
