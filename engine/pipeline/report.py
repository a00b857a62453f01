"""The words of report.html, for readers who are no statisticians."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..arrays import Floats
from ..errors import Cancelled
from ..feedback import raise_if_cancelled, warn
from ..io.gis import Gis
from ..io.report.figures import SeriesPanel, draw_agreement, draw_series
from ..io.report.page import Block, Bullets, Picture, ReportTable, Section, render, written
from ..io.units import printed_units, with_units
from ..options import flag
from ..selection.scores import rmse
from .answer import in_short
from .model import SavedModel
from .outputs import Outputs
from .pictures import Pictures
from .prepared import PreparedData

_GROUPS = {"low": "The lowest fifth", "middle": "The middle", "high": "The highest fifth"}
_MOST_TIMES = 1500  # in one series


def write_report(title: str, findings: Callable[[], Sequence[Section]], outputs: Outputs) -> None:
    """Put the `findings`, of which the first is the answer, among the parts of all reports."""
    summary, log = outputs.summary, outputs.log
    try:
        sections = findings()
    except Cancelled:
        raise
    except Exception as error:  # a long run is not lost for a picture
        warn(f"The report has no pictures, as they could not be drawn ({error!r}).")
        sections = ()
    path = outputs.add("report.html", "Report", "report")
    data, files = summary["data"], ReportTable([(f.path.name, f.title) for f in outputs.files])
    page = render(
        "Report on " + (f"'{data['variable']}' in " if data["variable"] else "") + data["name"],
        f"{title} · shorefield {summary['shorefield']}",
        [
            *sections[:1],
            Section("Warnings", [Bullets(log.warnings, alert=True)] * bool(log.warnings)),
            *sections[1:],
            Section("The data", [_data_table(data)] if "values" in data else []),
            Section("What was decided", [Bullets(log.notes)], technical=True),
            Section("Settings", _settings(summary), technical=True),
            Section("Files", [files], technical=True),
        ],
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def fit_sections(model: SavedModel, prepared: PreparedData, outputs: Outputs) -> Sequence[Section]:
    summary, pictures, in_time = outputs.summary, Pictures(prepared), len(model.times) > 1
    sections = [in_short(model, outputs.files, summary)]
    for file in outputs.files:
        if file.role == "count" and in_time:
            caption = f"{file.title}, out of {len(model.times):,}."
            picture = Picture(pictures.raster(outputs.staged(file.name), "YlOrRd"), caption)
            sections.append(Section("How often the limit is passed", [picture]))
    sections += model.method.leading_sections(model.fit, prepared, pictures)
    raise_if_cancelled()
    maps = pictures.maps(model.method.for_maps(model.fit), model.layers, model.times)
    sections.append(Section("The maps", [maps]))
    raise_if_cancelled()
    if in_time:
        sections.append(Section("Through time", [_series(model, pictures.lettered, prepared.gis)]))
    return [
        *sections,
        Section("Where and when values are missing", pictures.coverage(lettered=in_time)),
        Section("How far to trust it", _trust(model, summary)),
        Section("Covariates", _coefficients(summary["coefficients"])),
        *model.method.sections(model.fit, prepared),
        Section(
            "Scores of the trial fits", _listing(summary.get("validation", {})), technical=True
        ),
    ]


def agreement(value: Floats, estimates: Mapping[str, Floats]) -> Picture:
    caption = "Each dot is a withheld value. A perfect prediction would lie on the line."
    return Picture(draw_agreement(value, estimates), caption)


def _series(model: SavedModel, places: Mapping[str, Floats], gis: Gis) -> Picture:
    panels, labels = [], model.method.fan(model.fit)
    times = model.times[:: 1 + len(model.times) // _MOST_TIMES]
    for letter, (x, y) in places.items():
        series = model.series(x, y, model.region.projection.crs, gis, times)
        if series is not None:
            columns, band = series.columns, series.band
            shade = None if band is None else (columns[band[0]], columns[band[1]])
            observed = series.observed_times, series.observed_values
            fan = {label: columns[column] for label, column in labels.items()}
            panels.append(SeriesPanel(letter, times, columns[series.main], shade, observed, fan))
    caption = (
        "The maps (line, with its interval shaded) and the observations (dots) at the places "
        "that are lettered on the mesh below. Single measurements scatter beyond the interval."
    )
    if len(labels) > 1:
        caption = (
            "The levels (shaded between) and the observations (dots) at the lettered places. "
            "The fan widens in gaps, and where the values vary much."
        )
    elif model.method.band(model.fit) is None:
        caption = "The maps (line) and the observations (dots) at the lettered places."
    if model.covariates.fields:
        caption += " The lines hold the covariates at their mean, and the dots do not."
    limit = model.method.limit(model.fit)
    if limit is not None:
        caption += f" The dashed line is the limit of {with_units(written(limit), model.units)}."
    return Picture(draw_series(panels, model.clock, printed_units(model.units), limit), caption)


def _data_table(data: Mapping[str, Any]) -> ReportTable:
    span = with_units(f"{written(data['minimum'])} to {written(data['maximum'])}", data["units"])
    rows = [("Values", f"{data['values']:,} at {data['sites']:,} places, from {span}")]
    if data["dates"] > 1:
        rows += [
            ("Dates", f"{data['dates']:,}, from {data['first_date']} to {data['last_date']}"),
            ("Missing", f"{data['share_missing']:.0%} of all pairs of these places and dates"),
        ]
    rows += [("Left out", f"{count:,}: {cause}") for cause, count in data["dropped"].items()]
    return ReportTable([*rows, ("Mesh", f"{data['nodes']:,} nodes, in {data['projection']}")])


def _trust(model: SavedModel, summary: Mapping[str, Any]) -> list[Block]:
    blocks: list[Block] = []
    withheld = model.method.withheld(model.fit)
    if withheld is not None and len(withheld[0]):
        value, estimate = withheld
        # The values are a sample, whose score can differ from that in the table below.
        score = summary.get("validation", {}).get("rmse", rmse(value, estimate))
        error = with_units(written(score), model.units)
        blocks += [
            f"Some values were hidden from trial fits and then predicted. The predictions were "
            f"typically off by {error} (root mean square error), where the values themselves "
            f"differ from their mean by {written(float(value.std()))}. As these values also "
            "guided the settings, the validate command gives a stricter test.",
            agreement(value, {"Trial fits": estimate}),
        ]
    if groups := summary.get("coverage"):
        text = (
            f"The {groups[0]['confidence'] * 100:g}% intervals for a new measurement should hold "
            "that share of the hidden values, at the peaks as well as on calm days."
        )
        header = "Estimates", "Their range", "Mean width", "Values inside"
        blocks += [text, ReportTable([_coverage_row(group) for group in groups], header)]
    return blocks


def _coverage_row(group: Mapping[str, Any]) -> tuple[str, str, float, str]:
    span = f"{written(group['from'])} to {written(group['to'])}"
    return _GROUPS[group["level"]], span, group["width"], f"{group['coverage']:.1%}"


def _coefficients(coefficients: Sequence[Mapping[str, Any]]) -> list[Block]:
    if not coefficients:
        return []
    headings = {"name": "Covariate", "estimate": "Effect", "lower": "From", "upper": "To"}
    header = [headings.get(key, _in_words(key)) for key in coefficients[0]]
    return [
        "The effect is how much the value (or its transform, if one was chosen) rises when the "
        "covariate rises by one. If its 95% interval includes zero, the data show no clear effect.",
        ReportTable([list(row.values()) for row in coefficients], header),
    ]


def _settings(summary: Mapping[str, Any]) -> list[Block]:
    given = [(flag(name), _as_typed(value)) for name, value in summary["options"].items()]
    used = _listing(summary.get("settings", {}))
    return [
        "These options were given." if given else "No option was given.",
        *([ReportTable(given)] if given else []),
        *(["The fit used these settings.", *used] if used else []),
    ]


def _as_typed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, (list, tuple)) else str(value)


def _listing(items: Mapping[str, Any]) -> list[Block]:
    return [ReportTable([(_in_words(key), value) for key, value in items.items()])] if items else []


def _in_words(key: str) -> str:
    short = {"rmse": "RMSE", "mae": "MAE", "crps": "CRPS", "p_value": "p-value"}
    return short.get(key, key.replace("std_", "standard_").replace("_", " ").capitalize())
