"""The fit to all values at the chosen smoothing, with its calibrated error bars."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Floats, Mask
from ...feedback import progress_range
from ...field.covariates import Regression, regress
from ...field.site_effects import Background
from ...field.surface import KnownSites, Surface
from ...field.uncertainty import FieldVariance, Sources, Uncertainty, calibrate
from ...geometry.areas import Areas
from ...parallel import in_threads
from ...selection.tuning import Fold, Hyperparameters, gcv
from ...solve.system import LOOSE_TOL, Solver, System
from ...solve.variance import EffectiveDof
from .fit import Effects, Scale, SmoothFit
from .regions import Regions
from .summary import Validation, decisions, settings_of
from .tuner import Tuned, Tuner

_ENOUGH_TO_CALIBRATE = 2500  # withheld values


class Estimation:
    def __init__(self, tuner: Tuner, tuned: Tuned) -> None:
        self._tuner, self._tuned = tuner, tuned
        self._problem, self._background = tuned.problem, tuner.background
        self._data, self._weights = tuner.data, tuner.data.weights

    def fit(
        self,
        intervals: str | None,
        scale: Scale,
        settings: dict[str, Any],
        areas: Areas | None = None,
    ) -> SmoothFit:
        problem, data, choice = self._problem, self._data, self._tuned.choice
        model, count = problem.model, len(data.values)
        with progress_range(0.0, 0.3, "Fitting"):
            trials = self._tuned.trials or []
            if not trials and (intervals == "calibrated" or choice.evaluations):
                trials = self._tuner.trials(problem.system)
            errors = in_threads(lambda trial: trial.errors(choice.theta, choice.shares), trials)

            system = (problem.exact_system if intervals else problem.system)(self._weights)
            solver, tolerance = system.at(choice.theta), system.finest_tolerance
            edf = EffectiveDof(LOOSE_TOL)(self._at_sites(solver))
            regression = self._regression(solver, edf, tolerance, intervals == "wald")
            rest = data.values - data.covariates @ regression.beta
            surface, residuals = self._surface(solver, rest, choice.shares, tolerance)
            edf += regression.edf + self._local_edf(choice.shares, surface) * (1 - edf / count)
            squares = float(self._weights @ residuals**2)
            sigma2 = squares / max(count - edf, 1e-6)
            echoes = in_threads(
                lambda column: self._surface(solver, column, choice.shares, LOOSE_TOL, surface)[0],
                data.covariates.T,
            )

        with progress_range(0.3, 1.0, "Error bars"):
            uncertainty = None
            if intervals is not None:
                # Errors of means over areas cannot tell how wrong the field is at points.
                at_points = intervals == "calibrated" and not isinstance(problem.sites, Areas)
                calibrated = list(zip(trials, errors)) if at_points else []
                known = sigma2 if count > 1 else np.nan  # one value says nothing about errors
                uncertainty = self._uncertainty(
                    solver, surface, choice, known, calibrated, intervals == "wald"
                )

        withheld = [problem.data.value[trial.withheld] for trial in trials]
        validation = Validation(self._tuner.holdout.shape, withheld, errors, scale)
        by_gcv = settings["tuning"] == "gcv"
        facts = {
            "settings": {**settings, **settings_of(model, choice, scale)},
            "decisions": decisions(choice, surface.background, validation, by_gcv),
            "validation": validation.scores(),
            "solver": {
                "iterations": system.most_iterations,
                "evaluations": choice.evaluations,
                "edf": edf,
                "sigma2": sigma2,
                "gcv": gcv(squares, edf, count),
            },
        }
        return SmoothFit(
            model.mesh,
            model.time,
            Surface(data.mean, surface.coefficients + model.lifting, self._at_known_sites(surface)),
            Effects(
                regression.beta,
                regression.covariance,
                data.centre,
                tuple(Surface(0.0, e.coefficients, self._at_known_sites(e)) for e in echoes),
            ),
            uncertainty,
            scale,
            self._known_sites(),
            problem.informed(),
            validation.sample(),
            facts,
            self._regions(areas, solver, uncertainty) if areas and uncertainty else None,
        )

    def _at_sites(self, solver: Solver) -> Solver:
        """The quickest solver that gives the same values at the observations."""
        if solver.system.preconditioner.is_direct or not self._problem.is_reducible:
            return solver
        return self._problem.quick_system(self._weights).at(solver.penalty.theta)

    def _on_mesh(self, system: System) -> System:
        """For maps, which a quick system may not give."""
        problem = self._problem
        return system if system.design is problem.design else problem.system(system.weights)

    def _regions(self, areas: Areas, solver: Solver, uncertainty: Uncertainty) -> Regions:
        lasting: Floats = np.zeros(len(areas.triangle))
        if self._background:
            doubts = self._background.doubts_of_sums(areas.matrix, self._weights)
            lasting = uncertainty.of_site * doubts
        return Regions.of(areas, solver, self._problem.model.time, uncertainty.scale, lasting)

    def _regression(
        self, solver: Solver, edf: float, tolerance: float, wald: bool = False
    ) -> Regression:
        if not self._data.covariates.size:
            return Regression(np.empty(0), np.empty((0, 0)), 0.0, np.nan)
        return regress(
            solver, self._data.values, self._data.covariates, edf, tolerance, self._background, wald
        )

    def _surface(
        self,
        solver: Solver,
        values: Floats,
        shares: Floats,
        tolerance: float,
        like: Surface | None = None,
    ) -> tuple[Surface, Floats]:
        """The fit to some values, with the rhythms of `like`, and its residuals."""
        design, background = self._problem.design, None
        if self._background:
            rhythms = like.background.rhythms if like and like.background else None
            whole = self._background.fit(values, self._weights, rhythms)
            values = values - whole.parts(design.space, self._problem.data.layout) @ shares
            background = whole.weighted(shares)
        field = solver.fit(values, None, tolerance).coefficients
        return Surface(0.0, field, background), values - design.matvec(field)

    def _local_edf(self, shares: Floats, surface: Surface) -> float:
        if self._background is None or surface.background is None:
            return 0.0
        return self._background.local_edf(surface.background.rhythms, shares)

    def _uncertainty(
        self,
        solver: Solver,
        surface: Surface,
        choice: Hyperparameters,
        sigma2: float,
        trials: list[tuple[Fold, Floats]],
        wald: bool,
    ) -> Uncertainty:
        problem, model = self._problem, self._problem.model
        sources = Sources(problem, self._background, surface.background, choice.shares)
        enough = 1 + np.searchsorted(np.cumsum([len(e) for _, e in trials]), _ENOUGH_TO_CALIBRATE)
        trials = trials[: min(int(enough), 3)]
        solvers = [solver, *(self._on_mesh(trial.system).at(choice.theta) for trial, _ in trials)]
        field, *others = in_threads(
            lambda s: FieldVariance.of(s, model.mesh, model.time, wald, rough=s is not solver),
            solvers,
        )
        factors = sources.guess(sigma2)
        if trials:
            parts = np.vstack([sources.at(t.withheld, f) for (t, _), f in zip(trials, others)])
            factors = calibrate(np.concatenate([errors for _, errors in trials]), parts, factors)
        return sources.scaled(field, factors)

    def _used_sites(self) -> Mask:
        layout = self._problem.data.layout
        return np.bincount(layout.site, minlength=len(layout.sites)) > 0

    def _known_sites(self) -> KnownSites | None:
        if not self._background:
            return None
        layout, used = self._problem.data.layout, self._used_sites()
        names = np.empty(0, str) if layout.stations is None else layout.stations[used]
        return KnownSites(layout.sites[used], names, self._problem.model.mesh.spacing)

    def _at_known_sites(self, surface: Surface) -> Background | None:
        return surface.background and surface.background.at_sites(self._used_sites())
