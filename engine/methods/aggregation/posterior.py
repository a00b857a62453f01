"""Random errors of the mesh field, drawn from its posterior one spline after another.

The system A = BᵀWB + P is built again from a saved model. With time reversed, back substitution
in A = L D Lᵀ runs from the first date to the last, and needs only the latest few splines. As in
the solver, the smooth modes are exact together, and each rough one stands alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Floats
from ...fem.models import FieldModel, adaptive, classic, parabolic
from ...fem.operator import Equation, Operator
from ...fem.time import Splines, TimeBasis
from ...field.mesh_field import FieldVariance, edges_of
from ...field.noise import Noise
from ...field.problem import lambdas_by_name
from ...geometry.mesh import Mesh, MeshLocation
from ...observations import Layout
from ...solve.design import Design, design_of
from ...solve.modes import Eigenbasis
from ...solve.penalty import Penalty, Term, signs
from ...solve.preconditioner import TwoLevelPreconditioner
from ...solve.variance import Variances
from ..smoothing import SmoothFit

_STRETCH = 128  # splines that are factored at once
_AHEAD = 48  # knots beyond a stretch whose data still narrow its errors
_BEHIND = 6  # knots before it, so that its splines and their neighbours are the series' own
_AFFORDABLE = 4e9  # operations, roughly
_EXACT_MODES = 60  # of a system that is too large to be exact
_MODES = 200


@dataclass(frozen=True, eq=False)
class Modes:
    """The maps whose amplitudes are drawn, and how their variances are taken between the nodes.

    A fit's own may be linear there, to allow for what the mesh is too coarse to show. The default
    model keeps that allowance in a pixel's means too. Over a region it cancels.
    """

    maps: Floats  # (N, K)
    linear_in_fit: bool
    linear_in_means: bool

    def variance(self, covariance: Floats, at: Sequence[MeshLocation], linear: bool) -> Floats:
        """Of a field whose amplitudes have this covariance."""
        mesh, left = at[0].mesh, self.maps @ covariance
        corners = mesh.triangles
        if linear:
            at_nodes = linear_variance(mesh, left, self.maps)
            return np.concatenate([each.matrix @ at_nodes for each in at])
        among = np.einsum("tik,tjk->tij", left[corners], self.maps[corners])
        each = [np.einsum("ni,nij,nj->n", p.weights, among[p.triangle], p.weights) for p in at]
        return np.asarray(np.maximum(np.concatenate(each), 0))


def linear_variance(mesh: Mesh, left: Floats, right: Floats) -> Floats:
    """(N,) what a fit would interpolate between the nodes, for the covariance left · rightᵀ."""
    first, second = edges_of(mesh)[0].T
    pairs = (left, right), (left[first] - left[second], right[first] - right[second])
    exact = Variances(*(np.einsum("nk,nk->n", *pair)[:, None] for pair in pairs))
    return FieldVariance(np.zeros(1), exact).interpolated(mesh).variances.nodes[:, 0]


@dataclass(frozen=True, eq=False)
class FieldDraws:
    """The mesh field's errors at D times."""

    amplitudes: Floats  # (D, K, draws) of the modes
    at_nodes: Floats | None  # (D, N) sums of their squares as the fit has them, if it is linear

    def subset(self, times: slice) -> FieldDraws:
        at_nodes = None if self.at_nodes is None else self.at_nodes[times]
        return FieldDraws(self.amplitudes[times], at_nodes)


