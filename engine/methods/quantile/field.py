"""The additive model under the pinball loss: one quantile field, tuned on withheld values."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...arrays import Floats, Ints
from ...feedback import progress_range
from ...field.fitted import FittedField
from ...field.mesh_field import FieldCoefficients, MeshField
from ...field.model import AdditiveModel
from ...field.parts import PartialFit
from ...field.problem import Problem
from ...parallel import in_threads
from ...solve.system import LOOSE_TOL
from .pinball import Pinball, PinballFold, QuantileSolver, tune_by_pinball


def quantile_field(
    model: AdditiveModel, values: Floats, mean: float, loss: Pinball, start: Floats
) -> tuple[FittedField, list[PartialFit]]:
    """The fit to all values, and the trial fits that chose its θ.

    The penalty draws the field toward zero, so `values` should be less a constant, the `mean`.
    """
    problem = model.problem
    tame = winsorized(values, problem.design.site) if model.before else values
    with progress_range(0.0, 0.85):
        folds = [
            PinballFold(
                QuantileSolver(problem.quick_system(weights), loss),
                problem.weights - weights,
                values,
                columns,
            )
            for weights, (_, columns) in zip(model.fold_weights, model.select_before(tame))
        ]
        choice = tune_by_pinball(folds, start)
    in_threads(lambda fold: fold.errors(choice.theta, choice.shrinkage), folds)
    trials = [PartialFit(values, fold.solver.weights, fold.solver.residuals) for fold in folds]

    model.weigh_before(choice.shrinkage)
    model.mesh_field = MeshField(problem, choice.theta)
    before, solver = model.fit_before(tame), QuantileSolver(problem.system(problem.weights), loss)
    solver.em(choice.theta, values - tame + before.residuals, LOOSE_TOL / 6)
    effects = (*before.effects, FieldCoefficients(problem.model.time, solver.field))
    whole = PartialFit(values, problem.weights, solver.residuals, effects)
    return model.assemble(mean, whole), trials


def centred(problem: Problem) -> tuple[Floats, float]:
    """The values less the model's lifting and a constant, and that constant."""
    values = problem.data.value - problem.lifting
    mean = problem.model.ignores_level * float(np.median(values))
    return values - mean, mean


def winsorized(values: Floats, site: Ints | None = None) -> Floats:
    """With the wildest values drawn in, for the steps that use least squares.

    Given the `site` of each, one that is always extreme stays so.
    """
    usual: Floats = np.zeros(1)
    if site is not None:
        labels, site = np.unique(site, return_inverse=True)
        usual = np.asarray(ndimage.median(values, site, np.arange(len(labels))))[site]
    wild = len(values) // 100 + (len(values) >= 10)
    low, high = np.sort(values - usual)[[wild, -1 - wild]]
    return np.asarray(np.clip(values, usual + 2 * low - high, usual + 2 * high - low))
