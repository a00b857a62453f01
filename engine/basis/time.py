"""Bases φ for the course of a field in time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline

from ..arrays import Floats, Mask, Sparse
from ..errors import InputError

_DEGREE = 3


class TimeBasis(Protocol):
    @property
    def knots(self) -> Floats:
        """Increasing times that resolve all that the basis can show."""

    @property
    def size(self) -> int: ...

    @property
    def step(self) -> float:
        """The usual time between knots, and the unit of time in `root`."""

    @property
    def constant(self) -> Floats:
        """The coefficients of the function 1."""

    def covers(self, t: Floats) -> Mask:
        """The times about which the basis can say something."""

    def folded(self, t: Floats) -> Floats:
        """For each time, the one between the first and the last knot that stands for it."""

    def values(self, t: Floats) -> Sparse:
        """The (n, size) matrix of φ at the times t."""

    def root(self, derivative: int) -> Sparse:
        """R such that RᵀR is the Gram matrix of a derivative of φ. All R share their rows."""


@dataclass(frozen=True, eq=False)
class Splines:
    """Cubic B-splines with repeated end knots. The end values hold for one more step."""

    knots: Floats

    @property
    def size(self) -> int:
        return len(self.knots) + _DEGREE - 1

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.knots)))

    @property
    def constant(self) -> Floats:
        return np.ones(self.size)

    @property
    def elapsed(self) -> Floats:
        """The coefficients of the time since the first knot: Greville's means of the knots."""
        padded = np.pad(self.knots - self.knots[0], _DEGREE - 1, "edge")
        return np.convolve(padded, np.full(_DEGREE, 1 / _DEGREE), "valid")

    def covers(self, t: Floats) -> Mask:
        return np.asarray(np.abs(t - self.folded(t)) <= self.step)

    def folded(self, t: Floats) -> Floats:
        return np.asarray(np.clip(t, self.knots[0], self.knots[-1]))

    def values(self, t: Floats) -> Sparse:
        if not len(t):
            return sparse.csr_matrix((0, self.size))
        return self._derivative(self._in_steps(self.folded(t)), 0)

    def root(self, derivative: int) -> Sparse:
        knots = self._in_steps(self.knots)
        points, weights = np.polynomial.legendre.leggauss(_DEGREE + 1)
        half = np.diff(knots)[:, None] / 2
        at = (knots[:-1, None] + half * (1 + points)).ravel()
        return sparse.diags(np.sqrt(half * weights).ravel()) @ self._derivative(at, derivative)

    def _in_steps(self, t: Floats) -> Floats:
        return np.asarray((t - self.knots[0]) / self.step)

    def _derivative(self, at: Floats, order: int) -> Sparse:
        """A spline's derivative is one of lower degree, whose coefficients are differences."""
        knots = self._in_steps(self.knots)
        degree = _DEGREE - order
        matrix = sparse.csr_matrix(BSpline.design_matrix(at, np.pad(knots, degree, "edge"), degree))
        for higher in range(degree + 1, _DEGREE + 1):
            padded = np.pad(knots, higher - 1, "edge")
            rate = higher / (padded[higher:] - padded[:-higher])
            matrix = matrix @ sparse.diags([-rate, rate], [0, 1], (len(rate), len(rate) + 1))
        return matrix


@dataclass(frozen=True, eq=False)
class Instant:
    """The basis of data with one date or none: a single map."""

    knots: Floats  # that one time
    size = 1
    step = 1.0
    constant = np.ones(1)

    def covers(self, t: Floats) -> Mask:
        return np.isfinite(t)

    def folded(self, t: Floats) -> Floats:
        return np.full(np.shape(t), self.knots[0])

    def values(self, t: Floats) -> Sparse:
        return sparse.csr_matrix(np.ones((len(t), 1)))

    def root(self, derivative: int) -> Sparse:
        return sparse.csr_matrix([[float(derivative == 0)]])


@dataclass(frozen=True, eq=False)
class Harmonics:
    """A Fourier basis for a cycle: a constant, then a sine and a cosine for each harmonic."""

    period: float
    size: int  # odd

    @property
    def knots(self) -> Floats:
        return np.linspace(0, self.period, self.size + 1)

    @property
    def step(self) -> float:
        return self.period / self.size

    @property
    def constant(self) -> Floats:
        return np.asarray(np.sqrt(self.size) * np.eye(self.size)[0])

    def covers(self, t: Floats) -> Mask:
        return np.isfinite(t)

    def folded(self, t: Floats) -> Floats:
        return np.asarray(t % self.period)

    def values(self, t: Floats) -> Sparse:
        """Scaled so that their Gram matrix, in steps, is the identity."""
        phase = np.outer(t / self.step, self._frequencies)
        waves = np.stack([np.sin(phase), np.cos(phase)], axis=2).reshape(len(t), self.size - 1)
        columns = np.column_stack([np.ones(len(t)), np.sqrt(2) * waves])
        return sparse.csr_matrix(columns / np.sqrt(self.size))

    def root(self, derivative: int) -> Sparse:
        rate = np.pad(np.kron(np.diag(self._frequencies), [[0, -1], [1, 0]]), (1, 0))
        return sparse.csr_matrix(np.linalg.matrix_power(rate, derivative))

    @property
    def _frequencies(self) -> Floats:
        return 2 * np.pi / self.size * np.arange(1, self.size // 2 + 1)


def means_over(time: TimeBasis, middles: Floats, durations: Floats) -> Sparse:
    """The (n, size) means of φ over periods."""
    pieces = int(np.ceil(durations.max() / time.step)) + 1
    nodes, weights = np.polynomial.legendre.leggauss(3)
    shares = ((np.arange(pieces)[:, None] + (1 + nodes) / 2) / pieces).ravel() - 0.5
    average = sparse.kron(sparse.identity(len(middles)), np.tile(weights, pieces) / (2 * pieces))
    return (average @ time.values((middles[:, None] + durations[:, None] * shares).ravel())).tocsr()


def basis_on(knots: ArrayLike) -> TimeBasis:
    times = np.array(knots, dtype=float)
    if times.ndim != 1 or not len(times) or not np.isfinite(times).all():
        raise InputError("The knots must be a list of times, or their number.")
    if (np.diff(times) <= 0).any():
        raise InputError("The knots must increase. Sort them, and give each one once.")
    return Splines(times) if len(times) > 1 else Instant(times)