class PosteriorDraws:
    """`model_on` gives the model for a basis in time, and `lambdas` its weights by name.

    All values of the `layout` have the same `weight`. `linear` is as `Modes` has it.
    """

    def __init__(
        self,
        model_on: Callable[[TimeBasis], FieldModel],
        lambdas: Mapping[str, float],
        time: TimeBasis,
        layout: Layout,
        sites: MeshLocation,
        weight: float,
        draws: int,
        linear: tuple[bool, bool],
    ) -> None:
        self._model_on, self._lambdas, self._time = model_on, lambdas, time
        self._layout, self._sites, self._weight = layout, sites, weight
        self._rng = np.random.default_rng(0)
        model = model_on(time)
        design = model.design(layout, sites)
        modes = model.modes(design, np.ones(len(design)))
        bands = 4 if isinstance(time, Splines) else time.size
        affordable = (_AFFORDABLE / time.size / bands**2) ** (1 / 3)
        usual = _EXACT_MODES * min(4 / bands, 1) ** (2 / 3)
        self._exact = min(int(max(affordable, usual)), modes.count)
        self._modes = modes.smoothest(max(self._exact, _MODES)), modes.metric
        self.modes = Modes(self._modes[0].astype(np.float32), *linear)
        self._latest = np.zeros(
            (bands, self.modes.maps.shape[1], draws), np.float32
        )  # the last first
        self._drawn, self._splines = 0, self._all_splines()

    @classmethod
    def from_fit(
        cls, fit: SmoothFit, time: TimeBasis, layout: Layout, sites: MeshLocation, draws: int
    ) -> PosteriorDraws | None:
        """None if the mesh field adds nothing to the error. Sites that were sampled weigh more."""
        variances, settings, known = fit.field.variances, fit.facts["settings"], fit.field.sites
        own = next((each for each in variances if isinstance(each, FieldVariance)), None)
        if own is None:
            return None
        builders: dict[str, Callable[..., FieldModel]] = {
            "adaptive": adaptive,
            "classic": partial(classic, identity=settings.get("weighting") == "identity"),
            "parabolic": parabolic,
        }
        operator = _Discretised(equation=fit.equation)
        model_on = partial(builders[settings["model"]], fit.mesh, operator=operator)
        weight = next((each.usual_weight for each in variances if isinstance(each, Noise)), 1.0)
        weight *= 1 if known is None else max(len(known.points) / len(layout.sites), 1)
        in_fit = not len(own.variances.edges)
        linear = in_fit, in_fit and settings["model"] == "adaptive"
        return cls(model_on, settings, time, layout, sites, weight, draws, linear)

    def at(self, t: Floats) -> FieldDraws:
        """Times must not go back."""
        basis = self._time.values(t)
        amplitudes = np.empty((len(t), *self._latest.shape[1:]), np.float32)
        for k, (start, end) in enumerate(zip(basis.indptr, basis.indptr[1:])):
            splines = basis.indices[start:end]
            while self._drawn <= splines.max():
                next(self._splines)
                self._drawn += 1
            weights = np.zeros(len(self._latest), np.float32)
            weights[self._drawn - 1 - splines] = basis.data[start:end]
            amplitudes[k] = np.tensordot(weights, self._latest, 1)
        if not self.modes.linear_in_fit:
            return FieldDraws(amplitudes, None)
        fields = (self.modes.maps @ each for each in amplitudes)
        squares = [linear_variance(self._sites.mesh, each, each) for each in fields]
        return FieldDraws(amplitudes, np.array(squares))

    def _all_splines(self) -> Iterator[None]:
        time = self._time
        if not isinstance(time, Splines):
            yield from self._stretch(time, self._layout, range(time.size))
            return
        for first in range(0, time.size, _STRETCH):
            start = max(first - _BEHIND, 0)
            knots = time.knots[start : first + _STRETCH + _AHEAD]
            times, date = self._layout.times, self._layout.date
            rows = ((times >= knots[0]) & (times <= knots[-1]))[date]
            rows[np.abs(times[date] - knots[0]).argmin()] = True  # a system needs some data
            used, own = np.unique(date[rows], return_inverse=True)
            layout = replace(self._layout.subset(rows), times=times[used], date=own)
            splines = range(first - start, min(first + _STRETCH, time.size) - start)
            yield from self._stretch(Splines(knots), layout, splines)

    def _stretch(self, time: TimeBasis, layout: Layout, splines: range) -> Iterator[None]:
        """Draw each of the splines, given those before it."""
        model, exact, latest = self._model_on(time), self._exact, self._latest
        names = lambdas_by_name(model, model.scale_factors)
        theta = np.array([self._lambdas.get(name, 0.0) for name in names]) * model.scale_factors
        design, penalty = _reversed(model.design(layout, self._sites), Penalty(model.terms, theta))
        weights = np.full(len(design), self._weight)
        levels = TwoLevelPreconditioner(design, weights, Eigenbasis(*self._modes), exact)
        smooth, rough = levels.coarse_factor(penalty), levels.fine_factor(penalty)
        rough = rough.reshape(len(rough), -1, time.size)
        reach = len(rough) - 1
        for spline in splines:
            m = time.size - 1 - spline
            new = signs(self._rng, latest.shape[1:]).astype(np.float32)
            root = np.linalg.cholesky(smooth.pivots[m]).astype(np.float32)
            earlier = latest[:reach, :exact].reshape(-1, latest.shape[2])
            new[:exact] = root @ new[:exact] - smooth.multipliers[m].T.astype(np.float32) @ earlier
            new[exact:] -= np.einsum("dk,dkn->kn", rough[1:, :, m], latest[:reach, exact:])
            new[exact:] /= rough[0, :, m, None]
            latest[1:], latest[0] = latest[:-1].copy(), new
            yield


@dataclass(frozen=True, eq=False)
class _Discretised(Operator):
    """An operator of which only the equation on one mesh was saved. Without one, the default."""

    equation: Equation | None = None

    def on(self, mesh: Mesh) -> Equation:
        return self.equation or super().on(mesh)


def _reversed(design: Design, penalty: Penalty) -> tuple[Design, Penalty]:
    products = [(time.tocsr()[::-1, ::-1], space) for time, space in penalty.products]
    return (
        design_of(design.space, design.time[:, ::-1], design.site, design.date),
        Penalty([Term("", products, ())], np.ones(1)),
    )
