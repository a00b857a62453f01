"""Functional principal components, as the pipeline offers them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Arrays, Floats, Ints
from ...errors import InputError
from ...feedback import note, raise_if_cancelled, warn
from ...fem.time import time_basis
from ...geometry.mesh import Mesh
from ...io.dates import label_times
from ...io.reading import ReadOptions
from ...io.report.figures import draw_scores, draw_scree
from ...io.report.page import Block, Picture, Section, written
from ...methods.fpca import FpcaFit, FunctionalPCA
from ...methods.fpca.components import SCREE
from ...methods.fpca.units import CALENDAR, Dates, Groups, Periods, phase_layout
from ...observations import YEAR, Observations
from ...options import Settings, option
from ...places import Places
from ..maps import Layer, RasterWriter
from ..memory import check_fpca
from ..method import Candidate, Method
from ..options import MAX_CELLS, MAX_MAPS, PhysicsOptions
from ..pictures import Pictures
from ..prepared import PreparedData
from ..values import BoundOptions

Map = Callable[[Places], Floats]

_DRAWN, _ABREAST = 8, 4  # components in the report, and maps side by side
_YEARS, _DATES_A_YEAR = 3, 3  # at least so many, for years to be compared unasked


@dataclass(frozen=True)
class FpcaOptions:
    unit: str | None = option(
        None,
        "text",
        "Units to compare",
        "'year', 'month', 'day', 'date' for single maps, or the name of a column. "
        "By default years if there are three or more, and otherwise dates.",
        expert=False,
    )
    components: int | None = option(
        None,
        "integer",
        "Components",
        "How many patterns to keep. By default, those before the elbow of the scree plot.",
        expert=False,
    )
    first_month: int = option(
        1, "integer", "First month of a year", "From 1 to 12: 10 makes years begin in October."
    )


@dataclass(frozen=True)
class FpcaModelOptions:
    model: str = option(
        "adaptive",
        "choice",
        "Model",
        "'adaptive' tunes each component by itself. 'classic' is the published model, with one "
        "pair of weights for all.",
        choices=("adaptive", "classic"),
    )
    tuning: str = option(
        "holdout",
        "choice",
        "Tuning",
        "'holdout' predicts withheld values shaped like the real gaps. 'kfold' is the published "
        "cross-validation on random folds, which takes longer.",
        choices=("holdout", "kfold"),
    )
    folds: int | None = option(None, "integer", "Folds", "How many 'kfold' has. Default: 10.")
    knots: int | None = option(
        None, "integer", "Knots in time", "With fewer, a pattern changes more slowly within a unit."
    )
    lambda_space: float | None = option(
        None, "number", "Smoothing in space", "Fixes the weight of curvature in space."
    )
    lambda_time: float | None = option(
        None, "number", "Smoothing in time", "Fixes the weight of curvature within a unit's time."
    )


class Fpca(Method[FpcaFit]):
    name = "fpca"
    title = "Find the main patterns of variation"
    help = (
        "Shows the few smooth patterns by which years, or other units, differ from their mean, and "
        "how strong each is in each unit (functional principal components). Gaps do no harm."
    )
    own_options = (FpcaOptions, FpcaModelOptions, BoundOptions, PhysicsOptions)
    validation_options = (FpcaOptions,)

    def fit(self, prepared: PreparedData, settings: Settings) -> FpcaFit:
        if prepared.covariates.members:
            raise InputError("fpca takes no covariates. Leave them out, or use smooth.")
        fit = _fit(
            prepared, settings[FpcaOptions], settings[FpcaModelOptions], settings[BoundOptions]
        )
        if settings[ReadOptions].timezone and isinstance(fit.units, Periods):
            warn(f"Each {fit.units.kind} begins at midnight UTC. Without --timezone, it is local.")
        return fit

    def load(self, arrays: Arrays, mesh: Mesh) -> FpcaFit:
        return FpcaFit.from_arrays(arrays, mesh)

    def layers(self, fit: FpcaFit) -> Sequence[Layer]:
        """Units that share their times have no one map for a date, other than their mean."""
        return (Layer("estimate", "Mean of the units" if fit.needs_names else "Reconstruction"),)

    def band(self, fit: FpcaFit) -> None:
        return None

    def write_extras(self, fit: FpcaFit, writer: RasterWriter) -> None:
        prepared, names = writer.prepared, [f"pc{k + 1}" for k in range(len(fit.explained))]
        scores = [("unit", _unit_names(fit, prepared)), *zip(names, fit.scores.T)]
        writer.outputs.table("scores.csv", "Scores", [*scores, ("values", fit.counts)])
        phases = _phase_names(fit, prepared)
        _write_maps(writer, "mean", "Mean", "value", phases, _maps(fit, fit.fields[0]))
        for k, name in enumerate(names, 1):
            _write_maps(
                writer, name, f"Component {k}", "component", phases, _maps(fit, fit.fields[k])
            )
        if len(fit.phases) > 1:
            phase = fit.units.find(writer.times, None)[1]
            bands = np.searchsorted((fit.phases[1:] + fit.phases[:-1]) / 2, phase)
            for name in "mean", *names:
                writer.outputs.note_recurring(f"{name}.tif", bands)
        if fit.needs_names:
            _write_units(fit, writer)

    def leading_sections(
        self, fit: FpcaFit, prepared: PreparedData, pictures: Pictures
    ) -> Sequence[Section]:
        kind, scores = fit.units.kind, fit.scores[:, :_DRAWN]
        phases, shown = _phase_names(fit, prepared), np.unique(_evenly(len(fit.phases), _ABREAST))

        def row(title: str, field: Floats) -> dict[str, Map]:
            maps = _maps(fit, field)
            return {f"{title}   {phases[k]}": maps[k] for k in shown}

        rows = [row(f"Component {k}", field) for k, field in enumerate(fit.fields[1:][:_DRAWN], 1)]
        if len(shown) == 1:
            single = [item for maps in rows for item in maps.items()]
            rows = [dict(single[k : k + _ABREAST]) for k in range(0, len(single), _ABREAST)]
        if isinstance(fit.units, Groups):
            chart = draw_scores(np.arange(1.0, len(scores) + 1), scores, "number")
        else:
            chart = draw_scores(fit.units.starts, scores, prepared.clock)
        opener = (
            f"Each {kind} is the mean plus a few patterns, the components, each times that "
            f"{kind}'s score. Those kept explain {fit.explained.sum():.0%} of the variance about "
            f"the mean, and miss the observations by {written(fit.facts['residual_rmse'])} (root "
            "mean square). The smooth command fills gaps more accurately than a few patterns can."
        )
        blocks: list[Block] = [
            opener,
            Picture(draw_scree(fit.scree, len(fit.explained)), "The blue components are kept."),
            Picture(pictures.fields([row("Mean", fit.fields[0])], signed=False), "The mean."),
            Picture(
                pictures.fields(rows, signed=True),
                f"With a positive score, a {kind} lies above the mean where the component is red, "
                "and below where it is blue. A negative score means the opposite.",
            ),
            Picture(
                chart,
                f"The typical departure from the mean that a component gives each {kind}, in the "
                f"data's units and in the order of scores.csv. Those of a {kind} with few values "
                "are uncertain.",
            ),
        ]
        return [Section(f"How the {kind}s differ", blocks)]

    def candidates(self, prepared: PreparedData, settings: Settings) -> Mapping[str, Candidate]:
        options = settings[FpcaOptions]
        if options == FpcaOptions() and not _has_years(prepared):
            return {}
        return {
            "fpca": lambda rest: (
                _fit(rest, options, FpcaModelOptions(), settings[BoundOptions]).evaluate
            )
        }


def _fit(
    prepared: PreparedData, options: FpcaOptions, model: FpcaModelOptions, bounds: BoundOptions
) -> FpcaFit:
    settings, data = asdict(options) | asdict(model), prepared.data
    unit = settings.pop("unit")
    if not unit or unit.isspace():
        unit = "year" if options.first_month != 1 or _has_years(prepared) else "date"
        note(f"Each {unit} is a unit. --unit chooses another.")
    unit = unit.lower() if prepared.unit_column is None else prepared.unit_column.names
    if prepared.unit_column is None and unit in CALENDAR and prepared.clock != "date":
        raise InputError(f"The data have no dates, so they have no {unit}s. Give --unit date.")
    if prepared.covariates.members:  # `validate` has them for the other methods
        data = Observations.on_layout(data.layout, data.value, None, data.weights)
    analysis = FunctionalPCA(prepared.region.mesh, **settings, operator=prepared.operator())
    knots = model.knots or time_basis(phase_layout(data, unit, options.first_month)).size
    check_fpca(data.layout, len(analysis.mesh.nodes), knots, options.components or SCREE)
    fit = analysis.fit(data, unit, prepared.sites)
    return replace(fit, bounds=bounds.of(prepared, model.model))


def _has_years(prepared: PreparedData) -> bool:
    times = prepared.data.layout.times
    years = np.ptp(times) / YEAR
    return bool(
        prepared.clock == "date" and years > _YEARS - 0.5 and len(times) >= _DATES_A_YEAR * years
    )


def _unit_names(fit: FpcaFit, prepared: PreparedData) -> list[str]:
    if isinstance(fit.units, Dates):
        return label_times(fit.units.starts, prepared.clock)
    return list(map(str, fit.names))


def _phase_names(fit: FpcaFit, prepared: PreparedData) -> list[str]:
    if isinstance(fit.units, Periods):
        return fit.units.phase_names(fit.phases)
    if len(fit.phases) == 1:
        return [""]
    if fit.needs_names:
        return label_times(fit.phases, prepared.clock)
    return [f"+{phase:g}{' days' * (prepared.clock == 'date')}" for phase in fit.phases]


def _maps(fit: FpcaFit, field: Floats) -> list[Map]:
    """One for each of the fit's phases."""
    return [partial(fit.map, field, phase) for phase in fit.phases]


