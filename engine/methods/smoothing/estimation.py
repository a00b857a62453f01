"""The steps of a smoothing: tune on trial fits, fit to all values, and calibrate the error bars."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Floats, Mask
from ...basis.models import SPACE, TIME
from ...feedback import portion, warn
from ...parallel import in_threads
from ...solve.system import PRECISE, ROUGH, Solver
from ...solve.trace import Trace
from ...validation.gcv import gcv, tune_by_score
from ...validation.scores import Z95
from ...validation.tuning import Choice, Trial, tune_on_trials
from ..problem import Problem
from .account import Validation, decisions, settings_of
from .background import Background, BackgroundModel
from .fit import Effects, Scale, SmoothFit
from .regression import Regression, regress
from .surface import KnownSites, Surface
from .uncertainty import FieldVariance, Uncertainty, calibrate

_ENOUGH_TO_CALIBRATE = 2500  # withheld values


class Estimation:
    def __init__(
        self, problem: Problem, background: BackgroundModel | None, start: Floats, free: Mask
    ) -> None:
        self._problem, self._start, self._free = problem, start, free
        data = problem.data
        self._weights = np.ascontiguousarray(data.weights)
        self._system = problem.system(self._weights)
        self._tolerance = 1e-7 if self._system.levels.are_whole else PRECISE
        self._holdout = problem.holdout()
        self._background = background if self._holdout.folds else None
        # The penalty of an operator with reaction depends on the level, which must then stay.
        centred = problem.model.ignores_level
        self._mean = centred * float(np.average(data.value, weights=self._weights))
        self._centre = centred * (self._weights @ data.covariates) / self._weights.sum()
        self._values, self._covariates = data.value - self._mean, data.covariates - self._centre

    def fit(
        self, by_gcv: bool, intervals: str | None, scale: Scale, settings: dict[str, Any]
    ) -> SmoothFit:
        model, count = self._problem.model, len(self._values)
        with portion(0.0, 0.6, "Tuning"):
            tried = intervals == "calibrated" or (self._free.any() and not by_gcv)
            trials = self._trials() if tried or self._background else []
            choice = self._tuned_by_gcv() if by_gcv else self._tuned(trials)
            errors = in_threads(lambda trial: trial.errors(choice.theta, choice.shares), trials)

        with portion(0.6, 0.7, "Fitting"):
            solver = self._system.at(choice.theta)
            edf = Trace(ROUGH)(solver)
            regression = self._regression(solver, edf, self._tolerance, intervals == "wald")
            rest = self._values - self._covariates @ regression.beta
            surface, residuals = self._surface(solver, rest, choice.shares, self._tolerance)
            edf += regression.edf + self._local_edf(choice.shares, surface) * (1 - edf / count)
            squares = float(self._weights @ residuals**2)
            sigma2 = squares / max(count - edf, 1e-3)
            echoes = in_threads(
                lambda column: self._surface(solver, column, choice.shares, ROUGH, surface)[0],
                self._covariates.T,
            )

        with portion(0.7, 1.0, "Error bars"):
            uncertainty, covered = None, None
            if intervals is not None:
                calibrated = list(zip(trials, errors)) if intervals == "calibrated" else []
                uncertainty, covered = self._uncertainty(
                    solver, surface, choice, sigma2, calibrated, intervals == "wald"
                )

        values = self._problem.data.value
        withheld = [values[trial.withheld] for trial in trials]
        noise = sigma2 / self._weights.mean()
        validation = Validation(self._holdout.shape, withheld, errors, covered, scale, noise)
        facts = {
            "settings": {**settings, **settings_of(model, choice, scale)},
            "decisions": decisions(model, choice, surface.background, validation, by_gcv),
            "validation": validation.scores(),
            "solver": {
                "iterations": self._system.most_iterations,
                "evaluations": choice.evaluations,
                "edf": edf,
                "sigma2": sigma2,
                "gcv": gcv(squares, edf, count),
            },
        }
        return SmoothFit(
            model.mesh,
            model.time,
            Surface(self._mean, surface.coefficients, self._at_known_sites(surface)),
            Effects(
                regression.beta,
                regression.covariance,
                self._centre,
                tuple(Surface(0.0, e.coefficients, self._at_known_sites(e)) for e in echoes),
            ),
            uncertainty,
            scale,
            self._known_sites(),
            self._informed(),
            validation.sample(),
            facts,
        )

    def _trials(self) -> list[Trial]:
        values, layout = self._values, self._problem.data.layout
        if self._covariates.size:
            first = self._regression(self._system.at(self._start), 0.0, ROUGH)
            values = values - self._covariates @ first.beta
        if self._background:
            self._background.choose(values, self._weights)

        def trial(withheld: Mask) -> Trial:
            weights = self._weights * ~withheld
            parts: Floats = np.empty((len(values), 0))
            if self._background:
                background = self._background.fit(values, weights)
                parts = background.parts(self._problem.design.space, layout)
            return Trial(self._problem.system(weights), withheld, values, parts)

        return in_threads(trial, self._holdout.folds)

    def _tuned(self, trials: list[Trial]) -> Choice:
        if not trials:
            return Choice(self._start, np.empty(0))
        parts = self._background.part_count if self._background else 0
        extras = np.array([term.name not in (SPACE, TIME) for term in self._problem.model.terms])
        return tune_on_trials(trials, self._weights, self._start, self._free, parts, extras)

    def _tuned_by_gcv(self) -> Choice:
        trace, count = Trace(PRECISE), len(self._values)

        def score(theta: Floats) -> float:
            solver = self._system.at(theta)
            edf = trace(solver)
            found = regress(solver, self._values, self._covariates, edf, self._tolerance)
            return gcv(found.squares, edf + found.edf, count)

        return tune_by_score(score, self._start, self._free, count)

    def _regression(
        self, solver: Solver, edf: float, tolerance: float, wald: bool = False
    ) -> Regression:
        if not self._covariates.size:
            return Regression(np.empty(0), np.empty((0, 0)), 0.0, np.nan)
        return regress(
            solver, self._values, self._covariates, edf, tolerance, self._background, wald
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
        return Surface(0.0, field, background), values - design.values(field)

    def _local_edf(self, shares: Floats, surface: Surface) -> float:
        if surface.background is None:
            return 0.0
        local = shares.reshape(2, -1)[1, surface.background.rhythms.group].sum()
        return float(local * np.sum(1 - 2 / (2 + np.bincount(self._problem.data.layout.site))))

    def _uncertainty(
        self,
        solver: Solver,
        surface: Surface,
        choice: Choice,
        sigma2: float,
        trials: list[tuple[Trial, Floats]],
        wald: bool,
    ) -> tuple[Uncertainty, float | None]:
        """And the share of withheld values that its intervals cover."""
        problem, model = self._problem, self._problem.model
        of_maps: Floats = np.zeros(len(model.mesh.nodes))
        of_site = 0.0
        if self._background and surface.background:
            rhythms = surface.background.rhythms
            of_maps, of_site = self._background.doubts(rhythms, choice.shares, self._weights)
        enough = 1 + np.searchsorted(np.cumsum([len(e) for _, e in trials]), _ENOUGH_TO_CALIBRATE)
        trials = trials[: min(enough, 3)]
        solvers = [solver, *(trial.system.at(choice.theta) for trial, _ in trials)]
        field, *others = in_threads(
            lambda s: FieldVariance.of(s, model.mesh, model.time, wald, rough=s is not solver),
            solvers,
        )

        def variances(trial: Trial, field: FieldVariance) -> Floats:
            rows, new = trial.withheld, trial.at_new_site
            where = problem.located(rows)
            of_field = field.at(where, model.time.folded(problem.data.t[rows]))
            of_new = new * (where.matrix @ of_maps + of_site)
            return np.column_stack([of_field, 1 / self._weights[rows], of_new])

        factors, covered = np.array([sigma2, sigma2, 1.0]), None
        if trials:
            parts = np.vstack([variances(trial, f) for (trial, _), f in zip(trials, others)])
            errors = np.concatenate([errors for _, errors in trials])
            factors = calibrate(errors, parts, factors)
            covered = float(np.mean(errors**2 <= Z95**2 * (parts @ factors)))
        scale, noise, new = factors
        noise /= self._weights.mean()
        return Uncertainty(field, scale, noise, new * of_maps, new * of_site), covered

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
        found = surface.background
        return found and Background(found.rhythms, found.maps, found.local[self._used_sites()])

    def _informed(self) -> Mask:
        informed, parts = self._problem.informed(), self._problem.model.mesh.parts
        if not informed.all():
            warn(
                f"Parts of the domain that have no data stay empty: {len(set(parts[~informed]))}. "
                "A bridge joins such a part to the rest."
            )
        return informed
