"""The effective degrees of freedom of a fit: the trace of the matrix that smooths the values."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..parallel import in_threads
from .penalty import signs
from .system import Solver


class Trace:
    """Exact for a small system. Otherwise Hutchinson's estimate, on the same probes for every θ."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._starts: dict[int, Floats] = {}

    def __call__(self, solver: Solver) -> float:
        system = solver.system
        if system.levels.are_whole:
            products = solver.coarse_inverse * system.levels.data_blocks(solver.penalty)
            return float(2 * products.sum() - products[:, 0].sum())

        def probe(seed: int) -> float:
            z = signs(np.random.default_rng(seed), system.weights.shape)
            right = system.design.gathered(np.sqrt(system.weights) * z)
            solution = solver.solve(right, self._starts.get(seed), self._tolerance)
            self._starts[seed] = solution.coefficients
            return float(np.vdot(right, solution.coefficients))

        probes = int(np.clip(3e4 / len(system.weights), 1, 16))
        return float(np.mean(in_threads(probe, range(probes))))