def _write_units(fit: FpcaFit, writer: RasterWriter) -> None:
    """In place of the mean's maps, those of one unit after another."""
    count, grid = len(fit.names) * len(writer.times), writer.target.grid
    if count > MAX_MAPS or count * grid.rows * grid.columns > MAX_CELLS:
        warn(
            f"The {count:,} maps of all units are too many, so estimate.tif shows their mean. "
            "Ask for fewer with --step, or use predict."
        )
        return
    dates = label_times(writer.times, writer.prepared.clock)
    labels = [f"{name} {date}".strip() for name in fit.names for date in dates]
    fields = (np.tensordot([1, *scores], fit.fields, axes=1) for scores in fit.scores)
    maps = (partial(fit.map, field, t) for field in fields for t in writer.times)
    _write_maps(writer, "estimate", "Reconstruction", "value", labels, maps)


def _write_maps(
    writer: RasterWriter,
    name: str,
    title: str,
    role: str,
    labels: Sequence[str],
    maps: Iterable[Map],
) -> None:
    with writer.raster(f"{name}.tif", title, role, labels=labels) as write:
        for at in maps:
            raise_if_cancelled()
            write(writer.target.sample(at).astype(np.float32))


def _evenly(count: int, wanted: int) -> Ints:
    return (2 * np.arange(wanted) + 1) * count // (2 * wanted)
