"""The tables and the report of a summary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats
from ..io.dates import label_times
from ..io.gis import Gis
from ..io.reading.bands import nearest, pixel_positions
from ..io.report.figures import ColourScale, MapFrame, Panel, SeriesPanel, draw_maps, draw_series
from ..io.report.page import Block, Picture, ReportTable, Section, written
from ..io.writing.text import Column
from ..methods.aggregation.aggregator import DateSummary, Estimate, PeriodSummary, Share
from ..methods.aggregation.periods import Period, Sampling, last_moment
from .model import SavedModel
from .outputs import Outputs
from .pictures import map_frame, picture_grid
from .summary_places import SummaryPlaces

_MOST_MAPS = 4  # periods
_MOST_REGIONS = 12  # that get a picture
_MOST_ROWS = 40  # of a table in the report
_COLOURS = {"Mean": "viridis", "Anomaly": "RdBu_r", "Dates above": "YlOrRd", "Error": "YlOrBr"}
_NONE = np.empty(0), np.empty(0)


@dataclass(eq=False)
class Findings:
    """Collects what the tables and the report need. Of the maps it keeps only a few pictures."""

    model: SavedModel
    places: SummaryPlaces
    sampling: Sampling
    periods: Sequence[Period]
    threshold: float | None
    confidence: float
    gis: Gis
    dates: Sequence[DateSummary] = ()
    _means: list[Estimate] = field(default_factory=list)
    _anomalies: list[Estimate] = field(default_factory=list)
    _above: list[Share] = field(default_factory=list)
    _maps: dict[Period, dict[str, Floats]] = field(default_factory=dict)
    _trends: tuple[Estimate, Estimate] | None = None  # at the places, and of the regions

    def add(self, found: PeriodSummary) -> None:
        self._means.append(found.regional)
        self._above.append(found.above)
        if found.period in self._pictured:
            maps = {"Mean": found.mean.value, "Error": found.mean.std_error}
            if self.threshold is not None:
                maps["Dates above"] = found.dates_above
            self._maps[found.period] = {title: self._picture(m) for title, m in maps.items()}

    def add_anomaly(self, period: Period, values: Floats, regional: Estimate) -> None:
        self._anomalies.append(regional)
        if period in self._maps and len(self.periods) > 1:
            self._maps[period]["Anomaly"] = self._picture(values)

    def add_trend(self, at_places: Estimate, regional: Estimate) -> None:
        self._trends = at_places, regional

    def write_tables(self, outputs: Outputs) -> None:
        clock, periods = self.model.clock, self.periods
        named: dict[str, Sequence[Any]] = {
            "period": [period.name for period in periods],
            "start": label_times([period.start for period in periods], clock),
            "end": label_times([last_moment(p.end, self.sampling) for p in periods], clock),
            "partial": [int(period.partial) for period in periods],
        }
        outputs.summary["periods"] = [dict(zip(named, row)) for row in zip(*named.values())]
        values = self._interval("mean", self._means)
        values["anomaly"] = np.array([each.value for each in self._anomalies])
        values["anomaly_std_error"] = np.array([each.std_error for each in self._anomalies])
        if self.threshold is not None:
            counts = np.array([[period.dates] for period in periods])
            values |= self._areas(self._above)
            values["dates"] = counts * np.ones(len(self.places.names))
            values["dates_above"] = np.nan_to_num([share.value for share in self._above]) * counts
        outputs.table("regions.csv", "Regions by period", self._by_region(named, values))
        if self.dates:
            values = self._interval("mean", [date.regional for date in self.dates])
            values |= self._areas([date.above for date in self.dates])
            named = {"time": label_times([date.time for date in self.dates], clock)}
            outputs.table("dates.csv", "Regions by date", self._by_region(named, values))
        if self._trends is not None:
            table = self._by_region({}, self._interval("trend", [self._trends[1]]))
            outputs.table("trends.csv", "Trends of the regions", table)
            outputs.summary["trend"] = {name: cells[0] for name, cells in table[1:]}

    def sections(self) -> list[Section]:
        return [
            *([Section("The trend", self._trend_blocks())] if self._trends else []),
            Section("The periods", [*self._period_table(), self._period_maps()]),
            Section("Each region through time", self._series()),
            Section(
                "How to read the errors",
                [
                    f"Of the intervals, {100 * self.confidence:g}% should hold the true value. "
                    "Errors on neighbouring dates and places are alike, so a mean is less certain "
                    "than the number of its values suggests. On a map, the error includes how far "
                    "a place without a station may differ lastingly from its surroundings. It "
                    "leaves out the noise of single measurements, and any bias of all instruments."
                ],
            ),
        ]

    def _by_region(
        self, named: dict[str, Sequence[Any]], values: dict[str, Floats]
    ) -> list[Column]:
        """Region after region. `values` are (rows, R), and `named` has one cell for each row."""
        names, rows = self.places.names, len(next(iter(values.values())))
        return [
            ("region", [name for name in names for _ in range(rows)]),
            *((heading, list(cells) * len(names)) for heading, cells in named.items()),
            *((heading, cells.T.ravel()) for heading, cells in values.items()),
        ]

    def _interval(self, name: str, estimates: Sequence[Estimate]) -> dict[str, Floats]:
        each = Estimate(*np.swapaxes([(e.value, e.std_error) for e in estimates], 0, 1))
        value, reach = each.value, each.reach(self.confidence)
        return {
            name: value,
            "std_error": each.std_error,
            "lower": value - reach,
            "upper": value + reach,
        }

    def _areas(self, shares: Sequence[Share]) -> dict[str, Floats]:
        areas = self.places.region_areas
        return {
            "area": areas * np.ones((len(shares), 1)),
            "area_above": areas * [share.value for share in shares],
            "area_above_lower": areas * [share.lower for share in shares],
            "area_above_upper": areas * [share.upper for share in shares],
        }

    def _trend_blocks(self) -> list[Block]:
        if self._trends is None:
            return []
        at_places, regional = self._trends
        reaches = regional.reach(self.confidence)
        rows = [
            (name, slope, slope - reach, slope + reach, bool(abs(slope) > reach))
            for name, slope, reach in zip(self.places.names, regional.value, reaches)
        ]
        _, slope, low, high, is_clear = rows[0]
        verdict = f"a clear {'rise' if slope > 0 else 'fall'}"
        said = (
            f"Over the whole domain the change is {self._told(slope)} per year ({self._named} "
            f"{written(low)} to {written(high)}), net of the seasons. That is "
            f"{verdict if is_clear else 'not clear of zero'}. The interval allows for high and "
            "low years, which can tilt a line by chance."
        )
        trend, error = self._picture(at_places.value), self._picture(at_places.std_error)
        scale = ColourScale.from_values("RdBu_r", [trend, -trend])
        clear = np.where(
            np.abs(trend) > self._picture(at_places.reach(self.confidence)), trend, np.nan
        )
        panels = [
            Panel("Change per year", trend, scale),
            Panel("Where it is clear of zero", clear, scale),
            Panel("Standard error", error, ColourScale.from_values("YlOrBr", [error])),
        ]
        caption = f"In the middle, grey is where the {self._named} includes no change."
        table = ReportTable(
            rows[:_MOST_ROWS], ["Region", "Per year", "From", "To", "Clear of zero"]
        )
        return [
            said,
            Picture(draw_maps(self._frame, [panels]), caption),
            *[table] * (len(rows) > 1),
        ]

    def _period_table(self) -> list[Block]:
        if len(self.periods) > _MOST_ROWS:
            return [f"regions.csv lists the {len(self.periods):,} periods."]
        area, header, rows = self.places.region_areas[0], ["Whole domain", "Mean", "Anomaly"], []
        if self.threshold is not None:
            header += [f"Dates above {self.threshold:g} at an average place"]
            header += ["Area above on an average date" + " (km²)" * (self.places.unit != 1)]
        usual = np.median([mean.reach(self.confidence)[0] for mean in self._means])
        decimals = int(np.clip(1 - np.floor(np.log10(usual or 1)), 0, 12))
        for period, *estimates, above in zip(
            self.periods, self._means, self._anomalies, self._above
        ):
            pairs = ((each.value[0], each.reach(self.confidence)[0]) for each in estimates)
            rows.append([period.label, *(f"{v:.{decimals}f} ± {r:.{decimals}f}" for v, r in pairs)])
            if self.threshold is not None and period.dates:
                value, low, high = (written(area * end[0]) for end in astuple(above))
                dates = f"{above.value[0] * period.dates:.1f} of {period.dates:,}"
                rows[-1] += [dates, f"{value} ({low} to {high})"]
        said = (
            f"Each number has its {self._named}. To compare periods, use the anomalies: the means "
            "also hold an error that is the same in all of them."
        )
        return [ReportTable(rows, header), *[said] * (len(rows) > 1)]

    def _period_maps(self) -> Picture:
        """A row for each period. The maps of a column share their colours."""
        scales = {}
        for title, colours in _COLOURS.items():
            if maps := [each[title] for each in self._maps.values() if title in each]:
                mirrored = [-each for each in maps] * (title == "Anomaly")
                scales[title] = ColourScale.from_values(colours, maps + mirrored)
        rows = []
        for period, own in self._maps.items():
            number = period.name.split()[0] * (len(self.periods) > 1)  # never a user's text
            rows.append([Panel(f"{title} {number}", own[title], s) for title, s in scales.items()])
        caption = f"From the top: {', '.join(period.label for period in self._maps)}."
        return Picture(draw_maps(self._frame, rows), caption if len(rows) > 1 else "The maps.")

    def _series(self) -> list[Block]:
        blocks: list[Block] = []
        for region, name in enumerate(self.places.names[:_MOST_REGIONS]):
            panels = [self._mean_steps(region)] * (len(self.periods) > 1)
            caption = f"{'The whole domain' if region == 0 else name}, with {self._named}s."
            if len(self.dates) > 1:
                shares = np.array(
                    [[d.above.value, d.above.lower, d.above.upper] for d in self.dates]
                )
                share, low, high = 100 * shares[..., region].T
                title = f"Area above {self.threshold:g}, in percent"
                times = np.array([date.time for date in self.dates])
                panels.append(SeriesPanel(title, times, share, (low, high), _NONE, {}))
            if len(self.periods) > 1 and any(period.partial for period in self.periods):
                caption += " Dots mark the periods that the data cover only in part."
            if panels:
                blocks.append(Picture(draw_series(panels, self.model.clock), caption))
        if blocks and len(self.places.names) > _MOST_REGIONS:
            blocks.append(f"The tables have all {len(self.places.names) - 1:,} regions.")
        return blocks

    def _mean_steps(self, region: int) -> SeriesPanel:
        """Each mean as a level line over its period."""
        mean = np.array([each.value[region] for each in self._means])
        reach = np.array([each.reach(self.confidence)[region] for each in self._means])
        ends = np.array([[period.start, period.end, period.end] for period in self.periods])
        apart = np.r_[ends[1:, 0] > ends[:-1, 1], False]
        lifted = np.where(apart[:, None] & (np.arange(3) == 2), np.nan, 0)
        line, low, high = (
            (v[:, None] + lifted).ravel() for v in (mean, mean - reach, mean + reach)
        )
        partial = np.array([period.partial for period in self.periods])
        marks = ends[partial, :2].mean(axis=1), mean[partial]
        return SeriesPanel("Mean", ends.ravel(), line, (low, high), marks, {})

    @property
    def _named(self) -> str:
        return f"{100 * self.confidence:g}% interval"

    def _told(self, value: float) -> str:
        return f"{'+' if value > 0 else ''}{written(value)} {self.model.units}".strip()

    @cached_property
    def _pictured(self) -> list[Period]:
        """Spread over the series; of seasons or months, as many different ones as can be."""
        whole = [period for period in self.periods if not period.partial]
        periods = whole if len(whole) >= _MOST_MAPS else self.periods
        chosen = np.unique(np.linspace(0, len(periods) - 1, _MOST_MAPS).round().astype(int))
        return [periods[k] for k in chosen]

    def _picture(self, values: Floats) -> Floats:
        picture = nearest(self.places.to_raster(values), *self._positions)
        return np.asarray(self._frame.inside + picture.reshape(self._frame.inside.shape))

    @cached_property
    def _positions(self) -> tuple[Floats, Floats]:
        """Of the pictures' pixels among those of the maps."""
        grid = picture_grid(self.model.region)
        return pixel_positions(self.places.target.grid, *grid.centres(), grid.crs, self.gis)

    @cached_property
    def _frame(self) -> MapFrame:
        region, grid = self.model.region, picture_grid(self.model.region)
        inside = region.domain.contains(*grid.centres()).reshape(grid.shape)
        return map_frame(region, np.where(inside, 0.0, np.nan))
