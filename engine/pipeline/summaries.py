"""Means, trends and time above a limit, from a saved smoothing to their files."""

# `option` makes a field, not a shared default.
# ruff: noqa: RUF009

from __future__ import annotations

import json
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..feedback import QuietFeedback, RunLog, listening, note, warn
from ..geometry.grid import Grid
from ..io.dates import label_times, parse_time
from ..io.gis import Gis
from ..io.reading.table import listed
from ..io.writing.archive import blaming
from ..io.writing.staging import SUMMARY, Destination, staged_results
from ..methods.aggregation.aggregator import Aggregator
from ..methods.aggregation.climatology import is_seasonal
from ..methods.aggregation.periods import (
    LENGTHS,
    MONTH,
    Month,
    Period,
    Sampling,
    months_in,
    periods_of,
    seasons_named,
)
from ..methods.aggregation.trend import Trend
from ..methods.smoothing import SmoothFit
from ..methods.windows.fit import WindowedFit
from ..observations import YEAR, Layout
from ..options import Settings, option
from .grid import grid_over
from .maps import raster_bands
from .model import MODEL, SavedModel, model_file
from .options import OutputOptions, Source
from .outputs import Outputs, Result
from .report import write_report
from .summary_places import SummaryPlaces
from .summary_report import Findings
from .timeline import choose_times

SUMMARIZE_TITLE = "Summarize: means, trends and time above a limit"
SUMMARIZE_HELP = (
    "Turns an earlier smoothing into means by month, season or year, a trend, and the dates and "
    "the area above a threshold, each with its error. Nothing is fitted again."
)
_SHORTEST_TREND = 3 * YEAR - MONTH


@dataclass(frozen=True)
class SummaryOptions:
    topic = "Periods and maps"

    by: str = option(
        "auto",
        "choice",
        "Means by",
        "The periods of the means. 'auto' takes years for two years of data or more, and "
        "otherwise months.",
        choices=("auto", "month", "season", "year", "all"),
        expert=False,
    )
    seasons: tuple[str, ...] = option(
        (),
        "texts",
        "Seasons",
        "Seasons by their months, such as Jun-Sep or wet=Nov-Apr,dry=May-Oct. "
        "By default they are DJF, MAM, JJA and SON.",
        expert=False,
    )
    trend: bool = option(
        False,
        "flag",
        "Trend",
        "Also map the change per year, net of the seasons. It needs three years of data.",
        expert=False,
    )
    threshold: float | None = option(
        None,
        "number",
        "Threshold",
        "Also give the expected number of dates above this value, and the area above it.",
        expert=False,
    )
    regions: Source = option(
        None,
        "polygons",
        "Regions",
        "Polygons that get their own rows in the tables, beside the whole domain.",
        expert=False,
    )
    start: str | None = option(None, "text", "First date", "Leave out what is earlier than this.")
    end: str | None = option(None, "text", "Last date", "Leave out what is later than this.")
    step: str | None = option(
        None,
        "text",
        "Time between counted dates",
        "Such as '1 day', to count days above the threshold in weekly data. "
        "By default the data's own dates are counted.",
    )
    composites: bool = option(
        False,
        "flag",
        "Dates begin their steps",
        "Each value stands for the step that follows its date, as a monthly mean that is dated "
        "the 1st does. By default it is taken as of that moment.",
    )
    resolution: float | None = option(
        None, "length", "Pixel size", "Such as 1 km. By default the maps keep the grid of the fit."
    )

    def __post_init__(self) -> None:
        if self.seasons and self.by not in ("auto", "season"):
            raise InputError(f"--seasons gives means by season. Leave out --by {self.by}.")
        if self.step is not None and self.threshold is None:
            raise InputError(
                "--step sets the dates that --threshold counts. The means' periods are set by --by."
            )
        OutputOptions(resolution=self.resolution)


SUMMARIZE_OPTIONS = (SummaryOptions,)


def run_summary(
    source: Path,
    destination: Destination,
    options: Mapping[str, Any],
    gis: Gis,
    extras: Callable[[Outputs, SavedModel, Grid], None] | None = None,
) -> Result:
    """Summarize the model in a file or a run's folder. `extras` are as in `run`."""
    settings, log, path = Settings(SUMMARIZE_OPTIONS, options), RunLog(), model_file(source)
    wanted = settings[SummaryOptions]
    with listening(log), staged_results(destination, settings.inputs(path)) as stage:
        with log.stage("prepare", 0.0, 0.1, "Reading"), blaming(path):
            model, fit = _smoothing(path, gis)
            layout = model.measurements.layout
            sampling = Sampling.from_layout(layout, model.clock)
            if wanted.composites:
                sampling = sampling.centred()
            months = _months(model, fit, layout, sampling, wanted)
            periods = _periods(months, sampling, wanted)
            trend = _trend(months, sampling) if wanted.trend else None
            _check_threshold(model, wanted.threshold)
            grid = model.grid
            if grid is None or wanted.resolution is not None:
                grid = grid_over(model.region, wanted.resolution, len(periods))
            places = SummaryPlaces.from_model(model, grid, wanted.regions, gis)
            aggregator = Aggregator(
                fit,
                (layout, model.region.locate(*layout.sites.T)),
                sampling.step,
                places.blocks,
                places.areas,
                months,
                wanted.threshold,
                trend,
            )

        outputs = Outputs(stage, log)
        outputs.describe("summarize", model.data, settings)
        findings = Findings(
            model, places, sampling, periods, wanted.threshold, aggregator.confidence, gis
        )
        with log.stage("write", 0.1, 0.9, "Summarizing"):
            maps = _Maps(outputs, places, findings, gis)
            maps.write_periods(aggregator, stage.scratch)
            if trend is not None:
                maps.write_trend(aggregator)
            findings.dates = aggregator.dates
            findings.write_tables(outputs)
            if extras is not None:
                extras(outputs, model, grid)
        with log.stage("report", 0.9, 1.0, "Writing report"):
            write_report(SUMMARIZE_TITLE, findings.sections, outputs)
        return outputs.close(model.clock)


