"""One quantile field with a background, tuned on withheld values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...arrays import Floats, Ints, Mask
from ...feedback import progress_range
from ...field.problem import Problem
from ...field.site_effects import Background, BackgroundModel
from ...field.surface import KnownSites, Surface
from ...field.transforms import Transform
from ...field.uncertainty import Uncertainty
from ...parallel import in_threads
from ...solve.system import LOOSE_TOL
from ..smoothing import SmoothFit
from ..smoothing.fit import Effects, Scale
from .pinball import Descent, Pinball, PinballTrial, tune_by_pinball


class TunedField:
    """Trial fits choose θ and leave their `errors`. Then the field is fitted to all values.

    The penalty draws it toward zero, so a constant should be taken from the values first.
    """

    def __init__(
        self,
        problem: Problem,
        folds: Sequence[Mask],
        values: Floats,
        loss: Pinball,
        start: Floats,
        background: BackgroundModel | None = None,
        may_drift: bool = False,
    ) -> None:
        self._problem, self._model = problem, background
        weights = np.ascontiguousarray(problem.data.weights)
        if background:
            self._tamed = tamed(values, problem.design.site)
            background.choose(self._tamed, weights)
            if may_drift:
                background.allow_drift(self._tamed, weights, folds)

        def trial(withheld: Mask) -> PinballTrial:
            parts = self._background(weights * ~withheld)[1]
            descent = Descent(problem.quick_system(weights * ~withheld), loss)
            return PinballTrial(descent, weights * withheld, values, parts)

        with progress_range(0.0, 0.85):
            trials = in_threads(trial, folds)
            parts = background.part_count if background else 0
            self.choice = tune_by_pinball(trials, start, parts)
        theta, shares = self.choice.theta, self.choice.shares
        self.errors = in_threads(lambda trial: trial.errors(theta, shares), trials)
        self.background, known = self._background(weights)
        self.descent = Descent(problem.system(weights), loss)
        self.descent.em(theta, values - known @ shares, LOOSE_TOL / 6)

    def as_fit(
        self, mean: float, baseline: Floats | float = 0.0, uncertainty: Uncertainty | None = None
    ) -> SmoothFit:
        model, layout = self._problem.model, self._problem.data.layout
        background = sites = None
        if self.background:
            used = np.bincount(layout.site, minlength=len(layout.sites)) > 0
            background = self.background.weighted(self.choice.shares).at_sites(used)
            names = np.empty(0, str) if layout.stations is None else layout.stations[used]
            sites = KnownSites(layout.sites[used], names, model.mesh.spacing)
        return SmoothFit(
            model.mesh,
            model.time,
            Surface(mean, self.descent.field + baseline, background),
            Effects(np.empty(0), np.empty((0, 0)), np.empty(0), ()),
            uncertainty,
            Scale(Transform(), (-np.inf, np.inf), 0.0),
            sites,
            np.ones(len(model.mesh.nodes), dtype=bool),
            None,
            {},
        )

    def _background(self, weights: Floats) -> tuple[Background | None, Floats]:
        """And its parts at the observations."""
        if self._model is None:
            return None, np.empty((len(weights), 0))
        found = self._model.fit(self._tamed, weights)
        return found, found.parts(self._problem.design.space, self._problem.data.layout)


def centred(problem: Problem) -> tuple[Floats, float]:
    """The values less the model's baseline and a constant, and that constant."""
    values = problem.data.value - problem.lifting
    mean = problem.model.ignores_level * float(np.median(values))
    return values - mean, mean


def tamed(values: Floats, site: Ints | None = None) -> Floats:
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
