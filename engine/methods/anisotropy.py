"""The direction in which patterns are drawn out, and by how much, as the data show it."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats
from ..basis.knots import time_basis
from ..basis.models import adaptive
from ..basis.operator import Operator, stretched
from ..errors import InputError
from ..feedback import portion
from ..geometry.mesh import Location, Mesh
from ..observations import Observations
from ..parallel import in_threads
from ..validation.tuning import independent
from .problem import Problem, on_mesh
from .smoothing.tuner import Tuner

_LARGEST_RATIO = 10.0


def estimate_anisotropy(
    mesh: Mesh, data: Observations, sites: Location | None = None
) -> tuple[float, float]:
    """The direction and the ratio, as `stretched` takes them, that best predict withheld values."""
    data, located = on_mesh(data, mesh, sites)
    time = time_basis(data.layout)

    def problem_at(stretch: Floats) -> Problem:
        return Problem(adaptive(mesh, time, Operator(stretched(*_polar(stretch)))), data, located)

    stretch: Floats = np.zeros(2)  # log(ratio) × (cos, sin) of twice the direction
    even = problem_at(stretch)
    tuner, theta = Tuner(even, None), even.model.start(data.weights)
    if not tuner.holdout.folds:
        raise InputError("There are too few values to estimate anisotropy. Give it, or omit it.")
    evidence = independent(int(np.any(tuner.holdout.folds, axis=0).sum()))

    def objective(stretch: Floats) -> float:
        trials = tuner.trials(problem_at(stretch).quick_system)
        errors = np.concatenate(in_threads(lambda t: t.errors(theta, np.empty(0)), trials))
        return float(evidence * np.log(np.mean(errors**2) + 1e-300) + stretch @ stretch)

    # The smoothing and the stretch depend on each other, so they are tuned in turns.
    for turn, step in enumerate((0.7, 0.3)):
        with portion(turn / 2, (turn + 1) / 2, "Estimating anisotropy"):
            tuned = Tuner(problem_at(stretch), None).on_holdout(theta, theta > 0)
            theta = tuned.choice.theta
            corners = stretch + step * np.array([[1, 0], [-0.5, 0.87], [-0.5, -0.87]])
            options = {"initial_simplex": corners, "maxfev": 14}
            stretch = minimize(objective, stretch, method="Nelder-Mead", options=options).x
    return _polar(stretch)


def _polar(stretch: Floats) -> tuple[float, float]:
    direction = np.degrees(np.arctan2(stretch[1], stretch[0])) / 2 % 180
    return float(direction), float(min(np.exp(np.hypot(*stretch)), _LARGEST_RATIO))