@dataclass(frozen=True)
class _Maps:
    outputs: Outputs
    places: SummaryPlaces
    findings: Findings
    gis: Gis

    def write_periods(self, aggregator: Aggregator, scratch: Path) -> None:
        """Anomalies wait for the usual, so the means are put aside on the disk till the end."""
        findings, periods = self.findings, self.findings.periods
        starts = [p.opening for p in periods] * (
            findings.model.clock == "date" and len(periods) > 1
        )
        banded = partial(self._raster, labels=[p.label for p in periods], times=starts)
        usual = (
            "the usual for the time of year"
            if aggregator.climatology.seasonal
            else "the mean over all"
        )
        with ExitStack() as stack:
            aside = stack.enter_context(tempfile.TemporaryFile(dir=scratch))
            mean = banded(stack, "mean.tif", "Mean", "value")
            error = banded(stack, "mean_std_error.tif", "Standard error of the mean", "uncertainty")
            anomaly = banded(stack, "anomaly.tif", f"Departure from {usual}", "component")
            if findings.threshold is not None:
                title = f"Dates above {findings.threshold:g}"
                above = banded(stack, "dates_above.tif", title, "count", units="")
            for found in aggregator.periods(periods):
                mean(found.mean.value)
                error(found.mean.std_error)
                if findings.threshold is not None:
                    above(found.dates_above)
                aside.write(found.mean.value.tobytes())
                findings.add(found)
            aside.seek(0)
            for period in periods:
                means = np.frombuffer(aside.read(8 * self.places.areas.shape[1]))
                values, regional = aggregator.anomalies(period, means)
                anomaly(values)
                findings.add_anomaly(period, values, regional)

    def write_trend(self, aggregator: Aggregator) -> None:
        trend, regional = aggregator.trends()
        unclear = np.where(np.abs(trend.value) <= trend.reach(aggregator.confidence), 1.0, np.nan)
        units = f"{self.findings.model.units} per year".strip()
        for name, title, role, values in (
            ("trend_unclear.tif", "Where the trend is not clear of zero", "veil", unclear),
            ("trend.tif", "Change per year", "component", trend.value),
            ("trend_std_error.tif", "Standard error of the trend", "uncertainty", trend.std_error),
        ):
            with ExitStack() as stack:
                own = "" if role == "veil" else units
                self._raster(stack, name, title, role, [title], units=own)(values)
        self.findings.add_trend(trend, regional)

    def _raster(
        self,
        stack: ExitStack,
        name: str,
        title: str,
        role: str,
        labels: Sequence[str],
        times: Sequence[float] = (),
        units: str | None = None,
    ) -> Callable[[Floats], None]:
        """A function that takes the next band, as values at the places."""
        target, units = self.places.target, self.findings.model.units if units is None else units
        path = self.outputs.add(name, title, role, times)
        write = stack.enter_context(
            raster_bands(self.outputs, name, path, target, self.gis, labels, units)
        )
        return lambda values: write(self.places.to_raster(values))


def _smoothing(path: Path, gis: Gis) -> tuple[SavedModel, SmoothFit | WindowedFit]:
    model = SavedModel.load(path)
    if not isinstance(model.fit, (SmoothFit, WindowedFit)):
        raise InputError(
            f"{path} holds a model of `{model.method.name}`, and summaries need one of `smooth`. "
            "Run smooth on the same data, and summarize that."
        )
    if model.covariates.fields:
        note(f"As in the maps, these are held at their mean: {', '.join(model.covariates.fields)}.")
    return (model if model.data else _completed(model, path, gis)), model.fit


def _completed(model: SavedModel, path: Path, gis: Gis) -> SavedModel:
    """An earlier model with what it lacks, as far as the files beside it tell."""
    warn(
        "The model was saved by an earlier version. Its means, trends and counts hold. Its errors "
        "take each station's passing drift as lasting, and know nothing of a current or other "
        "physics, so they may be too wide. Fit it again with smooth for narrower ones."
    )
    prefix, grid = path.name.removesuffix(MODEL), None
    first, last = label_times(model.measurements.times[[0, -1]], model.clock)
    data = {"name": path.name, "kind": "", "variable": model.columns.value, "units": model.units}
    data |= {"first_date": first, "last_date": last}
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads(path.with_name(prefix + SUMMARY).read_text(encoding="utf-8"))
        data["name"] = str(earlier["data"]["name"])
    if (beside := path.with_name(f"{prefix}std_error.tif")).is_file():
        with suppress(InputError), gis.open_raster(str(beside)) as raster:
            grid = raster.grid
    return replace(model, data=data, grid=grid)


