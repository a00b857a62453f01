"""The additive model: its parts in their order, how they are weighed, and their assembly.

    value = mean + parts before + mesh field + parts after + noise

Each part is fitted to what the earlier ones leave. The parts before the mesh field are weighed
together with its penalties, by the method's own loss. Those after it are weighed here.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import lsq_linear

from ..arrays import Floats, Mask
from ..parallel import in_threads
from ..selection.calibration import calibrate, robust_scale
from ..selection.thresholds import CLEAR_GAIN, ENOUGH_TO_CALIBRATE
from .fitted import FittedField, KnownSites
from .mesh_field import FieldCoefficients, MeshField
from .noise import Noise
from .parts import Effect, Part, PartialFit, Query, Variance
from .problem import Problem
from .roughness import roughness_in_folds
from .scatter import Scatter, TrialErrors
from .site_ar1 import SiteAR1
from .site_effects import SiteEffects

Parts = Sequence[Part[Any]]
_P = TypeVar("_P", bound=Part[Any])


def parts_before(
    problem: Problem, year: float | None, site_effects: SiteEffects | None = None
) -> Parts:
    """Those of the default model that suit the problem."""
    if not SiteEffects.suit(problem) or problem.is_sampled:
        return []
    site_effects = site_effects or SiteEffects(problem, year)
    return [site_effects, *([SiteAR1(problem, site_effects)] if SiteAR1.suits(problem) else [])]


class AdditiveModel:
    """`before` and `after` are candidates. Those that the `folds` do not support are dropped."""

    mesh_field: MeshField  # set by the method, once it has chosen θ

    def __init__(
        self, problem: Problem, folds: Sequence[Mask], before: Parts = (), after: Parts = ()
    ) -> None:
        self.problem, self.folds = problem, folds
        self.before, self.after = (list(parts) if folds else [] for parts in (before, after))
        self.fold_weights = [problem.weights * ~fold for fold in folds]

    @property
    def parts(self) -> Parts:
        return [*self.before, self.mesh_field, *self.after]

    def part(self, kind: type[_P]) -> _P | None:
        return next((p for p in (*self.before, *self.after) if isinstance(p, kind)), None)

    def select_before(self, values: Floats) -> list[tuple[Sequence[Effect], Floats]]:
        """Tune the parts before the field. Gives each fold's effects, and their (n, k) columns."""
        candidates, self.before = self.before, []
        for part in candidates:  # one may revise the earlier ones, so those are fitted anew
            if part.tune(self._trials_before(values)[0]):
                self.before.append(part)
        trials, columns = self._trials_before(values)
        return [(trial.effects, each) for trial, each in zip(trials, columns)]

    def weigh_before(self, shrinkage: Floats) -> None:
        """Give each part its own of the factors for all columns."""
        for part in self.before:
            part.shrinkage, shrinkage = np.split(shrinkage, [len(part.shrinkage)])

    def shrunk_before(self, effects: Sequence[Effect]) -> tuple[Effect, ...]:
        return tuple(effect.shrunk(part.shrinkage) for part, effect in zip(self.before, effects))

    def select_after(self, trials: Sequence[PartialFit]) -> Sequence[PartialFit]:
        """Tune and weigh the parts after the field, on trial fits that end with it."""
        root = np.sqrt(np.concatenate([self.problem.weights[t.withheld] for t in trials]))
        for part in list(self.after):
            if part.tune(trials):
                effects, columns = self._fit_each(part, trials)
                if part.weighs_itself:
                    trials = [t.plus(e, c.sum(axis=1)) for t, e, c in zip(trials, effects, columns)]
                    continue
                errors = root * np.concatenate([trial.errors for trial in trials])
                design = root[:, None] * np.vstack([c[t.withheld] for c, t in zip(columns, trials)])
                part.shrinkage = lsq_linear(design, errors, (0, 1), "bvls").x
                left = errors - design @ part.shrinkage
                if left @ left < (1 - CLEAR_GAIN) * (errors @ errors):
                    trials = [
                        trial.plus(effect.shrunk(part.shrinkage), each @ part.shrinkage)
                        for trial, effect, each in zip(trials, effects, columns)
                    ]
                    continue
            self.after.remove(part)
        return trials

    def fit_before(self, values: Floats, like: PartialFit | None = None) -> PartialFit:
        """The parts before the field, on all values. With `like`, it is linear about that fit."""
        whole = shrunk = PartialFit(values, self.problem.weights, values)
        for k, part in enumerate(self.before):
            effect = (part.linearised(like.effects[k]) if like else part).fit(whole)
            columns = self._columns(effect)
            whole = whole.plus(effect, columns.sum(axis=1))
            shrunk = shrunk.plus(effect.shrunk(part.shrinkage), columns @ part.shrinkage)
        return shrunk

    def fit_field(self, so_far: PartialFit) -> PartialFit:
        effect = self.mesh_field.fit(so_far)
        return so_far.plus(effect, self.problem.design.matvec(effect.coefficients))

    def fit_after(self, so_far: PartialFit) -> PartialFit:
        for part in self.after:
            effect = part.fit(so_far).shrunk(part.shrinkage)
            so_far = so_far.plus(effect, self._columns(effect).sum(axis=1))
        return so_far

    def assemble(self, mean: float, fit: PartialFit) -> FittedField:
        """Without variances. `mean` and the model's lifting are what the values were less."""
        problem, model = self.problem, self.problem.model
        effects = tuple(
            e.plus(model.lifting) if isinstance(e, FieldCoefficients) else e for e in fit.effects
        )
        sites, layout = None, problem.data.layout
        if (self.before or self.after) and not problem.is_sampled:
            used = np.bincount(layout.site, minlength=len(layout.sites)) > 0
            sites = KnownSites.from_layout(layout, used, model.mesh.spacing)
        return FittedField(model.mesh, model.time, mean, effects, sites, problem.informed())

    def calibrated(
        self,
        field: FittedField,
        trials: Sequence[PartialFit],
        noise: float | None = None,
        every_trial: bool = False,
        limits: tuple[float, float] | None = None,
    ) -> tuple[FittedField, TrialErrors]:
        """The field with variances that fit the trials' errors, and those errors.

        `noise` is a first guess at the noise's variance. Unless `every_trial` is asked for, no more
        are used than calibration needs. Given the `limits` of the values, the field gets a scatter.
        """
        if not every_trial:
            counts = np.cumsum([trial.withheld.sum() for trial in trials])
            trials = trials[: min(1 + int(np.searchsorted(counts, ENOUGH_TO_CALIBRATE)), 3)]
        whole, *others = in_threads(
            lambda weights: self._variances(field.effects, weights),
            [self.problem.weights, *(trial.weights for trial in trials)],
        )
        errors = np.concatenate([[], *(trial.errors for trial in trials)])
        columns = np.vstack([np.empty((0, len(whole))), *map(self._at_withheld, others, trials)])
        per_noise = np.array([component.per_noise for component in whole])
        if noise is None:
            noise = robust_scale(errors) ** 2 / float(np.median(columns @ per_noise))
        factors = np.where(per_noise, noise, 1.0)
        data, folds, scatter = self.problem.data, [trial.withheld for trial in trials], None
        values, sampled = (
            np.concatenate([[], *(each[fold] for fold in folds)])
            for each in (data.value, data.sampled)
        )
        found = TrialErrors(sampled, values - errors, columns)
        if limits is not None and Scatter.suits(found):
            roughness, at_errors = roughness_in_folds(
                data.layout, trials[0].values, self.problem.sites, folds, field.sites is not None
            )
            found = replace(found, roughness=at_errors)
            scatter, factors = Scatter.fitted(found, factors, data.sampled, roughness, limits)
        elif np.count_nonzero(errors) > 0.1 * len(errors):
            factors = calibrate(errors, columns, factors)
        by_kind = {component.kind: float(factor) for component, factor in zip(whole, factors)}
        field = replace(field, variances=tuple(whole), factors=by_kind, scatter=scatter)
        return field, replace(found, variances=columns * factors)

    def edf(self, fit: PartialFit) -> float:
        """What the parts add to the mesh field's degrees of freedom."""
        return sum(part.edf(effect) for part, effect in zip(self.parts, fit.effects))

    def describe(self, fit: PartialFit) -> list[str]:
        return [said for p, effect in zip(self.parts, fit.effects) for said in p.describe(effect)]

    def _trials_before(self, values: Floats) -> tuple[list[PartialFit], list[Floats]]:
        trials = [PartialFit(values, weights, values) for weights in self.fold_weights]
        columns: list[Floats] = [np.empty((len(values), 0))] * len(trials)
        for part in self.before:
            effects, more = self._fit_each(part, trials)
            part.shrinkage = np.ones(more[0].shape[1])
            trials = [t.plus(e, c.sum(axis=1)) for t, e, c in zip(trials, effects, more)]
            columns = [np.hstack(pair) if pair[0].size else pair[1] for pair in zip(columns, more)]
        return trials, columns

    def _columns(self, effect: Effect) -> Floats:
        return effect.columns(self.problem.data.layout, self.problem.sites)

    def _fit_each(
        self, part: Part[Any], trials: Sequence[PartialFit]
    ) -> tuple[list[Effect], list[Floats]]:
        effects = in_threads(part.fit, trials)
        return effects, in_threads(self._columns, effects)

    def _variances(self, effects: Sequence[Effect], weights: Floats) -> list[Variance]:
        found = [v for p, effect in zip(self.parts, effects) for v in p.variances(effect, weights)]
        return [*found, Noise(float(self.problem.weights.mean()))]

    def _at_withheld(self, variances: Sequence[Variance], trial: PartialFit) -> Floats:
        """(n, k) the components at the values that a trial fit did not see."""
        problem, rows = self.problem, trial.withheld
        data, site = problem.data, problem.data.layout.site
        known = np.where(np.bincount(site, ~rows)[site[rows]] > 0, site[rows], -1)
        t = problem.model.time.folded(data.t[rows])
        query = Query(
            data.x[rows], data.y[rows], problem.located(rows), known, t, problem.weights[rows]
        )
        return np.column_stack([np.add(*each.at(query)) + 0 * t for each in variances])
