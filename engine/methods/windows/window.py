"""The fit to one window: the piece of work that goes to a thread or to another machine."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .... import __version__
from ...arrays import Floats
from ...errors import InputError
from ...feedback import Feedback, listener, listening
from ...field.problem import Problem
from ...field.uncertainty import FieldVariance
from ...geometry.mesh import MeshLocation
from ...observations import Layout, Observations
from ...solve.system import Solver
from ..smoothing import Smoother
from ..smoothing.steps import Steps
from .series import at_used_sites

Piece = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Window:
    smoother: Smoother
    lambdas: Floats  # the weights of the penalty terms, in the units of the data
    knots: Floats
    layout: Layout
    sites: MeshLocation
    departures: Floats  # of the values from all that is common to the windows
    weights: Floats | None
    version: str = __version__  # of the sender

    @classmethod
    def of(
        cls,
        smoother: Smoother,
        lambdas: Floats,
        knots: Floats,
        data: Observations,
        sites: MeshLocation,
    ) -> Window:
        """With no more than it needs, as it may be sent far."""
        data, sites = at_used_sites(data, sites)
        weights = None if (data.weights == 1).all() else data.weights
        return cls(smoother, lambdas, knots, data.layout, sites, data.value, weights)

    def solved(self) -> tuple[Problem, Solver, Floats]:
        """The last is the field's (N, M) coefficients."""
        data = Observations.on_layout(self.layout, self.departures, None, self.weights)
        problem = Steps(self.smoother).problem(data, self.sites, self.knots)
        system = problem.system(np.ascontiguousarray(data.weights))
        solver = system.at(self.lambdas * problem.model.scale_factors)
        field = solver.fit(data.value - problem.lifting, None, system.finest_tolerance)
        return problem, solver, field.coefficients + problem.model.lifting


def fit_window(window: Window, used: tuple[float, float]) -> Piece:
    """The field, its variance at the times that are `used`, and the warnings on the way."""
    if window.version != __version__:
        raise InputError(
            f"A worker has shorefield {__version__}, and this machine {window.version}. "
            "Install the same version on all."
        )
    with listening(heard := _Listener()):
        problem, solver, coefficients = window.solved()
        model, wald = problem.model, window.smoother.intervals == "wald"
        field = FieldVariance.of(solver, model.mesh, model.time, wald)
    first, last = np.searchsorted(field.times, used)
    kept = slice(max(first - 1, 0), last + 1)
    return {
        "knots": window.knots,
        "coefficients": coefficients,
        "variance_times": field.times[kept],
        "node_variances": field.variances.nodes[:, kept].copy(),
        "edge_variances": field.variances.edges[:, kept].copy(),
        "warnings": np.array(heard.warnings, dtype=str),
    }


class _Listener(Feedback):
    """Keeps the warnings, as a worker has nobody to tell them to."""

    def __init__(self) -> None:
        self._front_end = listener()
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def cancelled(self) -> bool:
        return self._front_end.cancelled()