def _months(
    model: SavedModel,
    fit: SmoothFit | WindowedFit,
    layout: Layout,
    sampling: Sampling,
    wanted: SummaryOptions,
) -> list[Month]:
    ends = (None if t is None else parse_time(t, model.clock) for t in (wanted.start, wanted.end))
    span = sampling.span(*ends)
    dates, knots = model.times, fit.time.knots
    if wanted.step is not None or not np.array_equal(dates, layout.times):
        with listening(QuietFeedback("")):  # its notes speak of maps
            dates = choose_times(layout, model.clock, OutputOptions(step=wanted.step), frames=False)
    dates = dates + sampling.lag
    closed = model.clock != "date" or not sampling.step
    dates = dates[(dates >= span[0]) & ((dates <= span[1]) if closed else (dates < span[1]))]
    detail = min(sampling.step, float(np.ptp(knots)) / max(len(knots) - 1, 1))
    monthly = model.clock == "date" and sampling.step >= 28
    if monthly and all(label.endswith("-01") for label in label_times(sampling.times, "date")):
        note(
            "Each value is dated the first of a month, and is taken as of that moment. If it "
            "stands for the month or year that follows, add --composites."
        )
    if wanted.threshold is not None and len(dates) > 1:
        apart = _duration(float(np.median(np.diff(dates))), model.clock)
        note(f"{len(dates):,} dates are counted, about {apart} apart. --step chooses others.")
    return months_in(span, sampling, dates, detail, wanted.threshold is not None)


def _periods(months: Sequence[Month], sampling: Sampling, wanted: SummaryOptions) -> list[Period]:
    by, seasons = "season" if wanted.seasons else wanted.by, seasons_named(wanted.seasons)
    dated = sampling.clock == "date" and sampling.step > 0
    lengths = {**LENGTHS, "season": MONTH * min(len(season.months) for season in seasons)}
    fitting = [name for name, length in lengths.items() if dated and sampling.resolves(length)]
    if by == "auto":
        by = next((b for b in fitting if b == "year" or not is_seasonal(months)), "all")
        note(f"The means are {'over all' if by == 'all' else f'by {by}'}. --by chooses others.")
    if by != "all" and not dated:
        raise InputError(
            f"The data have {'one date' if sampling.clock == 'date' else 'no calendar dates'}, "
            f"so there are no means by {by}. Use --by all."
        )
    if by not in (*fitting, "all"):
        raise InputError(
            f"A {by} is shorter than the data's step of about {_duration(sampling.step, 'date')}, "
            f"so its mean would be a guess. Use --by {[*fitting, 'all'][0]}."
        )
    periods = periods_of(months, by, seasons, sampling)
    if marked := [period.name for period in periods if period.partial]:
        warn(f"The data cover these periods only in part, so they are marked: {listed(marked, 8)}.")
    if not is_seasonal(months):
        note(
            "Under two years of data cannot tell what is usual for the time of year, so the "
            "anomalies are departures from the mean over all."
        )
    return periods


def _trend(months: Sequence[Month], sampling: Sampling) -> Trend:
    length = months[-1].end - months[0].start
    if sampling.clock != "date":
        raise InputError("The data have no calendar dates, so no trend per year. Omit --trend.")
    if length < _SHORTEST_TREND:
        raise InputError(
            f"A trend needs three years of data, to tell it from the seasons and the weather. "
            f"These span {_duration(length, 'date')}. Omit --trend, and compare the means instead."
        )
    trend = Trend.from_months(months, sampling.step)
    if trend is None:
        raise InputError(
            "The data have too few dates for a trend: its error cannot be judged. Omit --trend."
        )
    return trend


def _check_threshold(model: SavedModel, threshold: float | None) -> None:
    values = model.measurements.value
    low, high = model.data.get("minimum", values.min()), model.data.get("maximum", values.max())
    if threshold is not None and not low <= threshold <= high:
        side, dates = ("above", "none") if threshold > high else ("below", "all")
        span = f"{low:.4g} to {high:.4g} {model.units}".strip()
        warn(
            f"The threshold {threshold:g} lies {side} the range of the data, {span}, so nearly "
            f"{dates} of the dates count. Check its unit."
        )


def _duration(length: float, clock: str) -> str:
    if clock != "date":
        return f"{length:.3g}"
    units = {"year": YEAR, "month": MONTH, "day": 1.0, "hour": 1 / 24, "minute": 1 / 1440}
    unit = next((name for name, days in units.items() if length >= 0.92 * days), "minute")
    count = f"{length / units[unit]:.2g}"
    return f"{count} {unit}{'s' * (count != '1')}"
