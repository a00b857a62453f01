"""Quantile maps, as the pipeline offers them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Arrays, Floats
from ...fem.time import time_basis
from ...geometry.mesh import Mesh
from ...io.dates import label_times
from ...io.report.page import Picture, ReportTable, Section
from ...methods.quantile import CHANCE, STD_ERROR, QuantileFit, QuantileRegression, column_of
from ...methods.quantile.regression import checked_levels
from ...options import Settings, option
from ...places import Places
from ..grid import Predictor, evaluated
from ..maps import Layer, RasterWriter
from ..method import Candidate, Method
from ..options import PhysicsOptions
from ..pictures import Pictures
from ..prepared import PreparedData
from ..values import BoundOptions, ScaleOptions
from ..windowing import check_memory


@dataclass(frozen=True)
class QuantileOptions:
    levels: tuple[float, ...] = option(
        (0.1, 0.5, 0.9),
        "numbers",
        "Levels",
        "Shares between 0 and 1. The map of 0.9 shows the value that 90 in 100 measurements stay "
        "under.",
        expert=False,
    )
    threshold: float | None = option(
        None,
        "number",
        "Limit",
        "Also maps the probability of a value above this one, and the expected number of dates "
        "above it.",
        expert=False,
    )
    model: str = option(
        "adaptive",
        "choice",
        "Model",
        "'adaptive' holds its levels in gaps. 'classic' is the published model, which fits each "
        "level by itself. 'parabolic' does so under the equation of transport and mixing.",
        choices=("adaptive", "classic", "parabolic"),
    )
    tuning: str = option(
        "holdout",
        "choice",
        "Tuning",
        "'holdout' predicts withheld values shaped like the real gaps. 'gcv' is the published "
        "criterion, and fits each level by itself.",
        choices=("holdout", "gcv"),
    )
    knots: int | None = option(
        None, "integer", "Knots in time", "With fewer knots, the maps change more slowly."
    )
    lambda_space: float | None = option(
        None,
        "number",
        "Smoothing in space",
        "Fixes the weight of curvature in space at all levels.",
    )
    lambda_time: float | None = option(
        None, "number", "Smoothing in time", "Fixes the weight of curvature in time at all levels."
    )

    def __post_init__(self) -> None:
        checked_levels(self.levels)


class Quantile(Method[QuantileFit]):
    name = "quantile"
    title = "Map peaks and the chance of exceeding a limit"
    help = (
        "Maps, for every date, the values that chosen shares of the measurements stay under, such "
        "as 90% or 99%. With a limit, it also maps how likely that is to be passed."
    )
    own_options = (QuantileOptions, ScaleOptions, BoundOptions, PhysicsOptions)
    validation_options = (ScaleOptions, BoundOptions)
    flags_outliers = False

    def fit(self, prepared: PreparedData, settings: Settings) -> QuantileFit:
        return _fit(prepared, settings[QuantileOptions], settings)

    def load(self, arrays: Arrays, mesh: Mesh) -> QuantileFit:
        return QuantileFit.from_arrays(arrays, mesh)

    def extended(self, fit: QuantileFit, first: float, last: float) -> QuantileFit:
        return fit.extended(first, last)

    def layers(self, fit: QuantileFit) -> Sequence[Layer]:
        """The level nearest to the median is the main one."""
        main = min(reversed(fit.levels), key=lambda level: round(abs(level - 0.5), 12))
        levels = [main, *(level for level in fit.levels if level != main)]
        layers = [Layer(column_of(level), _title(level)) for level in levels]
        if fit.parts.field_variances:
            titles = {
                column_of(level): f"Standard error of the {_title(level)}" for level in levels
            }
            layers += [Layer(name + STD_ERROR, titles[name], "uncertainty") for name in titles]
        if fit.threshold is not None:
            layers.append(Layer(CHANCE, f"Probability above {fit.threshold:g}", "probability"))
        return layers

    def band(self, fit: QuantileFit) -> tuple[str, str] | None:
        low, high = fit.levels[0], fit.levels[-1]
        return None if low == high else (column_of(low), column_of(high))

    def fan(self, fit: QuantileFit) -> Mapping[str, str]:
        return {_percent(level): column_of(level) for level in fit.levels}

    def limit(self, fit: QuantileFit) -> float | None:
        return fit.threshold

    def write_extras(self, fit: QuantileFit, writer: RasterWriter) -> None:
        if fit.threshold is None:
            return
        total, known = np.zeros((2, len(writer.target.pixels)))
        for maps in evaluated(fit.evaluate, writer.target.blocks, writer.times, [CHANCE]):
            total += np.nan_to_num(maps[CHANCE])
            known += np.isfinite(maps[CHANCE])
        title = f"Expected number of dates above {fit.threshold:g}"
        with writer.raster("dates_above.tif", title, "count", labels=[title]) as write:
            write(writer.target.to_raster(np.where(known, total, np.nan).astype(np.float32)))

    def leading_sections(
        self, fit: QuantileFit, prepared: PreparedData, pictures: Pictures
    ) -> Sequence[Section]:
        when = _worst_time(prepared)

        def at(column: str) -> Callable[[Places], Floats]:
            return lambda places: fit.evaluate(places, when)[column]

        shown = sorted({fit.levels[k] for k in (0, len(fit.levels) // 2, -1)})
        rows = [{_title(level): at(column_of(level)) for level in shown}]
        if fit.threshold is not None:
            rows.append({self.layers(fit)[-1].title: at(CHANCE)})
        date = "" if prepared.clock == "none" else f" on {label_times(when, prepared.clock)[0]}"
        caption = f"The levels{date}" + (", a date of high values." if date else ".")
        meaning = (
            f"A new measurement has a chance of {_percent(shown[-1])} to lie under the map of the "
            f"{_title(shown[-1])}. The levels lie further apart where the values vary much, and "
            "where no measurements are near."
        )
        return [
            Section("The levels", [meaning, Picture(pictures.fields(rows, signed=False), caption)])
        ]

    def sections(self, fit: QuantileFit, prepared: PreparedData) -> Sequence[Section]:
        checks = fit.facts["levels"]
        if not checks:
            return ()
        text = (
            "Some values were hidden from trial fits. The share of them under each level should be "
            "near that level. These values also guided the fit, so new ones may fall less neatly. "
            "The pinball loss is in the data's units; it compares runs, and lower is better."
        )
        rows = [
            (_percent(c["level"]), f"{c['share_below']:.1%}", c["pinball_loss"]) for c in checks
        ]
        table = ReportTable(rows, ("Level", "Withheld values under it", "Pinball loss"))
        return [Section("Do the levels hold?", [text, table], technical=True)]

    def candidates(self, prepared: PreparedData, settings: Settings) -> Mapping[str, Candidate]:
        return {"quantile (median)": partial(_median, settings=settings)}


def _median(prepared: PreparedData, settings: Settings) -> Predictor:
    """The median as an estimate, between the levels that hold 95% of the measurements."""
    fit = _fit(prepared, QuantileOptions(levels=(0.025, 0.5, 0.975)), settings)
    names = "obs_lower", "estimate", "obs_upper"
    return lambda places, t: dict(zip(names, fit.evaluate(places, t).values()))


def _fit(prepared: PreparedData, options: QuantileOptions, settings: Settings) -> QuantileFit:
    knots = time_basis(prepared.data.layout, options.knots).knots
    check_memory(prepared, len(knots))
    transform, bounds = settings[ScaleOptions].transform, settings[BoundOptions]
    regression = QuantileRegression(
        prepared.region.mesh,
        **asdict(options),
        transform="auto" if transform == "default" else transform,
        bounds=bounds.given,
        operator=prepared.operator(evolving=options.model == "parabolic"),
    )
    if regression.has_seasons:
        regression.year = prepared.year
    fit = regression.fit(prepared.series.whole(), prepared.sites)
    lowest = max(fit.bounds[0], bounds.of(prepared, options.model)[0])  # a pile may lie above it
    return replace(fit, bounds=(lowest, fit.bounds[1]))


def _worst_time(prepared: PreparedData) -> Floats:
    """Of the dates that are well observed, the one with the highest mean."""
    layout = prepared.data.layout
    counts = np.bincount(layout.date)
    means = np.bincount(layout.date, prepared.data.value) / np.maximum(counts, 1)
    usual = counts >= np.median(counts[counts > 0])
    return layout.times[[np.where(usual, means, -np.inf).argmax()]]


def _title(level: float) -> str:
    return f"{_percent(level)} level"


def _percent(level: float) -> str:
    return f"{100 * level:.10g}%"
