"""Smoothing, as the pipeline offers it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from ...arrays import Arrays
from ...errors import InputError
from ...feedback import warn
from ...fem.time import cyclic_basis, time_basis
from ...field.network_field import NetworkField
from ...geometry.areas import Areas
from ...geometry.mesh import Mesh
from ...io.report.figures import SeriesPanel, draw_series
from ...io.report.page import Picture, Section
from ...methods.smoothing import Smoother, SmoothFit
from ...methods.windows.fit import WindowedFit
from ...options import Settings, option
from ..grid import Predictor
from ..maps import RasterWriter
from ..method import Candidate, Method
from ..options import PhysicsOptions, SpanOptions, WindowOptions
from ..prepared import PreparedData
from ..scales import on_scale
from ..values import BoundOptions, IntervalOptions, ScaleOptions
from ..windowing import AnyFit, check_memory, smoothed


@dataclass(frozen=True)
class SmoothOptions:
    model: str = option(
        "adaptive",
        "choice",
        "Model",
        "'adaptive' learns from the data how they behave. 'classic' is the published model, "
        "which penalises curvature in space and in time. 'parabolic' follows the equation of "
        "transport and mixing through time.",
        choices=("adaptive", "classic", "parabolic"),
    )
    tuning: str = option(
        "holdout",
        "choice",
        "Tuning",
        "How the smoothing is chosen: on withheld values shaped like the real gaps, "
        "or by generalised cross-validation.",
        choices=("holdout", "gcv"),
    )
    knots: int | None = option(
        None, "integer", "Knots in time", "Fewer knots give a coarser course in time."
    )
    lambda_space: float | None = option(
        None, "number", "Smoothing in space", "A fixed weight of the penalty in space."
    )
    lambda_time: float | None = option(
        None, "number", "Smoothing in time", "A fixed weight of the penalty in time."
    )
    weighting: str = option(
        "mass",
        "choice",
        "Penalty weighting",
        "'identity' is a published variant of the classic model's penalties.",
        choices=("mass", "identity"),
    )
    intervals: str = option(
        "calibrated",
        "choice",
        "Intervals",
        "'calibrated' on withheld values, or the classic model's published 'wald' intervals.",
        choices=("calibrated", "wald"),
    )
    time_order: int = option(
        2, "integer", "Order in time", "Which derivative the classic model penalises: 1, 2 or 3."
    )


class Smooth(Method[AnyFit]):
    name = "smooth"
    title = "Fill the gaps and map the values"
    help = (
        "Makes a complete map for every date from measurements with gaps, with standard errors. "
        "Values spread through the domain only, never across its shores."
    )
    own_options = (
        SmoothOptions,
        ScaleOptions,
        BoundOptions,
        IntervalOptions,
        PhysicsOptions,
        SpanOptions,
        WindowOptions,
    )
    validation_options = (ScaleOptions, BoundOptions, PhysicsOptions)

    def fit(self, prepared: PreparedData, settings: Settings) -> AnyFit:
        return _fit(prepared, settings[SmoothOptions], settings)

    def load(self, arrays: Arrays, mesh: Mesh) -> AnyFit:
        return (WindowedFit if "seams" in arrays else SmoothFit).from_arrays(arrays, mesh)

    def extended(self, fit: AnyFit, first: float, last: float) -> AnyFit:
        return fit.extended(first, last)

    def for_maps(self, fit: AnyFit) -> Predictor:
        return partial(fit.evaluate, columns=("estimate", "std_error"))

    def write_extras(self, fit: AnyFit, writer: RasterWriter) -> None:
        prepared = writer.prepared
        if prepared.regions is None or not isinstance(fit, SmoothFit):
            return
        if prepared.covariates.rasters:
            warn("means.csv leaves the covariate rasters out, as if each were at its mean.")
        table = prepared.regions.table(fit, writer.times, prepared.clock)
        writer.outputs.table("means.csv", "Means over the regions", table)

    def sections(self, fit: AnyFit, prepared: PreparedData) -> Sequence[Section]:
        effects = fit.field.effects if isinstance(fit, SmoothFit) else ()
        nothing = np.empty(0), np.empty(0)
        panels = [
            SeriesPanel(name, effect.times, row["estimate"] + slope, None, nothing, {})
            for effect in effects
            if isinstance(effect, NetworkField)
            for name, row, slope, varies in zip(
                prepared.covariates.terms,
                fit.summary()["coefficients"],
                effect.slopes,
                effect.varying,
            )
            if varies
        ]
        if not panels:
            return []
        caption = "How much the value rises when the covariate rises by one, date by date."
        picture = Picture(draw_series(panels, prepared.clock), caption)
        return [Section("Effects that change in time", [picture])]

    def candidates(self, prepared: PreparedData, settings: Settings) -> Mapping[str, Candidate]:
        return {
            "smooth": lambda rest: _fit(rest, SmoothOptions(), settings).evaluate,
            "smooth (classic)": lambda rest: (
                _fit(rest, SmoothOptions("classic"), settings).evaluate
            ),
        }


def _fit(prepared: PreparedData, options: SmoothOptions, settings: Settings) -> AnyFit:
    fit_on = partial(_fit_on, prepared, options, settings)
    return on_scale(fit_on, prepared, settings[ScaleOptions].transform)


def _fit_on(
    prepared: PreparedData, options: SmoothOptions, settings: Settings, transform: str
) -> AnyFit:
    windows = settings[WindowOptions]
    if prepared.cycle or prepared.regions or isinstance(prepared.sites, Areas):
        _check_whole(prepared, options, windows)
    smoother = Smoother(
        prepared.region.mesh,
        **asdict(options),
        transform=transform,
        bounds=settings[BoundOptions].of(prepared, options.model),
        confidence=settings[IntervalOptions].confidence,
        operator=prepared.operator(evolving=options.model == "parabolic"),
        period=prepared.cycle.period if prepared.cycle else None,
        regions=prepared.regions.polygons if prepared.regions else (),
    )
    if smoother.has_seasons:
        smoother.year = prepared.year
    fit = smoothed(smoother, prepared, windows)
    if prepared.cycle and isinstance(fit, SmoothFit):
        return prepared.cycle.widened(fit, prepared.data)
    return fit


def _check_whole(prepared: PreparedData, options: SmoothOptions, windows: WindowOptions) -> None:
    if windows != WindowOptions():
        raise InputError(
            "With --cycle, --regions or polygons as data, the series is fitted whole. "
            "Leave out --window and --scheduler."
        )
    layout = prepared.data.layout
    if prepared.cycle is None:
        time = time_basis(layout, options.knots)
    else:
        time = cyclic_basis(layout, prepared.cycle.period, options.knots)
    check_memory(prepared, time.size)
