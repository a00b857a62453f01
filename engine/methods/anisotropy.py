"""The direction in which patterns are drawn out, and by how much, as the data show it.

Both are tuned together with the smoothing, as the vector log(ratio) × (cos, sin) of twice the
direction, which passes smoothly through isotropy.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..fem.models import FieldModel, adaptive
from ..fem.operator import Operator, stretched
from ..fem.time import time_basis
from ..field.problem import Problem, on_mesh
from ..geometry.areas import Areas
from ..geometry.mesh import Mesh, MeshLocation
from ..observations import Observations
from ..parallel import in_threads
from ..selection.tuning import effective_sample_size, search
from ..solve.penalty import Penalty
from ..solve.system import LOOSE_TOL, System

_LARGEST_RATIO = 10.0
_ENOUGH = 40_000  # values
_UNIT = 3.0  # of log θ, as which the search sees a unit of the stretch
_NUDGE = 1e-4
_COARSE = 30  # modes: each step of the search needs a new factorisation, so a small one


def estimate_anisotropy(
    mesh: Mesh, data: Observations, sites: MeshLocation | None = None
) -> tuple[float, float]:
    """The direction and the ratio, as `stretched` takes them, that best predict withheld values."""
    data, located = on_mesh(data, mesh, sites)
    data = data if isinstance(located, Areas) else _middle_dates(data)
    time, values = time_basis(data.layout), data.value - data.value.mean()
    known = data.covariates - data.covariates.mean(axis=0)
    if known.size:
        values = values - known @ np.linalg.lstsq(known, values, rcond=None)[0]

    def model_at(stretch: Floats) -> FieldModel:
        return adaptive(mesh, time, Operator(stretched(*_polar(stretch))))

    even = Problem(model_at(np.zeros(2)), data, located)
    folds = even.holdout().folds
    if not folds:
        raise InputError("There are too few values to estimate anisotropy. Give it, or omit it.")
    latest: dict[int, tuple[Floats | None, Floats | None]] = {}

    def loss(weights: Floats, shrinkage: Floats) -> tuple[float, Floats, Floats]:
        theta, stretch = weights[:-2], np.log(weights[-2:]) / _UNIT
        problem = Problem(model_at(stretch), data, located)
        design, terms, modes = problem.design, problem.model.terms, problem.modes
        nudged = [Penalty(model_at(stretch + step).terms, theta) for step in _NUDGE * np.eye(2)]

        def loss_and_gradient(number: int) -> Floats:
            """One adjoint solve gives the gradient for any change of the penalty."""
            withheld, (field, adjoint) = folds[number], latest.get(number, (None, None))
            solver = System(design, data.weights * ~withheld, terms, modes, _COARSE).at(theta)
            field = solver.fit(values, field, LOOSE_TOL / 3).coefficients
            errors = withheld * (values - design.matvec(field))
            derivative = 2 * data.weights * errors
            adjoint = solver.solve(design.rmatvec(derivative), adjoint, LOOSE_TOL).coefficients
            latest[number] = field, adjoint
            by_theta = solver.penalty.gradient(adjoint, field)
            moved = np.array([np.vdot(adjoint, penalty @ field) for penalty in nudged])
            by_stretch = (moved - by_theta.sum()) / _NUDGE / _UNIT
            return np.concatenate([[derivative @ errors / 2], by_theta, by_stretch])

        total = np.sum(in_threads(loss_and_gradient, range(len(folds))), axis=0)
        return float(total[0]), total[1:], shrinkage

    start = np.append(even.model.start(data.weights), [1.0, 1.0])
    sample_size = effective_sample_size(int(np.any(folds, axis=0).sum()))
    return _polar(np.log(search(loss, start, start > 0, sample_size).theta[-2:]) / _UNIT)


def _middle_dates(data: Observations) -> Observations:
    """Of a long series, a stretch that holds enough values for two numbers."""
    layout = data.layout
    counts = np.bincount(layout.date, minlength=len(layout.times))
    kept = np.abs(np.cumsum(counts) - counts / 2 - len(data) / 2) <= (_ENOUGH + counts) / 2
    data = data.subset(kept[layout.date])
    layout = replace(data.layout, times=layout.times[kept], date=data.layout.date - kept.argmax())
    return Observations.on_layout(layout, data.value, data.covariates, data.weights)


def _polar(stretch: Floats) -> tuple[float, float]:
    direction = np.degrees(np.arctan2(stretch[1], stretch[0])) / 2 % 180
    return float(direction), float(min(np.exp(np.hypot(*stretch)), _LARGEST_RATIO))
