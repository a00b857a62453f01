"""The report's pictures, drawn from plain arrays.

Axes are placed by hand, as automatic layout would take longer than all the rest. Users' text
belongs in the captions: matplotlib would read it as mathematics, or lack its letters.
matplotlib is imported on first use, as it is slow to load and may be absent.
"""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats
from ..datasets import TimeKind

_WIDTH, _DPI = 9.6, 110  # inches
_INK, _BLUE, _ORANGE = "#1c2733", "#1f6fb2", "#d9660a"
_MOST_DOTS = 5000
_PIXELS = {"interpolation": "nearest", "aspect": "auto"}


@dataclass(frozen=True, eq=False)
class MapFrame:
    """What all maps share: the shore, and the pixels of their pictures."""

    shore: Floats  # (n, 2), with NaN between rings
    extent: tuple[float, float, float, float]  # west, east, south, north
    inside: Floats  # a picture that is NaN outside the domain


@dataclass(frozen=True, eq=False)
class ColourScale:
    colours: str
    low: float
    high: float

    @classmethod
    def from_values(cls, colours: str, values: Sequence[Floats]) -> ColourScale:
        """A range that extreme values do not stretch."""
        pooled = np.concatenate([np.ravel(v) for v in values])
        pooled = pooled[np.isfinite(pooled)]
        low, high = np.quantile(pooled, [0.01, 0.99]) if len(pooled) else (0.0, 1.0)
        margin = max(0.0, 1e-6 * (abs(high) or 1.0) - (high - low))
        return cls(colours, low - margin, high + margin)


@dataclass(frozen=True, eq=False)
class Panel:
    """One map: a picture, or dots if `places` are given, or lines and letters."""

    title: str
    values: Floats | None = None
    scale: ColourScale | None = None
    places: Floats | None = None  # (n, 2)
    lines: Floats | None = None  # (n, 2, 2)
    letters: Mapping[str, Floats] | None = None
    legend: bool = True


@dataclass(frozen=True, eq=False)
class SeriesPanel:
    """One series in time."""

    title: str
    times: Floats
    line: Floats
    band: tuple[Floats, Floats] | None
    observed: tuple[Floats, Floats]  # times and values
    fan: Mapping[str, Floats]  # rising series by their labels, which replace the band


def draw_maps(frame: MapFrame, rows: Sequence[Sequence[Panel]]) -> bytes:
    """All panels share one pair of axes, in the chart's units: axes are slow to make."""
    west, east, south, north = frame.extent
    cell = _WIDTH / max(2, *map(len, rows))
    inch = max(east - west, (north - south) / 1.4) / (cell - 0.75)
    height = max((north - south) / inch, 0.9) + 0.45
    figure = _figure(len(rows) * height)
    axes = figure.add_axes((0, 0, 1, 1))
    for row, panels in enumerate(rows):
        for column, panel in enumerate(panels):
            shift = np.array([column * cell * inch, -row * height * inch])
            _draw_panel(axes, frame, panel, shift)
            axes.text(*(shift + np.array([west, north + 0.08 * inch])), panel.title, fontsize=10)
            if panel.scale is not None and panel.legend:
                corner = shift + np.array([east + 0.06 * inch, north - 0.05 * inch])
                _draw_legend(axes, panel.scale, corner, inch, min(height - 0.55, 2.0))
    top = north + 0.33 * inch
    axes.set_xlim(west, west + _WIDTH * inch)
    axes.set_ylim(top - len(rows) * height * inch, top)
    axes.set_axis_off()
    return _png(figure)


def draw_counts(times: Floats, counts: Floats, clock: TimeKind) -> bytes:
    """The number of values on each date or, of very many dates, in each of 300 periods."""
    figure = _figure(1.9)
    if len(times) > 500:
        counts, edges = np.histogram(times, 300, weights=counts)
        title = "Values in each of 300 equal periods"
    else:
        counts, edges = bars(times, counts)
        title = "Values on each date"
    axes = _axes(figure, 0.7, 0.35, _WIDTH - 0.9, 1.25, title)
    axes.fill_between(_on_axis(edges, clock), [*counts, 0], step="post", color=_BLUE, linewidth=0)
    axes.set_ylim(bottom=0)
    _time_axis(axes, clock)
    axes.locator_params(axis="y", integer=True)
    return _png(figure)


