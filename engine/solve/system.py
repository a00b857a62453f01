"""Penalised least squares, (BᵀWB + P) c = BᵀW y, by preconditioned conjugate gradients.

The solution minimises (8) of Bernardi and others.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..feedback import raise_if_cancelled, warn
from .banded import BlockCholesky
from .design import Design
from .modes import Eigenbasis
from .penalty import Penalty, Term
from .preconditioner import TwoLevelPreconditioner

# Errors in the energy norm: relative to the misfit in `Solver.fit`, to the solution in `solve`.
TIGHT_TOL = 2e-3
LOOSE_TOL = 3e-2

_MOST_ITERATIONS = 500
_SMALL = 1e9  # a system that takes about this many operations is factored whole
_STALE = 5.0  # a preconditioner serves until its condition number may have grown by this factor


@dataclass(frozen=True, eq=False)
class Solution:
    coefficients: Floats  # (N, M)
    iterations: int
    converged: bool
    residual: Floats  # the right-hand side less the system times the coefficients


class System:
    """Weighted observations and penalty terms. `at` gives the solver for one choice of θ."""

    def __init__(
        self,
        design: Design,
        weights: Floats,
        terms: Sequence[Term],
        modes: Eigenbasis,
        coarse: int | None = None,
    ) -> None:
        self.design, self.weights, self.terms, self.modes = design, weights, terms, modes
        self.preconditioner = TwoLevelPreconditioner(
            design, weights, modes, coarse or coarse_size(design)
        )
        self.data_term = design.gram(weights)
        self.most_iterations = 0  # of any solve so far
        self._latest: tuple[Floats, Callable[[Floats], Floats]] | None = None

    @property
    def finest_tolerance(self) -> float:
        """A small system reaches many more digits in one more iteration."""
        return 1e-7 if self.preconditioner.is_direct else TIGHT_TOL

    def at(self, theta: Floats) -> Solver:
        penalty = Penalty(self.terms, theta)
        spectrum = np.log(np.maximum(self.preconditioner.spectrum(penalty), 1e-300))
        if self._latest is None or np.ptp(spectrum - self._latest[0]) > np.log(_STALE):
            self._latest = None  # frees its memory first
            self._latest = spectrum, self.preconditioner.at(penalty)
        return Solver(self, penalty, self._latest[1])


@dataclass(frozen=True, eq=False)
class Solver:
    system: System
    penalty: Penalty
    preconditioner: Callable[[Floats], Floats]

    def fit(
        self, values: Floats, start: Floats | None = None, tolerance: float = TIGHT_TOL
    ) -> Solution:
        """The field that best explains one value for each observation."""
        weighted = self.system.weights * values
        return self.solve(
            self.system.design.rmatvec(weighted), start, tolerance, float(weighted @ values)
        )

    def solve(
        self,
        right: Floats,
        start: Floats | None = None,
        tolerance: float = TIGHT_TOL,
        total: float | None = None,
    ) -> Solution:
        solution = conjugate_gradients(
            self.apply, self.preconditioner, right, start, tolerance, total
        )
        self.system.most_iterations = max(self.system.most_iterations, solution.iterations)
        if not solution.converged:
            warn(
                f"The solver did not converge in {solution.iterations} iterations, so the maps may "
                "be off in the gaps. More smoothing or fewer --nodes make its task easier."
            )
        return solution

    @cached_property
    def coarse_factor(self) -> BlockCholesky:
        """Of the system on the smooth modes, at this very θ and in full precision."""
        return self.system.preconditioner.coarse_factor(self.penalty, ridge=1e-10)

    @cached_property
    def coarse_inverse(self) -> Floats:
        return self.coarse_factor.inverse_band()

    def apply(self, c: Floats) -> Floats:
        product = self.system.data_term(c)
        product += self.penalty @ c
        return product


def conjugate_gradients(
    apply: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    right: Floats,
    start: Floats | None,
    tolerance: float,
    total: float | None = None,
    most: int | None = None,
) -> Solution:
    """The flexible (Polak–Ribière) variant, which bears a preconditioner that rounds.

    With the `total` yᵀWy, the error is measured against the misfit ‖y − Bc‖² + cᵀPc, and so in
    standard errors, however large the part of the values that is easy to fit.
    """
    size = float(np.abs(right).max(initial=0))
    if size == 0:
        return Solution(np.zeros_like(right), 0, True, right)
    right, most = right / size, most or _MOST_ITERATIONS
    x, residual = _scaled_start(apply, right, start)
    direction, product = np.zeros_like(x), np.zeros_like(x)
    curvature = 1.0
    for iteration in range(most + 1):
        raise_if_cancelled()
        correction = precondition(residual)
        error = np.vdot(residual, correction)
        energy = np.vdot(x, right) + np.vdot(x, residual)
        rounding = 1e-16 * abs(energy)
        if total is not None:
            energy = min(energy, max(total / size**2 - energy, 1e-8 * energy))
        if iteration == 0:
            # A start may look close and yet be off in gaps, where the energy is low.
            enough = max(float(error) / 25, 1e-3 * tolerance**2 * float(energy))
        if error <= max(min(tolerance**2 * energy, enough), rounding) or iteration == most:
            break
        direction *= -np.vdot(correction, product) / curvature
        direction += correction
        product = apply(direction)
        curvature = float(np.vdot(direction, product))
        step = np.vdot(direction, residual) / curvature
        x += step * direction
        residual -= step * product
    return Solution(x * size, iteration, iteration < most, residual * size)


def _scaled_start(
    apply: Callable[[Floats], Floats], right: Floats, start: Floats | None
) -> tuple[Floats, Floats]:
    """The best multiple of `start`, which is never worse than zero, and its residual."""
    if start is not None:
        product = apply(start)
        energy = np.vdot(start, product)
        if energy > 0:
            factor = np.vdot(start, right) / energy
            return factor * start, right - factor * product
    return np.zeros_like(right), right.copy()


def whole_cost(design: Design) -> float:
    """About how many operations it takes to factor the system on all modes."""
    nodes, splines = design.shape
    return float(splines * design.bands**2 * nodes**3)


def coarse_size(design: Design) -> int:
    """As many modes as make one factorisation cost about as much as a few iterations."""
    nodes, splines = design.shape
    if whole_cost(design) <= _SMALL:
        return nodes
    affordable = (2.0 * nodes**2 + 1e7 / splines) * 16 / design.bands**2 / 4
    return int(np.clip(min(affordable ** (1 / 3), max(design.space.shape[0] + 4, 60)), 16, 400))
