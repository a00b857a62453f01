"""Bases φ in time: splines, harmonics, or a single instant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline

from ..arrays import Floats, Ints, Mask, Sparse
from ..errors import InputError
from ..feedback import note, warn
from ..observations import Layout

_DEGREE = 3
MAX_KNOTS = 10_000
_HARMONICS = 12  # at most, by default
_MOST_WAVES = 101  # their matrices are dense
_FRAME = 30  # this many values on one date are a map of their own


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
        matrix = _design_matrix(at, knots, degree)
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


def time_basis(layout: Layout, knots: int | ArrayLike | None = None) -> TimeBasis:
    """Splines on the given knots, on so many knots, or on as many as the data can support."""
    if knots is None:
        return basis_on(_default_knots(layout))
    if isinstance(knots, (int, np.integer)):
        if not 2 <= knots <= MAX_KNOTS:
            raise InputError(f"There cannot be {knots:,} knots. Set --knots from 2 to {MAX_KNOTS}.")
        if len(layout.times) == 1:
            warn("The number of knots has no effect: the field is a single map.")
        return basis_on(_at_quantiles(layout.times, int(knots)))
    basis = basis_on(knots)
    times = layout.times[np.unique(layout.date)]
    if np.abs(basis.folded(times) - times).max() > 1e-6 * basis.step:
        raise InputError(
            f"The knots run from {basis.knots[0]:g} to {basis.knots[-1]:g}, but the data from "
            f"{times[0]:g} to {times[-1]:g}. Give knots that span the data."
        )
    return basis


def cyclic_basis(layout: Layout, period: float, size: int | ArrayLike | None = None) -> TimeBasis:
    """Harmonics of a period: so many functions, or as many as the sampled phases can support."""
    if size is None:
        slots = np.round(layout.times[np.unique(layout.date)] / period * 2 * _HARMONICS + 0.25)
        size = np.clip(len(np.unique(slots % (2 * _HARMONICS))) + 1, 3, 2 * _HARMONICS + 1)
    if not isinstance(size, (int, np.integer)) or not 3 <= size <= _MOST_WAVES:
        raise InputError(f"For a cycle, set --knots to a number from 3 to {_MOST_WAVES}.")
    return Harmonics(period, int(size) - 1 + int(size) % 2)


def nearest_knots(knots: Floats, times: Floats) -> Ints:
    return np.searchsorted((knots[1:] + knots[:-1]) / 2, times)


def _default_knots(layout: Layout) -> Floats:
    """The dates themselves for frames: even knots that drift against them blur each frame."""
    values = len(layout.site)
    used = np.flatnonzero(np.bincount(layout.date))
    if len(used) == 1:
        return layout.times[used]
    visits = values / np.count_nonzero(np.bincount(layout.site))
    supported = max(visits, 2 * values ** (1 / 3))
    frames = values >= _FRAME * len(used) or len(used) <= 2.5 * supported
    count = len(layout.times) if frames else round(supported)
    if count > MAX_KNOTS:
        note(f"The field can change at {MAX_KNOTS:,} times, fewer than the data have.")
    return _at_quantiles(layout.times, min(count, MAX_KNOTS))


def _at_quantiles(times: Floats, count: int) -> Floats:
    """Knots with equally many dates between them. Near twins would only make the system stiff."""
    if len(times) == 1:
        return times
    knots = np.interp(np.linspace(0, len(times) - 1, count), np.arange(len(times)), times)
    least = np.quantile(np.diff(knots), 0.75) / 10
    kept = [knots[0]]
    for knot in knots[1:]:
        if knot - kept[-1] >= least:
            kept.append(knot)
    kept[-1] = knots[-1]
    return np.array(kept)


def _design_matrix(at: Floats, knots: Floats, degree: int) -> Sparse:
    """The clamped B-splines at points within the knots, as SciPy gives them only from 1.8 on.

    Splines that are `degree + 1` apart never overlap, so one evaluation serves all of those.
    """
    width, count = degree + 1, len(knots) + degree - 1
    combs = np.eye(width)[np.arange(count) % width]
    values = BSpline(np.pad(knots, degree, "edge"), combs, degree)(at)
    columns = np.searchsorted(knots[1:-1], at, "right")[:, None] + np.arange(width)
    entries = np.take_along_axis(values, columns % width, axis=1).ravel()
    starts = width * np.arange(len(at) + 1)
    return sparse.csr_matrix((entries, columns.ravel(), starts), (len(at), count))