def bars(times: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Heights and edges. No bar is much wider than the usual step, so that absent dates show."""
    reach = max(0.6 * float(np.median(np.diff(times))), float(np.ptp(times)) / 1000)
    middles = np.concatenate([[-np.inf], (times[1:] + times[:-1]) / 2, [np.inf]])
    left, right = np.maximum(middles[:-1], times - reach), np.minimum(middles[1:], times + reach)
    return np.column_stack([counts, 0 * counts]).ravel()[:-1], np.ravel([left, right], "F")


def draw_series(
    panels: Sequence[SeriesPanel], clock: TimeKind, units: str = "", limit: float | None = None
) -> bytes:
    figure = _figure(1.9 * len(panels))
    for row, panel in enumerate(reversed(panels)):
        axes = _axes(figure, 0.7, 1.9 * row + 0.35, _WIDTH - 0.9, 1.25, panel.title)
        times = _on_axis(panel.times, clock)
        if len(panel.fan) > 1:
            _draw_fan(axes, times, panel.fan, labelled=panel is panels[0])
        elif panel.band is not None:
            axes.fill_between(times, *panel.band, color=_BLUE, alpha=0.22, linewidth=0)
        axes.plot(times, panel.line, color=_BLUE, linewidth=1, zorder=3)
        when, values = panel.observed
        shown = (when >= panel.times[0]) & (when <= panel.times[-1])
        axes.plot(_on_axis(when[shown], clock), values[shown], ".", color=_ORANGE, markersize=3)
        if limit is not None:
            axes.axhline(limit, color=_INK, linestyle="--", linewidth=0.9, zorder=4)
        if all(ord(letter) < 0x250 for letter in units):  # the font has the Latin letters
            axes.set_ylabel(units.replace("$", r"\$"), fontsize=9)
        _time_axis(axes, clock)
    return _png(figure)


def draw_agreement(value: Floats, estimates: Mapping[str, Floats]) -> bytes:
    """Withheld against predicted values, for each of a few methods."""
    columns, cell = 3, _WIDTH / 3
    rows = -(-len(estimates) // columns)
    figure = _figure(rows * (cell + 0.1))
    shown = np.random.default_rng(0).permutation(len(value))[:_MOST_DOTS]
    ends = [np.nanmin(value[shown]), np.nanmax(value[shown])]
    opacity = float(np.clip(20 / np.sqrt(len(shown)), 0.2, 0.9))
    for k, (name, estimate) in enumerate(estimates.items()):
        bottom = (rows - 1 - k // columns) * (cell + 0.1) + 0.55
        axes = _axes(figure, k % columns * cell + 0.7, bottom, cell - 0.8, cell - 0.8, name)
        axes.plot(value[shown], estimate[shown], ".", color=_BLUE, markersize=3, alpha=opacity)
        axes.plot(ends, ends, color=_INK, linewidth=0.8)
        axes.locator_params(nbins=4)
        axes.set_xlabel("Withheld value", fontsize=9)
        axes.set_ylabel("Predicted", fontsize=9)
    return _png(figure)


def draw_scree(shares: Floats, kept: int) -> bytes:
    figure, number = _figure(2.4), np.arange(1, len(shares) + 1)
    width = min(0.6 * len(shares) + 1, _WIDTH - 0.9)
    axes = _axes(figure, 0.7, 0.35, width, 1.7, "Variance explained by each component")
    axes.bar(number, shares, color=[_BLUE if k <= kept else "#b9c2cb" for k in number])
    axes.set_xticks(number[:: 1 + len(number) // 26])
    axes.yaxis.set_major_formatter("{x:.0%}")
    return _png(figure)


def draw_scores(times: Floats, scores: Floats, clock: TimeKind) -> bytes:
    figure, thickness = _figure(1.6 * scores.shape[1]), np.clip(250 / len(times), 0.5, 12)
    for k, series in enumerate(scores.T):
        bottom = 1.6 * (scores.shape[1] - 1 - k) + 0.35
        axes = _axes(figure, 0.7, bottom, _WIDTH - 0.9, 1.0, f"Score of component {k + 1}")
        axes.axhline(0, color=_INK, linewidth=0.5)
        axes.vlines(_on_axis(times, clock), 0, series, color=_BLUE, linewidth=thickness)
        if clock != "date":
            axes.locator_params(axis="x", integer=True)
        _time_axis(axes, clock)
        axes.margins(x=0.02)
    return _png(figure)


def _draw_fan(axes: Any, times: Any, fan: Mapping[str, Floats], *, labelled: bool) -> None:
    from matplotlib import cm

    labels, series = list(fan), list(fan.values())
    colours = vars(cm)["BuPu"](np.linspace(0.25, 0.65, len(fan) - 1))
    for k in range(len(fan) - 1):
        label = f"{labels[k]} to {labels[k + 1]}"
        axes.fill_between(times, *series[k : k + 2], color=colours[k], linewidth=0, label=label)
    if labelled and len(fan) <= 8:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncol=7, frameon=False, fontsize=8)


def _draw_panel(axes: Any, frame: MapFrame, panel: Panel, shift: Floats) -> None:
    picture = {"extent": frame.extent + shift.repeat(2), **_PIXELS}
    if panel.scale is not None and panel.values is not None:
        style = {"cmap": panel.scale.colours, "vmin": panel.scale.low, "vmax": panel.scale.high}
        if panel.places is not None or np.isnan(panel.values[~np.isnan(frame.inside)]).any():
            axes.imshow(frame.inside, cmap="gray", vmin=-0.88, vmax=0.12, **picture)
        if panel.places is None:
            axes.imshow(panel.values, **picture, **style)
        else:
            some = slice(None, None, 1 + len(panel.places) // _MOST_DOTS)
            size = float(np.clip(3000 / max(len(panel.places), 1), 9, 36))
            style |= {"s": size, "edgecolors": _INK, "linewidths": 0.4 * (size > 15), "zorder": 3}
            axes.scatter(*(panel.places[some] + shift).T, c=panel.values[some], **style)
    if panel.lines is not None:
        lifted = np.pad(panel.lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        axes.plot(*(lifted.reshape(-1, 2) + shift).T, color=_BLUE, linewidth=0.35)
    axes.plot(*(frame.shore + shift).T, color=_INK, linewidth=0.5)
    disc = {"boxstyle": "circle,pad=0.2", "facecolor": _ORANGE, "linewidth": 0}
    for letter, place in (panel.letters or {}).items():
        axes.text(*(place + shift), letter, color="white", ha="center", va="center", bbox=disc)


def _draw_legend(axes: Any, scale: ColourScale, corner: Floats, inch: float, height: float) -> None:
    from matplotlib.ticker import MaxNLocator

    left, top = corner
    right, bottom = left + 0.09 * inch, top - height * inch
    ramp = np.linspace(1, 0, 64)[:, None]
    axes.imshow(ramp, cmap=scale.colours, extent=(left, right, bottom, top), **_PIXELS)
    for tick in MaxNLocator(5).tick_values(scale.low, scale.high):
        if scale.low <= tick <= scale.high:
            level = np.interp(tick, [scale.low, scale.high], [bottom, top])
            axes.text(right, level, f"- {tick:.6g}", fontsize=8, va="center")


def _figure(height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(_WIDTH, height), dpi=_DPI)


def _axes(figure: Any, left: float, bottom: float, width: float, height: float, title: str) -> Any:
    """Axes at a place given in inches."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.tick_params(labelsize=8, length=2)
    # Or matplotlib would lay out all ticks twice more, to keep labels and title clear of them.
    axes.xaxis.set_label_coords(0.5, -0.25 / height)
    axes.yaxis.set_label_coords(-0.48 / width, 0.5)
    axes.set_title("", y=1)
    for side in "top", "right":
        axes.spines[side].set_visible(False)
    figure.text(left / across, (bottom + height + 0.08) / up, title, fontsize=10)
    return axes


def _on_axis(times: Floats, clock: TimeKind) -> Any:
    return np.round(times * 86_400_000).astype("datetime64[ms]") if clock == "date" else times


def _time_axis(axes: Any, clock: TimeKind) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    axes.margins(x=0.005)
    axes.locator_params(axis="y", nbins=4)
    if clock == "date":
        locator = AutoDateLocator(minticks=3)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _png(figure: Any) -> bytes:
    file = io.BytesIO()
    quickly = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 2}}
    figure.savefig(file, format="png", dpi=_DPI, facecolor="white", **quickly)
    return file.getvalue()
